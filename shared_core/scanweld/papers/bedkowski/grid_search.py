"""Nearest neighbours on a regular grid, as in Będkowski et al. It needs numba, so import it only when asked for.

The search for one query is written once, and compiled here for threads and in `grid_cuda` for a GPU.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import cache
from typing import Any

import numba
import numpy as np

from scanweld.arrays import Floats, Ints
from scanweld.geometry.neighbours import TreeSearch
from scanweld.geometry.sampling import sample
from scanweld.geometry.voxels import group_keys, one_per_voxel
from scanweld.parallel import ordered_map
from scanweld.progress import SILENT, Tracker

# Cells share a table of buckets, so that empty space costs no memory. A collision only adds points to look at.
_STRIDES = (73856093, 19349663, 1)
_POINTS_PER_CELL = 8
_LEVELS = 2
_BATCH = 20_000


def search_one(
    x: float, y: float, z: float, reach: float, size: float, points: Floats, starts: Ints
) -> tuple[float, int]:
    """The square distance and the row of the nearest point within `reach`, which is at most the cells' `size`.

    It looks in the query's own cell first, then in those of the 26 around it that could hold a nearer point.
    """
    best, found = reach * reach, -1
    i, j, k = int(math.floor(x / size)), int(math.floor(y / size)), int(math.floor(z / size))  # noqa: RUF046
    for first in range(3):
        a = (first + 1) % 3 - 1  # 0, 1, -1
        gap_x = (((i + max(a, 0)) * size - x) * a) ** 2
        for second in range(3 if gap_x < best else 0):
            b = (second + 1) % 3 - 1
            gap_xy = gap_x + (((j + max(b, 0)) * size - y) * b) ** 2
            for third in range(3 if gap_xy < best else 0):
                c = (third + 1) % 3 - 1
                if gap_xy + (((k + max(c, 0)) * size - z) * c) ** 2 >= best:
                    continue
                bucket = ((i + a) * _STRIDES[0] + (j + b) * _STRIDES[1] + (k + c) * _STRIDES[2]) & (len(starts) - 2)
                for row in range(starts[bucket], starts[bucket + 1]):
                    square = (points[row, 0] - x) ** 2 + (points[row, 1] - y) ** 2 + (points[row, 2] - z) ** 2
                    if square < best:
                        best, found = square, row
    return best, found


Launch = Callable[[Floats, float, "Grid"], tuple[Floats, Ints]]


class Grid:
    """The points sorted by bucket. Bucket `n` holds the rows from `starts[n]` up to `starts[n + 1]`."""

    def __init__(self, points: Floats, size: float) -> None:
        buckets = 1 << len(points).bit_length()
        bucket = np.floor(points / size).astype(np.int64) @ np.array(_STRIDES, np.int64) & (buckets - 1)
        self.size, self.order = size, group_keys(bucket)[0]
        self.points = np.ascontiguousarray(points[self.order], np.float64)
        self.starts = np.r_[0, np.cumsum(np.bincount(bucket, minlength=buckets))]
        self.on_device: tuple[Any, Any] | None = None


class GridSearch:
    """Like `TreeSearch.nearest`. A query with no point in the cells around it moves on to a grid of twice the size.

    The few that lie far from every point go to the `tree`, since cells that large hold too many points to look through.
    """

    def __init__(self, tree: TreeSearch, launch: Launch | None = None) -> None:
        self._tree, self._launch = tree, launch or _on_threads()
        size = _cell_size(tree.points)
        self._grids = [Grid(tree.points, size * 2**level) for level in range(_LEVELS)]

    def nearest(self, queries: Floats, reach: float, *, tracker: Tracker = SILENT) -> tuple[Floats, Ints]:
        def search(start: int) -> tuple[Floats, Ints]:
            batch = queries[start : start + _BATCH]
            distances, indices, left = np.full(len(batch), np.inf), np.full(len(batch), -1), np.arange(len(batch))
            for grid in self._grids:
                if len(left):
                    squares, rows = self._launch(np.ascontiguousarray(batch[left]), min(reach, grid.size), grid)
                    hit = rows >= 0
                    distances[left[hit]], indices[left[hit]] = np.sqrt(squares[hit]), grid.order[rows[hit]]
                    left = left[~hit & (grid.size < reach)]
            distances[left], indices[left] = self._tree.nearest(batch[left], reach)
            return distances, indices

        batches = ordered_map(search, range(0, max(len(queries), 1), _BATCH), tracker)
        distances, indices = map(np.concatenate, zip(*batches, strict=True))
        return distances, indices


def _cell_size(points: Floats) -> float:
    size = max(float(np.ptp(sample(points, 2000), axis=0).max()) / np.sqrt(len(points)), 1e-6)
    for _ in range(3):
        size *= np.sqrt(_POINTS_PER_CELL * len(one_per_voxel(points, size)) / len(points))
    return max(size, 1e-6)


@cache
def _on_threads() -> Launch:
    search = numba.njit(search_one, nogil=True, inline="always")

    @numba.njit(nogil=True)
    def kernel(
        queries: Floats, reach: float, size: float, points: Floats, starts: Ints, squares: Floats, rows: Ints
    ) -> None:
        for n in range(len(queries)):
            squares[n], rows[n] = search(queries[n, 0], queries[n, 1], queries[n, 2], reach, size, points, starts)

    def launch(queries: Floats, reach: float, grid: Grid) -> tuple[Floats, Ints]:
        squares, rows = np.empty(len(queries)), np.empty(len(queries), np.int64)
        kernel(queries, float(reach), grid.size, grid.points, grid.starts, squares, rows)
        return squares, rows

    return launch
