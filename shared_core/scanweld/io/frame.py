"""A file's coordinate system and units."""

from dataclasses import dataclass

import numpy as np

from scanweld.arrays import Floats


@dataclass(frozen=True)
class Frame:
    """The CRS as WKT, if known, and the metres in one horizontal and one vertical unit of the file."""

    crs: str | None = None
    horizontal_unit: float = 1.0
    vertical_unit: float = 1.0

    @property
    def units(self) -> Floats:
        return np.array([self.horizontal_unit, self.horizontal_unit, self.vertical_unit])

    def to_metres(self, points: Floats) -> Floats:
        return points * self.units

    def to_file(self, points: Floats) -> Floats:
        return points / self.units
