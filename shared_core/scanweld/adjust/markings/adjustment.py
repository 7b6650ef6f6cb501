"""Tie passes whose surfaces agree by their markings too, and say how the markings fared."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field, replace

import numpy as np
from scipy.spatial import cKDTree

from scanweld.adjust.joint.method import refine
from scanweld.adjust.joint.problem import Estimate, JointProblem
from scanweld.adjust.markings.districts import MarkedDistricts, SurveyPaint
from scanweld.adjust.markings.matching import CLOSE, corrected
from scanweld.adjust.markings.refining import around, finer_rows, still_fit
from scanweld.adjust.markings.repeats import doubtful_periods
from scanweld.adjust.markings.rereading import SurveyBlocks
from scanweld.adjust.markings.rows import MarkingRows
from scanweld.adjust.model.corrections import Corrections
from scanweld.adjust.model.paint import MarkingFinding, MarkingResiduals, MarkingView
from scanweld.adjust.model.passes import Passes
from scanweld.adjust.model.route import route_axes, sum_nearby
from scanweld.adjust.prior.drift import Prior, weights_for
from scanweld.arrays import Floats, Mask
from scanweld.features.paint.consensus import FEWEST_EDGES, NEARBY
from scanweld.features.paint.contrast import brightness_of
from scanweld.progress import Tracker

_LIKELY_SIGMAS, _LEAST_LIKELY = 4.0, 0.25  # standard deviations of the learned drift, and metres
_WIDE_ROUNDS = 3  # lines bring passes into one lane, and only then do the ends of dashes lie in each other's strips
_SIDEWAYS = 0.02  # metres by which passes must slide sideways for more edges to come into view
_ATTEMPTS = 3
_STEADIEST = 20.0  # seconds for which a drift that only markings show is trusted to last
_SIGMAS, _WEAR = 2.0, 0.01  # within which an edge agrees; the latter in metres
_MOST = 0.7  # of the edges nearby. Dashes that are one period off differ by how unevenly they were laid.
_LOOSE = 0.001  # metres to which surfaces must hold a pass sideways, or the sides of lines are measured too
_PUSHES = 4  # passes are pushed in so many turns. Two that share a turn seem loose, which only costs time.
_VIEWS, _VIEW_RADIUS = 3, 1.2  # metres


@dataclass(frozen=True, eq=False)
class MarkingsInUse:
    markings: MarkedDistricts
    rows: MarkingRows
    checks: MarkingRows
    relied_on: Mask
    finer: Mapping[str, MarkingRows] = field(default_factory=dict)

    def added_to(self, problem: JointProblem) -> JointProblem:
        return _with_markings(problem, [self.rows, *self.finer.values()], self.relied_on)


def adjust_to_markings(
    problem: JointProblem,
    start: Estimate,
    passes: Passes,
    paint: SurveyPaint,
    blocks: SurveyBlocks,
    has_track: bool,
    tracker: Tracker,
) -> tuple[Estimate, MarkingsInUse | None]:
    """Where the markings do not come to agree, they were no match: the adjustment starts again without them."""
    if not len(paint) or len(passes) < 2:
        return start, None
    needs_lines = _is_open(start) & around(_is_loose_sideways(start, passes), start.corrections)
    markings = paint.markings(passes, start.corrections, needs_lines, problem.first_gate, has_track, tracker)
    for attempt in range(_ATTEMPTS):
        if markings.edges < FEWEST_EDGES:
            break
        part = tracker.part("", 0.7 - 0.6 * 0.2**attempt, 0.7 - 0.6 * 0.2 ** (attempt + 1))
        estimate, in_use, used = _tie(problem, start, markings, part)
        if not used:
            break
        places = _contradicted(used, estimate.corrections, passes)
        if not len(places):
            return _refined(problem, estimate, passes, in_use, blocks, tracker.part("", 0.7, 1))
        markings = markings.clear_of(places, (attempt + 1) * NEARBY / 2, estimate.corrections, tracker)
    return start, None


def _is_open(estimate: Estimate) -> Mask:
    return np.einsum("nii->n", estimate.equations.unconstrained) > 0.5


def _is_loose_sideways(estimate: Estimate, passes: Passes) -> Mask:
    """The knots at which the surfaces hardly resist when a whole pass is pushed across the road."""
    knots, equations = estimate.corrections, estimate.equations
    sideways, turn = np.pad(route_axes(knots)[:, 1], ((0, 0), (0, 3))), passes.at(knots.time) % _PUSHES
    stiffness = np.zeros(len(knots))
    for own in np.unique(turn):
        push = sideways * (turn == own)[:, None]
        stiffness += (push * equations.unknowns.motions(equations.times(equations.unknowns.padded(push.ravel())))).sum(
            1
        )
    return sum_nearby(stiffness, knots) < _LOOSE**-2


def _refined(
    problem: JointProblem,
    estimate: Estimate,
    passes: Passes,
    in_use: MarkingsInUse | None,
    blocks: SurveyBlocks,
    tracker: Tracker,
) -> tuple[Estimate, MarkingsInUse | None]:
    if in_use is None:
        return estimate, None
    before, ends, has_track = estimate.corrections, in_use.rows.ends(), in_use.markings.has_track
    if finer := finer_rows(ends, in_use.relied_on, before, passes, blocks, has_track, tracker.part("", 0, 0.7)):
        more = replace(in_use, finer=finer)
        refined = refine(more.added_to(problem), estimate, before, tracker.part("", 0.7, 1))
        if still_fit(ends, before, refined.corrections):
            return refined, more
    return estimate, in_use


def _with_markings(problem: JointProblem, rows: list[MarkingRows], is_open: Mask) -> JointProblem:
    """The drift in plan was learned across the road. Where that is steady by chance, it need not be along the road."""

    def constrain(prior: Prior) -> Prior:
        weights = prior.weights.copy()
        weights[0, 1:] = np.minimum(weights[0, 1:], weights_for(prior.size[:1], _STEADIEST)[0, 1:])
        return problem.constrain(replace(prior, weights=weights) if is_open.any() else prior)

    return replace(problem, others=[*problem.others, *rows], constrain=constrain)


def _tie(
    problem: JointProblem, estimate: Estimate, markings: MarkedDistricts, tracker: Tracker
) -> tuple[Estimate, MarkingsInUse | None, MarkingRows | None]:
    """Search widely, then closely with each edge once. Also gives the last rows that moved the survey."""

    def adjusted(rows: MarkingRows, part: Tracker) -> Estimate:
        marked = _with_markings(problem, [rows], is_open)
        return refine(marked, replace(estimate, prior=marked.constrain(estimate.prior)), estimate.corrections, part)

    is_open = _is_open(estimate)
    size = estimate.prior.size[0] * estimate.prior.local_scale[:, :2].max(axis=1)
    likely, moved_by = np.maximum(_LIKELY_SIGMAS * size, _LEAST_LIKELY), None
    for number in range(_WIDE_ROUNDS):
        part = tracker.part("", 0.2 * number, 0.2 * (number + 1))
        rows = markings.match(estimate.corrections, problem.first_gate, likely, part.part("", 0, 0.3))[0]
        if not len(rows):
            break
        if rows.gate.max() > CLOSE / 8 or (rows.gate[rows.is_lengthwise] > _SIDEWAYS).any():
            estimate, moved_by = adjusted(rows, part.part("", 0.3, 1)), rows
        if not (rows.gate[rows.is_lengthwise] > _SIDEWAYS).any():
            break
    if not len(rows):
        return estimate, None, moved_by
    captured = cKDTree(rows.corrected(estimate.corrections, 0))
    markings = markings.each_once(estimate.corrections, tracker)
    rows, checks = markings.match(estimate.corrections, CLOSE, likely, tracker.part("", 0.6, 0.7))
    # A close search sees no rival, so it counts only where the wide one had no doubt.
    rows = rows.select(captured.query(rows.corrected(estimate.corrections, 0))[0] < NEARBY / 2)
    if not len(rows):
        return estimate, None, None
    estimate = adjusted(rows, tracker.part("", 0.7, 1))
    return estimate, MarkingsInUse(markings, replace(rows, gate=0 * rows.gate), checks, is_open), rows


def _contradicted(rows: MarkingRows, corrections: Corrections, passes: Passes) -> Floats:
    """The places around which too few edges agree, between two passes."""
    place, (first, second) = rows.corrected(corrections, 0), passes.at(rows.time).T
    agrees = np.abs(rows.residual(corrections)) < _SIGMAS * rows.sigma + _WEAR
    kind = 2 * NEARBY * np.c_[first, second, rows.is_lengthwise]
    everything, agreeing = (cKDTree(np.c_[place, kind][own]) for own in (np.ones(len(rows), bool), agrees))
    near, agreed = (
        tree.query_ball_point(everything.data, NEARBY, return_length=True) for tree in (everything, agreeing)
    )
    return place[agreed + np.sqrt(near * _MOST * (1 - _MOST)) < _MOST * near]


def marking_finding(
    in_use: MarkingsInUse, corrections: Corrections, passes: Passes, max_drift: float
) -> MarkingFinding:
    unmoved = Corrections.none(corrections.time, corrections.drive, corrections.pivot)
    rows = MarkingRows.join([in_use.rows, in_use.checks])
    residuals = MarkingResiduals(
        rows.edge,
        rows.corrected(corrections, 0),
        rows.direction,
        rows.time[:, 0],
        rows.time[:, 1],
        rows.residual(unmoved),
        rows.residual(corrections),
        rows.sigma,
        np.arange(len(rows)) >= len(in_use.rows),
    )
    shown = _to_show(residuals.select(residuals.is_check & ~rows.is_lengthwise).sharpest())
    views = [_view(in_use.markings, own, corrections) for own in shown]
    # Each of two passes may be off by the largest drift.
    periods = doubtful_periods(rows.ends(), corrections, passes, in_use.relied_on, 2 * max_drift)
    return MarkingFinding(residuals, views, in_use.relied_on, periods, tuple(in_use.finer))


def _to_show(edges: MarkingResiduals) -> list[MarkingResiduals]:
    """In each third of the survey, the sharply seen edge that was farthest off before. How it ends plays no part."""
    rows = np.flatnonzero(edges.sigma <= 2 * edges.sigma.min(initial=np.inf))
    thirds = np.array_split(rows[np.argsort(edges.time[rows])], _VIEWS)
    return [edges.select(own[[np.abs(edges.before[own]).argmax()]]) for own in thirds if len(own)]


def _view(districts: MarkedDistricts, shown: MarkingResiduals, corrections: Corrections) -> MarkingView:
    markings, number = districts.holding(int(shown.edge[0]))
    edge, paint = markings.edges_at(corrections).select(np.array([number])), markings.paint
    centre, axes, own = edge.centre[0], edge.axes[0], paint.select(edge.row)
    raw_centre = centre + own.points.points()[0] - corrected(own, corrections)[0]
    radius = _VIEW_RADIUS + 2 * np.linalg.norm(corrections.shift, axis=1).max()
    rows = np.flatnonzero(np.square(paint.points.points() - raw_centre).sum(axis=1) < radius**2)
    near = paint.select(rows)
    return MarkingView(
        centre,
        (near.points.points() - raw_centre) @ axes[:2].T,
        (corrected(near, corrections) - centre) @ axes[:2].T,
        brightness_of(near.level, markings.look[rows]),
        near.sign == edge.sign[0],
        markings.own_pass[rows],
        (float(shown.before[0]), float(shown.after[0])),
    )
