"""The first lines of a survey's verdict: what was reached, over how much of the route, and what to do next."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from scanweld import words
from scanweld.arrays import Ints, Mask
from scanweld.compare.statistics import DistanceStatistics
from scanweld.verdict.grade import GRADES
from scanweld.verdict.judge.judgement import JudgedOutcome
from scanweld.verdict.judge.pieces import CorrectedRoute
from scanweld.verdict.status import FAULTS, UNPROVEN, has_reason

_NEARLY_ALL, _MOST = 0.9, 0.5  # of the compared route
_IMPROVED = 0.8  # of the median difference before
_WORTH_SAYING = 0.05  # of the route
_ADVICE = {
    "put-back": "Check the trajectory where the survey was left as it came; ties or control there let it be adjusted.",
    "unmatched": "Check that all files have one height datum. Then raise --max-drift, or add ties.",
    "differs": "Look at the stretches that differ, and at the cross-sections, before you rely on them.",
    "restless": "Look at the stretches that did not come to rest; ties or control there steady them.",
    "unfixed": "Use the result where the open directions do not matter, or add ties or control to fix them.",
    "uncertain": "Use the result if that uncertainty is acceptable, or add control or another pass.",
    "unchecked": "Look at the stretches that could not be checked.",
    "once": "Use the result. To prove what was scanned once, add control or another pass.",
}


@dataclass(frozen=True)
class Agreement:
    """Metres of route. `compared` had another pass or, if `within_passes`, only other moments of its own.

    Of that, `agreed` shows no fault at `limit`, though `unproven` of it lacks the evidence for some direction.
    `limit` is the tolerance, or what the scanner's noise allows if that is more.
    """

    limit: float
    within_passes: bool
    route: float
    compared: float
    agreed: float
    unproven: float
    put_back: float

    @classmethod
    def of(cls, route: CorrectedRoute, status: Ints, compared: Mask, limit: float, *, within_passes: bool) -> Agreement:
        agreed = compared & ~has_reason(status, *FAULTS)
        parts = compared, agreed, agreed & has_reason(status, *UNPROVEN), has_reason(status, "put-back")
        return cls(
            limit, within_passes, float(route.length.sum()), *(float(route.length[part].sum()) for part in parts)
        )

    @property
    def share(self) -> float:
        return self.agreed / self.compared if self.compared else np.nan


def title(agreement: Agreement, spreads: tuple[DistanceStatistics, DistanceStatistics], tolerance: float) -> str:
    """What a result graded "check" reached. That grade covers near misses and poor results alike."""
    before, after = spreads
    if agreement.put_back > _WORTH_SAYING * agreement.route:
        return "Partly left as it came"
    if agreement.share >= _NEARLY_ALL:
        if agreement.unproven > _MOST * agreement.compared:
            return "Surfaces agree, but not every direction is proven"
        return "As good as the scanner's noise allows" if agreement.limit > tolerance else "Mostly within tolerance"
    if after.median < _IMPROVED * before.median:
        return "Improved, but check before use"
    return "Little improved: check before use" if agreement.share < _MOST else GRADES["check"]


def headline(
    outcome: JudgedOutcome,
    agreement: Agreement,
    spreads: tuple[DistanceStatistics, DistanceStatistics],
    tolerance: float,
) -> str:
    before, after = spreads
    moved = f"Points moved by up to {words.distance(outcome.largest_move)}."
    if not (after.count and agreement.compared):
        return f"No overlap between passes could be measured, so the result rests on control or ties alone. {moved}"
    who = "The passes and the reference" if outcome.has_reference else "The passes"
    if agreement.within_passes:
        who = "No passes overlap. Repeated looks within a pass"
    extent = "the whole route" if agreement.share == 1 else f"{words.percent(agreement.share)} of the route"
    if agreement.compared < (1 - _WORTH_SAYING) * agreement.route:
        part = "all" if agreement.share == 1 else words.percent(agreement.share)
        extent = f"{part} of the {words.length(agreement.compared)} that overlap, of {words.length(agreement.route)}"
    sentences = [
        f"{who} agree within {words.distance(agreement.limit)} along {extent}.",
        f"The median difference went from {words.distance(before.median)} to {words.distance(after.median)}.",
        moved,
    ]
    if agreement.limit > tolerance:
        sentences.append(
            f"Single points scatter by {words.distance(outcome.roughness)}, "
            f"too much to prove the tolerance of {words.distance(tolerance)}."
        )
    return " ".join(sentences)


def advice(agreement: Agreement, route: CorrectedRoute, status: Ints, tolerance: float) -> str:
    """What to do about the gravest reason that affects a good part of the route, or else about the gravest."""
    lengths = {reason: route.length[has_reason(status, reason)].sum() for reason in _ADVICE}
    found = [reason for reason, length in lengths.items() if length]
    widespread = [reason for reason in found if reason in FAULTS or lengths[reason] > _WORTH_SAYING * agreement.route]
    if (
        agreement.limit > tolerance
        and agreement.share >= _NEARLY_ALL
        and agreement.unproven <= _MOST * agreement.compared
    ):
        rest = ", apart from the stretches to check" * bool(found)
        return f"Use the result where {words.distance(agreement.limit)} is enough{rest}."
    return _ADVICE[(widespread or found)[0]] if found else "Settle the doubts above before you use the result."
