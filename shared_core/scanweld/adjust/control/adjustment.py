"""Tie a survey whose passes agree to its control points, and say how each point fared."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from scanweld.adjust.control.blunders import find_blunders, likely_cause
from scanweld.adjust.control.points import Control, ControlRows
from scanweld.adjust.joint.method import settle
from scanweld.adjust.joint.problem import Estimate, JointProblem
from scanweld.adjust.model.corrections import Corrections
from scanweld.adjust.model.outcome import ControlResidual
from scanweld.adjust.model.passes import Passes
from scanweld.progress import Tracker

_ROUNDS = 3


@dataclass(frozen=True, eq=False)
class ControlInUse:
    """The rows in use, and the indices of the points that were left out."""

    rows: ControlRows
    blunders: list[int]


def adjust_to_control(
    problem: JointProblem, estimate: Estimate, passes: Passes, control: Control, tracker: Tracker
) -> tuple[Estimate, ControlInUse]:
    """Find the points, drop the blunders and adjust. Then again, as each solution shows better what they lie on."""
    in_use = ControlInUse(ControlRows.of([]), [])
    is_check = np.array([point.is_check for point in control.points], bool)
    if is_check.all():
        return estimate, in_use
    has_datum_shift = estimate.prior.datum_shift is not None
    for number in range(_ROUNDS):
        step = tracker.part("", number / _ROUNDS, (number + 1) / _ROUNDS)
        rows = control.locate(estimate.corrections, passes, problem.surfaces.fine, step)
        rows = rows.select(~is_check[rows.point])
        if len(rows.point) and not has_datum_shift:
            estimate = replace(estimate, prior=replace(estimate.prior, datum_shift=rows.fixed_directions()))
        posterior = estimate.posterior(problem)
        blunders = find_blunders(
            rows,
            estimate.corrections,
            posterior,
            2 * control.reach,
            step.part("", 0, 0.2),
            trust_prior=number > 0,
        )
        rows, previous = rows.select(~np.isin(rows.point, blunders)), in_use.rows
        in_use = ControlInUse(rows, blunders)
        if np.array_equal(rows.time, previous.time):
            break
        estimate = settle(replace(problem, others=[*problem.others, rows]), estimate, step)
    return estimate, in_use


def control_residuals(
    control: Control, in_use: ControlInUse, found: ControlRows, corrections: Corrections
) -> list[ControlResidual]:
    """`found` has the rows of all points in the corrected survey, used or not."""
    unmoved, residuals = Corrections.none(corrections.time, corrections.drive, corrections.pivot), []
    for number, point in enumerate(control.points):
        is_used = number in in_use.rows.point
        source = in_use.rows if is_used else found
        rows, on_surface = source.select(source.point == number), control.is_on_surface(number)
        doubt, target = control.targets[number].doubt if number in control.targets else "", point.target or ""
        if not len(rows.point):
            nothing = np.full(3, np.nan)
            note = _why_missing(on_surface, point.time is not None)
            residuals.append(
                ControlResidual(
                    point.name, point.surveyed, "missing", on_surface, np.nan, nothing, nothing, note, target
                )
            )
            continue
        before, after = (rows.residual(state)[:, None] * rows.direction for state in (unmoved, corrections))
        by_pass = (misses if on_surface else misses.reshape(-1, 3, 3).sum(axis=1) for misses in (before, after))
        before, after = (misses[np.linalg.norm(misses, axis=1).argmax()] for misses in by_pass)
        role, note = "control" if is_used else "check", doubt
        if number in in_use.blunders:
            role, note = "blunder", likely_cause(point, control.points, None if on_surface else point.surveyed + after)
        residuals.append(
            ControlResidual(
                point.name,
                point.surveyed,
                role,
                on_surface,
                float(rows.time[0]),
                before,
                after,
                note,
                target,
                tuple(control.sigma_of(point).tolist()),
            )
        )
    return residuals


def _why_missing(on_surface: bool, has_time: bool) -> str:
    if on_surface:
        return "No flat surface lies near it. Check the order of x and y, and the CRS (--control-crs)."
    if has_time:
        return "Nothing was scanned at its time."
    return "No point of the cloud lies near its picked position."
