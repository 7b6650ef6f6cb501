"""Telling leaves from surfaces."""

import numpy as np

from scanweld.arrays import Floats, Mask
from scanweld.geometry.neighbours import TreeSearch
from scanweld.geometry.voxels import group_voxels
from scanweld.progress import SILENT, Tracker

_CUBE = 0.15  # metres; leaves are flat when seen closer than this
_NEIGHBOURS = 16  # cubes, which reach about a third of a metre on a surface
_SCATTERED = 0.07  # surface variation: 0 on a plane, 1/3 in a ball
_MAJORITY = 0.6  # of the neighbours; along a building's edge, fewer are scattered


def find_vegetation(points: Floats, tracker: Tracker = SILENT) -> Mask:
    """The points whose surroundings mostly fill a volume. The vote among neighbours spares the edges of buildings."""
    order, starts = group_voxels(points, _CUBE)
    search = TreeSearch(points[order[starts]])
    variances = search.local_shape(search.points, _NEIGHBOURS, tracker)[0]
    scattered = variances[:, 0] > _SCATTERED * variances.sum(axis=1)
    near = search.nearest(search.points, count=2 * _NEIGHBOURS, tracker=tracker)[1]
    vegetation = np.empty(len(points), bool)
    vegetation[order] = np.repeat(scattered[near].mean(axis=1) > _MAJORITY, np.diff(starts, append=len(points)))
    return vegetation
