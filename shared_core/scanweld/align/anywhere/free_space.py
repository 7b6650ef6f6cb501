"""Where a cloud shows that there is nothing. A surface that another cloud puts there speaks against that place."""

from __future__ import annotations

import numpy as np
from scipy.ndimage import binary_erosion, minimum_filter

from scanweld.arrays import Complexes, Floats, Ints, Mask
from scanweld.geometry.neighbours import TreeSearch
from scanweld.geometry.sampling import sample, spread_indices
from scanweld.geometry.vectors import row_dots
from scanweld.geometry.voxels import group_voxels

_PIXEL = np.radians(1.0)  # holds a ray even of a coarse scan
_ROWS, _COLUMNS = round(np.pi / _PIXEL) + 1, round(2 * np.pi / _PIXEL)
_MARGIN = 0.5  # voxels before a surface, which a coarse fit may be off by
_RANGE_MARGIN = 0.03  # of the range besides, for a scanner's place that is only estimated
_GRAZING = 0.25  # the sine of 14 degrees; at less, one pixel spans a long piece of a surface
_HIDDEN_BEYOND = 1.15  # times the nearest range in a pixel
_MOST_HIDDEN = 0.15  # of a scan's surfaces from its own scanner: those beside edges and behind leaves
_NEAR_VOXELS = 0.3  # the share of the voxels that holds half of a standing scanner's points, at most
_TRIPOD = 1.5  # metres above the ground, to start the search for a scanner
_SLICE = 1.5  # voxels above and below the scanner
_GRID = 0.7  # cells between open places, so that at any heading each cell gets one
_SPARE = 2  # such steps between an open place and a wall, which a plan may be off by
_CROWD = 10  # neighbours that measure a density
_DENSITY_NOISE = 0.3  # of its logarithm, with so many
_UNEXPLAINED = 0.5  # of the density's spread; more is left in a cloud that was thinned, or whose scanner moved
_OPEN = 0.7  # the cosine of 45 degrees; nothing steeper stands on open ground
_OPEN_RING = 1.5  # cells about a point, all of which must be open
_FULL_RING = 6  # of the seven or so cells in that ring


class RangeImage:
    """The nearest range in each direction from a scanner that stood still."""

    def __init__(self, cloud: Floats, viewpoint: Floats, size: float) -> None:
        self.viewpoint, self._size = viewpoint, size
        pixel, ranges = self._project(cloud)
        self._nearest = np.full(_ROWS * _COLUMNS, np.inf, np.float32)
        far_first = np.argsort(-ranges)
        self._nearest[pixel[far_first]] = ranges[far_first]
        self._free: Floats | None = None

    def hidden_share(self, points: Floats, normals: Floats) -> float:
        """The share of the surfaces that lie behind others. From the true viewpoint, hardly any do."""
        pixel, ranges = self._project(points)
        faced = self._faces(points, normals, ranges)
        return (
            float(np.mean((ranges > _HIDDEN_BEYOND * self._nearest[pixel] + self._size)[faced])) if faced.any() else 1
        )

    def thins_out(self, cloud: Floats, voxels: Floats) -> bool:
        """Whether most points lie in the few voxels nearest to the viewpoint, as a scanner's do."""
        return bool(np.median(self._project(cloud)[1]) < np.quantile(self._project(voxels)[1], _NEAR_VOXELS))

    def sees_through(self, points: Floats, normals: Floats) -> Mask:
        """No return says nothing: it may be sky, glass, or beyond the scanner's field of view."""
        if self._free is None:
            around = minimum_filter(self._nearest.reshape(_ROWS, _COLUMNS), 3, mode=("nearest", "wrap")).ravel()
            self._free = np.where(np.isfinite(self._nearest), around * (1 - _RANGE_MARGIN) - _MARGIN * self._size, 0)
        pixel, ranges = self._project(points)
        return (ranges < self._free[pixel]) & self._faces(points, normals, ranges)

    def _faces(self, points: Floats, normals: Floats, ranges: Floats) -> Mask:
        return np.abs(row_dots(points - self.viewpoint, normals)) > _GRAZING * ranges

    def _project(self, points: Floats) -> tuple[Ints, Floats]:
        x, y, z = (points - self.viewpoint).T.astype(np.float32)
        level = np.hypot(x, y)
        row, column = np.arctan2(level, z) / _PIXEL, (np.arctan2(y, x) + np.pi) / _PIXEL
        return row.astype(np.int64) * _COLUMNS + column.astype(np.int64) % _COLUMNS, np.hypot(level, z)


class Horizon:
    """The level slice of a scan at the height of its scanner. `crosses` marks the levelled `points` in it."""

    def __init__(self, points: Floats, viewpoint: Floats, is_steep: Mask, size: float) -> None:
        self._centre = complex(*viewpoint[:2])
        offsets = points[:, 0] + 1j * points[:, 1] - self._centre
        self.crosses = is_steep & (np.abs(points[:, 2] - viewpoint[2]) < _SLICE * size)
        offsets = offsets[self.crosses]
        across = 1j * offsets / np.maximum(np.abs(offsets), size) * size
        offsets = (offsets + across * np.linspace(-0.7, 0.7, 9)[:, None]).ravel()  # a voxel is wider than a pixel
        self._range = np.full(_COLUMNS, np.inf)
        np.minimum.at(self._range, self._column(offsets), np.abs(offsets))
        self._range[np.isinf(self._range)] = 0

    def open_places(self, cell: float, reach: float) -> Complexes:
        """A grid of complex places, finer than `cell`, that the scanner saw across with more than a cell to spare."""
        steps = np.arange(-1, 1, _GRID * cell / reach) * reach
        grid = steps[:, None] + 1j * steps
        is_open = np.abs(grid) < self._range[self._column(grid)]
        return self._centre + grid[binary_erosion(is_open, iterations=_SPARE)]

    @staticmethod
    def _column(offsets: Complexes) -> Ints:
        return ((np.angle(offsets) + np.pi) / _PIXEL).astype(np.int64) % _COLUMNS


def find_viewpoint(
    cloud: Floats, faces: Floats, normals: Floats, origin: Floats, up: Floats, size: float
) -> RangeImage | None:
    """The view from the file's `origin`, or from where the density points to. None if no one place saw it all."""
    if not len(faces):
        return None
    chosen, some = spread_indices(len(faces), 3000), sample(cloud, 10_000)
    faces, normals = faces[chosen], normals[chosen]
    blockers = np.vstack([some, faces])

    def hidden(viewpoint: Floats) -> float:
        return RangeImage(blockers, viewpoint, size).hidden_share(faces, normals)

    def checked(viewpoint: Floats) -> RangeImage | None:
        view = RangeImage(cloud, viewpoint, size)
        return view if view.hidden_share(faces, normals) < _MOST_HIDDEN else None

    if np.linalg.norm(origin) < np.linalg.norm(some, axis=1).max() and (view := checked(origin)):
        return view
    if (fitted := _fit_to_density(some, faces, normals, up)) is not None and (view := checked(fitted)):
        return view
    best = _above_densest(some, up)
    least = hidden(best)
    if least > 3 * _MOST_HIDDEN:
        return None
    for step in _TRIPOD / np.array([1.5, 1.5, 3, 3, 6, 12]):
        for direction in np.vstack([np.eye(3), -np.eye(3)]):
            if (share := hidden(best + step * direction)) < least:
                best, least = best + step * direction, share
    return checked(best)


def _fit_to_density(points: Floats, faces: Floats, normals: Floats, up: Floats) -> Floats | None:
    """The place from which even steps of bearing and elevation explain the density on the faces, if any does."""
    from scipy.optimize import least_squares  # slow to load, and most alignments never come here

    chosen = spread_indices(len(faces), 1000)
    faces, normals = faces[chosen], normals[chosen]
    density = -2 * np.log(TreeSearch(points).nearest(faces, count=min(_CROWD, len(points)))[0][:, -1] + 1e-6)

    def misfits(viewpoint: Floats) -> Floats:
        rays = faces - viewpoint
        ranges = np.linalg.norm(rays, axis=1) + 1e-6
        head_on = np.maximum(np.abs(row_dots(rays, normals)) / ranges, _GRAZING / 2)
        level = np.sqrt(np.maximum(1 - (rays @ up / ranges) ** 2, _GRAZING**2))  # the rays crowd overhead
        left = density - np.log(head_on / level / ranges**2)
        return left - np.median(left)

    fit = least_squares(misfits, np.median(points, axis=0), loss="soft_l1", f_scale=_DENSITY_NOISE, max_nfev=20)
    is_explained = np.median(np.abs(fit.fun)) < _UNEXPLAINED * np.median(np.abs(density - np.median(density)))
    return fit.x if is_explained else None


def _above_densest(points: Floats, up: Floats) -> Floats:
    """A scanner's points crowd on the ground around its tripod."""
    spacing = TreeSearch(points).nearest(points[::5], count=12)[0][:, -1]
    crowded = points[::5][spacing <= np.quantile(spacing, 0.25)]
    middle, heights = np.median(crowded, axis=0), crowded @ up
    return middle + up * (np.quantile(heights, 0.1) + _TRIPOD - middle @ up)


def open_side(faces: Floats, normals: Floats, size: float) -> Floats:
    """Without a viewpoint: positive for a wall whose normal points to its open side, zero where that is unknown.

    The open side has ground below the wall. The other has nothing, or only a roof above it.
    """
    is_wall, side = np.abs(normals[:, 2]) < _OPEN, np.zeros(len(faces))
    floors, walls = faces[~is_wall], faces[is_wall]
    if len(floors) and len(walls):
        search = TreeSearch(floors[:, :2])
        for sign in (1, -1):
            near = search.nearest((walls + sign * _OPEN_RING * size * normals[is_wall])[:, :2], size, count=4)[1]
            lowest = np.where(near >= 0, floors[near, 2], np.inf).min(axis=1)
            side[is_wall] += sign * np.sign(walls[:, 2] - lowest) * np.isfinite(lowest)
    return side


class OpenGround:
    """For a scanner that moved: had anything stood on ground that it saw all over, it would have seen that too."""

    def __init__(self, points: Floats, rise: Floats, upright: Floats, size: float) -> None:
        self._upright, self._cell = upright, 1.5 * size
        points = points @ upright.T
        order, starts = group_voxels(points[:, :2], self._cell)
        self._floor = np.minimum.reduceat(points[order, 2], starts)
        self._top = np.maximum.reduceat(points[order, 2], starts)
        self._floor[np.minimum.reduceat(rise[order], starts) < _OPEN] = np.inf
        self._search = TreeSearch((np.floor(points[order[starts], :2] / self._cell) + 0.5) * self._cell)

    def sees_through(self, points: Floats, normals: Floats) -> Mask:
        points = points @ self._upright.T
        near = self._search.nearest(points[:, :2], _OPEN_RING * self._cell, count=9)[1]
        floor, top = (np.where(near >= 0, heights[near], -np.inf).max(axis=1) for heights in (self._floor, self._top))
        # Over a ceiling there may well be another floor.
        counts = (np.abs(normals @ self._upright[2]) < _OPEN) | (top < floor + self._cell)
        return ((near >= 0).sum(axis=1) >= _FULL_RING) & (points[:, 2] > floor + self._cell / 2) & counts
