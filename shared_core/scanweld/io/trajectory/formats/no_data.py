"""The values that programs write where they have none."""

import numpy as np

from scanweld.arrays import Floats, Mask
from scanweld.settings.inputs import METRES_PER

BEYOND_ANY_VALUE = 1e8  # metres or degrees; a grid with its zone in front of the easting reaches 6e7
_NINES = [10.0**digits - 10.0**-decimals for digits in range(3, 8) for decimals in range(5)]
_MARKS = np.array([*_NINES, 999.25, 32767, 32768, 65535])
_IN_METRES = np.sort(np.outer(_MARKS, list(METRES_PER.values())).ravel())


def is_mark(values: Floats) -> Mask:
    """Such as -9999, also after a change from feet to metres, and such as 1e38."""
    size = np.abs(values)
    above = np.searchsorted(_IN_METRES, size - 1e-6).clip(max=len(_IN_METRES) - 1)
    return (np.abs(_IN_METRES[above] - size) <= 1e-6) | (size > BEYOND_ANY_VALUE)


def without_marks(values: Floats) -> Floats:
    return np.where(is_mark(values), np.nan, values)
