"""A wall's open side without a trajectory: the same pass sees lower ground in front of it, and a roof behind."""

import numpy as np
from scipy.spatial import cKDTree

from scanweld.arrays import Floats, Ints
from scanweld.geometry.voxels import cell_keys, group_keys

WALL = 0.5  # a normal's upward part, below which a surface may have been seen from either side
_FLOOR = 0.8  # the upward part of the ground's and a roof's normal
_CELL = 1.5  # metres: one level patch in each, so that a dense pavement does not outvote a sparse roof
_NEIGHBOURS, _REACH = 10, 8.0  # level patches around a wall, and the metres within which they lie in plan
_FADING = 2.0  # metres: the roof across an alley counts less than the wall's own
_ON_THE_WALL = 0.3  # metres: a ledge or an edge is on neither side
_OVERHEAD = 0.4  # of a vote, for a surface above the wall: it may be a ceiling in front, and not a roof behind
_DECISIVE, _FEWEST_VOTES = 0.4, 0.1  # the lead as a share of all votes, and their least sum
_PASSES_APART = 1e4


def open_sides(centre: Floats, normal: Floats, own_pass: Ints, walls: Ints) -> Floats:
    """For each of the patches `walls`: 1 if its normal points to the open side, -1 if away, and 0 if nothing tells."""
    level = np.flatnonzero(np.abs(normal[:, 2]) > _FLOOR)
    if not len(level) or not len(walls):
        return np.zeros(len(walls))
    order, starts = group_keys(cell_keys(np.c_[np.floor(centre[level] / _CELL).astype(np.int64), own_pass[level]]))
    level = level[order[starts]]
    tree = cKDTree(np.c_[centre[level, :2], _PASSES_APART * own_pass[level]], balanced_tree=False)
    sides = []
    for some in np.array_split(walls, len(walls) // 50_000 + 1):
        places = np.c_[centre[some, :2], _PASSES_APART * own_pass[some]]
        distance, nearest = tree.query(places, _NEIGHBOURS, distance_upper_bound=_REACH, workers=-1)
        offset = centre[level[np.minimum(nearest, tree.n - 1)]] - centre[some, None]
        ahead = np.einsum("nki,ni->nk", offset[:, :, :2], normal[some, :2])
        votes = np.exp(-distance / _FADING) * np.sign(ahead) * (np.abs(ahead) > _ON_THE_WALL)
        votes *= np.where(offset[:, :, 2] < 0, 1, -_OVERHEAD)
        lead, cast = votes.sum(axis=1), np.abs(votes).sum(axis=1)
        sides.append(np.sign(lead) * ((np.abs(lead) > _DECISIVE * cast) & (cast > _FEWEST_VOTES)))
    return np.concatenate(sides)
