"""Distances gathered in the squares of a map."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.spatial import cKDTree

from scanweld.arrays import Floats, Ints
from scanweld.compare.statistics import Groups
from scanweld.geometry.voxels import cell_keys

_SAMPLES_PER_CELL = 10  # on average, for a steady median
_FEWEST_IN_CELL = 3  # the median of fewer is any stray sample
_HOLE_REACH = 8  # squares, which bridge the shadow of a parked lorry
_ROUND_SIZES = [step * 10.0**power for power in range(-2, 6) for step in (1, 1.5, 2, 3, 5, 7.5)]


@dataclass(frozen=True, eq=False)
class Cells:
    """Squares of `size` metres at whole-number `index`es, each with the median size of every series of distances.

    A square with a count of zero fills a small hole, and has the median of the samples nearest to it.
    """

    size: float
    index: Ints
    counts: Ints
    medians: list[Floats]

    @property
    def corners(self) -> Floats:
        """(n, 4, 2), anticlockwise."""
        return (self.index[:, None] + np.array([[0, 0], [1, 0], [1, 1], [0, 1]])) * self.size


def gather_cells(plan: Floats, series: Sequence[Floats], *, smallest: float = 0.0, most: int = 30_000) -> Cells:
    """The squares are the smallest that hold several samples each, and of which there are at most `most`."""
    if not len(plan):
        return Cells(1.0, np.empty((0, 2), np.int64), np.empty(0, np.int64), [np.empty(0) for _ in series])
    sizes = [size for size in _ROUND_SIZES if size >= smallest] or [smallest]
    allowed, low, high = min(most, max(len(plan) // _SAMPLES_PER_CELL, min(len(plan) // 3, 300), 30)), 0, len(sizes) - 1
    while low < high:
        middle = (low + high) // 2
        keys = np.sort(cell_keys(np.floor(plan / sizes[middle]).astype(np.int64)))
        low, high = (low, middle) if np.count_nonzero(np.diff(keys)) < allowed else (middle + 1, high)
    index = np.floor(plan / sizes[low]).astype(np.int64)
    groups = Groups(*index.T)
    kept = groups.counts >= min(_FEWEST_IN_CELL, np.median(groups.counts) / 2)
    medians = [groups.median_size(values)[kept] for values in series]
    measured = index[groups.first[kept]]
    holes = _holes_among(measured)
    if len(holes) and len(plan) >= _SAMPLES_PER_CELL:
        nearest = cKDTree(plan, balanced_tree=False).query((holes + 0.5) * sizes[low], k=_SAMPLES_PER_CELL)[1].ravel()
        around = Groups(np.repeat(np.arange(len(holes)), _SAMPLES_PER_CELL))
        medians = [np.r_[own, around.median_size(values[nearest])] for own, values in zip(medians, series, strict=True)]
        return Cells(sizes[low], np.vstack([measured, holes]), np.r_[groups.counts[kept], 0 * holes[:, 0]], medians)
    return Cells(sizes[low], measured, groups.counts[kept], medians)


def _holes_among(index: Ints) -> Ints:
    """The empty squares that have others nearby on all four sides. A stretch that was not measured stays empty."""
    taken = set(map(tuple, index.tolist()))
    sides = [
        {(x + step * east, y + step * north) for x, y in taken for step in range(1, _HOLE_REACH + 1)}
        for east, north in ((1, 0), (-1, 0), (0, 1), (0, -1))
    ]
    return np.array(sorted(set.intersection(*sides) - taken), np.int64).reshape(-1, 2)
