"""The few stretches of the route that a surveyor should look at first, and why."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from scipy.spatial import cKDTree

from scanweld import words
from scanweld.adjust.model.outcome import DIRECTIONS
from scanweld.adjust.model.passes import REFERENCE
from scanweld.arrays import Floats, Ints, Mask
from scanweld.verdict.judge.harm import HARMS, NONE
from scanweld.verdict.judge.judgement import JudgedOutcome
from scanweld.verdict.judge.pieces import FACINGS, USUAL, CorrectedRoute
from scanweld.verdict.status import BRIDGED_LENGTH, FAULTS, REASONS, UNPROVEN, Evidence, bound_95, has_reason, runs

MOST_STRETCHES = 10  # nobody looks at more; the trajectory layer has the status of every knot
_KINDS = (FAULTS[:1], FAULTS[1:], UNPROVEN, ("once",))  # only reasons of one kind merge, the gravest kind first
_COMMON = 0.2  # of the direction that is most often open; in a turn, for a moment, another one is


@dataclass(frozen=True, eq=False)
class Stretch:
    """A place on the route, with the gravest of its `REASONS`, told by the pass that is worst there.

    `line` follows that pass, and `centre` is its middle. `spans` has the pass, start and end of every visit to the
    place that is in doubt.
    """

    number: int
    reason: str
    detail: str
    pass_index: int
    start_time: float
    end_time: float
    length: float
    line: Floats
    spans: tuple[tuple[int, float, float], ...]

    @property
    def centre(self) -> Floats:
        return self.line[len(self.line) // 2]

    @property
    def passes(self) -> list[int]:
        return sorted({index for index, _, _ in self.spans})


def pass_name(index: int) -> str:
    return "the reference" if index == REFERENCE else f"pass {index + 1}"


def reason_in_words(reason: str, limit: float, unconstrained: Mask) -> str:
    counts = unconstrained.sum(axis=0)
    names = [DIRECTIONS[axis] for axis in np.flatnonzero(counts > _COMMON * counts.max())]
    if names[:2] == list(DIRECTIONS[:2]):
        names[:2] = ["horizontal position"]
    directions = words.listed([f"position {name}" if "route" in name else name for name in names])
    return REASONS[reason].format(limit=words.distance(limit), directions=directions)


def find_stretches(
    outcome: JudgedOutcome, route: CorrectedRoute, evidence: Evidence, status: Ints, limit: float
) -> tuple[list[Stretch], int]:
    """The gravest stretches, by kind and then by length times size, and the number of lesser ones that are left."""
    ranked = []
    for kind, reasons in enumerate(_KINDS):
        for run in _joined_runs(has_reason(status, *reasons), route):
            knots = run.start + np.flatnonzero(has_reason(status[run], *reasons))
            reason = list(REASONS)[status[knots].min()]
            detail, size = _finding(reason, knots[status[knots] == status[knots].min()], outcome, evidence, limit)
            weight = max(float(route.length[knots].sum()), 1.0) * size
            ranked.append((kind, -weight, _stretch(reason, detail, run, outcome, route)))
    ranked.sort(key=lambda entry: entry[:2])

    stretches: list[Stretch] = []
    reach = _reach(outcome, route)
    while ranked and len(stretches) < MOST_STRETCHES:
        (kind, _, leader), others, ranked = ranked[0], ranked[1:], []
        tree, spans = cKDTree(leader.line[:, :2]), list(leader.spans)
        for entry in others:
            if entry[0] == kind and np.median(tree.query(entry[2].line[:, :2])[0]) < reach:
                spans += entry[2].spans
            else:
                ranked.append(entry)
        stretches.append(replace(leader, number=len(stretches) + 1, spans=tuple(sorted(spans))))
    return stretches, len(ranked)


def _joined_runs(flags: Mask, route: CorrectedRoute) -> list[slice]:
    """The runs of flagged knots in each pass, joined across short breaks."""
    joined: list[slice] = []
    for run in (run for run in runs(flags, route.run) if flags[run.start]):
        last = joined[-1].stop - 1 if joined else None
        if (
            last is not None
            and route.run[last] == route.run[run.start]
            and route.length[last + 1 : run.start].sum() < BRIDGED_LENGTH
        ):
            joined[-1] = slice(joined[-1].start, run.stop)
        else:
            joined.append(run)
    return joined


def _reach(outcome: JudgedOutcome, route: CorrectedRoute) -> float:
    """How far apart two passes run that see the same place: lanes for a car, and flight lines for a drone."""
    differences = outcome.differences
    mutual = differences.between_passes & (differences.other_pass != REFERENCE)
    if not mutual.any():
        return USUAL
    own, other = (
        route.position[outcome.corrections.nearest(time[mutual]), :2]
        for time in (differences.time, differences.other_time)
    )
    return USUAL + float(np.median(np.linalg.norm(own - other, axis=1)))


def _stretch(reason: str, detail: str, run: slice, outcome: JudgedOutcome, route: CorrectedRoute) -> Stretch:
    """From halfway to the knot before the `run` to halfway to the next."""
    joined, first, last = outcome.corrections.joined, run.start, run.stop - 1
    earlier = first - 1 if first and joined[first - 1] else first
    later = last + 1 if last < len(joined) and joined[last] else last
    knots = np.r_[earlier, first : run.stop, later]
    line = np.c_[outcome.corrections.time[knots], route.position[knots]]
    line[[0, -1]] = (line[[0, -1]] + line[[1, -2]]) / 2
    span = int(route.pass_index[first]), float(line[0, 0]), float(line[-1, 0])
    return Stretch(0, reason, detail, *span, float(route.length[run].sum()), line[:, 1:], (span,))


def _finding(reason: str, knots: Ints, outcome: JudgedOutcome, evidence: Evidence, limit: float) -> tuple[str, float]:
    """The fault in words, and its size in metres."""
    if reason == "put-back":
        return f"Left as it came: adjusting {commonest_harm(outcome.put_back[knots])}", limit
    if reason == "differs":
        found = [
            (gaps, row)
            for gaps in (evidence.usual, evidence.short, evidence.slivers)
            for row in np.flatnonzero(np.isin(gaps.piece, gaps.pieces[knots]))
        ]
        gaps, row = max(found, key=lambda pair: pair[0].proven[pair[1]])
        other = f"from {pass_name(gaps.other_pass[row])}" if gaps.between_passes[row] else "within the pass"
        before, after = words.distance(gaps.before[row]), words.distance(gaps.after[row])
        return f"{after} {other} {FACINGS[gaps.facing[row]]}; {before} before", float(gaps.after[row])
    if reason == "markings":
        gap = float(evidence.markings.proven[knots].max())
        return f"Markings that were held back differ by at least {words.distance(gap)}", gap
    if reason == "repeats":
        period = float(evidence.markings.period[knots].max())
        return f"Markings would fit as well {words.distance(period)} farther along", period
    if reason == "restless":
        step = float(outcome.last_change[knots].max())
        return f"Not at rest: the last step was {words.distance(step)}", step
    if reason == "uncertain":
        bound = float(bound_95(outcome.knots.relative_sigma[knots]).max())
        return f"Uncertain by up to {words.distance(bound)} (95%)", bound
    # What could not be matched is as far off as the matching reaches, or farther.
    return reason_in_words(reason, limit, outcome.knots.unconstrained[knots]), 1.0 if reason == "unmatched" else limit


def commonest_harm(harm: Ints) -> str:
    return list(HARMS.values())[np.bincount(harm[harm != NONE]).argmax()]
