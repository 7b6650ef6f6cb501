"""Grouping points by the cells of a regular grid."""

import math
from collections.abc import Sequence

import numpy as np

from scanweld.arrays import Floats, Ints

_CACHED_KEYS = {2: 600_000, 3: 200_000}  # up to which so many radix passes are quicker than comparing
_LONG_RUN = 500  # keys
_TABLE_BITS = 2  # four to eight slots a key, which is still quick to read; with none to spare, a round gains no bit


def cell_keys(cells: Ints) -> Ints:
    """One integer per row of whole-number cell coordinates, equal where the rows are equal."""
    return _keys_of(cells.T).astype(np.int64, copy=False)


def _keys_of(columns: Sequence[Ints] | Ints) -> Ints:
    lows = [int(column.min()) for column in columns]
    sizes = [int(column.max()) - low + 1 for column, low in zip(columns, lows, strict=True)]
    if math.prod(sizes) >= 2**62:  # a stray point can stretch the grid beyond any integer
        return np.unique(np.transpose(columns), axis=0, return_inverse=True)[1].ravel()
    is_small = math.prod(sizes) < 2**31 and columns[0].dtype == np.int32
    keys = np.subtract(columns[0], lows[0], dtype=np.int32 if is_small else np.int64)
    for column, low, size in zip(columns[1:], lows[1:], sizes[1:], strict=True):
        keys *= size
        keys += column - low
    return keys


def number_cells(*coordinates: Ints) -> tuple[Ints, Ints]:
    """One member of each set of equal cells, in rising order of their `coordinates`, and each cell's set."""
    if not len(coordinates[0]):
        return np.empty(0, np.int64), np.empty(0, np.int64)
    different, number = rank_keys(_keys_of(coordinates).astype(np.int64, copy=False))
    member = np.empty(len(different), np.int64)
    member[number] = np.arange(len(number))
    return member, number


def group_keys(keys: Ints) -> tuple[Ints, Ints]:
    """The stable order that sorts non-negative `keys`, and where each run of equal keys starts in it."""
    index_bits, bits = len(keys).bit_length(), int(keys.max()).bit_length()
    ordered: Ints
    if _LONG_RUN * np.count_nonzero(keys[1:] < keys[:-1]) < len(keys):
        order = np.argsort(keys, kind="stable")  # which only merges runs that are in order
        ordered = keys.take(order)
    elif bits <= 16 or len(keys) <= _CACHED_KEYS.get(-(-bits // 16), 0):
        # NumPy sorts 16 bits by radix. That is as fast as its best comparison sort, which many machines do not get.
        order = np.argsort(keys.astype(np.uint16), kind="stable")
        for shift in range(16, bits, 16):
            order = order.take(np.argsort((keys >> shift).astype(np.uint16).take(order), kind="stable"))
        ordered = keys.take(order)
    elif bits + index_bits < 63:
        # Sorting values that carry their own index is several times as fast as argsort.
        packed = keys.astype(np.int64) << index_bits
        packed |= np.arange(len(keys))
        packed.sort()
        order = packed & ((1 << index_bits) - 1)
        ordered = packed >> index_bits
    else:
        order = np.argsort(keys, kind="stable")
        ordered = keys[order]
    return order, np.r_[0, np.flatnonzero(ordered[1:] != ordered[:-1]) + 1]


def first_of_each(keys: Ints) -> Ints:
    """Where each of the different non-negative `keys` first stands, in their rising order."""
    different, rank = rank_keys(keys)
    first = np.empty(len(different), np.int64)
    first[rank[::-1]] = np.arange(len(rank) - 1, -1, -1)
    return first


def rank_keys(keys: Ints) -> tuple[Ints, Ints]:
    """The different non-negative `keys` in rising order, and each key's place among them.

    Nothing is sorted. The keys are ticked off in a table, as many leading bits at a time as the table has room for.
    """
    bits, room = int(keys.max()).bit_length(), len(keys).bit_length() + _TABLE_BITS
    different, rank = np.zeros(1, np.int64), np.zeros((), np.int64)
    while True:
        step = min(bits, room - (len(different) - 1).bit_length())
        bits -= step
        slot = keys >> bits if bits else keys
        if rank.ndim:
            slot = slot & ((1 << step) - 1)
            slot |= rank << step
        ticked = np.zeros(len(different) << step, bool)
        ticked[slot] = True
        filled = np.flatnonzero(ticked)
        table = np.empty(len(ticked), np.int32)
        table[filled] = np.arange(len(filled))
        different = (different[filled >> step] << step) | (filled & ((1 << step) - 1))
        rank = table.take(slot).astype(np.int64)
        if not bits:
            return different, rank


def expand_ranges(starts: Ints, stops: Ints) -> tuple[Ints, Ints]:
    """Every index within the ranges, after the number of the range that it is in."""
    which = np.repeat(np.arange(len(starts)), stops - starts)
    return which, np.arange(len(which)) + (stops - np.cumsum(stops - starts))[which]


def distinct(keys: Ints) -> Ints:
    """As `np.unique`, whose hashing is several times as slow."""
    keys = np.sort(keys)
    return keys[np.diff(keys, prepend=keys[:1] - 1) > 0]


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
