"""A cloud as some thousands of evenly spaced points with normals: all that the search looks at."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from scanweld.align.anywhere.free_space import OpenGround, RangeImage, find_viewpoint, open_side
from scanweld.align.anywhere.upright import find_up, turn_upright
from scanweld.align.icp.patches import facing, main_axes
from scanweld.arrays import Floats, Ints
from scanweld.geometry.moments import count_voxels
from scanweld.geometry.neighbours import TreeSearch
from scanweld.geometry.rigid import transform, translation
from scanweld.geometry.sampling import sample
from scanweld.geometry.vectors import row_dots
from scanweld.geometry.voxels import voxel_means
from scanweld.progress import SILENT, Tracker

_WANTED = 10_000  # voxels in the smaller cloud: a porch or a cupboard still gets several
_LARGEST = 1.0  # metres; larger voxels lose the corners of houses
_MOST_VOXELS = 1_500_000  # for memory and time
_LEAST_FILL = 1.4  # points in a voxel on average; with fewer, most voxels of a surface are empty
_FEW_POINTS, _MANY_POINTS = 300_000, 8_000_000  # the samples of a single scan, and of a wide area
_WIDE_AREA = 3 * _WANTED  # voxels
_NEIGHBOURS = 10  # a voxel, its ring on a plane, and one more
_FLAT = 0.04  # variance across a plane over the lesser one within it
_WIDE = 0.05  # the lesser variance within a plane over the greater; a scan line has less
_FEW_WALLS = 0.15  # of the faces; an aircraft sees fewer
WALL = 0.35  # the sine of 20 degrees from upright
LEVEL = 0.97  # the cosine of 14 degrees: a flatter surface is ground, floor or ceiling, which fits anywhere


class Sketch:
    """The means of a cloud's voxels of `size`, about `centre`. Those that lie on a smooth surface are `flat`.

    The cloud is moved by `start` first. The normals of `sided` faces point to the side that was seen. `station` is
    where the scanner stood or, if no one place saw it all, the file's origin.
    """

    def __init__(self, cloud: Floats, size: float, start: Floats, tracker: Tracker = SILENT) -> None:
        self.size, self.centre = size, transform(start, np.median(sample(cloud, 5000), axis=0))
        to_sketch = translation(-self.centre) @ start
        some = transform(to_sketch, sample(cloud, _FEW_POINTS))
        self.points = voxel_means(some, size)
        if len(self.points) > _WIDE_AREA and len(cloud) > _FEW_POINTS:
            self.points = voxel_means(transform(to_sketch, sample(cloud, _MANY_POINTS)), size)
        variances, self.normals = TreeSearch(self.points).local_shape(self.points, _NEIGHBOURS, tracker)
        self.flat = (variances[:, 0] < _FLAT * variances[:, 1]) & (variances[:, 1] > _WIDE * variances[:, 2])
        self.clutter = self.points[~self.flat & (np.abs(self.normals[:, 2]) < LEVEL)]
        self.faces, self.face_normals = self.points[self.flat], self.normals[self.flat]
        self.noise = float(np.sqrt(np.median(variances[self.flat, 0]))) if self.flat.any() else 0.0
        self.up = find_up(self.face_normals)
        self.upright = turn_upright(self.up)
        self.has_walls = np.sum(np.abs(self.face_normals @ self.up) < WALL) > _FEW_WALLS * len(self.faces)
        self.view = find_viewpoint(some, self.faces, self.face_normals, to_sketch[:3, 3], self.up, size)
        # An airborne cloud hides nothing from any viewpoint, for lack of walls. But it is as dense far off as near.
        if self.view and not self.has_walls and not self.view.thins_out(some, self.points):
            self.view = None
        self.station = self.view.viewpoint if self.view else to_sketch[:3, 3]
        if self.view:
            towards = row_dots(self.view.viewpoint - self.faces, self.face_normals)
        else:
            towards = open_side(self.faces @ self.upright.T, self.face_normals @ self.upright.T, size)
        self.face_normals[towards < 0] *= -1
        self.sided = towards != 0

    @cached_property
    def search(self) -> TreeSearch:
        return TreeSearch(self.faces)

    @cached_property
    def clutter_search(self) -> TreeSearch:
        return TreeSearch(self.clutter)

    @cached_property
    def sides(self) -> list[Ints]:
        """The faces that look along each of the scene's three main axes."""
        side = facing(self.face_normals, main_axes(self.face_normals))
        return [np.flatnonzero(side == axis) for axis in range(3)]

    @cached_property
    def free_space(self) -> RangeImage | OpenGround:
        return self.view or OpenGround(self.points, np.abs(self.normals @ self.up), self.upright, self.size)

    @cached_property
    def radius(self) -> float:
        """Of the sphere about the centre that holds nearly all points."""
        return float(np.quantile(np.linalg.norm(self.points, axis=1), 0.98))


def own_size(cloud: Floats) -> float:
    """The voxel size at which the cloud fills about the wanted number of voxels."""
    points = sample(cloud, 10 * _WANTED)
    points = points - points[0]
    wanted = min(_WANTED, len(points) / 3)
    size = max(float(np.linalg.norm(sample(points, 2000).std(axis=0))) / 30, 1e-6)
    for _ in range(5):
        factor = np.sqrt(count_voxels(points, size) / wanted)
        size *= factor
        if abs(factor - 1) < 0.07:
            break
    return size


def common_size(clouds: Sequence[Floats]) -> float:
    """One voxel size for all: that of the typical smaller cloud, unless another is too sparse or too large for it."""
    sizes = np.array([own_size(cloud) for cloud in clouds])
    size = min(float(np.sort(sizes)[(len(sizes) - 1) // 2]), _LARGEST)
    widest = clouds[int(np.argmax(sizes))]
    if sizes.max() > 2 * size:
        points = sample(widest, _MANY_POINTS) - widest[0]
        while (excess := count_voxels(points, size) / min(_MOST_VOXELS, len(points) / _LEAST_FILL)) > 1:
            size *= max(np.sqrt(excess), 1.25)
    return size
