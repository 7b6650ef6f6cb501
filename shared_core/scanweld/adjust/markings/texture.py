"""The road's mottling as observations, tile by tile. It refines what markings have matched, and captures nothing."""

from __future__ import annotations

from itertools import combinations

import numpy as np
from scipy.spatial import cKDTree

from scanweld.adjust.markings.rereading import PointGroups
from scanweld.adjust.markings.rows import MarkingRows
from scanweld.adjust.model.corrections import Corrections
from scanweld.adjust.model.passes import Passes
from scanweld.adjust.model.route import route_axes
from scanweld.arrays import Floats, Mask
from scanweld.features.paint.texture import CELL, Mottling, shift_between
from scanweld.geometry.voxels import group_keys
from scanweld.progress import Tracker

_TILE = 20.0  # metres: within it a road is straight, and the drift as good as linear
_REACH = 25.0  # metres from the middle of a tile
_SIDE = int(2 * _REACH / CELL) + 4  # cells
_FEWEST_CELLS = 100
_LEAST_SIGMA = 0.005  # metres: a bump is lit from another side in each pass
_PARTNERS = 3  # of each pass, among those with the most points; more add only time


def texture_rows(cells: PointGroups, corrections: Corrections, passes: Passes, tracker: Tracker) -> MarkingRows:
    """The `cells` were read with these `corrections`."""
    route, own_pass, found = route_axes(corrections), passes.at(cells.time), []
    knots = np.unique(corrections.nearest(cells.time))
    knots = knots[_spaced(corrections.pivot[knots, :2])]
    distance, tile = cKDTree(corrections.pivot[knots, :2]).query(cells.place[:, :2])
    order, starts = group_keys(tile)
    for rows in tracker.over(np.split(order, starts[1:])):
        knot, rows = knots[tile[rows[0]]], rows[distance[rows] < _REACH]
        numbers, counts = np.unique(own_pass[rows], return_counts=True)
        numbers = numbers[np.argsort(-counts)][: np.count_nonzero(counts >= _FEWEST_CELLS)]
        if len(numbers) < 2:
            continue
        parts = [cells.select(rows[own_pass[rows] == number]) for number in numbers]
        axes = route[knot]
        corner = corrections.pivot[knot] - (_SIDE - 1) / 2 * CELL * (axes[0] + axes[1])
        pictures = [
            Mottling.of((own.place - corner) @ axes.T, own.level, own.count, own.time - own.time[0], own.scanner, _SIDE)
            for own in parts
        ]
        for one, other in combinations(range(len(parts)), 2):
            if one < _PARTNERS and (shift := shift_between(pictures[one], pictures[other])):
                place = corner + shift.place @ axes + np.outer([0, shift.ahead], axes[0])
                time = shift.time + np.array([parts[one].time[0], parts[other].time[0]])
                found.append((place, time, axes[0], np.hypot(shift.sigma, _LEAST_SIGMA), 2 / len(parts)))
    place, time, direction, sigma, share = (np.array([own[column] for own in found]) for column in range(5))
    return MarkingRows.between(place.reshape(-1, 2, 3), time.reshape(-1, 2), direction, sigma, share, corrections)


def _spaced(places: Floats) -> Mask:
    """The middles of the tiles lie on the route, so that no tile's rim runs along the road and leaves a sliver."""
    tree, is_free, chosen = cKDTree(places), np.ones(len(places), bool), np.zeros(len(places), bool)
    for number in range(len(places)):
        if is_free[number]:
            chosen[number], is_free[tree.query_ball_point(places[number], _TILE)] = True, False
    return chosen
