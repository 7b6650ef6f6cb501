"""Writing CSV: cells that are safe to open in a spreadsheet, and long tables of numbers."""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path

from scanweld.arrays import Floats

LINES_AT_ONCE = 100_000


def as_text(cell: str) -> str:
    """Text that a spreadsheet will not run as a formula."""
    return "'" + cell if cell.lstrip().startswith(("=", "+", "-", "@")) or cell.startswith(("\t", "\r")) else cell


def write_numbers(path: Path, header: str, values: Floats, formats: Sequence[str], separator: str) -> None:
    """Write a long table of numbers. `header` may be empty."""
    line = separator.join(formats) + "\n"
    with path.open("w", encoding="utf-8", newline="") as file:
        file.write(header + "\n" * bool(header))
        for start in range(0, len(values), LINES_AT_ONCE):
            block = values[start : start + LINES_AT_ONCE]
            file.write((line * len(block)) % tuple(block.ravel().tolist()))
