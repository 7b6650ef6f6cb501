"""Nearest neighbours, and the shape that they form."""

from __future__ import annotations

import numpy as np
from scipy.spatial import cKDTree

from scanweld.arrays import Floats, Ints
from scanweld.geometry.shape import variances_and_normals
from scanweld.parallel import ordered_map
from scanweld.progress import SILENT, Tracker

_BATCH = 20_000  # queries between two chances to cancel


class TreeSearch:
    """A k-d tree over points of any dimension. Large queries use all cores."""

    def __init__(self, points: Floats) -> None:
        self.points = points
        self.tree = cKDTree(points, balanced_tree=False, compact_nodes=False)

    def nearest(
        self, queries: Floats, reach: float = np.inf, *, count: int = 1, tracker: Tracker = SILENT
    ) -> tuple[Floats, Ints]:
        """The distance to each query's nearest point, and its index: infinity and -1 if none is within `reach`.

        With a `count` above one, the results have that many columns.
        """

        def search(start: int) -> tuple[Floats, Ints]:
            return self.tree.query(queries[start : start + _BATCH], count, distance_upper_bound=reach)

        if len(queries) <= _BATCH:
            distances, indices = search(0)
        else:
            batches = ordered_map(search, range(0, len(queries), _BATCH), tracker)
            distances, indices = map(np.concatenate, zip(*batches, strict=True))
        indices[indices == len(self.points)] = -1
        return distances, indices

    def local_shape(self, queries: Floats, count: int, tracker: Tracker = SILENT) -> tuple[Floats, Floats]:
        """The rising variances and the normal of the `count` points nearest to each query."""
        count = min(count, len(self.points))

        def shape(start: int) -> tuple[Floats, Floats]:
            batch = queries[start : start + _BATCH]
            near = self.points[self.tree.query(batch, count)[1].reshape(len(batch), count)]
            near -= near.mean(axis=1, keepdims=True)
            return variances_and_normals(near.transpose(0, 2, 1) @ near / count)

        batches = ordered_map(shape, range(0, max(len(queries), 1), _BATCH), tracker)
        variances, normals = map(np.concatenate, zip(*batches, strict=True))
        return variances, normals
