"""Small things that interrupt a road's cross-section: the posts of a rail, reflectors, the brackets in a tunnel.

A scan line or two is all that hits one, so they are told by where they are, and not by their shape.
"""

from __future__ import annotations

from itertools import product

import numpy as np

from scanweld.arrays import Floats, Ints, Mask
from scanweld.features.paint.edges import connect
from scanweld.geometry.voxels import cell_keys, group_keys

WIDEST = 0.08  # metres of spread in plan
_CELL = 0.08  # metres of the cross-section. What is within one or two of a rail or the ground is part of that.
_STEP, _STEPS = 0.5, 32  # metres along the road, and the number of those that are looked at together
_MOST_STEPS = 10  # of those may have a point there: posts stand as close as 2 m
_SPAN = 2**11  # cells that a key has room for on each axis
_ONES = np.array([number.bit_count() for number in range(256)], np.uint8)


def find_fixtures(places: Floats, look: Ints) -> tuple[Ints, Ints]:
    """The rows of their points, and each one's fixture. `places` are along the route, across it and up."""
    rows = np.flatnonzero(_is_rare(places, look))
    group = connect(places[rows], look[rows])
    count = np.maximum(np.bincount(group), 1)
    variance = sum(
        np.bincount(group, (axis - (np.bincount(group, axis) / count)[group]) ** 2) for axis in places[rows, :2].T
    )
    is_small = (variance / count < WIDEST**2)[group]
    return rows[is_small], np.unique(group[is_small], return_inverse=True)[1]


def _is_rare(places: Floats, look: Ints) -> Mask:
    """Whether the cross-section is empty there for most of the way. Each step along the road is one bit."""
    stretch, step = np.divmod(np.floor(places[:, 0] / _STEP).astype(np.int64), _STEPS)
    across, up = np.clip(places[:, 1:].T / _CELL + _SPAN / 2, 1, _SPAN - 2).astype(np.int64)
    keys = (cell_keys(np.c_[look, stretch]).astype(np.int64) * _SPAN + across) * _SPAN + up
    order, starts = group_keys(keys)
    cells, own = keys[order[starts]], np.bitwise_or.reduceat(np.uint32(1) << step[order].astype(np.uint32), starts)
    filled = own.copy()
    for aside, above in product((-1, 0, 1), repeat=2):
        wanted = cells + aside * _SPAN + above
        found = np.minimum(np.searchsorted(cells, wanted), len(cells) - 1)
        filled |= own[found] * (cells[found] == wanted)
    is_rare = np.empty(len(keys), bool)
    steps = _ONES[filled.view(np.uint8)].reshape(-1, 4).sum(axis=1)
    is_rare[order] = np.repeat(steps <= _MOST_STEPS, np.diff(starts, append=len(order)))
    return is_rare
