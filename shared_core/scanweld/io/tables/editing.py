"""A copy of a table in which some cells differ. All else stays: other cells, comments, line ends and the encoding."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from pathlib import Path

import numpy as np

from scanweld.arrays import Floats, Ints
from scanweld.io.files.text import line_blocks
from scanweld.io.tables.layout import WHITESPACE, join_quoted, split
from scanweld.progress import Tracker

NewCells = Mapping[int, Sequence["str | None"]]
"""By the cell's place in the row, its new text in each row. None leaves it as it is."""

_CELL_CORE = re.compile(r'[^\s"\ufeff](?:.*[^\s"])?|(?=["\r\n]*$)', re.S)
_WORDS = re.compile(r'("[^"]*"|[^ \t\r\n]+)')


def write_edited(
    source: Path,
    destination: Path,
    encoding: str,
    edit: Callable[[list[str], Ints], list[str]],
    tracker: Tracker,
) -> None:
    """`edit` gets a block of lines with their ends, and their line numbers, and gives the lines to write."""
    with destination.open("w", encoding=encoding, errors="surrogateescape", newline="") as file:
        for lines, first in numbered(line_blocks(source, encoding)):
            tracker.check()
            file.write("".join(edit(lines, np.arange(first, first + len(lines), dtype=np.int64))))


def numbered(blocks: Iterator[list[str]]) -> Iterator[tuple[list[str], int]]:
    """Each block with its cells of several lines joined, and the number of its first line."""
    first = 1
    for lines in blocks:
        yield join_quoted(lines), first
        first += len(lines)


def with_cells(lines: Sequence[str], separator: str, cells: NewCells) -> list[str]:
    """The rows with new texts. Quotes and padding stay."""
    places, result = [2 * place + 1 if separator == WHITESPACE else place for place in cells], []
    quoted_cell = re.compile(rf'(?:^|{re.escape(separator)})(\ufeff? *"(?:[^"]|"")*"[^{separator}]*|[^{separator}]*)')
    for line, *texts in zip(lines, *cells.values(), strict=True):
        if separator == WHITESPACE:
            parts = _WORDS.split(line.removeprefix("\ufeff"))
            parts[0] = "\ufeff" * line.startswith("\ufeff") + parts[0]
        else:
            parts = quoted_cell.findall(line) if '"' in line else line.split(separator)
        for place, text in zip(places, texts, strict=True):
            if text is not None and place < len(parts):
                old = parts[place]
                core = None if old[-1:].isdigit() and old[0] in "-0123456789" else _CELL_CORE.search(old)
                parts[place] = old[: core.start()] + text + old[core.end() :] if core else text
        result.append(("" if separator == WHITESPACE else separator).join(parts))
    return result


def appended(line: str, separator: str, cells: Sequence[str], width: int) -> str:
    """The row with more cells, after the `width` that it should have."""
    body = line.rstrip("\r\n")
    end = line[len(body) :]
    if separator == WHITESPACE:
        return " ".join([body.rstrip(), *cells]) + end
    missing = width - len(split(body, separator))
    cells = [f'"{cell}"' if separator in cell else cell for cell in cells]
    return separator.join([body, *[""] * missing, *cells]) + end


def as_cells(values: Floats, digits: int, mark: str) -> list[str | None]:
    """None for NaN."""
    text = (f"%.{digits}f " * len(values) % tuple(values.tolist())).replace(".", mark)
    return [None if cell == "nan" else cell for cell in text.split()]
