"""Find the level top edges of walls. A plain facade shows no height, and these tell it high above the ground.

A tilted scanner sees a facade's top seconds before or after its foot. Ground alone would leave the drift in between.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.spatial import cKDTree

from scanweld.adjust.patches.moments import SliceMoments
from scanweld.arrays import Floats
from scanweld.geometry.voxels import cell_keys, group_keys

_COLUMN = 4.0  # voxels: the width of a column in plan, which several scan lines cross
_VISIT = 16.0  # seconds in which a place is seen once
_LEAST_WALL = 4.0  # metres that a column spans: more than a lorry, whose roof is level too
_RUN = 4  # neighbouring columns that make one piece of an edge
_RUN_REACH, _RUN_SECONDS = 3.0, 2.0  # columns and seconds within which they lie
_ROUGHEST = 0.04  # metres by which their tops may scatter, which a crown exceeds
_WIDEST = 0.15  # of their spread along a line in plan, by which they may scatter about it
_STEEPEST = 0.05  # of an edge's slope: a column's highest point would lie at its side


@dataclass(frozen=True, eq=False)
class Rooflines:
    """Pieces of edges, with the standard deviation of each one's height, and that of its columns along it."""

    centre: Floats
    normal: Floats
    time_gradient: Floats
    time: Floats
    sigma: Floats
    length: Floats


def find_rooflines(moments: SliceMoments, voxel: float) -> Rooflines:
    width = _COLUMN * voxel
    tops, count = _wall_tops(moments, voxel, width)
    members = np.empty((0, _RUN), np.int64)
    if len(tops) >= _RUN:
        scaled = tops / [_RUN_SECONDS, *[_RUN_REACH * width] * 3]
        distance, nearest = cKDTree(scaled).query(scaled, _RUN, distance_upper_bound=1.0)
        members = nearest[np.isfinite(distance[:, -1])]
    # The more points a column has, the nearer its highest comes to the edge. A wall may only clip a column's corner.
    weight = count[members] ** 2 / np.square(count[members]).sum(axis=1, keepdims=True)
    mean = np.einsum("nk,nki->ni", weight, tops[members])
    offsets = tops[members] - mean[:, None]
    plan, rise = offsets[:, :, 1:3], offsets[:, :, 3]
    variances, axes = np.linalg.eigh(np.einsum("nk,nki,nkj->nij", weight, plan, plan))
    (across, length), along = np.sqrt(np.abs(variances)).T, np.einsum("nki,ni->nk", plan, axes[:, :, 1])
    slope, pace = ((weight * along * values).sum(axis=1) / (length**2 + 1e-12) for values in (rise, offsets[:, :, 0]))
    rise -= slope[:, None] * along
    scatter = np.sqrt((weight * rise**2).sum(axis=1) * _RUN / (_RUN - 2))
    is_edge = (scatter < _ROUGHEST) & (across < _WIDEST * length) & (np.abs(slope) < _STEEPEST)
    mean, scatter = mean[is_edge], scatter[is_edge]
    # Every point lies below the edge, so the highest tells it best. Runs overlap, and each counts as one column.
    centre = mean[:, 1:] + np.outer(rise[is_edge].max(axis=1), [0, 0, 1])
    sigma = np.hypot(scatter, np.median(scatter)) / np.sqrt(2) if len(scatter) else scatter
    direction = np.c_[axes[:, :, 1], np.zeros(len(axes))]
    normal, time_gradient = np.array([0, 0, 1]) - slope[:, None] * direction, pace[:, None] * direction
    return Rooflines(centre, normal[is_edge], time_gradient[is_edge], mean[:, 0], sigma, length[is_edge])


def _wall_tops(moments: SliceMoments, voxel: float, width: float) -> tuple[Floats, Floats]:
    """Time, x, y and z at the top of each tall column, and the number of points near that top."""
    centre, time = moments.centres(voxel), moments.mean[0]
    order, starts = group_keys(cell_keys(np.floor(np.c_[centre[:, :2] / width, time / _VISIT]).astype(np.int64)))
    top = moments.top[order]
    highest = np.maximum.reduceat(top, starts)
    below = np.repeat(highest, np.diff(starts, append=len(order))) - top
    is_tall = np.maximum.reduceat(below, starts) > _LEAST_WALL
    rows = order[np.maximum.reduceat(np.arange(len(order)) * (below == 0), starts)[is_tall]]
    count = np.add.reduceat(moments.count[order] * (below < width), starts)
    return np.c_[time[rows], centre[rows, :2], highest[is_tall]], count[is_tall]
