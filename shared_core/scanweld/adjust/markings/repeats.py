"""Find where markings repeat so evenly that two passes would agree as well if they lay one dash apart.

The adjustment takes the smaller drift there, which is the likelier one. But nothing proves it.
"""

from __future__ import annotations

import numpy as np
from scipy.spatial import cKDTree

from scanweld.adjust.markings.rows import OUTLIER, MarkingRows
from scanweld.adjust.model.corrections import Corrections
from scanweld.adjust.model.passes import Passes
from scanweld.adjust.model.route import route_axes, route_distance
from scanweld.arrays import Floats, Ints, Mask
from scanweld.features.paint.consensus import FEWEST_EDGES, NEARBY, PARALLEL
from scanweld.features.paint.crossings import least_of
from scanweld.geometry.vectors import row_dots

_SAME_PLACE = 0.3  # metres: beside a line of dashes, or off their period
_DECISIVE = 20.0  # twice the log of the odds by which the match must beat the one a period off
_BY_CHANCE = 3 * np.sqrt(6)  # three standard deviations of that, for one edge
_MOST = 0.5  # of the edges on their lines must repeat after a period


def doubtful_periods(
    ends: MarkingRows, corrections: Corrections, passes: Passes, is_open: Mask, longest: float
) -> Floats:
    """Per knot, a period of up to `longest` metres by which its pass may be off, or zero.

    Drift is smooth, so one proof serves an unbroken run of matches: uneven dashes, an arrow, or a wall across the road.
    """
    periods, distance = np.zeros(len(corrections)), route_distance(corrections)
    if not len(ends):
        return periods
    earlier = ends.time.argsort(axis=1)
    own_pass = np.sort(passes.at(ends.time), axis=1)
    pair = own_pass[:, 0].astype(np.int64) * len(passes) + own_pass[:, 1]
    time, place = np.sort(ends.time, axis=1), np.stack([ends.corrected(corrections, look) for look in (0, 1)], axis=1)
    place, knot = np.take_along_axis(place, earlier[:, :, None], 1), corrections.nearest(time.ravel()).reshape(-1, 2)
    rows = least_of(pair * (int(ends.edge.max()) + 1) + ends.edge, ends.sigma)
    rows = rows[np.lexsort((time[rows, 0], pair[rows]))]
    breaks = (np.diff(pair[rows]) != 0) | (np.diff(distance[knot[rows, 0]]) > NEARBY)
    forward = route_axes(corrections)[:, 0]
    for run in np.split(rows, np.flatnonzero(breaks) + 1):
        if is_open[knot[run]].any(axis=1).all():
            period = _fitting_period(place[run], ends.direction[run], forward[knot[run, 0]], ends.sigma[run], longest)
            for first, last in zip(knot[run].min(axis=0), knot[run].max(axis=0), strict=True):
                own = slice(*np.searchsorted(distance, distance[[first, last]] + [-NEARBY / 2, NEARBY / 2]))
                periods[own] = np.maximum(periods[own], period * is_open[own])
    return periods


def _fitting_period(place: Floats, outward: Floats, forward: Floats, sigma: Floats, longest: float) -> float:
    """`place` (n, 2, 3) has each edge as the two passes see it, in the order of the route."""
    pairs = cKDTree(place[:, 0]).query_pairs(longest + _SAME_PLACE, output_type="ndarray")
    one, other = pairs[np.argsort(pairs[:, 0], kind="stable")].T
    step = place[other, 0] - place[one, 1]
    ahead = row_dots(step, forward[one])
    is_alike = (row_dots(outward[one], outward[other]) > PARALLEL) & (ahead > _SAME_PLACE)
    is_alike &= np.linalg.norm(step - ahead[:, None] * forward[one], axis=1) < _SAME_PLACE
    one, other, ahead = one[is_alike], other[is_alike], ahead[is_alike]
    gap = row_dots(place[:, 0] - place[:, 1], forward)
    untried = np.ones(len(ahead), bool)
    while untried.any():
        period = np.median(ahead[np.abs(ahead - ahead[untried].min()) < 2 * _SAME_PLACE])
        fits = np.abs(ahead - period) <= _SAME_PLACE
        untried &= ahead > max(period + _SAME_PLACE, ahead[untried].min())
        if fits.sum() >= FEWEST_EDGES - 1 and _all_repeat(place[:, 0], forward, np.r_[one[fits], other[fits]]):
            spread = np.hypot(sigma[one[fits]], sigma[other[fits]]) / np.sqrt(2)
            lead = _roughness(ahead[fits], spread) - _roughness(gap[one[fits]], sigma[one[fits]])
            if lead < _DECISIVE + _BY_CHANCE * np.sqrt(fits.sum()):
                return float(period)
    return 0.0


def _all_repeat(place: Floats, forward: Floats, repeating: Ints) -> bool:
    """On a line of dashes, an edge may lack its neighbours because a vehicle hid them. Elsewhere it is unique."""
    near = cKDTree(place[repeating]).query(place, min(2 * FEWEST_EDGES**2, len(repeating)))[1]
    aside = np.linalg.norm(np.cross(place[repeating[near]] - place[:, None], forward[:, None]), axis=2)
    unique = int(np.count_nonzero(aside.min(axis=1) > _SAME_PLACE))
    return unique < FEWEST_EDGES and len(np.unique(repeating)) >= _MOST * (len(place) - unique)


def _roughness(gaps: Floats, sigma: Floats) -> float:
    """From one to the next, since a correction would take up whatever changes slowly."""
    return float(np.minimum(np.diff(gaps) ** 2 / (sigma[1:] ** 2 + sigma[:-1] ** 2), OUTLIER**2).sum())
