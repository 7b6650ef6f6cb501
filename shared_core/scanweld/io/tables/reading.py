"""Delimited text as programs export it and spreadsheets save it."""

from __future__ import annotations

import re
from collections.abc import Iterator
from dataclasses import replace
from itertools import chain
from pathlib import Path

import numpy as np

from scanweld.errors import InputError
from scanweld.io.files.outputs import PathLike
from scanweld.io.files.text import check_size, encoding_of, line_blocks
from scanweld.io.tables import numbers
from scanweld.io.tables.columns import role_of
from scanweld.io.tables.editing import numbered
from scanweld.io.tables.layout import SNIFFED_LINES, TableLayout, find_layout, split
from scanweld.io.tables.rows import cleaned, data_rows, is_count, looks_like_row
from scanweld.io.tables.table import LINES_AT_ONCE, Table
from scanweld.progress import SILENT, Tracker
from scanweld.settings.inputs import DETECT, InputSettings

MOST_HEADINGS = 1000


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
    rest = ((cleaned(lines), first) for lines, first in numbered(blocks))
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
        kept = data_rows(lines, first, layout)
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
        skipped=[number for number, line in others if looks_like_row(line, number, layout)],
        counts=[number for number, line in others if is_count(line, layout.separator)],
        is_whole=stride == 1,
    )
    return table.named(_given_names(columns, table)) if columns else table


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


def _given_names(columns: str, table: Table) -> list[str]:
    names = ["" if name in "-_" else name for name in re.split(r"[\s,;]+", columns.strip())]
    if unknown := [name for name in names if name and role_of(name) is None]:
        raise InputError(
            f"The column name {unknown[0]!r} is not known. Use names such as time, x, y, z, or a dash to skip."
        )
    if len(names) > table.width:
        raise InputError(f"{table.path} has {table.width} columns, but {len(names)} are named. Name each at most once.")
    return names
