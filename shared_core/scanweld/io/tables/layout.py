"""Finding a text table's separator, names, units and first row among titles and notes."""

from __future__ import annotations

import csv
import re
from collections import Counter
from dataclasses import dataclass, replace

from scanweld.io.tables.columns import role_of, unit_of
from scanweld.io.tables.numbers import SPREADSHEET_ERROR, is_blank, is_number, is_plain_number

SNIFFED_LINES = 400
LONGEST_PREAMBLE = 5000  # lines
LONGEST_CELL = 20  # lines
COMMENTS = ("#", "//", "%")
WHITESPACE = " "


@dataclass(frozen=True)
class TableLayout:
    """`first` is the index of the first line after the header. `names` and `units` may be empty.

    `header` is the line number of the names.
    """

    separator: str
    first: int
    names: list[str]
    units: list[str]
    width: int
    header: int | None = None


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
    for first, line in enumerate(lines if '"' in "".join(lines) else ()):
        if line.count('"') % 2 and re.search(r'(^|[,;\t|])"[^"]*$', line):
            following = range(first + 1, min(first + LONGEST_CELL, len(lines)))
            last = next((index for index in following if '"' in lines[index]), None)
            if last is not None and re.match(r'[^"]*"($|[,;\t|\r\n])', lines[last]):
                lines[first : last + 1] = ["".join(lines[first : last + 1]), *[""] * (last - first)]
    return lines


def find_layout(lines: list[str]) -> TableLayout | None:
    """None if no line holds numbers."""
    start = _end_of_preamble(lines[:LONGEST_PREAMBLE])
    layout = _layout_from_top(lines[start : start + SNIFFED_LINES])
    return layout and replace(layout, first=layout.first + start, header=layout.header and layout.header + start)


def _end_of_preamble(lines: list[str]) -> int:
    """The first line that names a position and a time or a point, or else the first of a run of rows.

    A preamble may be longer than its table, and have lines that look like rows.
    """
    run = 0
    for index, line in enumerate(lines):
        cells = re.split(r"[\s,;|]+", line.strip())
        count = sum(map(is_plain_number, cells[:20]))
        run = run + 1 if count >= 3 and not is_comment(line) else 0
        if run > LONGEST_CELL:
            return index - run + 1 if index > SNIFFED_LINES / 2 else 0
        if count < 3 and len(cells) >= 3 and not _has_rows(lines[:index][-1:], len(cells)):
            readings = (_names(line, separator, len(cells)) for separator in (",", ";", "\t", "|", WHITESPACE))
            if any(map(_names_a_list, readings)) and not _has_rows(lines[: min(index, 1)], len(cells)):
                return index
    return 0


def _has_rows(lines: list[str], width: int) -> bool:
    """Whether a table without a header has begun already."""
    rows = (re.split(r"[\s,;|]+", line.strip()) for line in lines)
    return any(sum(map(is_plain_number, row)) >= max(3, width - 1, len(row) - 1) for row in rows)


def _names_a_list(names: list[str]) -> bool:
    roles = {role_of(name) for name in names}
    has_place = any(set(pair) <= roles for pair in (("x", "y"), ("east", "north"), ("latitude", "longitude")))
    return has_place and bool(roles & {"time", "name"})


def _layout_from_top(head: list[str]) -> TableLayout | None:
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
        if len(names) != width or sum(map(bool, names)) < 2 or any(map(is_number, names)) or is_comment(head[at]):
            start = next(i for i in range(body + 1) if i in data or (len(rows[i]) == width and counts[i] >= 2))
            notes = [rows[index][4] for index in data if len(rows[index]) > 4]
            if (
                separator == WHITESPACE
                and sum(note[:1].isalpha() and not is_blank(note) for note in notes) > len(notes) / 2
            ):
                width = 5  # a point, its place, and a description of any number of words
            return TableLayout(separator, start, _rtklib_names(rows[body]), [], width)
    units = next((row for line in head[at + 1 : body] if (row := _units(line, separator, names))), [])
    if separator == WHITESPACE or role_of(names[0]) == "time":
        names, units = _with_day_apart(names, units, rows[body])
    return TableLayout(separator, at + 1, names, units, width, at + 1)


def _day_in(cells: list[str]) -> str | None:
    """What the first of two cells is, if together they are one time."""
    pair = " ".join(cells[:2])
    if re.match(r"\d+[-/.]\d+[-/.]\d+ \d+:\d\d:", pair):
        return "date"
    return "week" if re.fullmatch(r"[12]\d{3} \d{1,6}\.\d+", pair) else None


def _with_day_apart(names: list[str], units: list[str], row: list[str]) -> tuple[list[str], list[str]]:
    """One name may stand over a date or a week, and a time. Each angle may take two more cells."""
    at = next((index for index, name in enumerate(names) if role_of(name) == "time"), None)
    if at is None or len(row) - len(names) not in (1, 5) or not (day := _day_in(row[at:])):
        return names, units
    return [*names[:at], day, *names[at:]], units and [*units[:at], "", *units[at:]]


def _rtklib_names(row: list[str]) -> list[str]:
    """RTKLIB's solution without its header, which receivers log as .LLH. Its quality is 1 to 6."""
    day = _day_in(row)
    is_solution = day and len(row) == 15 and re.fullmatch(r"[0-6] \d+", " ".join(row[5:7]))
    return f"{day} GPST latitude longitude height Q ns sdn sde sdu sdne sdeu sdun age ratio".split() * bool(is_solution)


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
