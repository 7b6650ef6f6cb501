"""What keeps a survey from the grade "good", and what a grade does not cover, in sentences."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from scanweld import words
from scanweld.adjust.model.outcome import ControlResidual, Outcome
from scanweld.adjust.model.passes import REFERENCE
from scanweld.arrays import Ints
from scanweld.compare.statistics import DistanceStatistics
from scanweld.verdict.judge.judgement import JudgedOutcome
from scanweld.verdict.judge.pieces import CorrectedRoute
from scanweld.verdict.status import REASONS, bound_95, has_reason
from scanweld.verdict.stretches import Stretch, reason_in_words

FEWEST_TO_JUDGE = 30
NEGLIGIBLE_SHARE = 0.001
_MINOR = 0.01  # of the route: a shorter reason is named only with a stretch of its own

Spreads = dict[str, tuple[DistanceStatistics, DistanceStatistics]]


def scope_of(outcome: Outcome, tolerance: float) -> str:
    if not (outcome.has_control or outcome.has_reference):
        if any(point.role == "check" for point in outcome.control):
            return "An error that all passes share shows only at the check points."
        return "Without control or a reference, an error that all passes share cannot be seen."
    remarks, bound = [], float(bound_95(outcome.knots.absolute_sigma[outcome.knots.scanned]).max())
    if bound > tolerance:
        anchor = "the reference" if outcome.has_reference else "the control"
        remarks.append(f"Away from {anchor}, all passes together may be off by {words.distance(bound)} (95%).")
    if not (outcome.has_reference or any(point.role == "check" for point in outcome.control)):
        remarks.append("There are no check points to test the position independently.")
    return " ".join(remarks)


def time_doubts(outcome: Outcome) -> Iterator[str]:
    if outcome.uncorrected_share > NEGLIGIBLE_SHARE:
        yield f"{outcome.uncorrected_share:.1%} of the points have no usable GPS time, and keep their drift."


def reference_doubts(outcome: JudgedOutcome) -> Iterator[str]:
    if outcome.has_reference and np.count_nonzero(outcome.differences.other_pass == REFERENCE) < FEWEST_TO_JUDGE:
        yield "Too little of the reference was matched to confirm that the survey lies on it."


def overall_doubts(spreads: Spreads, tolerance: float) -> Iterator[str]:
    kinds = [name for name in ("level", "steep") if spreads[name][1].count >= FEWEST_TO_JUDGE]
    for name in [name for name in kinds if spreads[name][1].median > tolerance] or ["all"]:
        if (median := spreads[name][1].median) > tolerance:
            yield f"On {name} surfaces the median difference is {words.distance(median)}, roughness included."


def route_doubts(
    outcome: Outcome, route: CorrectedRoute, status: Ints, stretches: list[Stretch], limit: float
) -> Iterator[str]:
    for reason in REASONS:
        if (knots := has_reason(status, reason)).any():
            finding = reason_in_words(reason, limit, outcome.knots.unconstrained[knots])
            numbers = [str(stretch.number) for stretch in stretches if stretch.reason == reason]
            where = f" ({'stretch' if len(numbers) == 1 else 'stretches'} {words.listed(numbers, 10)})" * bool(numbers)
            length = route.length[knots].sum()
            if numbers or length > _MINOR * route.length.sum():
                yield f"{finding}: {words.length(max(length, 1))}{where}."


def control_doubts(control: list[ControlResidual], tolerance: float) -> Iterator[str]:
    for role, finding in (("blunder", "Left out as a blunder"), ("missing", "Not found in the cloud")):
        if names := [point.name for point in control if point.role == role]:
            yield f"{finding}: {words.listed(names)}."
    if names := [point.name for point in control if point.target and point.on_surface and point.role != "missing"]:
        yield f"Targets that were not found, and count only by their surface: {words.listed(names)}."
    roles = [point.role for point in control]
    if 0 < roles.count("control") < 3 and "check" not in roles:
        yield "With fewer than three control points and no check point, a wrong one would not be noticed."
    for role in ("control", "check"):
        misses = [(float(np.linalg.norm(point.after)), point.name) for point in control if point.role == role]
        if over := [f"{name} ({words.distance(miss)})" for miss, name in misses if not miss <= tolerance]:
            yield f"{role.capitalize()} points beyond the tolerance: {words.listed(over)}."


def tie_doubts(outcome: Outcome, tolerance: float) -> Iterator[str]:
    unmet = sorted((tie for tie in outcome.ties if tie.after > tolerance), key=lambda tie: -tie.after)
    if unmet:
        yield f"Ties beyond the tolerance: {words.listed([f'{t.name} ({words.distance(t.after)})' for t in unmet], 4)}."
