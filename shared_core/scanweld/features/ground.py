"""The ground filter of Xu et al., section 2.1: gradients within cells, then the density of heights."""

import numpy as np
from scipy.spatial import cKDTree

from scanweld.arrays import Floats, Ints, Mask
from scanweld.geometry.voxels import group_voxels, voxel_means
from scanweld.progress import SILENT, Tracker
from scanweld.settings.ground_poles import GroundSettings

_ROUGHNESS = 0.03  # metres. Without it, noise alone makes the gradient to a close neighbour steep.
_KERB = 0.3  # metres that a cell may stand above its neighbours
_STRAY_SHARE = 0.02  # of a cell's points, which may be false echoes below the ground
_TILE = 10.0  # metres; heights are counted over three by three tiles, about one of the paper's segments
_DENSE = 0.25  # a layer is dense from this share of the fullest layer's points
_CHUNK = 1_000_000
_KERB_CELLS = 5  # cells within which lower ground shows a cell to be raised: wider than half a car
_KERB_NEIGHBOURS = 25  # the nearest of those, five by five on full ground
_FILLED = 0.02  # of the fullest layer's points, for a layer to continue the ground
_FLOOR_CELL = 0.5  # metres, within which the ground has one height
_FARTHEST_GROUND = 10  # metres; farther ground says little about the height here


def find_ground(points: Floats, settings: GroundSettings | None = None, tracker: Tracker = SILENT) -> Mask:
    """Which of the finite `points` lie on the ground."""
    settings = settings or GroundSettings()
    ground = np.zeros(len(points), bool)
    if len(points):
        gentle = gradient_filter(points, settings, tracker.part("", 0, 0.8))
        ground[gentle[height_density_filter(points[gentle], settings.ground_layer, tracker.part("", 0.8, 1))]] = True
    return ground


def gradient_filter(points: Floats, settings: GroundSettings, tracker: Tracker = SILENT) -> Ints:
    """Equations 1 to 4: the indices of the points that rise gently from the lowest point of their cell."""
    order, starts = group_voxels(points[:, :2], settings.ground_cell)
    ends = np.r_[starts[1:], len(order)]
    edges = np.r_[np.unique(np.searchsorted(ends, np.arange(0, len(order), _CHUNK), side="right")), len(starts)]
    lows, kept, cells = [], [], []
    for part in tracker.over(range(len(edges) - 1)):
        first, last = edges[part], edges[part + 1]
        members, counts = order[starts[first] : ends[last - 1]], (ends - starts)[first:last]
        cell, own = np.repeat(np.arange(last - first), counts), points[members]
        rising = np.lexsort((own[:, 2], cell))
        low = own[rising[np.cumsum(counts) - counts + (_STRAY_SHARE * counts).astype(int)]]
        offset = own - low[cell]
        gentle = np.abs(offset[:, 2]) <= settings.ground_gradient * np.hypot(offset[:, 0], offset[:, 1]) + _ROUGHNESS
        lows.append(low)
        kept.append(members[gentle])
        cells.append(first + cell[gentle])
    return np.concatenate(kept)[~_raised(np.concatenate(lows), settings, tracker)[np.concatenate(cells)]]


def _raised(lows: Floats, settings: GroundSettings, tracker: Tracker) -> Mask:
    """Equation 4 between nearby cells. A car's roof is level within its cell, but steep from the road beside it."""
    tree, raised = cKDTree(lows[:, :2]), np.zeros(len(lows), bool)
    for first in range(0, len(lows), 50_000):
        tracker.check()
        own = lows[first : first + 50_000]
        run, others = tree.query(
            own[:, :2], k=_KERB_NEIGHBOURS, distance_upper_bound=_KERB_CELLS * settings.ground_cell
        )
        rise = own[:, 2:] - lows[np.minimum(others, len(lows) - 1), 2]
        raised[first : first + 50_000] = (rise > settings.ground_gradient * run + _KERB).sum(axis=1) > 1
    return raised


def height_density_filter(points: Floats, layer: float, tracker: Tracker = SILENT) -> Mask:
    """Step 5: keep the lowest dense layer of heights and the layers that continue it, and drop what floats.

    The histogram is taken around each tile, since a whole survey has ground at every height.
    """
    order, starts = group_voxels(points[:, :2], _TILE)
    levels = np.floor(points[:, 2] / layer).astype(np.int64)
    members = dict(
        zip(map(tuple, np.floor(points[order[starts], :2] / _TILE).tolist()), np.split(order, starts[1:]), strict=False)
    )
    histograms = {tile: np.array(np.unique(levels[own], return_counts=True)) for tile, own in members.items()}
    kept = np.zeros(len(points), bool)
    for x, y in tracker.over(list(members)):
        around = [(x + i, y + j) for i in (-1, 0, 1) for j in (-1, 0, 1)]
        level, count = np.hstack([histograms[tile] for tile in around if tile in histograms])
        level, which = np.unique(level, return_inverse=True)
        count = np.bincount(which, count)
        base = level[np.argmax(count >= _DENSE * count.max())]
        filled = set(level[count >= _FILLED * count.max()].tolist())
        bottom = top = base
        while bottom - 1 in filled:
            bottom -= 1
        while top + 1 in filled:
            top += 1
        own = members[x, y]
        # Sparse ground beyond a layer's edge is no reason to cut there.
        kept[own] = np.abs(points[own, 2] / layer - (bottom + top + 1) / 2) <= (top + 1 - bottom) / 2 + 0.5
    return kept


def height_above_ground(points: Floats, ground: Mask, tracker: Tracker = SILENT) -> Floats:
    """Each point's height above the nearest ground. NaN where there is none within 10 m."""
    height, floor = np.full(len(points), np.nan), points[ground]
    if not len(floor):
        return height
    floor = voxel_means(floor, _FLOOR_CELL, axes=2)
    tracker.check()
    order, starts = group_voxels(points[:, :2], _FLOOR_CELL)
    tracker.check()
    nearest = cKDTree(floor[:, :2]).query(points[order[starts], :2], distance_upper_bound=_FARTHEST_GROUND)[1]
    height[order] = np.repeat(np.r_[floor[:, 2], np.nan][nearest], np.diff(np.r_[starts, len(order)]))
    return points[:, 2] - height
