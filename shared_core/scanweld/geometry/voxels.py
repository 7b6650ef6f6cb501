"""Grouping points by the cells of a regular grid."""

import math

import numpy as np

from scanweld.arrays import Floats, Ints


def cell_keys(cells: Ints) -> Ints:
    """One integer per row of whole-number cell coordinates, equal where the rows are equal."""
    columns = [column - column.min() for column in cells.T]
    sizes = [int(column.max()) + 1 for column in columns]
    if math.prod(sizes) >= 2**62:  # a stray point can stretch the grid beyond any integer
        return np.unique(cells, axis=0, return_inverse=True)[1].ravel()
    keys = columns[0].astype(np.int64)
    for column, size in zip(columns[1:], sizes[1:], strict=True):
        keys *= size
        keys += column
    return keys


def group_keys(keys: Ints) -> tuple[Ints, Ints]:
    """The stable order that sorts non-negative `keys`, and where each run of equal keys starts in it."""
    index_bits = len(keys).bit_length()
    if int(keys.max()).bit_length() + index_bits < 63:
        # Sorting values that carry their own index is several times as fast as argsort.
        packed = keys.astype(np.int64) << index_bits
        packed |= np.arange(len(keys))
        packed.sort()
        order = packed & ((1 << index_bits) - 1)
        ordered: Ints = packed >> index_bits
    else:
        order = np.argsort(keys, kind="stable")
        ordered = keys[order]
    return order, np.r_[0, np.flatnonzero(ordered[1:] != ordered[:-1]) + 1]


def group_voxels(points: Floats, size: float) -> tuple[Ints, Ints]:
    """The order that brings the points of each voxel together, and where each voxel starts in it."""
    if not len(points):
        return np.empty(0, np.int64), np.empty(0, np.int64)
    return group_keys(cell_keys(np.floor(points / size).astype(np.int64)))


def one_per_voxel(points: Floats, size: float) -> Ints:
    """The index of the first point in each voxel."""
    order, starts = group_voxels(points, size)
    return order[starts]


def voxel_means(points: Floats, size: float, *, axes: int = 3) -> Floats:
    """The mean of the points in each voxel. With two `axes`, the voxels are upright columns."""
    order, starts = group_voxels(points[:, :axes], size)
    if not len(order):
        return points
    return np.add.reduceat(points[order], starts) / np.diff(starts, append=len(order))[:, None]
