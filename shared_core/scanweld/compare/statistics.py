"""Robust figures for distances between surfaces. Cars and leaves are among them, so means would mislead."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from scanweld.arrays import Floats, Ints, Mask
from scanweld.geometry.voxels import cell_keys, group_keys


@dataclass(frozen=True)
class DistanceStatistics:
    """The sizes of some distances, in metres. `within` is the share inside the tolerance. NaN if there are none."""

    count: int = 0
    median: float = math.nan
    p95: float = math.nan
    within: float = math.nan

    @classmethod
    def of(cls, distances: Floats, tolerance: float) -> DistanceStatistics:
        sizes = np.abs(distances[np.isfinite(distances)])
        if not len(sizes):
            return cls()
        median, p95 = np.quantile(sizes, [0.5, 0.95]).tolist()
        return cls(len(sizes), median, p95, float(np.mean(sizes <= tolerance)))


def is_level(normals: Floats) -> Mask:
    """Level surfaces show errors of height, and steep ones errors of position."""
    return np.abs(normals[:, 2]) > math.sqrt(0.5)


def spreads_by_surface(
    normals: Floats, before: Floats, after: Floats, tolerance: float
) -> dict[str, tuple[DistanceStatistics, DistanceStatistics]]:
    level = is_level(normals)
    return {
        name: (DistanceStatistics.of(before[chosen], tolerance), DistanceStatistics.of(after[chosen], tolerance))
        for name, chosen in (("all", np.ones(len(level), bool)), ("level", level), ("steep", ~level))
    }


class Groups:
    """The rows that have equal whole numbers in all of `columns`. There must be at least one row."""

    def __init__(self, *columns: np.ndarray) -> None:
        self._order, self._starts = group_keys(cell_keys(np.stack(columns, axis=1).astype(np.int64)))
        self.counts = np.diff(self._starts, append=len(self._order))
        self.first = self._order[self._starts]

    def members(self, group: int) -> Ints:
        return self._order[self._starts[group] :][: self.counts[group]]

    def ranked(self, values: Floats, share: Floats | float = 0.5) -> Ints:
        """The row of each group below whose size `share` of the group's values lie. NaN values are left out."""
        sizes = np.abs(values[self._order])
        known = np.add.reduceat(np.isfinite(sizes).astype(np.int64), self._starts)
        # Squeezed below one and added to their group's number, the sizes of all groups are sorted at once.
        number = np.repeat(np.arange(len(self._starts)), self.counts)
        rising = np.argsort(number + 0.99 * np.nan_to_num(sizes / (sizes + 1), nan=1.0))
        return self._order[rising[self._starts + np.rint(share * np.maximum(known - 1, 0)).astype(np.int64)]]

    def median_size(self, values: Floats) -> Floats:
        return np.abs(values[self.ranked(values)])
