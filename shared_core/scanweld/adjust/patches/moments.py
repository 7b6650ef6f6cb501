"""Count, mean and scatter of the points in each voxel and slice of time. Unlike planes, these can be merged."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.spatial.transform import Rotation

from scanweld.arrays import Floats, Ints, Mask
from scanweld.geometry.columns import PointColumns
from scanweld.geometry.voxels import cell_keys, group_keys

LEVELS = 4  # voxels of 1, 2, 4 and 8 times the smallest size

# A surface that lies along a voxel's face is split by its own noise into two biased halves. No floor or wall lies
# along this grid.
GRID = Rotation.from_euler("ZYX", [17, 28, 38], degrees=True).as_matrix()
# Each slice has its own offset. On a shared grid, two passes' centres coincide best when nothing is corrected.
# The steps are those of the R3 sequence, which fills a cube evenly.
_OFFSET_COUNT = 64  # a power of two, so that a mask finds a slice's offset
_OFFSETS = (np.arange(_OFFSET_COUNT) * np.array([[0.8191725], [0.6710436], [0.5497005]])) % 1 * 2 ** (LEVELS - 1)
# Further grids stand to the first as the face centres of a cube do, in voxels of the first size and of twice that.
_GRID_OFFSETS = np.array([[0, 0, 0], [0.5, 1.5, 1], [1.5, 1, 0.5], [1, 0.5, 1.5]])
MOST_GRIDS = len(_GRID_OFFSETS)
_ARRAYS = ("cell", "count", "mean", "scatter", "top")
_ROWS, _COLUMNS = np.triu_indices(4)
_SQUARE = np.array([[0, 1, 2, 3], [1, 4, 5, 6], [2, 5, 7, 8], [3, 6, 8, 9]])


@dataclass(frozen=True, eq=False)
class SliceMoments:
    """One column per voxel. `cell` is the slice and three grid indices; `mean` is time and three grid coordinates.

    `scatter` holds the upper triangle of the summed squares about that mean. Lengths are in the smallest voxels,
    but for `top`, the height of the highest point in metres.
    """

    cell: Ints
    count: Floats
    mean: Floats
    scatter: Floats
    top: Floats
    grid: int = 0

    def __len__(self) -> int:
        return len(self.count)

    def select(self, keep: Mask) -> SliceMoments:
        return replace(self, **{name: getattr(self, name).compress(keep, axis=-1) for name in _ARRAYS})

    def covariances(self) -> Floats:
        """(n, 4, 4), with time first."""
        return (self.scatter / self.count)[_SQUARE].transpose(2, 0, 1)

    def centres(self, voxel: float) -> Floats:
        """The mean positions in metres."""
        return (self.mean[1:] - _offsets(self.cell[0], self.grid)).T @ GRID * voxel

    def parents(self) -> Ints:
        """The cells of twice the size that hold these."""
        return np.vstack([self.cell[:1], self.cell[1:] >> 1])


def accumulate(
    points: PointColumns, voxel: float, slice_length: float, cuts: Sequence[float] = (), grid: int = 0
) -> SliceMoments:
    """The moments of at least one point. A new slice also starts at each of the rising times `cuts`."""
    time = points.time
    cell = np.empty((4, len(time)), np.int64)
    cell[0] = np.floor(time / slice_length)
    if cuts:
        cell[0] += np.searchsorted(cuts, time)
    place = np.empty((4, len(time)))
    np.subtract(time, cell[0] * slice_length, out=place[0])
    np.matmul(GRID / voxel, points.xyz.T, out=place[1:])
    place[1:] += _offsets(cell[0], grid)
    corner = np.floor(place[1:])
    cell[1:] = corner
    place[1:] -= corner
    order, starts = group_keys(cell_keys(cell.T))
    place, cell = place.take(order, axis=1), cell.take(order[starts], axis=1)
    count = np.diff(starts, append=len(time)).astype(float)
    centre = np.add.reduceat(place, starts, axis=1) / count
    squares = np.array([np.add.reduceat(place[i] * place[j], starts) for i, j in zip(_ROWS, _COLUMNS, strict=True)])
    scatter = squares - count * centre[_ROWS] * centre[_COLUMNS]
    top = np.maximum.reduceat(points.xyz[:, 2].take(order), starts)
    return SliceMoments(cell, count, centre + cell * np.array([[slice_length], [1], [1], [1]]), scatter, top, grid)


def merge(parts: Sequence[SliceMoments]) -> SliceMoments:
    """Join the voxels that several runs of points have in common."""
    if len(parts) == 1:
        return parts[0]
    cell = np.hstack([part.cell for part in parts])
    order, starts = group_keys(cell_keys(cell.T))
    return _joined(parts, order, starts, cell.take(order[starts], axis=1))


def regroup(moments: SliceMoments, voxels: Ints, cell: Ints) -> SliceMoments:
    """Join those of some `voxels` that have the same new `cell`."""
    order, starts = group_keys(cell_keys(cell.T))
    return _joined([moments], voxels[order], starts, cell.take(order[starts], axis=1))


def _joined(parts: Sequence[SliceMoments], order: Ints, starts: Ints, cell: Ints) -> SliceMoments:
    """By the parallel axis theorem. Sparse points fill so many voxels that one row at a time saves most memory."""

    def ordered(rows: list[Floats]) -> Floats:
        return (rows[0] if len(rows) == 1 else np.concatenate(rows)).take(order)

    count = ordered([part.count for part in parts])
    offset = np.array([ordered([part.mean[axis] for part in parts]) for axis in range(4)])
    first, total = offset.take(starts, axis=1), np.add.reduceat(count, starts)
    offset -= np.repeat(first, np.diff(starts, append=len(order)), axis=1)
    centre = np.add.reduceat(count * offset, starts, axis=1) / total
    scatter = np.empty((len(_ROWS), len(starts)))
    for row, (i, j) in enumerate(zip(_ROWS, _COLUMNS, strict=True)):
        squares = ordered([part.scatter[row] for part in parts]) + count * offset[i] * offset[j]
        scatter[row] = np.add.reduceat(squares, starts) - total * centre[i] * centre[j]
    top = np.maximum.reduceat(ordered([part.top for part in parts]), starts)
    return SliceMoments(cell, total, np.add(centre, first, out=first), scatter, top, parts[0].grid)


def _offsets(slices: Ints, grid: int) -> Floats:
    return _OFFSETS.take(slices & (_OFFSET_COUNT - 1), axis=1) + _GRID_OFFSETS[grid, :, None]
