"""Find poles and trunks among the voxels. Where no wall faces along the road, only they fix the position on it."""

from __future__ import annotations

from dataclasses import dataclass
from itertools import product

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components
from scipy.spatial import cKDTree

from scanweld.adjust.patches.moments import GRID, SliceMoments
from scanweld.arrays import Floats, Ints, Mask
from scanweld.geometry.voxels import distinct

_WIDEST = 0.2  # metres of spread in plan
_SHORTEST = 0.4  # metres of spread in height, which a pole of 1.4 m has
_LONGEST_LOOK = 0.5  # seconds of spread: a pole seen for longer is seen from many sides
_FEWEST_POINTS = 12  # fewer give no centre worth matching
# Voxels are of one pole if they are this near: in the next slice, within its width, and across a gap in its height.
_LINK_TIME, _LINK_PLAN, _LINK_HEIGHT = 0.6, 0.5, 3  # seconds, metres, voxels
# The cells that must be empty around a pole: long enough to hold a drive past it, and low enough to miss its crown.
_CLEAR_TIME, _CLEAR_HEIGHT = 16.0, 2  # seconds, voxels
_RING = [
    step for step in product(range(-2, 3), repeat=2) if 2 in map(abs, step)
]  # the pole may reach into the next cell


@dataclass(frozen=True, eq=False)
class PoleMoments:
    """The mean and the spread of each one's points, as time, x, y and z, and their number."""

    mean: Floats
    spread: Floats
    count: Floats


def find_pole_moments(moments: SliceMoments, is_flat: Mask, voxel: float) -> PoleMoments:
    place = np.c_[moments.mean[0], moments.centres(voxel)]
    alone = _standing_alone(place, ~is_flat, voxel)
    place, count = place[alone], moments.count[alone]
    if not len(alone):
        return PoleMoments(place, place, count)
    origin = place[0].copy()
    place -= origin
    covariances = moments.select(np.bincount(alone, minlength=len(moments)) > 0).covariances()
    own = np.c_[covariances[:, 0, 0], np.einsum("ia,nij,ja->na", GRID, covariances[:, 1:, 1:], GRID) * voxel**2]
    pairs = cKDTree(place / [_LINK_TIME, _LINK_PLAN, _LINK_PLAN, _LINK_HEIGHT * voxel]).query_pairs(
        1.0, output_type="ndarray"
    )
    links = sparse.coo_matrix((np.ones(len(pairs)), pairs.T), (len(place),) * 2)
    members = sparse.csr_matrix((count, (connected_components(links, directed=False)[1], np.arange(len(place)))))
    total = members @ np.ones(len(place))
    mean = members @ place / total[:, None]
    spread = np.sqrt(np.maximum(members @ (own + place**2) / total[:, None] - mean**2, 0))
    is_pole = (np.hypot(spread[:, 1], spread[:, 2]) < _WIDEST) & (spread[:, 3] > _SHORTEST)
    is_pole &= (spread[:, 0] < _LONGEST_LOOK) & (total >= _FEWEST_POINTS)
    return PoleMoments(mean[is_pole] + origin, spread[is_pole], total[is_pole])


def _standing_alone(place: Floats, candidates: Mask, voxel: float) -> Ints:
    """The candidates with a ring of empty cells around them, at their own height and time."""
    sizes = np.array([[_CLEAR_TIME], [voxel], [voxel], [_CLEAR_HEIGHT * voxel]])
    time, x, y, z = np.floor(place.T / sizes).astype(np.int64)
    east, north = 2_654_435_761, 40_503_000_017  # a collision only loses a candidate
    keys = time * 961_748_941_000_003 + x * east + y * north + z
    lonely = filled = distinct(keys)  # in rising order, in which searches are several times as fast
    for step_east, step_north in _RING:
        lonely = lonely[~_is_among(lonely + step_east * east + step_north * north, filled)]
    return np.flatnonzero(candidates & _is_among(keys, lonely))


def _is_among(keys: Ints, rising: Ints) -> Mask:
    return np.append(rising, 0)[np.searchsorted(rising, keys)] == keys
