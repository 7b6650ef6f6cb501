"""The verdict on an adjusted survey. It is "good" only where there is evidence, and all of it is within tolerance."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from scanweld import words
from scanweld.adjust.model.passes import REFERENCE
from scanweld.arrays import Ints, Mask
from scanweld.compare.sections import Place, worst_places
from scanweld.compare.statistics import DistanceStatistics, Groups, is_level, spreads_by_surface
from scanweld.verdict.doubts import (
    FEWEST_TO_JUDGE,
    Spreads,
    control_doubts,
    overall_doubts,
    reference_doubts,
    route_doubts,
    scope_of,
    tie_doubts,
    time_doubts,
)
from scanweld.verdict.grade import BOUND_95, Verdict
from scanweld.verdict.headline import Agreement, advice, headline, title
from scanweld.verdict.judge.gaps import Differences
from scanweld.verdict.judge.harm import NONE
from scanweld.verdict.judge.judgement import JudgedOutcome
from scanweld.verdict.judge.pieces import CorrectedRoute, corrected_route
from scanweld.verdict.markings import markings_in_words
from scanweld.verdict.scanners import ScannerPair, calibration_in_words, scanner_pairs
from scanweld.verdict.status import OK, Evidence, classify_knots, has_reason
from scanweld.verdict.stretches import Stretch, commonest_harm, find_stretches

# The growth of the median difference, as a factor and in metres on top, that makes a result worse than its input.
# A part of the surfaces has a less steady median, and so more room.
WORSE = {"all": (1.2, 0.002), "level": (1.5, 0.005), "steep": (1.5, 0.005)}
NOISE_ALLOWS = BOUND_95 * 2**0.5  # times the scatter of single points: what two points on one surface differ by
_CLEARLY_MORE = 1.5  # times the tolerance; below that, noise is no excuse for missing it
_SCANNED_ONCE = 0.2  # of the route: side streets have no other pass to disagree with, and do not spoil the grade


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
    """`spreads` has the differences before and after for all, level and steep surfaces. `status` is per knot.

    `compared` are the differences behind the figures: between passes, or within them if none overlap. `mapped` has
    those within a pass wherever there are no others. `lesser_stretches` counts those that are not listed.
    """

    tolerance: float
    verdict: Verdict
    spreads: Spreads
    pairs: list[PassPair]
    route: CorrectedRoute
    status: Ints
    stretches: list[Stretch]
    lesser_stretches: int
    agreement: Agreement
    compared: Differences
    mapped: Differences
    places: list[Place]
    scanner_pairs: list[ScannerPair]
    calibration: str
    markings: str = ""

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
        lines = list(filter(None, [self.verdict.text(), self.calibration, self.markings]))
        if self.after.count:
            whose = "within passes" if self.agreement.within_passes else "between passes"
            lines.append(f"Median difference {whose}, before -> after:")
            lines += [
                f"  {name} surfaces: {words.distance(before.median)} -> {words.distance(after.median)}"
                for name, (before, after) in self.spreads.items()
                if name == "all" or after.count >= FEWEST_TO_JUDGE
            ]
        return "\n".join(lines)


def assess(outcome: JudgedOutcome, tolerance: float) -> Assessment:
    differences, route = outcome.differences, corrected_route(outcome)
    evidence = Evidence.gathered(outcome, route)
    within_passes = not evidence.overlaps.any() and _is_mostly(evidence.measured, route)
    compared = differences.select(differences.between_passes != within_passes)
    spreads = spreads_by_surface(compared.normal, compared.before, compared.after, tolerance)
    limit, status = _limit_and_status(outcome, route, evidence, spreads, tolerance)
    stretches, lesser = find_stretches(outcome, route, evidence, status, limit)
    agreement = Agreement.of(route, evidence, status, limit, within_passes=within_passes)
    other_doubts = [
        *control_doubts(outcome.control, tolerance),
        *tie_doubts(outcome, tolerance),
        *reference_doubts(outcome),
        *time_doubts(outcome),
    ]
    if failure := _failure(outcome, route, spreads, within_passes):
        verdict = Verdict("failed", failure[0], (failure[1], *other_doubts))
    else:
        verdict = _graded(outcome, route, status, stretches, agreement, spreads, other_doubts, tolerance)
    is_alone = ~evidence.overlaps[outcome.corrections.nearest(differences.time)]
    between_scanners = scanner_pairs(differences, tolerance)
    return Assessment(
        tolerance=tolerance,
        verdict=verdict,
        spreads=spreads,
        pairs=_pass_pairs(differences.select(differences.between_passes), tolerance),
        route=route,
        status=status,
        stretches=stretches,
        lesser_stretches=lesser,
        agreement=agreement,
        compared=compared,
        mapped=differences.select(differences.between_passes | is_alone),
        places=_places(outcome, route, evidence),
        scanner_pairs=between_scanners,
        calibration=calibration_in_words(outcome.calibration, between_scanners),
        markings=markings_in_words(outcome.markings),
    )


def _graded(
    outcome: JudgedOutcome,
    route: CorrectedRoute,
    status: Ints,
    stretches: list[Stretch],
    agreement: Agreement,
    spreads: Spreads,
    other_doubts: list[str],
    tolerance: float,
) -> Verdict:
    finding, scope = headline(outcome, agreement, spreads["all"], tolerance), scope_of(outcome, tolerance)
    on_route = list(route_doubts(outcome, route, status, stretches, agreement.limit))
    overall = list(overall_doubts(spreads, agreement.limit))
    reasons = (*on_route, *overall, *other_doubts)
    if other_doubts:  # the passes may agree, and all be in the wrong place
        return Verdict("check", finding, reasons, scope, "Settle these doubts before you use the result.")
    once = has_reason(status, "once")
    is_sound = (once | (status == OK)).all() and route.length[once].sum() <= _SCANNED_ONCE * route.length.sum()
    if is_sound and (status == OK)[outcome.knots.scanned].any() and not overall and agreement.limit == tolerance:
        return Verdict("good", finding, (), " ".join([*on_route, scope]), "Use the result.")
    next_step = advice(agreement, route, status, tolerance)
    return Verdict("check", finding, reasons, scope, next_step, title(agreement, spreads["all"], tolerance))


def _limit_and_status(
    outcome: JudgedOutcome, route: CorrectedRoute, evidence: Evidence, spreads: Spreads, tolerance: float
) -> tuple[float, Ints]:
    """A survey that misses the tolerance is held to what its scanner's noise allows, so that real faults stand out."""
    status = classify_knots(outcome, route, evidence, tolerance)
    misses = has_reason(status, "differs", "restless", "uncertain").any() or any(overall_doubts(spreads, tolerance))
    if not misses or outcome.roughness < tolerance / NOISE_ALLOWS * _CLEARLY_MORE:
        return tolerance, status
    limit = float(f"{NOISE_ALLOWS * outcome.roughness:.2g}")
    return limit, classify_knots(outcome, route, evidence, limit)


def _is_mostly(knots: Mask, route: CorrectedRoute) -> bool:
    return bool(route.length[knots].sum() > route.length.sum() / 2)


def _places(outcome: JudgedOutcome, route: CorrectedRoute, evidence: Evidence) -> list[Place]:
    differences, gaps = evidence.examples, evidence.usual
    return worst_places(
        differences,
        gaps.example[np.argsort(-gaps.proven, kind="stable")],
        gaps.early_example[np.argsort(-gaps.before, kind="stable")],
        lambda row: route.forward[outcome.corrections.nearest(differences.time[[row]])[0]],
    )


def _failure(
    outcome: JudgedOutcome, route: CorrectedRoute, spreads: Spreads, within_passes: bool
) -> tuple[str, str] | None:
    """What failed, and what to do about it."""
    if not (outcome.knots.matches.any() or outcome.ties or outcome.has_control):
        if outcome.knots.unmatched.any() or outcome.differences.between_passes.sum() >= FEWEST_TO_JUDGE:
            return (
                "The passes overlap, but none of their surfaces could be matched.",
                "The drift may exceed --max-drift, or the scene may have too few flat surfaces. Raise it, or add ties.",
            )
        if not within_passes:
            return (
                "There is nothing to match: no surface was found in two passes.",
                "Add the files of an overlapping pass, control points or a reference cloud. "
                "If passes do overlap, check their GPS times and raise --max-drift.",
            )
    if (harmed := outcome.harm != NONE).any():
        times = outcome.corrections.time[harmed]
        return (
            f"The result is worse than the input along {words.length(route.length[harmed].sum())}, between the "
            f"GPS times {times[0]:.1f} and {times[-1]:.1f}: adjusting {commonest_harm(outcome.harm)}.",
            "Keep the input. Check the scanner's calibration and the trajectory, or add ties or control there.",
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
