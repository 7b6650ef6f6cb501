"""One trajectory file's records, before they are put on the clouds' clock and grid."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Literal

import numpy as np

from scanweld.arrays import Floats, Ints
from scanweld.io.files.paths import open_input
from scanweld.io.systems.clock import Base
from scanweld.io.trajectory.formats.no_data import is_mark

MOST_RECORDS = 500_000  # of a binary file, in memory; at 200 Hz a working day has twelve times as many
RECORDS_AT_ONCE = 100_000

North = Literal["true", "grid", "either"]

WriteBack = Callable[[Path, Floats, "Floats | None"], None]
"""Writes the file again, given what to add to each record's position and attitude. NaN leaves a value as it is."""


@dataclass(frozen=True, eq=False)
class Recording:
    """In the file's order and on its own clock. Heights are in metres and angles in radians, as in `Trajectory`.

    A position begins with east and north in metres or, if `is_geographic`, with longitude and latitude in degrees.
    `is_plain` marks the table that trajectory.csv already is. `north` is what the heading counts from, if that may not
    be the north of the positions' own system.
    """

    path: Path
    format: str
    time: Floats
    position: Floats
    write_back: WriteBack
    attitude: Floats | None = None
    sigma: Floats | None = None
    is_geographic: bool = False
    is_plain: bool = False
    base: Base | None = None
    notes: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()
    north: North | None = None


def spread(changes: Floats, kept: Ints, rows: Ints, position: Floats) -> Floats:
    """The changes of the records `rows`, which lie at `position`, from those of the records `kept` that were read."""
    nearest = np.searchsorted(kept, rows).clip(max=len(kept) - 1)
    result, unread = changes[nearest], kept[nearest] != rows
    if unread.any():
        around = slice(max(nearest[0] - RECORDS_AT_ONCE, 0), nearest[-1] + RECORDS_AT_ONCE)
        for column, change in enumerate(changes[around].T):
            if (known := np.isfinite(change)).any():
                result[unread, column] = np.interp(rows[unread], kept[around][known], change[known])
        result[unread & (is_mark(position).any(axis=1) | ~position[:, :2].any(axis=1))] = np.nan
    return result


@dataclass(frozen=True)
class BinaryRecords:
    """`count` records of `size` bytes from byte `start`, each of which begins with `numbers` float64."""

    path: Path
    start: int
    count: int
    size: int
    numbers: int

    @property
    def kept(self) -> Ints:
        """The records that are read: all, or evenly thinned."""
        return np.unique(np.r_[np.arange(0, self.count, -(-self.count // MOST_RECORDS)), self.count - 1])

    def _block(self, first: int) -> tuple[bytearray, Floats]:
        with open_input(self.path) as file:
            file.seek(self.start + first * self.size)
            data = bytearray(file.read(min(RECORDS_AT_ONCE, self.count - first) * self.size))
        return data, np.ndarray((len(data) // self.size, self.numbers), "<f8", data, strides=(self.size, 8))

    def read(self) -> Floats:
        kept, firsts = self.kept, range(0, self.count, RECORDS_AT_ONCE)
        return np.concatenate(
            [
                self._block(first)[1][kept[kept // RECORDS_AT_ONCE * RECORDS_AT_ONCE == first] - first]
                for first in firsts
            ]
        )

    def write_changed(self, destination: Path, columns: list[int], changes: Floats) -> None:
        """Copy the file, adding `changes`, which has a row per kept record, to some columns of every record."""
        kept, position = self.kept, columns[:3]
        with open_input(self.path) as file:
            head = file.read(self.start)
            file.seek(self.start + self.count * self.size)
            tail = file.read()
        with destination.open("wb") as output:
            output.write(head)
            for first in range(0, self.count, RECORDS_AT_ONCE):
                data, values = self._block(first)
                added = spread(changes, kept, np.arange(first, first + len(values)), values[:, position])
                values[:, columns] = np.where(np.isnan(added), values[:, columns], values[:, columns] + added)
                output.write(data)
            output.write(tail)
