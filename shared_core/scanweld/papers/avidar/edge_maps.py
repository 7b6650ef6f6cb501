"""Avidar, Malah and Barzohar, "Point Cloud Registration Refinement in an Urban Environment using 2D Edge-Maps".

This module makes the maps (section II-D) and turns a motion between two of them into one between the clouds.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from scipy import ndimage

from scanweld.align.icp.loop import IcpFit, PairProblem
from scanweld.align.icp.result import Residual
from scanweld.arrays import Floats, Mask
from scanweld.errors import FitError, InputError
from scanweld.features.ground import find_ground
from scanweld.geometry.neighbours import TreeSearch
from scanweld.geometry.rigid import invert, transform, translation
from scanweld.geometry.sampling import sample
from scanweld.geometry.voxels import one_per_voxel
from scanweld.papers.avidar.gravity import find_walls
from scanweld.progress import SILENT, Tracker

DILATION = 3  # pixels
SHORTEST_EDGE = 6  # pixels: the paper's 2 m
_MOST_PIXELS = 200_000_000
_RING = ((-1, 0), (-1, 1), (0, 1), (1, 1), (1, 0), (1, -1), (0, -1), (-1, -1))
_GROUND_CELL = 1.0  # metres: one vote on the height for each, however dense the scan
_GROUND_REACH = 1.0  # metres to the other cloud's ground, which may be airborne and sparse


@dataclass(frozen=True, eq=False)
class EdgeMap:
    """`image[i, j]` is the pixel whose lowest corner is `corner + (i, j) * pixel`."""

    image: Mask
    corner: Floats
    pixel: float

    def edge_cloud(self) -> Floats:
        """The centres of the edge pixels, at height zero."""
        places = self.corner + (np.argwhere(self.image) + 0.5) * self.pixel
        return np.c_[places, np.zeros(len(places))]


AlignMaps = Callable[[EdgeMap, EdgeMap, PairProblem, Tracker], IcpFit]


def fit_by_edges(problem: PairProblem, align_maps: AlignMaps, tracker: Tracker) -> IcpFit:
    """Level both clouds, align their edge maps, and take the height from the ground."""
    pixel, maps, levellings, levelled, warnings = problem.settings.edge_pixel, [], [], [], []
    for name, points, part in (("source", problem.source, (0, 0.3)), ("target", problem.target, (0.3, 0.8))):
        walls = find_walls(points, pixel, tracker.part("", *part))
        if walls.up is None and problem.free[3]:
            warnings.append(f"The {name} has no two walls that cross, so it was taken to be level.")
        levellings.append(walls.levelling())
        levelled.append(transform(levellings[-1], walls.points))
        maps.append(make_edge_map(levelled[-1][walls.is_wall], pixel, tracker))
        if not maps[-1].image.any():
            raise FitError(f"The {name} has no walls to make an edge map from. Use the method auto.")
    flat = (
        align_maps(maps[0], maps[1], problem, tracker.part("", 0.8, 0.9))
        if problem.free[0]
        else IcpFit(np.eye(4), 0, "solved")
    )
    lift = match_ground(transform(flat.matrix, levelled[0]), levelled[1], tracker) if problem.free[2] else 0.0
    edges, search = maps[0].edge_cloud(), TreeSearch(maps[1].edge_cloud())
    before, after = (float(np.median(search.nearest(transform(m, edges))[0])) for m in (np.eye(4), flat.matrix))
    return replace(
        flat,
        matrix=invert(levellings[1]) @ translation(np.array([0, 0, lift])) @ flat.matrix @ levellings[0],
        residuals=(Residual("median distance between edges", before, after),),
        warnings=tuple(warnings),
    )


def make_edge_map(wall_points: Floats, pixel: float, tracker: Tracker = SILENT) -> EdgeMap:
    """Project, dilate, thin, and drop the short pieces."""
    if not len(wall_points):
        return EdgeMap(np.zeros((1, 1), bool), np.zeros(2), pixel)
    cells = np.floor(wall_points[:, :2] / pixel).astype(np.int64)
    low = cells.min(axis=0) - DILATION - 1
    shape = cells.max(axis=0) - low + DILATION + 2
    if np.prod(shape, dtype=float) > _MOST_PIXELS:
        raise InputError(f"The edge map would have {shape[0]} by {shape[1]} pixels. Give a larger --edge-pixel.")
    image = np.zeros(shape, bool)
    rows, columns = (cells - low).T
    for down, across in (
        np.argwhere(np.hypot(*np.mgrid[-DILATION : DILATION + 1, -DILATION : DILATION + 1]) <= DILATION) - DILATION
    ):
        image[rows + down, columns + across] = True
    return EdgeMap(remove_short_edges(thin(image, tracker)), low * pixel, pixel)


def thin(image: Mask, tracker: Tracker = SILENT) -> Mask:
    """Guo and Hall's thinning to lines one pixel wide. The border of `image` must be empty."""
    image = image.copy()
    rows, columns = np.nonzero(image)
    while True:
        tracker.check()
        count = len(rows)
        for ring in (_RING, _RING[4:] + _RING[:4]):
            n, ne, e, se, s, sw, w, nw = (image[rows + down, columns + across] for down, across in ring)
            crossings = np.sum([~n & (ne | e), ~e & (se | s), ~s & (sw | w), ~w & (nw | n)], axis=0)
            filled = np.minimum(
                np.sum([nw | n, ne | e, se | s, sw | w], axis=0), np.sum([n | ne, e | se, s | sw, w | nw], axis=0)
            )
            spare = (crossings == 1) & (filled >= 2) & (filled <= 3) & ~((s | sw | ~nw) & w)
            image[rows[spare], columns[spare]] = False
            rows, columns = rows[~spare], columns[~spare]
        if len(rows) == count:
            return image


def remove_short_edges(image: Mask) -> Mask:
    """A piece's length is the major axis of the ellipse with the same second moments."""
    rows, columns = np.nonzero(image)
    piece = ndimage.label(image, np.ones((3, 3)))[0][rows, columns] - 1
    count = np.bincount(piece)
    x, y = (values - (np.bincount(piece, values) / count)[piece] for values in (rows, columns))
    xx, yy, xy = (np.bincount(piece, values) / count for values in (x * x + 1 / 12, y * y + 1 / 12, x * y))
    short = (4 * np.sqrt((xx + yy) / 2 + np.hypot((xx - yy) / 2, xy)) < SHORTEST_EDGE)[piece]
    image = image.copy()
    image[rows[short], columns[short]] = False
    return image


def match_ground(source: Floats, target: Floats, tracker: Tracker = SILENT) -> float:
    """Section II: how far the target's ground lies above the source's, once all else is solved."""
    ours, theirs = (points[find_ground(points, tracker=tracker)] for points in (source, target))
    ours = sample(ours[one_per_voxel(ours, _GROUND_CELL)], 5000)
    index = TreeSearch(theirs[:, :2]).nearest(ours[:, :2], _GROUND_REACH)[1] if len(theirs) else np.empty(0, int)
    if not (index >= 0).any():
        raise FitError("The clouds share no ground to take the height from. Use the method auto, or --dof plan.")
    return float(np.median((theirs[index, 2] - ours[:, 2])[index >= 0]))
