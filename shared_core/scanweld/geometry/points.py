"""Checking the arrays that callers give as clouds."""

import numpy as np
from numpy.typing import ArrayLike

from scanweld.arrays import Floats
from scanweld.errors import InputError


def as_points(values: ArrayLike, name: str, *, fewest: int = 0) -> Floats:
    """An (n, 3) float64 array, which may be the caller's own: do not write to it."""
    try:
        points = np.asarray(values, np.float64)
    except (TypeError, ValueError) as error:
        raise InputError(f"{name} is not an array of numbers. Give an (n, 3) array of x, y and z.") from error
    if points.ndim != 2 or points.shape[1] != 3 or len(points) < fewest:
        raise InputError(f"{name} has the shape {points.shape}. Give an (n, 3) array of x, y and z.")
    return points
