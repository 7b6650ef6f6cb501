"""The first lines of a survey's verdict: what was reached, over how much of the route, and what to do next."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from scanweld import words
from scanweld.arrays import Ints
from scanweld.compare.statistics import DistanceStatistics
from scanweld.verdict.grade import GRADES
from scanweld.verdict.judge.judgement import JudgedOutcome
from scanweld.verdict.judge.pieces import CorrectedRoute
from scanweld.verdict.status import FAULTS, UNPROVEN, Evidence, has_reason

_NEARLY_ALL, _MOST = 0.9, 0.5  # of the compared route
_LITTLE = 0.2  # of the route: agreement along less says nothing of the survey
_IMPROVED = 0.8  # of the median difference before
_WORTH_ADDING = 1.2  # times the limit: a nearer figure would say the same twice
_WORTH_SAYING = 0.05  # of the route
_ADVICE = {
    "put-back": "Check the trajectory where the survey was left as it came; ties or control there let it be adjusted.",
    "unmatched": "Look where passes could not be matched. If they lie apart, check the height datum, or add ties.",
    "differs": "Look at the stretches that differ, and at the cross-sections, before you rely on them.",
    "markings": "Look at the markings in those stretches. If they were repainted, use --no-markings.",
    "restless": "Look at the stretches that did not come to rest; ties or control there steady them.",
    "unfixed": "Use the result where the open directions do not matter, or add ties or control to fix them.",
    "repeats": "If the drift is surely under half the dashes' period, say so with --max-drift. Else add control.",
    "uncertain": "Use the result if that uncertainty is acceptable, or add control or another pass.",
    "unchecked": "Look at the stretches that could not be checked.",
    "once": "Use the result. To prove what was scanned once, add control or another pass.",
}


@dataclass(frozen=True)
class Agreement:
    """Metres. `limit` is the tolerance or, if that is missed, what the scanner's noise allows.

    Of the `route`, `compared` had another pass or, if `within_passes`, only other moments of its own. Of that, `agreed`
    shows no fault at `limit`, though `unproven` of it lacks the evidence for some direction. Nine tenths of it agree
    within `reached`. `faulty` and `put_back` are of the whole route.
    """

    limit: float
    reached: float
    within_passes: bool
    route: float
    compared: float
    agreed: float
    unproven: float
    faulty: float
    put_back: float

    @classmethod
    def of(
        cls, route: CorrectedRoute, evidence: Evidence, status: Ints, limit: float, *, within_passes: bool
    ) -> Agreement:
        unmatched, faulty = has_reason(status, "unmatched"), has_reason(status, *FAULTS)
        compared = (evidence.measured if within_passes else evidence.overlaps & ~has_reason(status, "once")) | unmatched
        agreed = compared & ~faulty
        parts = compared, agreed, agreed & has_reason(status, *UNPROVEN), faulty, has_reason(status, "put-back")
        gaps = np.where(unmatched, np.inf, evidence.worst_gaps())[compared]
        order = np.argsort(gaps)
        covered = np.cumsum(route.length[compared][order])
        reached = float(gaps[order][np.searchsorted(covered, _NEARLY_ALL * covered[-1])]) if len(gaps) else np.nan
        lengths = [float(route.length[part].sum()) for part in (slice(None), *parts)]
        return cls(limit, reached, within_passes, *lengths)

    @property
    def share(self) -> float:
        return self.agreed / self.compared if self.compared else np.nan

    @property
    def holds(self) -> bool:
        """Whether faults are the exception."""
        return self.share >= _NEARLY_ALL and self.faulty <= (1 - _NEARLY_ALL) * self.route

    @property
    def is_proven(self) -> bool:
        return self.unproven <= _MOST * self.compared


def title(agreement: Agreement, spreads: tuple[DistanceStatistics, DistanceStatistics], tolerance: float) -> str:
    """What a result graded "check" reached. That grade covers near misses and poor results alike."""
    before, after = spreads
    if agreement.put_back > _WORTH_SAYING * agreement.route:
        return f"{'Mostly' if agreement.put_back > _MOST * agreement.route else 'Partly'} left as it came"
    if agreement.holds and agreement.compared < _LITTLE * agreement.route:
        return "Too little overlap to judge: check before use"
    if agreement.holds and not agreement.is_proven:
        return "Surfaces agree, but not every direction is proven"
    if agreement.holds:
        return "As good as the scanner's noise allows" if agreement.limit > tolerance else "Mostly within tolerance"
    if after.median < _IMPROVED * before.median:
        return "Improved, but check before use"
    return "Little improved: check before use" if after.count else GRADES["check"]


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
        who = f"No passes overlap. {'The scanners' if len(outcome.scanners) > 1 else 'Repeated looks within a pass'}"
    sentences = [
        f"{who} agree {_extent(agreement)}{', in the directions that the surfaces show' * (not agreement.is_proven)}.",
        f"The median difference went from {words.distance(before.median)} to {words.distance(after.median)}.",
        moved,
    ]
    if agreement.limit > tolerance:
        sentences.append(
            f"Single points scatter by {words.distance(outcome.roughness)}, "
            f"too much to prove the tolerance of {words.distance(tolerance)}."
        )
    return " ".join(sentences)


def _extent(agreement: Agreement) -> str:
    """How well and over how much. A result that often misses its limit leads with what it did reach."""
    within, share = f"within {words.distance(agreement.limit)} along", words.percent(agreement.share)
    whole = "the route"
    if agreement.compared < (1 - _WORTH_SAYING) * agreement.route:
        whole = f"the overlap ({words.length(agreement.compared)} of {words.length(agreement.route)})"
    if agreement.share == 1:
        return f"{within} {whole.replace('the', 'the whole', 1)}"
    if agreement.share < _NEARLY_ALL and _WORTH_ADDING * agreement.limit < agreement.reached < np.inf:
        return f"within {words.distance(agreement.reached)} along {_NEARLY_ALL:.0%} of {whole}, and {within} {share}"
    return f"{within} {share} of {whole}"


def advice(agreement: Agreement, route: CorrectedRoute, status: Ints, tolerance: float) -> str:
    """What to do about the gravest reason that affects a good part of the route, or else about the gravest."""
    found = [reason for reason in _ADVICE if has_reason(status, reason).any()]
    if agreement.limit > tolerance and agreement.holds and agreement.is_proven:
        rest = ", apart from the stretches to check" * bool(found)
        return f"Use the result where {words.distance(agreement.limit)} is enough{rest}."
    least = _WORTH_SAYING * agreement.route
    widespread = [reason for reason in found if route.length[has_reason(status, reason)].sum() > least]
    faults = [reason for reason in found if reason in FAULTS]
    if faults and not set(faults) & set(widespread):
        return f"Look at the first stretches. {_ADVICE[widespread[0]] if widespread else 'The rest can be used.'}"
    return _ADVICE[(widespread or found)[0]] if found else "Look at the cross-sections before you use the result."
