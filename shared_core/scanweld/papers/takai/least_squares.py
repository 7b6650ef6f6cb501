"""From ties to a correction: the least squares of Takai et al., section 2.5. Xu's ties take the same way.

The unknowns are at close knots, so that turns are about the scanner wherever it is. Equation 8 then makes the
correction linear from one DMP to the next, as equations 10 and 11 ask.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from scanweld.adjust.model.corrections import Corrections
from scanweld.adjust.solver.equations import Equations
from scanweld.adjust.solver.factor import best_motions
from scanweld.adjust.solver.observations import Loss, Observations, trusted, weigh_all
from scanweld.adjust.solver.unknowns import rows_at
from scanweld.adjust.ties.measurement import AS_METRES, NotedTie, open_directions
from scanweld.adjust.ties.tie import Tie, TieObservations, measured_shifts, tie_misfits
from scanweld.arrays import Floats, Mask
from scanweld.geometry.losses import cauchy_weights
from scanweld.geometry.trajectory import Trajectory
from scanweld.progress import SILENT, Tracker

# The paper gives no weights, and equal ones would leave part of each difference. These make a tie far the strongest.
ABSOLUTE_SIGMA = np.repeat([1.0, math.radians(0.2)], 3)  # for each minute of driving
RELATIVE_SIGMA = np.repeat([0.03, math.radians(0.01)], 3)  # for the root of each second
KNOT_SPACING = 1.0  # seconds
CONTRADICTED = 10.0  # standard deviations of misfit at which a tie keeps half its weight
_END_MINUTES = 4.0  # what a drive's end weighs besides, or a short drive would be nearly free
_PIN_SIGMA = 0.01  # metres
_MOST_ITERATIONS = 12
_AT_REST = 1e-5  # metres and radians


@dataclass(frozen=True, eq=False)
class TieSolution:
    """`before` and `after` are each tie's misfit in metres, in the directions that it measures."""

    corrections: Corrections
    before: Floats
    after: Floats
    warnings: list[str]


def knots_along(trajectory: Trajectory) -> Corrections:
    spans = [trajectory.time[drive][[0, -1]] for drive in trajectory.drives()]
    times = [np.linspace(a, b, math.ceil((b - a) / KNOT_SPACING) + 1) for a, b in spans if b > a]
    time = np.concatenate(times)
    return Corrections.none(time, np.repeat(range(len(times)), list(map(len, times))), trajectory.position_at(time))


def solve_ties(
    knots: Corrections,
    ties: Sequence[Tie],
    anchors: Floats,
    *,
    further: Sequence[Observations] = (),
    held: Mask | None = None,
    tracker: Tracker = SILENT,
) -> TieSolution:
    """`anchors` are the DMPs' times. `further` are other observations, such as control points."""
    prior = positioning_constraints(knots, anchors)

    def least_squares(ties: Sequence[Tie], pins: Sequence[Tie], tracker: Tracker) -> tuple[Corrections, Floats]:
        corrections = knots
        for number in tracker.over(range(_MOST_ITERATIONS)):
            # Before the first step a tie's misfit is the drift that it measures, and no sign of a blunder.
            kinds = [registration_constraint(ties, _agreement if number else trusted), TieObservations(pins), *further]
            positioning = Equations.among_knots(prior, prior @ corrections.state.ravel())
            step = best_motions(positioning + weigh_all(kinds, corrections), held)
            corrections = corrections.stepped(step)
            if np.abs(step).max() < _AT_REST:
                break
        return corrections, _agreement(TieObservations(ties).linearised(corrections).standardised)

    pins = []
    if weak := [tie for tie in ties if _is_weak(tie)]:
        by_others = least_squares([tie for tie in ties if not _is_weak(tie)], [], tracker.part("", 0, 0.5))[0]
        pins = [_pin(tie, misfit) for tie, misfit in zip(weak, tie_misfits(by_others, weak), strict=True)]
    corrections, weights = least_squares(ties, pins, tracker.part("", 0.5, 1))
    misfits = tie_misfits(corrections, ties)
    before, after = (measured_shifts(tie_misfits(state, ties), ties) for state in (knots, corrections))
    warnings = [
        f"The tie {ties[i].name} contradicts the rest: it is still off by {1000 * after[i]:.0f} mm and "
        f"{math.degrees(np.linalg.norm(misfits[i, 3:])):.2f} degrees. Check or delete it."
        for i in np.argsort(weights)[:10]
        if weights[i] < 0.5
    ]
    return TieSolution(corrections, before, after, warnings)


def _is_weak(tie: Tie) -> bool:
    return isinstance(tie, NotedTie) and bool(tie.notes.get("weak")) and open_directions(tie.information).size > 0


def _pin(tie: Tie, misfit: Floats) -> Tie:
    """Holds the directions that the scene left open where the other ties put them, and else where they were.

    Such a direction is known only to half a degree. Left free, a pass would slide far along it to gain a little across.
    """
    rows = open_directions(tie.information).T * AS_METRES / _PIN_SIGMA
    return replace(tie, motion=tie.motion - misfit, information=rows.T @ rows)


def positioning_constraints(knots: Corrections, anchors: Floats) -> sparse.csr_matrix:
    """The normal matrix of equations 7 and 8."""
    rows = sparse.vstack([absolute_constraint(knots, anchors), relative_constraint(knots)], "csr")
    return (rows.T @ rows).tocsr()


def absolute_constraint(knots: Corrections, anchors: Floats) -> sparse.csr_matrix:
    """Equation 7: a DMP stays where it is. Each weighs as the time that it stands for, so no pass outvotes another."""
    ends = knots.time[np.r_[True, ~knots.joined] | np.r_[~knots.joined, True]]
    time = np.unique(np.r_[np.clip(anchors, *knots.time[[0, -1]]), ends])
    gaps = np.diff(time) * (np.diff(knots.drive[knots.nearest(time)]) == 0)
    minutes = (np.r_[0, gaps] + np.r_[gaps, 0]) / 120 + _END_MINUTES * np.isin(time, ends)
    derivative = np.kron(np.sqrt(minutes)[:, None], np.diag(1 / ABSOLUTE_SIGMA))
    return rows_at(*knots.locate(np.repeat(time, 6)), derivative, len(knots))


def relative_constraint(knots: Corrections) -> sparse.csr_matrix:
    """Equation 8: neighbours move alike."""
    first, each = np.flatnonzero(knots.joined), sparse.identity(len(knots), format="csr")
    change = sparse.diags(np.diff(knots.time)[first] ** -0.5) @ (each[first + 1] - each[first])
    return sparse.kron(change, sparse.diags(1 / RELATIVE_SIGMA), "csr")


def registration_constraint(ties: Sequence[Tie], loss: Loss) -> TieObservations:
    """Equation 9, with both passes free to move."""
    return TieObservations(ties, loss)


def _agreement(standardised: Floats) -> Floats:
    return cauchy_weights(standardised, CONTRADICTED)
