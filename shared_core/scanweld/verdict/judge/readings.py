"""How far sampled places lie from another look at them, before and after a correction.

The places are chosen in the input. Their neighbours are then found afresh in each state, so a place that the
correction tears from its partner shows as far from it, and does not drop out.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, fields

import numpy as np
from scipy.spatial import cKDTree

from scanweld.adjust.districts.parcels import Parcel, cut_districts, inside, reaching, widened
from scanweld.adjust.districts.shelf import Shelf
from scanweld.adjust.model.corrections import Corrections
from scanweld.adjust.model.passes import REFERENCE, Passes
from scanweld.adjust.patches.sample import MOMENT, PointSample, one_per_cell
from scanweld.arrays import Floats, Ints, Mask
from scanweld.compare.surface import LocalPlanes, are_alike
from scanweld.geometry.sampling import spread_indices
from scanweld.geometry.vectors import row_dots
from scanweld.geometry.voxels import cell_keys, first_of_each

NEIGHBOURS = 10
_ON_PLANE = NEIGHBOURS / (NEIGHBOURS - 3)  # fitting a plane hides three points' worth of variance
_PLACES, _PLACES_PER_KNOT = 40_000, 120  # whichever is more
_DENSEST = 0.3  # of the points; closer places share most of their neighbours
_WITHIN_SHARE = 0.5  # as many places again compare two moments of one pass
TILE_POINTS = 250_000  # measured at a time, so that memory does not follow the survey's length
_NARROWEST = 5.0  # margins of a tile
_MEETING = 5  # spacings: two looks that have points in one cube of this size see the same place
_WIDEST = 3  # spacings: the length of a neighbourhood that is still one place
_LEAST_INTERVAL = 0.7  # seconds; closer moments share their drift
_SAME_SURFACE = 0.5  # metres; planes that are farther apart may be two things
_APART = 1e5  # metres on a fourth axis, which keeps the looks from each other in one tree


@dataclass(frozen=True, eq=False)
class SampledSurvey:
    """The raw points of a survey and of its reference, about `spacing` apart."""

    survey: Sequence[Parcel[PointSample]]
    reference: Sequence[Parcel[PointSample]]
    spacing: float
    shelf: Shelf


@dataclass(frozen=True, eq=False)
class Readings:
    """One row per place and other look. Columns with two entries hold the state before and after.

    `distance` is to the other look's nearest point. `gap` is along `normal`: to its plane where `on_plane`, and else to
    that point. Where the place is not `flat`, only `distance` has a meaning. `noise` is the standard deviation of a gap
    that `roughness`, that of single points, explains. `move` and `other_move` are what the correction does to the two.
    """

    position: Floats
    normal: Floats
    flat: Mask
    time: Floats
    other_time: Floats
    own_pass: Ints
    other_pass: Ints
    scanner: Ints
    other_scanner: Ints
    distance: Floats
    gap: Floats
    on_plane: Mask
    noise: Floats
    roughness: Floats
    move: Floats
    other_move: Floats

    def __len__(self) -> int:
        return len(self.time)

    @property
    def meets(self) -> Mask:
        """Per state, whether the two looks show the same plane."""
        return self.on_plane & (np.abs(self.gap) < _SAME_SURFACE)

    def select(self, rows: Mask | Ints) -> Readings:
        return Readings(*(column[rows] for column in vars(self).values()))

    @classmethod
    def join(cls, parts: Sequence[Readings]) -> Readings:
        return cls(*(np.concatenate([getattr(part, field.name) for part in parts]) for field in fields(cls)))


@dataclass(frozen=True, eq=False)
class _Looks:
    """Points in both `states`, (2, n, 3). Those with one `look` are compared with those of another as a whole."""

    states: Floats
    time: Floats
    own_pass: Ints
    scanner: Ints
    look: Ints

    def select(self, rows: Mask | Ints) -> _Looks:
        return _Looks(self.states[:, rows], self.time[rows], self.own_pass[rows], self.scanner[rows], self.look[rows])


@dataclass(frozen=True, eq=False)
class Tile:
    """A `box` of the map, with the parcels that reach into it or its `margin`.

    `per_point` of its points become places.
    """

    box: Floats
    margin: float
    survey: list[Parcel[PointSample]]
    reference: list[Parcel[PointSample]]
    spacing: float
    per_point: float


def cut_tiles(sampled: SampledSurvey, corrections: Corrections) -> list[Tile]:
    per_point = max(_PLACES, _PLACES_PER_KNOT * len(corrections)) / max(sum(own.count for own in sampled.survey), 1)
    margin = (_MEETING + _WIDEST) * sampled.spacing + 2 * float(np.linalg.norm(corrections.shift, axis=1).max())
    boxes = cut_districts(sampled.survey, TILE_POINTS, sampled.spacing, _NARROWEST * margin)
    survey, reference = (
        reaching(own, [widened(box, margin) for box in boxes]) for own in (sampled.survey, sampled.reference)
    )
    return [
        Tile(box, margin, own, fixed, sampled.spacing, per_point)
        for box, own, fixed in zip(boxes, survey, reference, strict=True)
    ]


def take_readings(tile: Tile, passes: Passes, corrections: Corrections) -> tuple[Readings, float]:
    """Compare each pass with the others and the reference, and each moment and scanner with the others of its pass.

    Also gives the largest move of a point.
    """
    box, spacing, wider = tile.box, tile.spacing, widened(tile.box, tile.margin)
    own, reference = (PointSample.join([one.load(wider) for one in own]) for own in (tile.survey, tile.reference))
    own = own.select(corrections.covers(own.time))
    points, fixed = own.points(), reference.points()
    own_pass = np.r_[passes.at(own.time), np.full(len(fixed), REFERENCE)]
    corrected, scanner = corrections.correct(points, own.time, own.scanner), np.pad(own.scanner, (0, len(fixed)))
    states = np.array([np.vstack([points, fixed]), np.vstack([corrected, fixed])])
    by_pass = _Looks(states, np.r_[own.time, np.full(len(fixed), np.nan)], own_pass, scanner, own_pass + 1)
    moment = np.floor(own.time / MOMENT) * (int(own.scanner.max(initial=0)) + 1) + own.scanner
    moment = np.unique(moment, return_inverse=True)[1]
    by_moment = _Looks(states[:, : len(own)], own.time, own_pass[: len(own)], own.scanner, moment)
    count = tile.per_point * np.count_nonzero(inside(points.T, box))
    evenly = by_pass.select(_one_per_look(by_pass, spacing))
    parts = [
        _measure(evenly, *_pair(evenly, box, count, spacing, within=False), spacing, corrections),
        _measure(by_moment, *_pair(by_moment, box, _WITHIN_SHARE * count, spacing, within=True), spacing, corrections),
    ]
    return Readings.join(parts), float(np.sqrt(row_dots(corrected - points, corrected - points).max(initial=0)))


def _one_per_look(looks: _Looks, spacing: float) -> Ints:
    """A spinning scanner samples a cell at many moments. Any of them may stand for the pass."""
    shuffled = np.random.default_rng(0).permutation(len(looks.time))
    return np.sort(shuffled[one_per_cell(looks.states[0, shuffled], looks.look[shuffled], spacing)])


def _pair(looks: _Looks, tile: Floats, count: float, spacing: float, *, within: bool) -> tuple[Ints, Ints]:
    """About `count` of the tile's points, and for each another look that has points near it in either state."""
    own = np.flatnonzero(inside(looks.states[0].T, tile) & (looks.own_pass != REFERENCE))
    places = own[spread_indices(len(own), int(min(count, _DENSEST * len(own))))]
    if not len(places):
        return places, places
    found = []
    for points in looks.states:
        cube = cell_keys(
            np.vstack([np.floor(points.T / (_MEETING * spacing)), within * looks.own_pass]).T.astype(np.int64)
        )
        witness = first_of_each(cell_keys(np.array([cube, looks.look]).T))  # one point for each look in each cube
        first, stop = (np.searchsorted(cube[witness], cube[places], side) for side in ("left", "right"))
        place = np.repeat(places, stop - first)
        other = witness[np.arange(len(place)) + np.repeat(stop - np.cumsum(stop - first), stop - first)]
        is_other = looks.look[other] != looks.look[place]
        if within:
            is_later = np.abs(looks.time[other] - looks.time[place]) >= _LEAST_INTERVAL
            is_other &= is_later | (looks.scanner[other] != looks.scanner[place])
        found.append(np.c_[place, looks.look[other]][is_other])
    offers = np.vstack(found)
    offers = offers[np.random.default_rng(0).permutation(len(offers))]
    place, look = offers[np.unique(offers[:, 0], return_index=True)[1]].T
    return place, look


def _measure(looks: _Looks, place: Ints, other_look: Ints, spacing: float, corrections: Corrections) -> Readings:
    is_full = np.bincount(looks.look) >= NEIGHBOURS
    is_usable = is_full[looks.look[place]] & is_full[other_look]
    place, other_look = place[is_usable], other_look[is_usable]
    trees = [_tree(points, looks.look) if len(place) else None for points in looks.states]

    def neighbours(state: int, centre: Floats, look: Ints) -> Ints:
        if (tree := trees[state]) is None:
            return np.empty((0, NEIGHBOURS), np.int64)
        return tree.query(np.c_[centre, _APART * look], NEIGHBOURS)[1]

    members = neighbours(0, looks.states[0, place], looks.look[place])
    planes = [LocalPlanes.through(points[members]) for points in looks.states]
    flat = (planes[0].flat | planes[1].flat) & (planes[0].length < _WIDEST * spacing)
    columns = []
    for state, (points, own) in enumerate(zip(looks.states, planes, strict=True)):
        centre = np.where(flat[:, None], own.centre, points[place])
        others = neighbours(state, centre, other_look)
        columns.append((others[:, 0], *_compare(own, centre, points[others])))
    nearest, distance, gap, on_plane, noise = (np.stack(pair, axis=1) for pair in zip(*columns, strict=True))

    partner = np.where(distance[:, 0] < distance[:, 1], nearest[:, 0], nearest[:, 1])
    start, other_time = looks.states[0, place], looks.time[partner]
    moves = np.isfinite(other_time)
    other_move = np.zeros_like(start)
    other_move[moves] = (
        corrections.correct(start[moves], other_time[moves], looks.scanner[partner[moves]]) - start[moves]
    )
    return Readings(
        position=np.where(flat[:, None], planes[1].centre, looks.states[1, place]),
        normal=planes[1].normal,
        flat=flat,
        time=looks.time[place],
        other_time=other_time,
        own_pass=looks.own_pass[place],
        other_pass=looks.own_pass[partner],
        scanner=looks.scanner[place],
        other_scanner=looks.scanner[partner],
        distance=distance,
        gap=gap,
        on_plane=on_plane & flat[:, None],
        noise=noise,
        roughness=planes[1].thickness * np.sqrt(_ON_PLANE),
        move=looks.states[1, place] - start,
        other_move=other_move,
    )


def _tree(points: Floats, look: Ints) -> cKDTree:
    return cKDTree(np.c_[points, _APART * look], leafsize=32, balanced_tree=False, compact_nodes=False)


def _compare(own: LocalPlanes, centre: Floats, neighbours: Floats) -> tuple[Floats, Floats, Mask, Floats]:
    """The distance, the gap, whether that is between planes, and its noise, as in M3C2 (Lague et al., equation 1)."""
    other, to_nearest = LocalPlanes.through(neighbours), centre - neighbours[:, 0]
    side = np.sign(row_dots(own.normal, other.normal))
    normal = own.normal + side[:, None] * other.normal  # on a curved surface, only the mean is unbiased
    normal /= np.linalg.norm(normal, axis=1, keepdims=True)
    offset = centre - other.centre
    between = row_dots(offset, normal)
    aside = np.maximum(row_dots(offset, offset) - between**2, 0) / (other.width**2 + 1e-12)
    on_plane = other.flat & are_alike(own.normal, other.normal) & (aside < 2**2)
    variance = _ON_PLANE * (own.thickness**2 + other.thickness**2) * (1 + aside / 4) / NEIGHBOURS
    return (
        np.linalg.norm(to_nearest, axis=1),
        np.where(on_plane, between, row_dots(to_nearest, own.normal)),
        on_plane,
        np.sqrt(np.where(on_plane, variance, _ON_PLANE * own.thickness**2 * (1 + 3 / NEIGHBOURS))),
    )
