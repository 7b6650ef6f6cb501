"""The search for a scan's place on another: propose places from above, bring each to rest, and weigh it."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass

import numpy as np
from scipy.spatial.transform import Rotation

from scanweld.align.anywhere.evidence import PlaceEvidence, weigh
from scanweld.align.anywhere.matching import settle
from scanweld.align.anywhere.plan import Peak, Plan, correlate, likely_headings
from scanweld.align.anywhere.sketch import Sketch
from scanweld.align.anywhere.upright import Z, common_normals, find_up
from scanweld.align.auto.peaks import pick_peaks
from scanweld.align.icp.loop import separation
from scanweld.arrays import Floats
from scanweld.errors import FitError
from scanweld.geometry.rigid import invert, transform
from scanweld.geometry.sampling import sample
from scanweld.progress import SILENT, Tracker

_CELLS = 48  # from the middle of the turning plan to its rim
_ALL_HEADINGS = np.radians(np.arange(0, 360, 2.5))  # the rim is then off by a cell at most
_LIKELY_HEADINGS = 4  # each both ways round
_SHIFTS_PER_HEADING = 12
_TRIED, _TRIED_TIPPED = 24, 6  # places that are brought to rest in one round of the search
_GATE = 2  # cells: what a peak may be off by
_SAME_PLACE = 1.5  # voxels
_OTHER_HEIGHT = 0.7  # of the best height's votes: another storey
_MOST_HEIGHTS = 3
_AS_LEVELLED = np.cos(np.radians(2))
_COMMON_NORMALS = 4
_BEYOND_CHANCE = 0.5  # different sites do not overlap so much without conflict
_CLEAR_LEAD = 2.0  # over all other places, which a place with less overlap needs
_CONVINCING, _SURE_LEAD = 0.3, 3.0  # the overlap or the lead that ends the search


@dataclass(frozen=True, eq=False)
class Placement:
    """`matrix` takes the points of the source's sketch to those of the target's."""

    matrix: Floats
    evidence: PlaceEvidence


def find_places(source: Plan, target: Plan, tracker: Tracker = SILENT, *, thorough: bool = True) -> list[Placement]:
    """The distinct places that were tried, the best first. Ever wider searches follow until one convinces.

    Unless `thorough`, only the headings at which walls are parallel are tried.
    """
    if source.sketch.radius > target.sketch.radius:  # turning the smaller takes fewer headings
        places = find_places(target, source, tracker, thorough=thorough)
        return [Placement(invert(place.matrix), place.evidence) for place in places]
    places = []
    for number, (turning, fixed, headings, count) in enumerate(_rounds(source, target)):
        part = tracker.part("", 1 - 0.7**number, 1 - 0.7 ** (number + 1))
        places = _try_round(turning, fixed, headings, count, places, part)
        if not thorough or _is_settled(places):
            break
    return places


def contenders(places: Sequence[Placement]) -> list[Placement]:
    """Of places in the order of their scores, the best sound one and its rivals. Only a single one is an answer."""
    sound = [place for place in places if place.evidence.is_sound]
    if not sound or (sound[0].evidence.overlap < _BEYOND_CHANCE and _lead(sound[0], places) < _CLEAR_LEAD):
        return []
    return sound[:1] + [place for place in sound[1:] if place.evidence.rivals(sound[0].evidence)]


def _lead(best: Placement, places: Sequence[Placement]) -> float:
    """How many times the next place's score this one has. The best of many chance fits has hardly more."""
    return best.evidence.score / max([1.0, *(place.evidence.score for place in places if place is not best)])


def _is_settled(places: Sequence[Placement]) -> bool:
    """Whether a wider search could hardly change the answer."""
    return any(
        place.evidence.overlap > _CONVINCING or _lead(place, places) > _SURE_LEAD for place in contenders(places)
    )


def likeness(first: Plan, second: Plan) -> float:
    """A cheap measure of how well two plans can be laid on each other."""
    turning, fixed = sorted((first, second), key=lambda plan: plan.sketch.radius)
    cell = _cell(turning.sketch) * 1.5
    peaks = correlate(turning, fixed, likely_headings(turning, fixed, 2), cell, 1)
    return peaks[0].strength if peaks else 0.0


def _rounds(source: Plan, target: Plan) -> Iterator[tuple[Plan, Plan, Floats, int]]:
    """Pairs of plans with the headings to try, and how many places to take from them."""
    yield source, target, likely_headings(source, target, _LIKELY_HEADINGS), _TRIED
    yield source, target, _ALL_HEADINGS, _TRIED
    ours, theirs = source.sketch, target.sketch
    if min(ours.up[2], theirs.up[2]) < _AS_LEVELLED:  # a hillside with few walls may have misled the levelling
        yield Plan(ours, Z), Plan(theirs, Z), _ALL_HEADINGS, _TRIED
    # Whatever the rotation, it takes some common normal of one cloud to a common normal of the other.
    tipped = [
        Plan(ours, sign * find_up(ours.face_normals, normal))
        for normal in common_normals(ours.face_normals, _COMMON_NORMALS)
        for sign in (1, -1)
    ]
    for normal in common_normals(theirs.face_normals, 2):
        fixed = Plan(theirs, find_up(theirs.face_normals, normal))
        for turning in tipped:
            yield turning, fixed, likely_headings(turning, fixed, _LIKELY_HEADINGS), _TRIED_TIPPED


def _try_round(
    turning: Plan, fixed: Plan, headings: Floats, count: int, known: list[Placement], tracker: Tracker
) -> list[Placement]:
    source, target, cell = turning.sketch, fixed.sketch, _cell(turning.sketch)
    probes, places = sample(source.points, 100), list(known)
    tried = [place.matrix for place in known]
    peaks = correlate(turning, fixed, headings, cell, _SHIFTS_PER_HEADING, tracker.part("", 0, 0.5))
    for start in (start for peak in peaks[: 10 * count] for start in _lift(turning, fixed, peak)):
        if any(separation(start, other, probes) < _GATE * cell for other in tried):
            continue
        tracker.check()
        tried.append(start)
        with suppress(FitError):
            matrix = settle(source, target, start, _GATE * cell)
            places.append(Placement(matrix, weigh(source, target, matrix)))
        if len(tried) >= len(known) + count:
            break
    distinct: list[Placement] = []
    for place in sorted(places, key=lambda place: -place.evidence.score):
        if all(separation(place.matrix, other.matrix, probes) > _SAME_PLACE * source.size for other in distinct):
            distinct.append(place)
    return distinct


def _cell(sketch: Sketch) -> float:
    return max(sketch.size, sketch.radius / _CELLS)


def _lift(turning: Plan, fixed: Plan, peak: Peak) -> Iterator[Floats]:
    """The matrices of a peak, at the heights where most floors meet."""
    size, level = turning.sketch.size, np.eye(4)
    level[:3, :3] = Rotation.from_rotvec(peak.heading * Z).as_matrix()
    level[:2, 3] = peak.shift.real, peak.shift.imag
    floors = transform(level, sample(turning.floors, 300))
    index = fixed.floor_search.nearest(floors[:, :2], 2 * size, count=6)[1]
    rises = np.sort((fixed.floors[index, 2] - floors[:, 2:])[index >= 0])
    if not len(rises):
        return
    votes = np.searchsorted(rises, rises + size / 2, "right") - np.searchsorted(rises, rises - size / 2)
    for rise in pick_peaks(rises, votes, enough=_OTHER_HEIGHT * votes.max(), apart=4 * size, most=_MOST_HEIGHTS):
        matrix = np.eye(4)
        matrix[:3, :3] = fixed.upright.T @ level[:3, :3] @ turning.upright
        matrix[:3, 3] = fixed.upright.T @ (level[:3, 3] + rise * Z)
        yield matrix
