"""Linear, planar and scatter points by PCA: step 2 of CCICP, in section 2.4.2 of Takai et al."""

from __future__ import annotations

import numpy as np

from scanweld.arrays import Floats, Ints
from scanweld.geometry.neighbours import TreeSearch
from scanweld.geometry.shape import variances_and_normals
from scanweld.geometry.voxels import group_voxels, one_per_voxel
from scanweld.progress import SILENT, Tracker

UNCLASSIFIED, LINEAR, PLANAR, SCATTER = range(4)
PCA_RADIUS = 0.3  # table 5
_WANTED_NEIGHBOURS = 12  # enough to tell a plane from a line
_FEWEST_NEIGHBOURS = 5  # for a plane, since fewer often lie in one by chance
_MOST_NEIGHBOURS = 48  # more than the cubes that a plane fills within the radius
_LARGEST_RADIUS = 10  # metres, where the doubling stops: no street has larger planes
_CUBES_PER_RADIUS = 3  # see `Classifier`


def pca_radius(points: Floats, tracker: Tracker = SILENT) -> float:
    """Table 5's radius, doubled until a typical point has enough neighbours."""
    radius = PCA_RADIUS
    while radius < _LARGEST_RADIUS:
        sparse = points[one_per_voxel(points, radius / _CUBES_PER_RADIUS)]
        tracker.check()
        probes = points[:: max(1, len(points) // 1000)]
        reach = TreeSearch(sparse).nearest(probes, count=_WANTED_NEIGHBOURS)[0][:, -1]
        tracker.check()
        if np.median(reach) <= radius:
            break
        radius *= 2
    return radius


class Classifier:
    """Classifies a cloud's points when they are first asked for.

    The neighbours are the means of cubes a third of the radius wide. That bounds the work, and keeps one dense scan
    line from passing for a cable. The points of a cube share their class and normal.
    """

    def __init__(self, points: Floats, radius: float, tracker: Tracker = SILENT) -> None:
        order, starts = group_voxels(points, radius / _CUBES_PER_RADIUS)
        tracker.check()
        counts = np.diff(np.r_[starts, len(order)])
        self._radius, self._cube = radius, np.empty(len(points), np.int64)
        self._cube[order] = np.repeat(np.arange(len(starts)), counts)
        means = np.add.reduceat(points[order], starts) / counts[:, None]
        tracker.check()
        self._search = TreeSearch(means)
        self._classes, self._normals = np.zeros(len(starts), np.uint8), np.zeros((len(starts), 3))

    def __call__(self, index: Ints, tracker: Tracker = SILENT) -> tuple[Ints, Floats]:
        """The class and the normal of these points."""
        cubes = self._cube[index]
        wanted = np.zeros(len(self._classes), bool)
        wanted[cubes] = True
        new = np.flatnonzero(wanted & (self._classes == UNCLASSIFIED))
        for first in tracker.over(range(0, len(new), 10_000)):
            batch = new[first : first + 10_000]
            self._classes[batch], self._normals[batch] = self._analyse(self._search.points[batch])
        return self._classes[cubes], self._normals[cubes]

    def _analyse(self, places: Floats) -> tuple[Ints, Floats]:
        near = self._search.nearest(places, self._radius, count=_MOST_NEIGHBOURS)[1]
        found = (near >= 0)[:, :, None]
        count = found.sum(axis=1, keepdims=True)
        offsets = (self._search.points[near] - places[:, None]) * found
        mean = offsets.sum(axis=1, keepdims=True) / count
        variances, normals = variances_and_normals(
            offsets.transpose(0, 2, 1) @ offsets / count - mean.transpose(0, 2, 1) * mean
        )
        classes = dimensionality(variances)
        classes[(count.ravel() < _FEWEST_NEIGHBOURS) & (classes == PLANAR)] = SCATTER
        classes[count.ravel() < 3] = SCATTER
        return classes, normals


def dimensionality(variances: Floats) -> Ints:
    """The class whose a_1D, a_2D or a_3D is largest, given rising eigenvalues."""
    smallest, middle, largest = variances.T
    return LINEAR + np.argmax([largest - middle, middle - smallest, smallest], axis=0)


def classify_points(points: Floats, radius: float | None = None, tracker: Tracker = SILENT) -> Ints:
    """`LINEAR`, `PLANAR` or `SCATTER` for each of the finite `points`."""
    return Classifier(points, radius or pca_radius(points, tracker), tracker)(np.arange(len(points)), tracker)[0]
