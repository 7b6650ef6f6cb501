"""The verdict on an adjusted survey. It is "good" only where there is evidence, and all of it is within tolerance."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from scanweld import words
from scanweld.adjust.model.outcome import ControlResidual, Differences, Outcome
from scanweld.adjust.model.passes import REFERENCE
from scanweld.arrays import Ints
from scanweld.compare.sections import Place, worst_places
from scanweld.compare.statistics import DistanceStatistics, Groups, is_level, spreads_by_surface
from scanweld.verdict.gaps import CorrectedRoute, corrected_route, gather_gaps
from scanweld.verdict.grade import Verdict
from scanweld.verdict.stretches import (
    OK,
    REASONS,
    Stretch,
    bound_95,
    classify_knots,
    find_stretches,
    unconstrained_directions,
)

# The growth of the median difference, as a factor and in metres on top, that makes a result worse than its input.
# A part of the surfaces has a less steady median, and so more room.
WORSE = {"all": (1.2, 0.002), "level": (1.5, 0.005), "steep": (1.5, 0.005)}
FEWEST_TO_JUDGE = 30
NEGLIGIBLE_SHARE = 0.001


@dataclass(frozen=True)
class PassPair:
    """The differences between two passes. `level` and `steep` are the medians after, by kind of surface."""

    first: int
    second: int
    before: DistanceStatistics
    after: DistanceStatistics
    level: float
    steep: float


@dataclass(frozen=True, eq=False)
class Assessment:
    """`spreads` has the differences before and after for all, level and steep surfaces. `status` is per knot."""

    tolerance: float
    verdict: Verdict
    spreads: dict[str, tuple[DistanceStatistics, DistanceStatistics]]
    pairs: list[PassPair]
    route: CorrectedRoute
    status: Ints
    stretches: list[Stretch]
    places: list[Place]

    @property
    def before(self) -> DistanceStatistics:
        return self.spreads["all"][0]

    @property
    def after(self) -> DistanceStatistics:
        return self.spreads["all"][1]

    @property
    def confirmed_share(self) -> float:
        """The share of the scanned route that needs no check."""
        total = self.route.length.sum()
        return float(self.route.length[self.status == OK].sum() / total) if total else float(not self.stretches)

    def summary(self) -> str:
        """Plain lines for a console or a log."""
        lines = [self.verdict.text()]
        if self.after.count:
            lines.append("Median difference between passes, before -> after:")
            lines += [
                f"  {name} surfaces: {words.distance(before.median)} -> {words.distance(after.median)}"
                for name, (before, after) in self.spreads.items()
                if name == "all" or after.count >= FEWEST_TO_JUDGE
            ]
        return "\n".join(lines)


def assess(outcome: Outcome, tolerance: float) -> Assessment:
    differences, route = outcome.differences, corrected_route(outcome)
    evidence = gather_gaps(outcome, route)
    status = classify_knots(outcome, route, evidence, tolerance)
    stretches = find_stretches(outcome, route, evidence, status)
    spreads = spreads_by_surface(differences.normal, differences.before, differences.after, tolerance)
    other_doubts = [
        *_control_doubts(outcome.control, tolerance),
        *_tie_doubts(outcome, tolerance),
        *_reference_doubts(outcome),
        *_solver_doubts(outcome, tolerance),
    ]
    if failure := _failure(outcome, spreads):
        verdict = Verdict("failed", failure[0], (failure[1], *other_doubts))
    else:
        reasons = (*_overall_doubts(spreads, tolerance), *_stretch_doubts(outcome, stretches), *other_doubts)
        headline = _headline(outcome, spreads["all"], tolerance, reasons)
        verdict = Verdict("check" if reasons else "good", headline, reasons, _scope(outcome, tolerance))
    places = worst_places(
        differences,
        evidence.example[np.argsort(-evidence.proven, kind="stable")],
        evidence.early_example[np.argsort(-evidence.before, kind="stable")],
        lambda row: route.forward[outcome.corrections.nearest(differences.time[[row]])[0]],
    )
    pairs = _pass_pairs(differences, tolerance)
    return Assessment(tolerance, verdict, spreads, pairs, route, status, stretches, places)


def _failure(
    outcome: Outcome, spreads: dict[str, tuple[DistanceStatistics, DistanceStatistics]]
) -> tuple[str, str] | None:
    """What failed, and what to do about it."""
    if not np.isfinite(np.c_[outcome.corrections.shift, outcome.corrections.turn]).all():
        return "The adjustment has no solution.", "Look for jumps in the trajectory, and for wrong control or ties."
    if not (outcome.knots.matches.any() or outcome.ties or _has_control(outcome)):
        if outcome.knots.unmatched.any() or len(outcome.differences):
            return (
                "The passes overlap, but none of their surfaces could be matched.",
                "The drift may exceed --max-drift, or the scene may have too few flat surfaces. Raise it, or add ties.",
            )
        return (
            "There is nothing to match: no surface was found in two passes.",
            "Add the files of an overlapping pass, control points or a reference cloud. "
            "If passes do overlap, check their GPS times and raise --max-drift.",
        )
    for name, (before, after) in spreads.items():
        factor, margin = WORSE[name]
        if after.count >= FEWEST_TO_JUDGE and after.median > factor * before.median + margin:
            return (
                f"The result is worse than the input: the median difference on {name} surfaces grew from "
                f"{words.distance(before.median)} to {words.distance(after.median)}.",
                "Keep the input. Look for wrong control or ties, or a trajectory that belongs to another drive.",
            )
    return None


def _has_control(outcome: Outcome) -> bool:
    return any(point.role == "control" for point in outcome.control)


def _headline(
    outcome: Outcome, spreads: tuple[DistanceStatistics, DistanceStatistics], tolerance: float, reasons: Sequence[str]
) -> str:
    before, after = spreads
    limit = words.distance(tolerance)
    if not after.count:
        finding = "No overlap between passes could be measured, so the result rests on control or ties alone."
        return finding if reasons else f"The survey meets its control within {limit}. {finding}"
    who = "passes and the reference" if outcome.has_reference else "passes"
    change = f"went from {words.distance(before.median)} to {words.distance(after.median)}"
    if after.median > tolerance:
        return f"The median difference between {who} {change}, which does not meet the tolerance of {limit}."
    if len(reasons) == 1 and reasons[0].startswith(REASONS["once"]):
        return f"Where they overlap, the {who} agree within {limit}. The median difference {change}."
    if reasons:
        return f"The median difference between {who} {change}, but doubts remain at a tolerance of {limit}."
    agreement = f"The passes agree within {limit} along the whole route"
    if _has_control(outcome):  # which may be all that holds a stretch
        agreement = f"The passes agree within {limit} with the control, and with each other wherever they overlap"
    if outcome.has_reference:
        agreement = f"The survey agrees within {limit} with itself and the reference, wherever they overlap"
    return f"{agreement}. The median difference {change}."


def _scope(outcome: Outcome, tolerance: float) -> str:
    if not (_has_control(outcome) or outcome.has_reference):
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


def _solver_doubts(outcome: Outcome, tolerance: float) -> Iterator[str]:
    if outcome.uncorrected_share > NEGLIGIBLE_SHARE:
        yield f"{outcome.uncorrected_share:.1%} of the points have no usable GPS time, and keep their drift."
    if outcome.last_change > tolerance:
        yield f"The adjustment did not come to rest: its last step was {words.distance(outcome.last_change)}."


def _reference_doubts(outcome: Outcome) -> Iterator[str]:
    if outcome.has_reference and np.count_nonzero(outcome.differences.other_pass == REFERENCE) < FEWEST_TO_JUDGE:
        yield "Too little of the reference was matched to confirm that the survey lies on it."


def _overall_doubts(
    spreads: dict[str, tuple[DistanceStatistics, DistanceStatistics]], tolerance: float
) -> Iterator[str]:
    kinds = [name for name in ("level", "steep") if spreads[name][1].count >= FEWEST_TO_JUDGE]
    for name in [name for name in kinds if spreads[name][1].median > tolerance] or ["all"]:
        if (median := spreads[name][1].median) > tolerance:
            yield f"On {name} surfaces the median difference is {words.distance(median)}, roughness included."


def _stretch_doubts(outcome: Outcome, stretches: list[Stretch]) -> Iterator[str]:
    for reason, finding in REASONS.items():
        if found := [stretch for stretch in stretches if stretch.reason == reason]:
            if reason == "unfixed":
                finding = f"The scene does not fix {unconstrained_directions(outcome.knots.unconstrained)}"
            total = words.length(sum(stretch.length for stretch in found))
            yield f"{finding}: {total} in {words.counted(len(found), 'stretch')}."


def _control_doubts(control: list[ControlResidual], tolerance: float) -> Iterator[str]:
    for role, finding in (("blunder", "Left out as a blunder"), ("missing", "Not found in the cloud")):
        if names := [point.name for point in control if point.role == role]:
            yield f"{finding}: {words.listed(names)}."
    roles = [point.role for point in control]
    if 0 < roles.count("control") < 3 and "check" not in roles:
        yield "With fewer than three control points and no check point, a wrong one would not be noticed."
    for role in ("control", "check"):
        misses = [(float(np.linalg.norm(point.after)), point.name) for point in control if point.role == role]
        if over := [f"{name} ({words.distance(miss)})" for miss, name in misses if not miss <= tolerance]:
            yield f"{role.capitalize()} points beyond the tolerance: {words.listed(over)}."


def _tie_doubts(outcome: Outcome, tolerance: float) -> Iterator[str]:
    unmet = sorted((tie for tie in outcome.ties if tie.after > tolerance), key=lambda tie: -tie.after)
    if unmet:
        yield f"Ties beyond the tolerance: {words.listed([f'{t.name} ({words.distance(t.after)})' for t in unmet], 4)}."


def _pass_pairs(differences: Differences, tolerance: float) -> list[PassPair]:
    if not len(differences):
        return []
    low, high = np.sort([differences.own_pass, differences.other_pass], axis=0)
    groups, level, pairs = Groups(low, high), is_level(differences.normal), []
    for group, row in enumerate(groups.first):
        rows = groups.members(group)
        before, after = differences.before[rows], differences.after[rows]
        first, second = (high[row], REFERENCE) if low[row] == REFERENCE else (low[row], high[row])
        by_kind = (DistanceStatistics.of(after[chosen], tolerance).median for chosen in (level[rows], ~level[rows]))
        spreads = DistanceStatistics.of(before, tolerance), DistanceStatistics.of(after, tolerance)
        pairs.append(PassPair(int(first), int(second), *spreads, *by_kind))
    return pairs
