"""The default method, which also checks the results of all the others."""

from __future__ import annotations

from contextlib import suppress
from dataclasses import replace

import numpy as np

from scanweld.align.auto.coarse import THIN, CoarseRegistration, PoseCandidate
from scanweld.align.auto.evaluation import measure_overlap
from scanweld.align.auto.judgement import CONVINCING, DOUBTFUL, SLIVER, judge
from scanweld.align.auto.markings import PairPaint
from scanweld.align.auto.prepared_pair import PreparedPair, Registration
from scanweld.align.auto.restarts import other_starts
from scanweld.align.auto.sparse_faces import try_slides
from scanweld.align.auto.weak_directions import by_outlines_alone, fix_weak_directions
from scanweld.align.icp.loop import NO_OVERLAP, separation
from scanweld.arrays import Floats
from scanweld.errors import FitError
from scanweld.progress import SILENT, Tracker

_CLEARLY_BETTER = 1.15  # times the score; less is within what the sampling of patches changes
_FAR_FARTHER = 3  # times as far from the start; a start that is merely poor lies between its two nearest places
_TRIAL_GATE = 5  # the narrow gate is so many times smaller: too small to reach other walls


def register(
    source: Floats, target: Floats, search_distance: float, tracker: Tracker = SILENT, paint: PairPaint | None = None
) -> Registration:
    """Register coarsely, refine, and check."""
    return _search(PreparedPair(source, target, search_distance, tracker), paint)


def confirm(source: Floats, target: Floats, search_distance: float, tracker: Tracker = SILENT) -> Registration:
    """Refine and check a source that others have put in place. Only if it does not fit there is it searched for."""
    pair = PreparedPair(source, target, search_distance, tracker)
    with suppress(FitError):
        found = pair.refine(np.eye(4))
        agreement = judge(found, pair.coarse)
        if agreement >= DOUBTFUL and separation(found.matrix, np.eye(4), pair.coarse.probes) < pair.size:
            return replace(found, agreement=agreement)
    if measure_overlap(pair.patches, np.eye(4)) * pair.share_used < SLIVER:
        raise FitError(NO_OVERLAP)
    return _search(pair, None)


def _search(pair: PreparedPair, paint: PairPaint | None) -> Registration:
    pair.tracker.report(0.3)
    nearest = _settle_near(pair.coarse)
    candidate, equals = find_place(pair.coarse, nearest)
    pair.tracker.report(0.5)
    found = None if equals else by_outlines_alone(pair, candidate)
    found = found or fix_weak_directions(pair, pair.choose(candidate, equals), paint)
    # With so few patches on a side, the search for rivals could not see them: one wall may have met the wrong one.
    for axis in pair.coarse.axes[(candidate.agrees < THIN) & (not found.directions.unconstrained.size)]:
        found = try_slides(pair, found, axis)
    if nearest and _stays_likely(nearest, found, pair.coarse):
        found = replace(found, equals=(*found.equals, nearest.matrix))
    return replace(found, agreement=judge(found, pair.coarse))


def _stays_likely(nearest: PoseCandidate, found: Registration, coarse: CoarseRegistration) -> bool:
    """Whether the search left a place that fitted on all sides and lay at the start, which is unlikely by chance.

    Where scans share little, as through a door, more surfaces can meet in a wrong place than in the right one.
    """
    near, far = (separation(matrix, np.eye(4), coarse.probes) for matrix in (nearest.matrix, found.matrix))
    return nearest.is_complete() and nearest.agreement() >= DOUBTFUL and far > _FAR_FARTHER * near + coarse.size


def find_place(
    coarse: CoarseRegistration, candidate: PoseCandidate | None
) -> tuple[PoseCandidate, list[PoseCandidate]]:
    """Unless the `candidate` from the given start is convincing, other starts get their chance to do better."""
    first = coarse.improve(candidate) if candidate else None
    if first and _is_convincing(first[0], coarse):
        return first
    others = []
    for start, gate in other_starts(coarse):
        with suppress(FitError):
            others.append(coarse.settle(start, gate))
    if not others and not first:
        raise FitError(NO_OVERLAP)
    best = max(others, key=PoseCandidate.score, default=None)
    if first and (best is None or best.score() <= _CLEARLY_BETTER * first[0].score()):
        return first
    # Of places that do about as well, the scene is more likely to repeat itself than the start to be far off.
    good = [other for other in others if best and _CLEARLY_BETTER * other.score() >= best.score()] or others
    return coarse.improve(min(good, key=lambda other: separation(other.matrix, np.eye(4), coarse.probes)))


def _settle_near(coarse: CoarseRegistration) -> PoseCandidate | None:
    """A wide gate can drag a source that was nearly in place onto other walls, so a narrow one gets its turn too."""
    best = None
    for gate in (coarse.first_gate, coarse.first_gate / _TRIAL_GATE):
        if best is None or separation(best.matrix, np.eye(4), coarse.probes) > gate:
            with suppress(FitError):
                candidate = coarse.settle(np.eye(4), gate)
                best = max(candidate, best or candidate, key=PoseCandidate.score)
    return best


def _is_convincing(candidate: PoseCandidate, coarse: CoarseRegistration) -> bool:
    if candidate.agreement() < CONVINCING:
        return False
    return candidate.is_complete() or not coarse.unexplained_sides(candidate.matrix)
