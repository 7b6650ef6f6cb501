"""The stretches of the route that a surveyor should look at, and why."""

from __future__ import annotations

from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from scanweld.adjust.outcome import DIRECTIONS, REFERENCE, Outcome
from scanweld.arrays import Floats, Ints, Mask
from scanweld.quality import words
from scanweld.quality.evidence import FACINGS, Evidence, Route
from scanweld.quality.verdict import BOUND_95

# The gravest first. A knot takes the first that applies.
REASONS = {
    "unmatched": "Passes overlap but could not be matched",
    "differs": "Passes still differ by more than the tolerance",
    "unfixed": "The scene does not fix every direction",
    "uncertain": "The uncertainty exceeds the tolerance",
    "unchecked": "Too few surfaces to check the result",
    "once": "Scanned once, with nothing to check it against",
}
OK = -1
BRIDGED_LENGTH = 25.0  # the correction is smooth, so evidence on both sides of a shorter gap covers it


@dataclass(frozen=True, eq=False)
class Stretch:
    """Successive `knots` of one pass with one of `REASONS`. `line` follows them, and `centre` is its middle."""

    number: int
    reason: str
    detail: str
    pass_index: int
    knots: slice
    start_time: float
    end_time: float
    length: float
    line: Floats

    @property
    def centre(self) -> Floats:
        return self.line[len(self.line) // 2]


def pass_name(index: int) -> str:
    return "the reference" if index == REFERENCE else f"pass {index + 1}"


def bound_95(sigma: Floats) -> Floats:
    """Per knot, the 95% bound of the shift in the worst of the three axes."""
    return BOUND_95 * sigma[:, :3].max(axis=1)


def classify_knots(outcome: Outcome, route: Route, evidence: Evidence, tolerance: float) -> Ints:
    """Each knot's place in `REASONS`, or `OK`."""
    knots, checked = outcome.knots, evidence.checked[route.piece]
    overlaps = (knots.matches > 0) | checked
    uncertain = bound_95(knots.relative_sigma) > tolerance
    on_control = any(point.role == "control" for point in outcome.control)
    pinned = on_control & (bound_95(knots.absolute_sigma) <= tolerance)
    applies = {
        "unmatched": knots.unmatched,
        "differs": np.isin(route.piece, evidence.piece[~(evidence.after <= tolerance)]),
        "unfixed": _unless_bridged(knots.unfixed.sum(axis=1) > 0, ~uncertain, outcome, route),
        "uncertain": uncertain,
        "unchecked": _unless_bridged(overlaps & ~checked, ~uncertain, outcome, route),
        "once": _unless_bridged(~overlaps & ~pinned, ~uncertain, outcome, route),
    }
    return np.select([applies[reason] & knots.scanned for reason in REASONS], list(range(len(REASONS))), OK)


def _unless_bridged(lacking: Mask, harmless: Mask, outcome: Outcome, route: Route) -> Mask:
    """Clear short and harmless runs, unless they are a good part of their drive."""
    lacking, drive = lacking & outcome.knots.scanned, outcome.corrections.drive
    drive_length = np.bincount(drive, route.length)
    for run in _runs(lacking, drive):
        if harmless[run].all() and route.length[run].sum() < min(BRIDGED_LENGTH, drive_length[drive[run.start]] / 8):
            lacking[run] = False
    return lacking


def _runs(*labels: Ints | Mask) -> list[slice]:
    """The runs in which no label changes."""
    changes = np.any([label[1:] != label[:-1] for label in labels], axis=0)
    edges = [0, *(np.flatnonzero(changes) + 1).tolist(), len(labels[0])]
    return [slice(start, stop) for start, stop in pairwise(edges)]


def find_stretches(outcome: Outcome, route: Route, evidence: Evidence, status: Ints) -> list[Stretch]:
    """The gravest first, and then in the order of time."""
    corrections = outcome.corrections
    runs = [run for run in _runs(status, route.pass_index, corrections.drive) if status[run.start] != OK]
    track, stretches = np.c_[corrections.time, route.position], []
    for number, run in enumerate(sorted(runs, key=lambda run: status[run.start]), 1):
        first, last = run.start, run.stop - 1
        earlier = first - 1 if first and corrections.joined[first - 1] else first
        later = last + 1 if last < len(corrections.joined) and corrections.joined[last] else last
        line = np.vstack([(track[earlier] + track[first]) / 2, track[run], (track[last] + track[later]) / 2])
        reason = list(REASONS)[status[first]]
        stretches.append(
            Stretch(
                number,
                reason,
                _detail(reason, run, outcome, route, evidence),
                int(route.pass_index[first]),
                run,
                float(line[0, 0]),
                float(line[-1, 0]),
                float(route.length[run].sum()),
                line[:, 1:],
            )
        )
    return stretches


def unfixed_directions(unfixed: Mask) -> str:
    names = [DIRECTIONS[axis] for axis in np.flatnonzero(unfixed.any(axis=0))]
    return words.listed([f"position {name}" if "route" in name else name for name in names])


def _detail(reason: str, run: slice, outcome: Outcome, route: Route, evidence: Evidence) -> str:
    if reason == "differs":
        rows = np.flatnonzero((evidence.piece >= route.piece[run.start]) & (evidence.piece <= route.piece[run][-1]))
        worst = rows[np.argmax(evidence.after[rows])]
        return (
            f"Up to {words.distance(evidence.after[worst])} from {pass_name(evidence.other_pass[worst])} "
            f"{FACINGS[evidence.facing[worst]]}; {words.distance(evidence.before[worst])} before"
        )
    if reason == "unfixed":
        return f"Not fixed by the scene: {unfixed_directions(outcome.knots.unfixed[run])}"
    if reason == "uncertain":
        return f"Uncertain by up to {words.distance(bound_95(outcome.knots.relative_sigma[run]).max())} (95%)"
    return REASONS[reason]
