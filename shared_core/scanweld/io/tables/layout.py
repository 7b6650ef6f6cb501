"""Finding a text table's separator, names, units and first row among titles and notes."""

from __future__ import annotations

import csv
import re
from collections import Counter
from dataclasses import dataclass

from scanweld.io.tables.columns import role_of, unit_of
from scanweld.io.tables.numbers import SPREADSHEET_ERROR, is_number, is_plain_number

SNIFFED_LINES = 400
LONGEST_CELL = 20  # lines
COMMENTS = ("#", "//", "%")
WHITESPACE = " "


@dataclass(frozen=True)
class TableLayout:
    """`first` is the index of the first line after the header. `names` and `units` may be empty."""

    separator: str
    first: int
    names: list[str]
    units: list[str]
    width: int


def split(line: str, separator: str) -> list[str]:
    if separator == WHITESPACE:
        if line.isascii() and '"' not in line:
            return line.split()
        return [cell.strip('"') for cell in re.findall(r'"[^"]*"|[^ \t]+', line)]  # other spaces group digits
    try:
        cells = next(csv.reader([line], delimiter=separator, skipinitialspace=True)) if '"' in line else None
    except csv.Error:
        cells = None
    return [cell.strip() for cell in cells or line.split(separator)]


def is_comment(line: str) -> bool:
    line = line.lstrip(' \t"')
    return line.startswith(COMMENTS) and not SPREADSHEET_ERROR.match(line)


def join_quoted(lines: list[str]) -> list[str]:
    """Bring a cell with line breaks back into its row. Empty lines fill the gap, to keep the line numbers."""
    lines = list(lines)
    for first, line in enumerate(lines):
        if line.count('"') % 2 and re.search(r'(^|[,;\t|])"[^"]*$', line):
            following = range(first + 1, min(first + LONGEST_CELL, len(lines)))
            last = next((index for index in following if '"' in lines[index]), None)
            if last is not None and re.match(r'[^"]*"($|[,;\t|])', lines[last]):
                lines[first : last + 1] = [" ".join(lines[first : last + 1]), *[""] * (last - first)]
    return lines


def find_layout(lines: list[str]) -> TableLayout | None:
    """None if no line holds numbers."""
    head = lines[:SNIFFED_LINES]
    uncommented = [line for line in head if line.strip() and not is_comment(line)]
    separator = _find_separator((uncommented if len(uncommented) > 1 else head)[-100:])
    rows = [split(line, separator) for line in head]
    counts = [sum(map(is_number, row)) for row in rows]
    usual = Counter(count for count in counts if count >= 2).most_common(1)
    if not usual:
        return None
    data = [index for index, count in enumerate(counts) if count >= min(usual[0][0], 3)]
    data = [index for index in data if not is_comment(head[index])] or data
    width = Counter(len(rows[index]) for index in data).most_common(1)[0][0]
    body = next(index for index in data if len(rows[index]) == width)
    candidates = [(index, _names(head[index], separator, width)) for index in range(body) if counts[index] < 3]
    at, names = max(reversed(candidates), key=lambda item: _known(item[1]), default=(0, []))
    if _known(names) < 2:
        # Names that mean nothing here are still names: the caller must not take the table for a bare one.
        at, names = next((item for item in reversed(candidates) if any(item[1])), (0, []))
        if len(names) != width or any(map(is_number, names)) or is_comment(head[at]):
            start = next(i for i in range(body + 1) if i in data or (len(rows[i]) == width and counts[i] >= 2))
            return TableLayout(separator, start, [], [], width)
    units = next((row for line in head[at + 1 : body] if (row := _units(line, separator, names))), [])
    return TableLayout(separator, at + 1, names, units, width)


def _find_separator(lines: list[str]) -> str:
    """A comma may be a decimal mark and a space may group digits, so the other separators go first."""
    numeric = [re.sub(r'"[^"]*\d"', "0", line) for line in lines if len(re.findall(r"\d+", line)) >= 3]
    for separator in ";|\t":
        rows = [split(line, separator) for line in numeric]
        if rows and sum(sum(map(is_number, row)) >= 2 for row in rows) >= len(rows) / 2:
            mixed = separator == "\t" and any(len(cell.split()) > 1 and "." in cell.split()[0] for cell in rows[-1])
            return WHITESPACE if mixed and all(map(is_plain_number, numeric[-1].split())) else separator
    return max(
        (",", WHITESPACE), key=lambda mark: sum(sum(map(is_plain_number, split(line, mark))) for line in numeric)
    )


def _known(names: list[str]) -> int:
    return len({role_of(name) for name in names} - {None})


def _names(line: str, separator: str, width: int) -> list[str]:
    """Names over columns of numbers that are separated by spaces may have spaces or commas of their own."""
    line = line.strip(" ").lstrip("#/%")
    if separator != WHITESPACE:
        return split(line, separator)
    words = re.findall(r'(?:"[^"]*"|[^\s(\[]+)(?:\s*[(\[][^)\]]*[)\]])?', line)
    readings = [split(line, ","), [word.strip('"') for word in words], re.split(r"\s{2,}|\t", line.strip())]
    return max(readings, key=lambda names: (len(names) == width and _known(names) >= 2, _known(names)))


def _units(line: str, separator: str, names: list[str]) -> list[str]:
    """The unit of each column from a row of units, or from POSPac's sentence about them."""
    if stated := re.findall(r"([A-Za-z ]+?) in ([A-Za-z ]+)", line):
        topics = {"position sd": "sigma", "position": "east north x y z", "orientation": "roll pitch heading"}
        units = [""] * len(names)
        for subject, unit in stated:
            roles = next((roles for topic, roles in topics.items() if topic in subject.lower()), "").split()
            for index, name in enumerate(names):
                if (role_of(name) or "").split("_")[0] in roles:
                    units[index] = unit
        return units
    line = line.lstrip("#/% ")
    cells = re.findall(r"[(\[][^)\]]*[)\]]|\S+", line) if separator == WHITESPACE else split(line, separator)
    aligned = separator != WHITESPACE or len(cells) >= len(names) - 1
    return cells if aligned and any(map(unit_of, cells)) and not any(map(is_number, cells)) else []
