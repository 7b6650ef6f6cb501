"""A table of text, whose columns are found by their role and parsed on demand."""

from __future__ import annotations

import math
from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path

import numpy as np

from scanweld.arrays import Floats, Ints
from scanweld.errors import InputError
from scanweld.io.tables import numbers
from scanweld.io.tables.columns import interpret, role_of, unit_of
from scanweld.io.tables.layout import SNIFFED_LINES, WHITESPACE, TableLayout, split
from scanweld.io.tables.rows import cleaned, data_rows
from scanweld.progress import Tracker
from scanweld.words import counted, listed

LINES_AT_ONCE = 100_000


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
        bare = cleaned(lines)
        rows = data_rows(bare, int(line_numbers[0]), self.layout)
        return replace(self, lines=[bare[row] for row in rows], line_numbers=line_numbers[rows]), np.array(rows, int)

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


def _is_word(cell: str) -> bool:
    return not numbers.is_number(cell) and not numbers.is_blank(cell)
