"""A result in plain lines, for a console or a log."""

from collections.abc import Iterable
from pathlib import Path


def summary_of(lines: Iterable[str], outputs: Iterable[Path], warnings: Iterable[str]) -> str:
    return "\n".join([*lines, *(f"Wrote {path}" for path in outputs), *(f"Warning: {text}" for text in warnings)])
