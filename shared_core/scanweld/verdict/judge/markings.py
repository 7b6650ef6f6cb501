"""What the markings that the adjustment did not use say about the position in plan."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from scanweld.adjust.model.outcome import Outcome
from scanweld.adjust.model.route import sum_nearby
from scanweld.arrays import Floats, Mask
from scanweld.compare.statistics import Groups
from scanweld.verdict.judge.pieces import LONG, CorrectedRoute

_FEWEST_EDGES = 2  # one may be worn
_DETECTION = 3.0  # standard deviations
_MEDIAN_SIGMA = 1.25  # times that of a mean
_ALONG = 0.7  # of an edge's direction, for it to face along the route
_LEFT = 0.3  # of a gap: with more of it left, a slide has not closed it


@dataclass(frozen=True, eq=False)
class MarkingEvidence:
    """Per knot, in metres: the gap that is `proven` to be left, and the one that the correction has `closed`.

    A knot is `unchecked` if only markings fix it, and none near it was held back.
    """

    proven: Floats
    closed: Floats
    unchecked: Mask

    @classmethod
    def of(cls, outcome: Outcome, route: CorrectedRoute) -> MarkingEvidence:
        pieces = route.pieces(LONG)
        proven, closed = np.zeros((2, pieces[-1] + 1))
        if outcome.markings is None:
            return cls(proven[pieces], closed[pieces], pieces < 0)
        checks = outcome.markings.residuals.select(outcome.markings.residuals.is_check)
        row, side = np.tile(np.arange(len(checks)), 2), np.repeat([1, -1], len(checks))
        knot = outcome.corrections.nearest(np.r_[checks.time, checks.other_time])
        (east, north, _), (ahead_east, ahead_north) = checks.direction[row].T, route.forward[knot].T
        along, across = east * ahead_east + north * ahead_north, north * ahead_east - east * ahead_north
        faces_along = np.abs(along) > _ALONG
        side = side * np.sign(np.where(faces_along, along, across))
        if len(row):
            groups = Groups(pieces[knot], route.pass_index[np.roll(knot, len(checks))], faces_along.astype(np.int64))
            for rows in map(groups.members, range(len(groups.first))):
                own, piece = checks.select(row[rows]), pieces[knot[rows[0]]]
                _, edge, looks = np.unique(own.edge, return_inverse=True, return_counts=True)
                weight = 1 / own.sigma**2 / np.sqrt(looks[edge])  # the pairs of an edge share their looks
                if len(looks) >= _FEWEST_EDGES:
                    gap = _least_median(own.after * side[rows], weight)
                    proven[piece] = max(proven[piece], gap - _DETECTION * _MEDIAN_SIGMA / np.sqrt(weight.sum()))
                is_closed = np.abs(own.after) < _LEFT * np.abs(own.before)
                if weight[is_closed].sum() > weight.sum() / 2:
                    closed[piece] = max(closed[piece], np.abs(own.before[is_closed]).max())
        checked = sum_nearby(np.bincount(knot, minlength=len(pieces)), outcome.corrections, LONG) > 0
        return cls(proven[pieces], closed[pieces], outcome.markings.relied_on & ~checked)


def _least_median(values: Floats, weight: Floats) -> float:
    """The size that clearly more than half of the weight reaches, on one side of zero."""
    order = np.argsort(values)
    low, high = values[order][np.searchsorted(np.cumsum(weight[order]), np.array([0.4, 0.6]) * weight.sum())]
    return float(max(low, -high, 0))
