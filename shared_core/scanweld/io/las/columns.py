"""Where each named column lies in a LAS point, and in which layer of LAZ."""

from __future__ import annotations

from collections.abc import Collection
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from scanweld.arrays import Ints
from scanweld.geometry.columns import Column, Columns
from scanweld.io.las import laz


@dataclass(frozen=True)
class _Field:
    """A number at byte `at`, or `bits` of it as the lowest and how many. `step` scales it to its unit."""

    at: int
    dtype: str = "u1"
    bits: tuple[int, int] | None = None
    step: float | None = None
    layer: str = "XY_RETURNS_CHANNEL"  # which is always decoded

    def of(self, rows: Ints) -> NDArray[Any]:
        values = rows[:, self.at : self.at + np.dtype(self.dtype).itemsize].view(self.dtype)[:, 0]
        if self.bits:
            lowest, count = self.bits
            return (values >> lowest) & (2**count - 1)
        return values * self.step if self.step else values.copy()  # a view would keep all the rows alive


_FORMATS_0_TO_5: dict[Column, _Field] = {  # their LAZ has no layers
    "intensity": _Field(12, "<u2"),
    "return_number": _Field(14, bits=(0, 3)),
    "number_of_returns": _Field(14, bits=(3, 3)),
    "classification": _Field(15, bits=(0, 5)),
    "withheld": _Field(15, bits=(7, 1)),
    "scan_angle": _Field(16, "i1", step=1.0),
    "user_data": _Field(17),
    "point_source_id": _Field(18, "<u2"),
}
_FORMATS_6_TO_10: dict[Column, _Field] = {
    "intensity": _Field(12, "<u2", layer="INTENSITY"),
    "return_number": _Field(14, bits=(0, 4)),
    "number_of_returns": _Field(14, bits=(4, 4)),
    "withheld": _Field(15, bits=(2, 1), layer="FLAGS"),
    "scanner_channel": _Field(15, bits=(4, 2)),
    "classification": _Field(16, layer="CLASSIFICATION"),
    "user_data": _Field(17, layer="USER_DATA"),
    "scan_angle": _Field(18, "<i2", step=0.006, layer="SCAN_ANGLE"),
    "point_source_id": _Field(20, "<u2", layer="POINT_SOURCE_ID"),
}


def layers_of(names: Collection[Column]) -> laz.Layers:
    return frozenset(_FORMATS_6_TO_10[name].layer for name in names)


def unpack_columns(point_format: int, rows: Ints, names: Collection[Column]) -> Columns:
    """Those of `names` that the point format has."""
    fields = _FORMATS_6_TO_10 if point_format >= 6 else _FORMATS_0_TO_5
    return {name: fields[name].of(rows) for name in names if name in fields}
