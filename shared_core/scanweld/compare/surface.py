"""The distance from points to the surface that a cloud samples."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.spatial import cKDTree

from scanweld.arrays import Floats, Ints, Mask
from scanweld.compare.statistics import is_level
from scanweld.geometry.shape import variances_and_normals
from scanweld.geometry.vectors import row_dots
from scanweld.geometry.voxels import voxel_means

NEIGHBOURS = 12  # for a plane: few enough to stay on one surface
SEARCH_MARGIN = 0.5  # a point on the surface can be this far from its nearest sample, in metres
_SCALES = (1, 4, 10)  # times the resolution; see `Surface`
_THICKEST = 0.15  # of a flat neighbourhood's width
_NARROWEST = 0.3  # of its length, since a single scan line has no plane
_SAME_POINT = 5  # a point within the resolution over this is one of the cloud's own
_FARTHEST_ASIDE = 2  # standard deviations from a plane's centre, where its points end

_ALIKE = 0.94  # the cosine of 20 degrees
_FARTHEST = 1e10  # metres: some programs mark a missing point with a huge number


def are_alike(normals: Floats, others: Floats) -> Mask:
    """Whether each two may be normals of one surface."""
    return np.abs(row_dots(normals, others)) > _ALIKE


def is_present(points: Floats) -> Mask:
    return np.abs(points).sum(axis=1) < _FARTHEST


@dataclass(frozen=True, eq=False)
class Distances:
    """Per point: NaN where nothing is near, and with a `normal` only where the surface is flat."""

    value: Floats
    normal: Floats

    @classmethod
    def unknown(cls, count: int) -> Distances:
        return cls(np.full(count, np.nan), np.full((count, 3), np.nan))

    @property
    def flat(self) -> Mask:
        return np.isfinite(self.normal[:, 0])


@dataclass(frozen=True, eq=False)
class LocalPlanes:
    """`thickness`, `width` and `length` are standard deviations. A `normal` points up or, at a wall, to the east."""

    centre: Floats
    normal: Floats
    thickness: Floats
    width: Floats
    length: Floats

    @classmethod
    def through(cls, neighbours: Floats) -> LocalPlanes:
        """One plane for each row of (n, k, 3) points."""
        centre = np.einsum("nki->ni", neighbours) / neighbours.shape[1]
        offsets = neighbours - centre[:, None]
        variances, normal = variances_and_normals(offsets.transpose(0, 2, 1) @ offsets / neighbours.shape[1])
        normal[np.where(is_level(normal), normal[:, 2], normal[:, 0]) < 0] *= -1
        return cls(centre, normal, *np.sqrt(variances).T)

    @property
    def flat(self) -> Mask:
        return (self.thickness < _THICKEST * self.width) & (self.width > _NARROWEST * self.length)


class Surface:
    """Where the cloud is flat, a distance is to a local plane, and is positive above it or, at a wall, to its east.

    Elsewhere it is to the nearest point. Where noise or scan lines hide the plane, coarser scales are tried.
    """

    def __init__(self, points: Floats, resolution: float, max_distance: float) -> None:
        self._points, self._resolution, self._max_distance = points, resolution, max_distance
        self._trees: dict[int, cKDTree] = {}

    def _tree(self, scale: int) -> cKDTree:
        """The points, or at a larger `scale` of the resolution, the centres of their voxels."""
        if scale not in self._trees:
            points: Floats = self._points.astype(np.float64)
            if scale > 1:
                points = voxel_means(points, scale * self._resolution)
            self._trees[scale] = cKDTree(points, balanced_tree=False, compact_nodes=False)
        return self._trees[scale]

    def measure(self, points: Floats, rows: Ints, found: Distances) -> None:
        """Fill in `found` for those `rows` of `points` that have no distance to a plane yet."""
        rows = rows[~found.flat[rows]]
        if not len(rows):
            return
        nearest, index = self._nearest(1, points[rows])
        left = rows
        for scale in _SCALES:
            if len(left) and self._tree(scale).n >= NEIGHBOURS:
                anchor = index if scale == 1 else self._nearest(scale, points[left])[1]
                near = anchor < self._tree(scale).n
                left = self._to_planes(self._tree(scale), points, left[near], anchor[near], found)
        rough = np.isin(rows, left) & (nearest <= self._max_distance)
        found.value[rows[rough]] = np.fmin(found.value[rows[rough]], nearest[rough])
        # A point that the cloud itself has is on it, however rough the plane there.
        on_it = nearest < self._resolution / _SAME_POINT
        value = found.value[rows[on_it]]
        found.value[rows[on_it]] = np.copysign(np.fmin(np.abs(value), nearest[on_it]), value)

    def _nearest(self, scale: int, points: Floats) -> tuple[Floats, Ints]:
        return self._tree(scale).query(points, distance_upper_bound=self._max_distance + SEARCH_MARGIN)

    def _to_planes(self, tree: cKDTree, points: Floats, rows: Ints, nearest: Ints, found: Distances) -> Ints:
        """Fit planes around the `nearest` points of `tree`. Returns the rows for which there is none."""
        anchors, anchor = np.unique(nearest, return_inverse=True)
        planes = LocalPlanes.through(tree.data[tree.query(tree.data[anchors], NEIGHBOURS)[1]])
        flat = planes.flat[anchor]

        offsets, normal = points[rows] - planes.centre[anchor], planes.normal[anchor]
        distance = row_dots(offsets, normal)
        aside = row_dots(offsets, offsets) - distance**2
        valid = (
            flat & (aside <= (_FARTHEST_ASIDE * planes.length[anchor]) ** 2) & (np.abs(distance) <= self._max_distance)
        )
        found.value[rows[valid]], found.normal[rows[valid]] = distance[valid], normal[valid]
        return rows[~flat]
