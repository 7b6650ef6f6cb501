"""What the markings that the adjustment did not use say about the position in plan."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from scanweld.adjust.model.outcome import Outcome
from scanweld.adjust.model.route import sum_nearby
from scanweld.arrays import Floats, Mask
from scanweld.compare.statistics import Groups
from scanweld.features.paint.crossings import least_of
from scanweld.verdict.judge.pieces import LONG, CorrectedRoute

_FEWEST_EDGES = 2  # one may be worn
_IN_LINE = 5  # edges through which a line is laid
_SIDE_BY_SIDE = 1.0  # metres: edges so close show no trend
_DETECTION = 3.0  # standard deviations
_MEDIAN_SIGMA = 1.25  # times that of a mean
_ALONG = 0.7  # of an edge's direction, for it to face along the route
_LEFT = 0.3  # of a gap: with more of it left beyond the noise, a slide has not closed it


@dataclass(frozen=True, eq=False)
class MarkingEvidence:
    """Per knot, in metres: the gap that is `proven` to be left, and the one that the correction has `closed`.

    A knot is `unchecked` if only markings fix it, and none near it was held back. `period` is that of the finding.
    """

    proven: Floats
    closed: Floats
    unchecked: Mask
    period: Floats

    @classmethod
    def of(cls, outcome: Outcome, route: CorrectedRoute) -> MarkingEvidence:
        pieces = route.pieces(LONG)
        proven, closed = np.zeros((2, pieces[-1] + 1))
        if outcome.markings is None:
            return cls(proven[pieces], closed[pieces], pieces < 0, np.zeros(len(pieces)))
        checks = outcome.markings.residuals.select(outcome.markings.residuals.is_check)
        row, side = np.tile(np.arange(len(checks)), 2), np.repeat([1, -1], len(checks))
        knot = outcome.corrections.nearest(time := np.r_[checks.time, checks.other_time])
        (east, north, _), (ahead_east, ahead_north) = checks.direction[row].T, route.forward[knot].T
        along, across = east * ahead_east + north * ahead_north, north * ahead_east - east * ahead_north
        faces_along = np.abs(along) > _ALONG
        side = side * np.sign(np.where(faces_along, along, across))
        if len(row):
            kind = route.pass_index[np.roll(knot, len(checks))], faces_along.astype(np.int64)
            runs, progress = Groups(route.run[knot], *kind), outcome.corrections.at(route.progress, time)
            for rows in map(runs.members, range(len(runs.first))):
                own = checks.select(row[rows])
                sharpest = least_of(own.edge, own.sigma)
                sharpest = sharpest[np.argsort(progress[rows[sharpest]])]
                own, rows = own.select(sharpest), rows[sharpest]
                np.maximum.at(proven, pieces[knot[rows]], _on_trend(progress[rows], own.after * side[rows], own.sigma))
            groups = Groups(pieces[knot], *kind)
            for rows in map(groups.members, range(len(groups.first))):
                own, piece = checks.select(row[rows]), pieces[knot[rows[0]]]
                _, edge, looks = np.unique(own.edge, return_inverse=True, return_counts=True)
                weight = 1 / own.sigma**2 / np.sqrt(looks[edge])  # the pairs of an edge share their looks
                if len(looks) >= _FEWEST_EDGES:
                    gap = _least_median(own.after * side[rows], weight)
                    proven[piece] = max(proven[piece], gap - _DETECTION * _MEDIAN_SIGMA / np.sqrt(weight.sum()))
                is_closed = np.abs(own.after) < np.minimum(_LEFT * np.abs(own.before) + own.sigma, np.abs(own.before))
                if weight[is_closed].sum() > weight.sum() / 2:
                    closed[piece] = max(closed[piece], np.abs(own.before[is_closed]).max())
        checked = sum_nearby(np.bincount(knot, minlength=len(pieces)), outcome.corrections, LONG) > 0
        return cls(proven[pieces], closed[pieces], outcome.markings.relied_on & ~checked, outcome.markings.period)


def _on_trend(place: Floats, gap: Floats, sigma: Floats) -> Floats:
    """The size that each edge's gap surely has, by a straight line through those around it, without any one of them.

    A median shows nothing of a gap that grows along a piece, or changes its sign there.
    """
    if len(place) <= _FEWEST_EDGES:
        return np.zeros(len(place))
    count = min(_IN_LINE, len(place))
    first = np.clip(np.arange(len(place)) - count // 2, 0, len(place) - count)
    near = first[:, None] + np.arange(count)
    ahead, gap = (place[near] - place[:, None])[:, None], gap[near][:, None]
    weight = (np.abs(ahead) < LONG) / sigma[near][:, None] ** 2 * (1 - np.eye(count))
    total, lever, square, pull, turn = (
        (weight * values).sum(axis=2) for values in (1, ahead, ahead**2, gap, gap * ahead)
    )
    square += total * _SIDE_BY_SIDE**2
    determinant = np.maximum(total * square - lever**2, 1e-30)
    here, bound = (square * pull - lever * turn) / determinant, _DETECTION * np.sqrt(square / determinant)
    sure = np.maximum((here - bound).min(axis=1), -(here + bound).max(axis=1))
    return np.where((np.count_nonzero(weight, axis=2) >= _FEWEST_EDGES).all(axis=1), np.maximum(sure, 0), 0)


def _least_median(values: Floats, weight: Floats) -> float:
    """The size that clearly more than half of the weight reaches, on one side of zero."""
    order = np.argsort(values)
    low, high = values[order][np.searchsorted(np.cumsum(weight[order]), np.array([0.4, 0.6]) * weight.sum())]
    return float(max(low, -high, 0))
