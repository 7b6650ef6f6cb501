"""The stretches of the route that a surveyor should look at, and why."""

from __future__ import annotations

from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from scanweld import words
from scanweld.adjust.model.corrections import Corrections
from scanweld.adjust.model.outcome import DIRECTIONS, Outcome
from scanweld.adjust.model.passes import REFERENCE
from scanweld.arrays import Floats, Ints, Mask
from scanweld.verdict.gaps import FACINGS, PIECE_DURATION, CorrectedRoute, SegmentGaps
from scanweld.verdict.grade import BOUND_95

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


def classify_knots(outcome: Outcome, route: CorrectedRoute, evidence: SegmentGaps, tolerance: float) -> Ints:
    """Each knot's place in `REASONS`, or `OK`."""
    knots = outcome.knots
    on_control = any(point.role == "control" for point in outcome.control)
    pinned = on_control & (bound_95(knots.absolute_sigma) <= tolerance)
    unproven = ~(evidence.checked[route.piece] & (knots.matches > 0)) & ~pinned
    applies = {
        "unmatched": knots.unmatched,
        "differs": np.isin(route.piece, evidence.piece[~(evidence.proven <= tolerance)]),
        "unfixed": knots.unconstrained.sum(axis=1) > 0,
        "uncertain": bound_95(knots.relative_sigma) > tolerance,
        "unchecked": unproven & _mostly(knots.matches > 0, _runs(unproven, route.pass_index)),
        "once": unproven,
    }
    status = np.select([applies[reason] & knots.scanned for reason in REASONS], list(range(len(REASONS))), OK)
    _bridge(status, applies["unmatched"] | applies["differs"] | applies["uncertain"], outcome.corrections, route)
    return status


def _bridge(status: Ints, faulty: Mask, corrections: Corrections, route: CorrectedRoute) -> None:
    """Clear short gaps in the evidence that show no fault, unless they are a good part of their drive."""
    drive = corrections.drive
    drive_length = np.bincount(drive, route.length)
    for run in _runs(status == OK, drive):
        is_inner = run.start > 0 and run.stop < len(drive) and drive[run.start - 1] == drive[run.stop]
        longest = min(BRIDGED_LENGTH if is_inner else BRIDGED_LENGTH / 2, drive_length[drive[run.start]] / 8)
        is_short = route.length[run].sum() < longest and np.ptp(corrections.time[run]) < PIECE_DURATION
        if is_short and not faulty[run].any():
            status[run] = OK


def _mostly(flags: Mask, runs: list[slice]) -> Mask:
    """Each run as most of it is, so that one gap in the evidence makes one stretch."""
    return np.repeat([flags[run].mean() > 0.5 for run in runs], [run.stop - run.start for run in runs])


def _runs(*labels: Ints | Mask) -> list[slice]:
    """The runs in which no label changes."""
    changes = np.any([label[1:] != label[:-1] for label in labels], axis=0)
    edges = [0, *(np.flatnonzero(changes) + 1).tolist(), len(labels[0])]
    return [slice(start, stop) for start, stop in pairwise(edges)]


def find_stretches(outcome: Outcome, route: CorrectedRoute, evidence: SegmentGaps, status: Ints) -> list[Stretch]:
    """In the order of `REASONS`, and within each by the size of the fault, or else by length."""
    corrections = outcome.corrections
    runs = [run for run in _runs(status, route.pass_index, corrections.drive) if status[run.start] != OK]
    track, stretches = np.c_[corrections.time, route.position], []
    findings = [(run, *_finding(list(REASONS)[status[run.start]], run, outcome, route, evidence)) for run in runs]
    findings.sort(key=lambda finding: (status[finding[0].start], -finding[2]))
    for number, (run, detail, _) in enumerate(findings, 1):
        first, last = run.start, run.stop - 1
        earlier = first - 1 if first and corrections.joined[first - 1] else first
        later = last + 1 if last < len(corrections.joined) and corrections.joined[last] else last
        line = np.vstack([(track[earlier] + track[first]) / 2, track[run], (track[last] + track[later]) / 2])
        stretches.append(
            Stretch(
                number,
                list(REASONS)[status[first]],
                detail,
                int(route.pass_index[first]),
                run,
                float(line[0, 0]),
                float(line[-1, 0]),
                float(route.length[run].sum()),
                line[:, 1:],
            )
        )
    return stretches


def unconstrained_directions(unconstrained: Mask) -> str:
    """The directions that are commonly open. In a turn, for a moment, another one is."""
    counts = unconstrained.sum(axis=0)
    names = [DIRECTIONS[axis] for axis in np.flatnonzero(counts > counts.max() / 5)]
    if names[:2] == list(DIRECTIONS[:2]):
        return words.listed(["horizontal position", *names[2:]])
    return words.listed([f"position {name}" if "route" in name else name for name in names])


def _finding(
    reason: str, run: slice, outcome: Outcome, route: CorrectedRoute, evidence: SegmentGaps
) -> tuple[str, float]:
    """The fault in words, and its size."""
    if reason == "differs":
        rows = np.flatnonzero((evidence.piece >= route.piece[run.start]) & (evidence.piece <= route.piece[run][-1]))
        worst = rows[np.argmax(evidence.proven[rows])]
        before, after = words.distance(evidence.before[worst]), words.distance(evidence.after[worst])
        where = f"{pass_name(evidence.other_pass[worst])} {FACINGS[evidence.facing[worst]]}"
        return f"{after} from {where}; {before} before", float(evidence.after[worst])
    if reason == "uncertain":
        bound = float(bound_95(outcome.knots.relative_sigma[run]).max())
        return f"Uncertain by up to {words.distance(bound)} (95%)", bound
    detail = (
        f"Not fixed: {unconstrained_directions(outcome.knots.unconstrained[run])}"
        if reason == "unfixed"
        else REASONS[reason]
    )
    return detail, float(route.length[run].sum())
