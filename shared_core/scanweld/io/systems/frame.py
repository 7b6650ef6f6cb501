"""A file's coordinate system and units."""

from dataclasses import dataclass

import numpy as np

from scanweld.arrays import Floats
from scanweld.settings.inputs import UNIT_SIZES


@dataclass(frozen=True)
class Frame:
    """The CRS as WKT, if known, and the metres in one horizontal and one vertical unit of the file."""

    crs: str | None = None
    horizontal_unit: float = 1.0
    vertical_unit: float = 1.0

    @property
    def units(self) -> Floats:
        return np.array([self.horizontal_unit, self.horizontal_unit, self.vertical_unit])

    @property
    def unit_names(self) -> str:
        across, up = unit_name(self.horizontal_unit), unit_name(self.vertical_unit)
        return across if across == up else f"{across}, heights in {up}"

    def to_metres(self, points: Floats) -> Floats:
        return points * self.units

    def to_file(self, points: Floats) -> Floats:
        return points / self.units

    def matrix_to_file(self, matrix: Floats) -> Floats:
        """The matrix that does to file coordinates what `matrix` does to metres."""
        scale = np.r_[self.units, 1.0]
        return matrix * (scale / scale[:, None])

    def matrix_to_metres(self, matrix: Floats) -> Floats:
        scale = np.r_[self.units, 1.0]
        return matrix * (scale[:, None] / scale)


def unit_name(metres: float) -> str:
    names = {"foot": "feet", "us-survey-foot": "US survey feet"}
    known = (names.get(key, f"{key}s") for key, size in UNIT_SIZES.items() if abs(size - metres) < 1e-9)
    return next(known, f"units of {metres:g} m")
