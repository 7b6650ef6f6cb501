"""Delimited text as programs export it and spreadsheets save it, and CSV that is safe to open in one."""

from __future__ import annotations

import csv
import math
import re
from collections.abc import Collection, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import chain
from pathlib import Path

import numpy as np

from scanweld.arrays import Floats, Ints
from scanweld.errors import InputError
from scanweld.io.files.outputs import PathLike
from scanweld.io.files.text import check_size, encoding_of, line_blocks
from scanweld.io.tables import numbers
from scanweld.io.tables.columns import interpret, role_of, simplify, unit_of
from scanweld.io.tables.editing import numbered
from scanweld.io.tables.layout import SNIFFED_LINES, WHITESPACE, TableLayout, find_layout, is_comment, split
from scanweld.progress import SILENT, Tracker
from scanweld.settings.inputs import DETECT, InputSettings
from scanweld.words import counted, listed

LINES_AT_ONCE = 100_000
MOST_HEADINGS = 1000
LONGEST_COUNT = 40  # characters in a line with a count of points, and the separators that a spreadsheet adds
_STARTS_WITH_NUMBER = re.compile(r'[ \t"]*[-+]?\d').match
_SUMMARIES = {"total", "totals", "sum", "summe", "mean", "average", "mittel", "mittelwert", "rms", "rmse"}


@dataclass(frozen=True, eq=False)
class Table:
    """Columns are found by their role (see `columns`), and parsed only when asked for.

    `lines` are the rows of data, and `line_numbers` their places in the file. `names` is empty without a header.
    `headings` are the other lines with their numbers, and `skipped` those of them that look like rows. `counts` are the
    numbers of the lines that hold a count of points. Unless `is_whole`, only every so many rows were read.
    """

    path: Path
    preamble: list[str]
    names: list[str]
    units: list[str]
    lines: list[str]
    line_numbers: Ints
    separator: str
    width: int
    mark: str
    mark_is_given: bool
    tracker: Tracker
    layout: TableLayout
    encoding: str
    headings: list[tuple[int, str]]
    skipped: list[int]
    counts: list[int]
    is_whole: bool

    def named(self, names: Sequence[str]) -> Table:
        """This table with other names for its first columns."""
        width = self.width
        if self.separator == WHITESPACE and len(names) < width:  # the words of a description are one column
            rest = [split(line, WHITESPACE)[len(names) :] for line in self.lines[:SNIFFED_LINES]]
            width = len(names) + 1 if sum(bool(row) and _is_word(row[0]) for row in rest) > len(rest) / 2 else width
        return replace(self, names=[*names, *[""] * (width - len(names))], width=max(width, len(names)))

    def column(self, role: str) -> int | None:
        """The column with the most telling name for a role."""
        found = [(rank, index) for index, (meaning, rank, _) in enumerate(self._meanings) if meaning == role]
        return min(found)[1] if found else None

    def has(self, *roles: str) -> bool:
        return all(self.column(role) is not None for role in roles)

    def unit(self, column: int) -> str | None:
        in_row = unit_of(self.units[column]) if column < len(self.units) else None
        return self._meanings[column][2] or in_row

    def with_rows(self, lines: list[str], line_numbers: Ints) -> tuple[Table, Ints]:
        """The table of the rows among other lines of its file, and their places among those."""
        cleaned = _cleaned(lines)
        rows = _data_rows(cleaned, int(line_numbers[0]), self.layout)
        return replace(self, lines=[cleaned[row] for row in rows], line_numbers=line_numbers[rows]), np.array(rows, int)

    def place_of(self, column: int) -> int:
        """Of a column's first cell in a row, where angles take three cells."""
        return column + 2 * sum(angle < column for angle in self.split_angles)

    def unused(self, used: Collection[int | None]) -> list[str]:
        return [name for column, name in enumerate(self.names) if name and column not in used]

    def remarks(self) -> list[str]:
        """A warning of rows that were passed over."""
        if not self.skipped:
            return []
        return [
            f"{self.path.name}: skipped {counted(len(self.skipped), 'row')} with numbers, taken for comments or "
            f"totals (line {listed([str(number) for number in self.skipped])}). If they are data, rename them."
        ]

    def cells(self, column: int) -> list[str]:
        """As `texts`, but quick for the first columns, and without checking the rows."""
        return [(split(line, self.separator)[column:] or [""])[0] for line in self.lines[: SNIFFED_LINES * 20]]

    def texts(self, column: int) -> list[str]:
        return [row[column] if column < len(row) else "" for row in self.rows]

    def numbers(self, column: int, optional: bool = False) -> Floats:
        """A column's values. With `optional`, blank cells are NaN."""
        if self.all_numbers is not None:
            values = (
                self.all_numbers[:, column] if column < self.all_numbers.shape[1] else np.full(len(self.lines), np.nan)
            )
        else:
            values = self._parse(column)
        if not optional and not np.isfinite(values).all():
            raise self.error(
                int(np.argmin(np.isfinite(values))), f"{self.title(column)} has no value. Fill it in or delete the row."
            )
        return np.where(np.isfinite(values), values, np.nan)

    def title(self, column: int) -> str:
        return repr(self.names[column]) if column < len(self.names) and self.names[column] else f"column {column + 1}"

    def error(self, row: int, message: str) -> InputError:
        return InputError(f"{self.path}, line {self.line_numbers[row]}: {message}")

    @cached_property
    def _meanings(self) -> list[tuple[str | None, int, str | None]]:
        return [interpret(name) for name in self.names]

    @cached_property
    def all_numbers(self) -> Floats | None:
        """The fast path, for a table of nothing but plain numbers."""
        if not self.lines or self.split_angles or (self.width < len(self.names) and self.separator == WHITESPACE):
            return None
        parts, delimiter = [], None if self.separator == WHITESPACE else self.separator
        try:
            for start in range(0, len(self.lines), LINES_AT_ONCE):
                self.tracker.check()
                lines = self.lines[start : start + LINES_AT_ONCE]
                if self.mark == ",":
                    if self.separator == "," or any("." in line for line in lines):
                        return None
                    lines = [line.replace(",", ".") for line in lines]
                parts.append(np.loadtxt(lines, delimiter=delimiter, comments=None, ndmin=2))
            values = np.concatenate(parts)
        except ValueError:
            return None
        return values if values.shape[1] == (len(self.names) or self.width) else None

    @cached_property
    def split_angles(self) -> list[int]:
        """Latitude and longitude, where each takes three cells: degrees, minutes and seconds."""
        angles = [index for index, name in enumerate(self.names) if role_of(name) in ("latitude", "longitude")]
        return angles if self.width == len(self.names) + 2 * len(angles) and self.separator == WHITESPACE else []

    @cached_property
    def rows(self) -> list[list[str]]:
        """The cells. A row whose cells may have slipped into the wrong columns is refused."""
        rows = []
        for index, line in enumerate(self.lines):
            if not index % LINES_AT_ONCE:
                self.tracker.check()
            row = split(line, self.separator)
            for column in self.split_angles:
                row[column : column + 3] = [" ".join(row[column : column + 3])]
            rows.append(row)
        wanted = len(self.names) or self.width
        if self.separator == WHITESPACE and self._ends_in_words(rows):
            rows = [
                [*row[: wanted - 1], " ".join(row[wanted - 1 :])] if len(row) >= wanted - 1 else row for row in rows
            ]
        for index, row in enumerate(rows):
            cut_short = len(row) < wanted and (self.separator == WHITESPACE or self._ends_early(index, row))
            if cut_short or any(row[wanted:]):
                advice = "Correct the row" if len(row) != self.width else "Correct the header, or name the columns"
                if self.separator == "," and len(row) > wanted:
                    advice += ". With decimal commas, separate the columns by semicolons"
                raise self.error(index, f"there are {len(row)} values for {wanted} columns. {advice}.")
        return rows

    def _ends_in_words(self, rows: list[list[str]]) -> bool:
        """A description at a row's end may have several words, or none."""
        last = (len(self.names) or self.width) - 1
        is_free = last >= 3 and (not self.names or role_of(self.names[last]) in (None, "kind"))
        starts = [row[last] for row in rows if len(row) > last]
        return (
            is_free
            and not self.split_angles
            and sum(map(_is_word, starts[:SNIFFED_LINES])) > min(len(starts), SNIFFED_LINES) / 2
        )

    def _ends_early(self, index: int, row: list[str]) -> bool:
        """People leave out empty cells at a row's end, but in a long table a short last row was cut off."""
        return index == len(self.lines) - 1 and index > 100 and len(row) < self.width

    def _parse(self, column: int) -> Floats:
        cells = self.texts(column)
        if self.mark == "." or not any("." in cell for cell in cells):
            try:
                plain = cells if self.mark == "." else [cell.replace(",", ".") for cell in cells]
                if not any("_" in cell for cell in cells):  # which Python would read as grouping
                    return np.array(plain, float)
            except ValueError:
                pass
        is_angle = column < len(self.names) and role_of(self.names[column]) in ("latitude", "longitude")
        proven = self.mark_is_given or any("." in cell and "," in cell for cell in cells)
        values = np.empty(len(cells))
        for row, cell in enumerate(cells):
            if not row % LINES_AT_ONCE:
                self.tracker.check()
            value = math.nan if numbers.is_blank(cell) else numbers.parse_number(cell, self.mark)
            if value is None and is_angle:
                value = numbers.parse_sexagesimal(cell)
            if value is None:
                advice = "Use one decimal mark throughout" if numbers.is_number(cell) else "Correct it"
                raise self.error(
                    row, f"{cell[:40]!r} in {self.title(column)} is not a number like the others. {advice}."
                )
            if not proven and self.mark not in cell and numbers.is_ambiguous(cell):
                raise self.error(row, f"{cell!r} can be read in two ways. Give --decimal-mark.")
            values[row] = value
        return values


def read_table(
    path: PathLike,
    inputs: InputSettings = DETECT,
    columns: str | None = None,
    tracker: Tracker = SILENT,
    most_bytes: int | None = None,
) -> Table:
    """`columns` is the user's list of names, which replaces the header. Beyond `most_bytes`, the rows are thinned."""
    path = Path(path)
    if not most_bytes:
        check_size(path)
    encoding = encoding_of(path, inputs.encoding)
    stride = -(-path.stat().st_size // most_bytes) if most_bytes else 1
    return parse_table(path, line_blocks(path, encoding), inputs, columns, tracker, encoding, stride)


def parse_table(
    path: Path,
    blocks: Iterator[list[str]],
    inputs: InputSettings,
    columns: str | None,
    tracker: Tracker = SILENT,
    encoding: str = "utf-8",
    stride: int = 1,
) -> Table:
    """The table in blocks of lines. It has every `stride`-th row, and the last."""
    rest = ((_cleaned(lines), first) for lines, first in numbered(blocks))
    head, _ = next(rest, ([], 1))
    empty = next((index for index, line in enumerate(head) if line.strip()), 0)
    layout = find_layout(head[empty:])
    if layout is None:
        raise InputError(f"{path} holds no rows of numbers. Check that it is the right file.")
    layout = replace(layout, first=layout.first + empty, header=layout.header and layout.header + empty)
    rows: list[str] = []
    others: list[tuple[int, str]] = []
    places, last = [], None
    for lines, first in chain([(head, 1)], rest):
        tracker.check()
        kept = _data_rows(lines, first, layout)
        if len(kept) < len(lines) and len(others) < LINES_AT_ONCE:
            passed = sorted(set(range(len(lines))) - set(kept))
            others += [(first + index, lines[index]) for index in passed if lines[index].strip()]
        rows += [lines[index] for index in kept[::stride]]
        places.append(np.array(kept[::stride], np.int64) + first)
        last = (first + kept[-1], lines[kept[-1]]) if kept else last
    if last is None:
        raise InputError(f"{path} holds no rows of numbers but in comments. Check that it is the right file.")
    line_numbers = np.concatenate(places)
    if last[0] != line_numbers[-1]:
        rows, line_numbers = [*rows, last[1]], np.r_[line_numbers, last[0]]
    names = layout.names
    while names and not names[-1] and len(names) > layout.width:
        names = names[:-1]
    table = Table(
        path=path,
        preamble=head[empty : line_numbers[0] - 1],
        names=names,
        units=layout.units,
        lines=rows,
        line_numbers=line_numbers,
        separator=layout.separator,
        width=layout.width,
        mark=_decimal_mark(path, rows, layout, inputs),
        mark_is_given=inputs.decimal_mark != "auto",
        tracker=tracker,
        layout=layout,
        encoding=encoding,
        headings=[item for item in others[:MOST_HEADINGS] if item[0] != layout.header],
        skipped=[number for number, line in others if _looks_like_row(line, number, layout)],
        counts=[number for number, line in others if _is_count(line, layout.separator)],
        is_whole=stride == 1,
    )
    return table.named(_given_names(columns, table)) if columns else table


def _cleaned(lines: list[str]) -> list[str]:
    """Without line ends, marks of byte order or of the file's end, and bytes that the encoding lacks."""
    cleaned = [line.rstrip("\r\n\x1a\0") for line in lines]
    if not (text := "".join(cleaned)).isascii() or "\n" in text or "\r" in text:
        cleaned = [re.sub("[\udc80-\udcff]", "\ufffd", re.sub("\r\n?|\n", " ", line)) for line in cleaned]
        return [line.replace("\ufeff", "") for line in cleaned]
    return cleaned


def _data_rows(lines: list[str], first: int, layout: TableLayout) -> list[int]:
    """`first` is the number of the first of `lines`."""
    separator = layout.separator
    return [
        index
        for index, line in enumerate(lines)
        if first + index > layout.first
        and (
            (len(line) > LONGEST_COUNT or not _is_count(line, separator)) and _has_cells(line, separator)
            if _STARTS_WITH_NUMBER(line)
            else _is_data(line, separator, layout.width, layout.names)
        )
    ]


def _has_cells(line: str, separator: str) -> bool:
    """Not so: a remark such as "12 points in all"."""
    return line[-1].isdigit() or not re.fullmatch(rf"\s*\d+ +[^\d{separator.strip()}]+{re.escape(separator)}*", line)


def _is_count(line: str, separator: str) -> bool:
    return line.strip(f' \t"{separator}').isdecimal()


def _looks_like_row(line: str, number: int, layout: TableLayout) -> bool:
    cells = split(line, layout.separator)
    is_within = number > layout.first or not layout.names
    return is_within and sum(map(numbers.is_number, cells)) >= 3 and 0 <= len(cells) - layout.width <= is_comment(line)


def _is_word(cell: str) -> bool:
    return not numbers.is_number(cell) and not numbers.is_blank(cell)


def _decimal_mark(path: Path, rows: list[str], layout: TableLayout, inputs: InputSettings) -> str:
    sample = rows[:: len(rows) // SNIFFED_LINES + 1]
    mark = {"point": ".", "comma": ","}.get(inputs.decimal_mark) or numbers.decimal_mark(
        cell for line in sample for cell in _measurements(split(line, layout.separator), layout.names)
    )
    if mark is None:
        raise InputError(f"{path} has numbers such as 1.234 and such as 1,234. Give --decimal-mark.")
    return mark


def _measurements(cells: list[str], names: list[str]) -> list[str]:
    """A point named 12.1 says nothing about the decimal mark."""
    return [cell for index, cell in enumerate(cells) if index >= len(names) or role_of(names[index]) != "name"]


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


def _given_names(columns: str, table: Table) -> list[str]:
    names = ["" if name in "-_" else name for name in re.split(r"[\s,;]+", columns.strip())]
    if unknown := [name for name in names if name and role_of(name) is None]:
        raise InputError(
            f"The column name {unknown[0]!r} is not known. Use names such as time, x, y, z, or a dash to skip."
        )
    if len(names) > table.width:
        raise InputError(f"{table.path} has {table.width} columns, but {len(names)} are named. Name each at most once.")
    return names


def as_text(cell: str) -> str:
    """Text that a spreadsheet will not run as a formula."""
    return "'" + cell if cell.lstrip().startswith(("=", "+", "-", "@")) or cell.startswith(("\t", "\r")) else cell


def write_table(path: PathLike, names: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """Write CSV. Give numbers as numbers: strings are treated as users' text. None and NaN become empty cells."""

    def cell(value: object) -> object:
        if isinstance(value, str):
            return as_text(value)
        return "" if isinstance(value, float | np.floating) and np.isnan(value) else value

    with Path(path).open("w", encoding="utf-8", newline="") as file:
        csv.writer(file, lineterminator="\n").writerows([cell(value) for value in row] for row in (names, *rows))


def write_numbers(path: Path, header: str, values: Floats, formats: Sequence[str], separator: str) -> None:
    """Write a long table of numbers. `header` may be empty."""
    line = separator.join(formats) + "\n"
    with path.open("w", encoding="utf-8", newline="") as file:
        file.write(header + "\n" * bool(header))
        for start in range(0, len(values), LINES_AT_ONCE):
            block = values[start : start + LINES_AT_ONCE]
            file.write((line * len(block)) % tuple(block.ravel().tolist()))
