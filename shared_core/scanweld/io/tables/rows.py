"""Which lines of a table are its rows, and which are comments, counts and totals."""

from __future__ import annotations

import re

from scanweld.io.tables import numbers
from scanweld.io.tables.columns import role_of, simplify
from scanweld.io.tables.layout import WHITESPACE, TableLayout, is_comment, split

LONGEST_COUNT = 40  # characters in a line with a count of points, and the separators that a spreadsheet adds
_STARTS_WITH_NUMBER = re.compile(r'[ \t"]*[-+]?\d').match
_SUMMARIES = {"total", "totals", "sum", "summe", "mean", "average", "mittel", "mittelwert", "rms", "rmse"}


def cleaned(lines: list[str]) -> list[str]:
    """Without line ends, marks of byte order or of the file's end, and bytes that the encoding lacks."""
    bare = [line.rstrip("\r\n\x1a\0") for line in lines]
    if not (text := "".join(bare)).isascii() or "\n" in text or "\r" in text:
        bare = [re.sub("[\udc80-\udcff]", "\ufffd", re.sub("\r\n?|\n", " ", line)) for line in bare]
        return [line.replace("\ufeff", "") for line in bare]
    return bare


def data_rows(lines: list[str], first: int, layout: TableLayout) -> list[int]:
    """`first` is the number of the first of `lines`."""
    separator = layout.separator
    return [
        index
        for index, line in enumerate(lines)
        if first + index > layout.first
        and (
            (len(line) > LONGEST_COUNT or not is_count(line, separator)) and _has_cells(line, separator)
            if _STARTS_WITH_NUMBER(line)
            else _is_data(line, separator, layout.width, layout.names)
        )
    ]


def _has_cells(line: str, separator: str) -> bool:
    """Not so: a remark such as "12 points in all"."""
    return line[-1].isdigit() or not re.fullmatch(rf"\s*\d+ +[^\d{separator.strip()}]+{re.escape(separator)}*", line)


def is_count(line: str, separator: str) -> bool:
    return line.strip(f' \t"{separator}').isdecimal()


def looks_like_row(line: str, number: int, layout: TableLayout) -> bool:
    cells = split(line, layout.separator)
    is_within = number > layout.first or not layout.names
    return is_within and sum(map(numbers.is_number, cells)) >= 3 and 0 <= len(cells) - layout.width <= is_comment(line)


def _is_data(line: str, separator: str, width: int, names: list[str]) -> bool:
    """Not so: empty rows, comments, rulers, rows of units, repeated headers, totals and closing remarks."""
    cells = split(line, separator)
    count = sum(map(numbers.is_number, cells))
    if cells and simplify(cells[0]) in _SUMMARIES:
        return False
    if is_comment(line):  # but a point may be named #12
        named_first = bool(names) and role_of(names[0]) == "name"
        return named_first and len(cells) == width and count >= 3 and bool(re.fullmatch(r"#\d+", cells[0]))
    return count >= 2 or (count == 1 and sum(map(bool, cells)) >= max(3, width - 1) and separator != WHITESPACE)
