"""The lowest surface in each cell of a map: the street, and not the trees and vehicles above it."""

from __future__ import annotations

import numpy as np

from scanweld.arrays import Floats, Ints, Mask

_MOST_STRAYS = 2  # points of a cell that may lie below its surface
_SHARE_OF_STRAYS = 0.1
_THINNEST = 0.1  # metres: noise, and a rough surface
_STEEPEST = 0.7  # the rise for each metre of a cell's side
_HEIGHT_BITS = 24  # millimetres: 16 km


def lowest_surface(group: Ints, height: Floats, cell: float) -> tuple[Mask, Floats]:
    """Which points lie on the lowest surface of their group, and for every point the height of that surface.

    `group` numbers the cells, which are `cell` metres wide, or each pass's part of them. It is not negative.
    """
    if not len(group):
        return np.zeros(0, bool), height
    base = float(np.median(height[:: len(height) // 1000 + 1])) - 2 ** (_HEIGHT_BITS - 1) / 1000
    steps = np.clip((height.astype(np.float64) - base) * 1000, 0, 2**_HEIGHT_BITS - 1).astype(np.int64)
    keys = np.sort((group.astype(np.int64) << _HEIGHT_BITS) | steps)
    counts = np.bincount(group)
    rank = np.cumsum(counts, dtype=np.int64) - counts + np.minimum(counts * _SHARE_OF_STRAYS, _MOST_STRAYS).astype(int)
    level = (base + (keys[np.minimum(rank, len(keys) - 1)] & (2**_HEIGHT_BITS - 1)) / 1000)[group]
    return np.abs(height - level) <= max(_THINNEST, _STEEPEST * cell), level


def lowest_in_plan(points: Floats, cell: float) -> Mask:
    """Of points that lie close together."""
    if not len(points):
        return np.zeros(0, bool)
    x, y = ((points[:, :2] - points[:, :2].min(axis=0)) / cell).astype(np.int64).T
    return lowest_surface(x * (y.max() + 1) + y, points[:, 2], cell)[0]
