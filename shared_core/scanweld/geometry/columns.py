"""Points as named columns: where and when they were measured, and whatever else was asked of the file."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, Literal

from numpy.typing import NDArray

from scanweld.arrays import Floats, Ints, Mask

Column = Literal[
    "intensity",
    "return_number",
    "number_of_returns",
    "scanner_channel",
    "classification",
    "withheld",
    "scan_angle",
    "user_data",
    "point_source_id",
]
"""The names are those of LAS. Returns count from 1, and the scan angle of every LAS format is given in degrees."""

Columns = Mapping[Column, NDArray[Any]]


@dataclass(frozen=True, eq=False)
class PointColumns:
    """`xyz` is (n, 3). `time` is NaN where a file has none, and `columns` lacks what the file lacks."""

    xyz: Floats
    time: Floats
    columns: Columns = field(default_factory=dict)

    def __len__(self) -> int:
        return len(self.time)

    def select(self, rows: slice | Mask) -> PointColumns:
        return PointColumns(
            self.xyz[rows], self.time[rows], {name: values[rows] for name, values in self.columns.items()}
        )

    def take(self, rows: Ints) -> PointColumns:
        """Keeps x, y and z each contiguous, as the readers give them."""
        columns = {name: values.take(rows) for name, values in self.columns.items()}
        return PointColumns(self.xyz.T.take(rows, axis=1).T, self.time.take(rows), columns)
