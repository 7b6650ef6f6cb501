"""The search for a scan's place on another: propose places from above, bring each to rest, and weigh it."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from contextlib import suppress
from itertools import islice
from typing import NamedTuple

import numpy as np
from scipy.spatial.transform import Rotation

from scanweld.align.anywhere.choice import choose, is_plain
from scanweld.align.anywhere.evidence import Placement, weigh
from scanweld.align.anywhere.matching import settle, slides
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

QUICK, LEVELLED, TIPPED = range(3)
"""How deep a search goes: the headings that make walls parallel, if there are any; all headings; all rotations."""

_CELLS = 48  # from the middle of the turning plan to its rim
_ALL_HEADINGS = np.radians(np.arange(0, 360, 2.5))  # the rim is then off by a cell at most
_LIKELY_HEADINGS = 4  # each both ways round
_ROUGH = 3  # times the cell, for a likeness
_FEW_HEADINGS = _ALL_HEADINGS[::_ROUGH]
_SHIFTS_PER_HEADING = 12  # a street has about so many cross walls
_FIRST_TRIED = 7  # places, among which a twin of the best would be
_TRIED, _TRIED_BY_SHARE, _TRIED_TIPPED = 18, 12, 5  # places that are brought to rest in one round of the search
_GATE = 2  # cells: what a peak may be off by
_SAME_PLACE = 2.5  # voxels; a nearer place is the same one, not quite come to rest
_OTHER_HEIGHT = 0.7  # of the best height's votes: another storey
_MOST_HEIGHTS = 3  # each costs a fit
_AS_LEVELLED = np.cos(np.radians(2))  # a smaller tilt hardly blurs a plan
_COMMON_NORMALS = 4  # the ground, two bearings of walls, and a spare


class _Round(NamedTuple):
    """Two plans, the headings to try, and how many places to take from them. See `correlate` for `by_share`."""

    turning: Plan
    fixed: Plan
    headings: Floats
    most: int = _TRIED
    by_share: bool = False


def find_places(source: Plan, target: Plan, tracker: Tracker = SILENT, *, depth: int = TIPPED) -> list[Placement]:
    """The distinct places that were tried, the best first. Ever deeper searches follow until one convinces."""
    if source.sketch.radius > target.sketch.radius:  # turning the smaller takes fewer headings
        places = find_places(target, source, tracker, depth=depth)
        return [Placement(invert(place.matrix), place.evidence) for place in places]
    places = []
    for number, this in enumerate(_rounds(source, target, depth)):
        part = tracker.part("", 1 - 0.7**number, 1 - 0.7 ** (number + 1))
        places = _try_round(this, places, part)
        if choose(places).is_final:
            break
    return places


def likeness(first: Plan, second: Plan) -> float:
    """A cheap measure of how well two plans can be laid on each other."""
    turning, fixed = sorted((first, second), key=lambda plan: plan.sketch.radius)
    if turning.is_built and fixed.is_built:
        headings, cell = likely_headings(turning, fixed, 2), _cell(turning.sketch) * _ROUGH / 2
    else:
        headings, cell = _FEW_HEADINGS, _cell(turning.sketch) * _ROUGH
    peaks = correlate(turning, fixed, headings, cell, 1)
    return peaks[0].strength if peaks else 0.0


def _rounds(source: Plan, target: Plan, depth: int) -> Iterator[_Round]:
    is_built = source.is_built and target.is_built
    headings = likely_headings(source, target, _LIKELY_HEADINGS) if is_built else _ALL_HEADINGS
    yield _Round(source, target, headings)
    if depth == QUICK:
        return
    yield _Round(source, target, headings, _TRIED_BY_SHARE, by_share=True)
    if is_built:
        yield _Round(source, target, _ALL_HEADINGS)
    ours, theirs = source.sketch, target.sketch
    if min(ours.up[2], theirs.up[2]) < _AS_LEVELLED:  # a hillside with few walls may have misled the levelling
        yield _Round(Plan(ours, Z), Plan(theirs, Z), _ALL_HEADINGS)
    if depth < TIPPED:
        return
    # Whatever the rotation, it takes some common normal of one cloud to a common normal of the other.
    tipped = [
        Plan(ours, sign * find_up(ours.face_normals, normal))
        for normal in common_normals(ours.face_normals, _COMMON_NORMALS)
        for sign in (1, -1)
    ]
    for normal in common_normals(theirs.face_normals, 2):
        fixed = Plan(theirs, find_up(theirs.face_normals, normal))
        for turning in tipped:
            yield _Round(turning, fixed, likely_headings(turning, fixed, _LIKELY_HEADINGS), _TRIED_TIPPED)


def _try_round(this: _Round, known: list[Placement], tracker: Tracker) -> list[Placement]:
    turning, fixed, headings, count, by_share = this
    source, target, cell = turning.sketch, fixed.sketch, _cell(turning.sketch)
    probes, places = sample(source.points, 100), list(known)
    tried = [place.matrix for place in known]

    def try_starts(starts: Iterable[Floats], most: int) -> None:
        fresh = (start for start in starts if all(separation(start, old, probes) > _GATE * cell for old in tried))
        for start in islice(fresh, most):
            tracker.check()
            tried.append(start)
            with suppress(FitError):
                matrix = settle(source, target, start, _GATE * cell)
                places.append(Placement(matrix, weigh(source, target, matrix)))

    peaks = correlate(turning, fixed, headings, cell, _SHIFTS_PER_HEADING, tracker.part("", 0, 0.5), by_share=by_share)
    starts = (start for peak in peaks[: 10 * count] for start in _lift(turning, fixed, peak))
    try_starts(starts, min(count, _FIRST_TRIED))
    if not is_plain(_distinct(places, probes, source.size)):
        try_starts(starts, max(count - _FIRST_TRIED, 0))
    # Along a street the long walls fit anywhere, and drown the few across it that tell the place.
    lined_up = sorted(places[len(known) :], key=lambda place: -place.evidence.support)
    most = (len(tried) - len(known)) // 2 if count > _TRIED_TIPPED else 1
    try_starts((start for place in lined_up[:most] for start in slides(source, target, place.matrix)), most)
    return _distinct(places, probes, source.size)


def _distinct(places: Iterable[Placement], probes: Floats, size: float) -> list[Placement]:
    distinct: list[Placement] = []
    for place in sorted(places, key=lambda place: -place.evidence.score):
        if all(separation(place.matrix, other.matrix, probes) > _SAME_PLACE * size for other in distinct):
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
