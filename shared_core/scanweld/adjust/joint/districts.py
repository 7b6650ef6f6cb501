"""A survey's surfaces district by district, and the search for matches in all of them.

The result does not depend on where the borders run: a district also holds a margin of its neighbours' patches, and
whatever is counted per knot is added up over all districts before it is used.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from scipy.spatial import cKDTree

from scanweld.adjust.districts.parcels import Parcel, cut_districts, inside, outside_by, reaching, widened
from scanweld.adjust.districts.shelf import Drawer, Kept, Shelf
from scanweld.adjust.matching.batches import KnotSums, SurveyMatches, add_up, in_batches, products, renumbered, sums_by
from scanweld.adjust.matching.coplanarity import Matches
from scanweld.adjust.matching.partners import Requests, above_the_ground, chances, choose_partners, within_quota
from scanweld.adjust.matching.search import Search, find_matches
from scanweld.adjust.matching.surfaces import Surfaces, thin
from scanweld.adjust.model.corrections import Corrections
from scanweld.adjust.patches.planes import PLANE, ROOFLINE, Patches
from scanweld.arrays import Floats, Mask
from scanweld.parallel import core_count
from scanweld.progress import Tracker

DISTRICT_PATCHES = 100_000
_MARGIN, _MARGIN_DRIFTS = 10.0, 5.0  # metres for a wall's surroundings, and largest drifts for the widest search
_LEAST_DRIFT = 3.0  # metres, so that a cell still spans a street
_SHARING = 4.0  # metres of the margin whose patches ask too, only to count how often each patch is used
_NARROWEST = 5.0  # margins
_COARSE_VOXEL = 2.0  # metres: one patch in each is enough to find a surface
_COARSE_MATCHES, _FINE_MATCHES = 24, 90  # per knot and axis; more share their errors, and add only time
_SMALL_SURVEY = 400  # knots: a shorter survey can afford as many matches as this one
_SAMPLE, _SAMPLE_PER_KNOT = 20_000, 4  # requests whose matches the client sees, whichever is more
_SAMPLING = 7  # the draw
_FINE, _ABOVE, _COARSE = range(3)

Sieve = Callable[[Matches], Mask]
MakeSurfaces = Callable[[Patches, Patches], Surfaces]
"""From the patches of the survey and of the reference."""


@dataclass(frozen=True, eq=False)
class District:
    """The patches of its margin lie `beyond` its borders, by so many metres. For its own, that is zero."""

    surfaces: Surfaces
    beyond: Floats
    requests: Requests

    @property
    def own_requests(self) -> int:
        return int(np.count_nonzero(self.beyond[self.requests.rows] == 0))

    def within(self, margin: float) -> District:
        """The margin must hold all that ask."""
        if (is_near := self.beyond <= margin).all():
            return self
        requests = replace(self.requests, rows=np.cumsum(is_near)[self.requests.rows] - 1)
        return District(self.surfaces.select(is_near), self.beyond[is_near], requests)


@dataclass(frozen=True, eq=False)
class Districts:
    """All surfaces, or a thinned set of them for wide searches. `none` is an empty set."""

    parts: list[Kept[District]]
    boxes: list[Floats]
    requests: int
    none: Surfaces
    shelf: Shelf
    drawer: Drawer

    def match(
        self, corrections: Corrections, search: Search, tracker: Tracker, sieve: Sieve | None = None
    ) -> SurveyMatches:
        """Only the matches that pass the `sieve` are kept."""
        drawer, share = self.shelf.drawer(), max(_SAMPLE, _SAMPLE_PER_KNOT * len(corrections)) / max(self.requests, 1)
        search = replace(search, threads=1 if self.shelf.cluster else -(-core_count() // len(self.parts)))
        task = partial(_match, corrections, search, sieve, share / search.own_partners, drawer)
        found = [batch for own in self.shelf.map(task, self.parts, tracker) for batch in own]
        sample = Matches.join([Matches(self.none, self.none, np.empty(0, np.float32)), *(some for _, some in found)])
        return SurveyMatches([batch for batch, _ in found], sample, self.shelf, drawer)

    def planes_near(self, places: Floats, radius: float, corrections: Corrections, tracker: Tracker) -> Surfaces:
        """The survey's planes that the correction brings within `radius` of the (n, 3) `places`."""
        margin = radius + 2 * np.abs(corrections.shift).max() + _MARGIN
        near = [
            own for own, box in zip(self.parts, self.boxes, strict=True) if inside(places.T, widened(box, margin)).any()
        ]
        return Surfaces.join(
            [self.none, *self.shelf.map(partial(_planes_near, places, radius, corrections), near, tracker)]
        )


@dataclass(frozen=True, eq=False)
class SurveySurfaces:
    """`moments` has, for each knot, the summed `products` of one and its patches' levers."""

    fine: Districts
    coarse: Districts
    moments: Floats


@dataclass(frozen=True, eq=False)
class _Gathered:
    """`members` marks the patches of each kind of request: all, those above the ground, and the thinned ones."""

    surfaces: Surfaces
    beyond: Floats
    members: Mask


@dataclass(frozen=True, eq=False)
class Districting:
    """`some` is an even sample of the survey's surfaces. A sparse cloud has several `grids`, and asks more often."""

    make_surfaces: MakeSurfaces
    some: Surfaces
    knots: Corrections
    max_drift: float
    grids: int

    def cut(
        self, patches: Sequence[Parcel[Patches]], reference: Sequence[Parcel[Patches]], shelf: Shelf, tracker: Tracker
    ) -> SurveySurfaces:
        boxes = cut_districts(patches, DISTRICT_PATCHES, self._cell, _NARROWEST * self._margin)
        wider, count = [widened(box, self._margin) for box in boxes], len(self.knots)
        sources = list(zip(boxes, reaching(patches, wider), reaching(reference, wider), strict=True))
        waiting, drawer = shelf.drawer(), shelf.drawer()
        gathered, moments, tallies = zip(*shelf.map(partial(self._gather, waiting), sources, tracker), strict=True)
        totals = [add_up(own, 2, 3 * count) for own in zip(*tallies, strict=True)]
        made = list(shelf.map(partial(self._districts, totals, drawer), gathered, tracker))
        fine, coarse = (
            Districts(
                [part for part, _ in own], boxes, sum(n for _, n in own), self.some.select(slice(0)), shelf, drawer
            )
            for own in zip(*made, strict=True)
        )
        return SurveySurfaces(fine, coarse, add_up(moments, 10, count))

    @property
    def _cell(self) -> float:
        """The passes in one cell are each other's partners. It is whole coarse voxels, and fits in the margin."""
        return _COARSE_VOXEL * (self._margin // _COARSE_VOXEL)

    @property
    def _margin(self) -> float:
        return _MARGIN + _MARGIN_DRIFTS * max(self.max_drift, _LEAST_DRIFT)

    def _chances(self, surfaces: Surfaces) -> Floats:
        return chances(surfaces, float(np.median(self.some.height_error)) if len(self.some) else 1.0)

    def _gather(
        self, drawer: Drawer, source: tuple[Floats, list[Parcel[Patches]], list[Parcel[Patches]]]
    ) -> tuple[Kept[_Gathered], KnotSums, list[KnotSums]]:
        box, *parcels = source
        patches, reference = (Patches.join([one.load(widened(box, self._margin)) for one in own]) for own in parcels)
        surfaces = self.make_surfaces(patches, reference)
        beyond = outside_by(surfaces.centre[:2], box).astype(np.float32)
        is_own = (beyond == 0) & ~surfaces.is_reference
        is_thinned = np.bincount(thin(surfaces, _COARSE_VOXEL), minlength=len(surfaces)) > 0
        members = np.array([~surfaces.is_reference, above_the_ground(surfaces), is_thinned])
        group, chance, knot = surfaces.group, self._chances(surfaces), surfaces.knot[is_own]
        tallies = [sums_by(group[own], np.array([np.ones(len(chance)), chance])[:, own]) for own in members & is_own]
        levers = np.vstack([np.ones(len(knot)), surfaces.centre[:, is_own] - self.knots.pivot[knot].T])
        moments = sums_by(knot, np.array(list(products(levers, levers[0]))))
        return drawer.keep(_Gathered(surfaces, beyond, members)), moments, tallies

    def _districts(
        self, totals: list[Floats], drawer: Drawer, kept: Kept[_Gathered]
    ) -> list[tuple[Kept[District], int]]:
        gathered, factor = kept.load(), max(1, _SMALL_SURVEY // len(self.knots))
        surfaces, thinned, chance = gathered.surfaces, gathered.members[_COARSE], self._chances(gathered.surfaces)
        quotas = factor * _FINE_MATCHES * self.grids, _FINE_MATCHES / 2, factor * _COARSE_MATCHES
        asks = np.array([within_quota(surfaces, chance, *own) for own in zip(totals, quotas, strict=True)])
        asks[_FINE] |= surfaces.kind == ROOFLINE
        asks &= gathered.members & (gathered.beyond < _SHARING) & ~surfaces.is_reference
        coarse = surfaces.select(thinned)
        districts = (
            District(surfaces, gathered.beyond, choose_partners(surfaces, asks[_FINE] | asks[_ABOVE], self._cell)),
            District(coarse, gathered.beyond[thinned], choose_partners(coarse, asks[_COARSE, thinned], self._cell)),
        )
        return [(drawer.keep(own), own.own_requests) for own in districts]


def _match(
    corrections: Corrections, search: Search, sieve: Sieve | None, share: float, drawer: Drawer, kept: Kept[District]
) -> list[tuple[Kept[Matches], Matches]]:
    """Each batch, and its sample."""
    district, found = kept.load(), []
    shift = corrections.shift[renumbered(district.surfaces.interval)[0], :2]
    district = district.within(_SHARING + search.radius + 2 * np.abs(shift).max(initial=0))
    first, second = find_matches(district.surfaces, district.requests, corrections, search)
    for matches in in_batches(district.surfaces, first, second, district.beyond[first] == 0):
        if len(batch := matches.select(sieve(matches)) if sieve else matches):
            found.append((drawer.keep(batch), batch.select(batch.first.luck(_SAMPLING) < share)))
    return found


def _planes_near(places: Floats, radius: float, corrections: Corrections, kept: Kept[District]) -> Surfaces:
    surfaces = (district := kept.load()).surfaces.select(district.beyond == 0)
    distance = cKDTree(places).query(surfaces.corrected(corrections)[0].T, distance_upper_bound=radius)[0]
    return surfaces.select(np.isfinite(distance) & (surfaces.kind == PLANE) & ~surfaces.is_reference)
