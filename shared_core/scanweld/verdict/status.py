"""What is known about each knot: that it is within a limit, or the gravest reason to doubt that."""

from __future__ import annotations

from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from scanweld.adjust.model.corrections import Corrections
from scanweld.arrays import Floats, Ints, Mask
from scanweld.verdict.grade import BOUND_95
from scanweld.verdict.judge.gaps import RouteGaps
from scanweld.verdict.judge.harm import NONE
from scanweld.verdict.judge.judgement import JudgedOutcome
from scanweld.verdict.judge.markings import MarkingEvidence
from scanweld.verdict.judge.pieces import SLOWEST, USUAL, CorrectedRoute

# The gravest first. A knot takes the first that applies.
REASONS = {
    "put-back": "Left as it came, because adjusting made it worse",
    "unmatched": "Passes overlap but could not be matched",
    "differs": "Surfaces still differ by more than {limit}",
    "markings": "Markings still differ by more than {limit}",
    "restless": "The adjustment did not come to rest",
    "unfixed": "The scene does not fix {directions}",
    "repeats": "Markings repeat so evenly that passes may lie a whole dash apart",
    "uncertain": "The uncertainty exceeds {limit}",
    "unchecked": "Too few surfaces to check the result",
    "once": "Scanned once, with no other pass to check it against",
}
FAULTS = "put-back", "unmatched", "differs", "markings", "restless"
UNPROVEN = "unfixed", "repeats", "uncertain", "unchecked"
OK = -1
BRIDGED_LENGTH = 25.0  # the correction is smooth, so evidence on both sides of a shorter gap covers it
_BRIDGED_SHARE = 1 / 8  # of a drive
_SHORT_ROOM = 1.5  # times the limit for a short piece, whose few surfaces are less sure


@dataclass(frozen=True, eq=False)
class Evidence(RouteGaps):
    markings: MarkingEvidence

    @classmethod
    def gathered(cls, outcome: JudgedOutcome, route: CorrectedRoute) -> Evidence:
        gaps = outcome.gaps or RouteGaps.of(outcome.differences, outcome.corrections, route)
        return cls(**vars(gaps), markings=MarkingEvidence.of(outcome, route))

    @property
    def overlaps(self) -> Mask:
        """The knots that were measured against another pass or the reference."""
        return self.usual.knots(self.usual.between_passes)

    @property
    def measured(self) -> Mask:
        return np.isin(self.usual.pieces, self.usual.piece)

    def worst_gaps(self) -> Floats:
        """Per knot, the least limit that its pieces meet."""
        worst = []
        for gaps, room in ((self.usual, 1.0), (self.short, _SHORT_ROOM), (self.slivers, _SHORT_ROOM)):
            of_piece = np.zeros(gaps.pieces[-1] + 1)
            np.maximum.at(of_piece, gaps.piece, gaps.proven / room)
            worst.append(of_piece[gaps.pieces])
        return np.max(worst, axis=0)


def bound_95(sigma: Floats) -> Floats:
    """Per knot, the 95% bound of the shift in the worst of the three axes."""
    return BOUND_95 * sigma[:, :3].max(axis=1)


def has_reason(status: Ints, *reasons: str) -> Mask:
    return np.isin(status, [list(REASONS).index(reason) for reason in reasons])


def classify_knots(outcome: JudgedOutcome, route: CorrectedRoute, evidence: Evidence, limit: float) -> Ints:
    """Each knot's place in `REASONS`, or `OK`."""
    knots = outcome.knots
    pinned = outcome.has_control & (bound_95(knots.absolute_sigma) <= limit)
    unproven = ~(evidence.overlaps & (knots.matches > 0)) & ~pinned
    applies = {
        "put-back": outcome.put_back != NONE,
        "unmatched": knots.unmatched,
        "differs": ~(evidence.worst_gaps() <= limit),
        "markings": evidence.markings.proven > limit,
        "restless": outcome.last_change > limit,
        "unfixed": knots.unconstrained.sum(axis=1) > 0,
        "repeats": (evidence.markings.period > 0) & ~pinned,
        "uncertain": bound_95(knots.relative_sigma) > limit,
        "unchecked": unproven & _mostly((knots.matches > 0) | evidence.overlaps, runs(unproven, route.pass_index))
        | evidence.markings.unchecked & evidence.overlaps,
        "once": unproven,
    }
    status = np.select([applies[reason] & knots.scanned for reason in REASONS], list(range(len(REASONS))), OK)
    _bridge(status, has_reason(status, *FAULTS) | applies["uncertain"], outcome.corrections, route)
    return status


def runs(*labels: Ints | Mask) -> list[slice]:
    """The runs in which no label changes."""
    changes = np.any([label[1:] != label[:-1] for label in labels], axis=0)
    edges = [0, *(np.flatnonzero(changes) + 1).tolist(), len(labels[0])]
    return [slice(start, stop) for start, stop in pairwise(edges)]


def _bridge(status: Ints, faulty: Mask, corrections: Corrections, route: CorrectedRoute) -> None:
    """Clear short gaps in the evidence that show no fault, unless they are a good part of their drive."""
    drive = corrections.drive
    drive_length = np.bincount(drive, route.length)
    for run in runs(status == OK, drive):
        is_inner = run.start > 0 and run.stop < len(drive) and drive[run.start - 1] == drive[run.stop]
        longest = min(
            BRIDGED_LENGTH if is_inner else BRIDGED_LENGTH / 2, _BRIDGED_SHARE * drive_length[drive[run.start]]
        )
        is_short = route.length[run].sum() < longest and np.ptp(corrections.time[run]) < USUAL / SLOWEST
        if is_short and not faulty[run].any():
            status[run] = OK


def _mostly(flags: Mask, parts: list[slice]) -> Mask:
    """Each run as most of it is, so that one gap in the evidence makes one stretch."""
    return np.repeat([flags[run].mean() > 0.5 for run in parts], [run.stop - run.start for run in parts])
