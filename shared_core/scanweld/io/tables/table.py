"""Delimited text as programs export it and spreadsheets save it, and CSV that is safe to open in one."""

from __future__ import annotations

import csv
import math
import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path

import numpy as np

from scanweld.arrays import Floats, Ints
from scanweld.errors import InputError
from scanweld.io.files.outputs import PathLike
from scanweld.io.files.text import read_text
from scanweld.io.tables import numbers
from scanweld.io.tables.columns import interpret, role_of, simplify, unit_of
from scanweld.io.tables.layout import SNIFFED_LINES, WHITESPACE, find_layout, is_comment, join_quoted, split
from scanweld.progress import SILENT, Tracker
from scanweld.settings.inputs import DETECT, InputSettings

LINES_AT_ONCE = 100_000
_SUMMARIES = {"total", "totals", "sum", "summe", "mean", "average", "mittel", "mittelwert", "rms", "rmse"}


@dataclass(frozen=True, eq=False)
class Table:
    """Columns are found by their role (see `columns`), and parsed only when asked for.

    `lines` are the rows of data, and `line_numbers` their places in the file. `names` is empty without a header.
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

    def named(self, names: Sequence[str]) -> Table:
        """This table with other names for its first columns."""
        return replace(self, names=[*names, *[""] * (self.width - len(names))])

    def column(self, role: str) -> int | None:
        """The column with the most telling name for a role."""
        found = [(rank, index) for index, (meaning, rank, _) in enumerate(self._meanings) if meaning == role]
        return min(found)[1] if found else None

    def has(self, *roles: str) -> bool:
        return all(self.column(role) is not None for role in roles)

    def unit(self, column: int) -> str | None:
        in_row = unit_of(self.units[column]) if column < len(self.units) else None
        return self._meanings[column][2] or in_row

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
        if self._split_angles or (self.width < len(self.names) and self.separator == WHITESPACE):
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
    def _split_angles(self) -> list[int]:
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
            for column in self._split_angles:
                row[column : column + 3] = [" ".join(row[column : column + 3])]
            rows.append(row)
        wanted = len(self.names) or self.width
        for index, row in enumerate(rows):
            cut_short = len(row) < wanted and (self.separator == WHITESPACE or self._ends_early(index, row))
            if cut_short or any(row[wanted:]):
                advice = "Correct the row" if len(row) != self.width else "Correct the header, or name the columns"
                if self.separator == "," and len(row) > wanted:
                    advice += ". With decimal commas, separate the columns by semicolons"
                raise self.error(index, f"there are {len(row)} values for {wanted} columns. {advice}.")
        return rows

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
    path: PathLike, inputs: InputSettings = DETECT, columns: str | None = None, tracker: Tracker = SILENT
) -> Table:
    """`columns` is the user's list of names, which replaces the header."""
    path = Path(path)
    lines = _read_lines(path, inputs.encoding)
    skipped = next((index for index, line in enumerate(lines) if line.strip()), 0)
    lines = lines[skipped:]
    layout = find_layout(lines)
    if layout is None:
        raise InputError(f"{path} holds no rows of numbers. Check that it is the right file.")
    separator, names = layout.separator, layout.names
    starts_with_number = re.compile(r'[ \t"]*[-+]?\d').match
    kept = [
        index
        for start in tracker.part("", 0, 0).over(range(layout.first, len(lines), LINES_AT_ONCE))
        for index in range(start, min(start + LINES_AT_ONCE, len(lines)))
        if starts_with_number(lines[index]) or _is_data(lines[index], separator, layout.width, names)
    ]
    if path.suffix.lower() == ".pts":  # each scan begins with its count
        kept = [index for index in kept if not lines[index].strip().isdigit()]
    if not kept:
        raise InputError(f"{path} holds no rows of numbers but in comments. Check that it is the right file.")
    rows = [lines[index] for index in kept]
    sample = rows[:: len(rows) // SNIFFED_LINES + 1]
    mark = {"point": ".", "comma": ","}.get(inputs.decimal_mark) or numbers.decimal_mark(
        cell for line in sample for cell in _measurements(split(line, separator), names)
    )
    if mark is None:
        raise InputError(f"{path} has numbers such as 1.234 and such as 1,234. Give --decimal-mark.")
    while names and not names[-1] and len(names) > layout.width:
        names = names[:-1]
    table = Table(
        path=path,
        preamble=lines[: kept[0]],
        names=names,
        units=layout.units,
        lines=rows,
        line_numbers=np.array(kept) + skipped + 1,
        separator=separator,
        width=layout.width,
        mark=mark,
        mark_is_given=inputs.decimal_mark != "auto",
        tracker=tracker,
    )
    return table.named(_given_names(columns, table)) if columns else table


def _read_lines(path: Path, encoding: str | None) -> list[str]:
    text = read_text(path, encoding)
    lines = text.replace("\r\n", "\n").replace("\r", "\n").split("\n")
    return join_quoted(lines) if '"' in text else lines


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
