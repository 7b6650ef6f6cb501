"""What can go wrong. Each message names the file, the cause and the remedy, and is shown to users as it is."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from scanweld.arrays import Floats


class ScanweldError(Exception):
    """Base of every error that Scanweld raises on purpose."""


class InputError(ScanweldError):
    """A file, an array or a setting cannot be used."""


class OutputError(ScanweldError):
    """A result cannot be written."""


class FitError(ScanweldError):
    """The data are readable, but give no result that can be trusted."""


class AmbiguityError(FitError):
    """Several places fit about as well. `candidates` has their 4x4 matrices, the likeliest first."""

    def __init__(self, message: str, candidates: Sequence[Floats] = ()) -> None:
        super().__init__(message)
        self.candidates = tuple(candidates)


class Cancelled(ScanweldError):
    """The progress callback asked to stop."""
