"""Read the clouds again where markings alone fix the position, and do so poorly. No other survey pays for this."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from scanweld.adjust.districts.shelf import Shelf
from scanweld.adjust.model.corrections import Corrections, blend
from scanweld.adjust.model.passes import Passes
from scanweld.adjust.model.route import route_axes, route_distance
from scanweld.adjust.model.scanners import Scanners
from scanweld.adjust.patches.blocks import Block
from scanweld.adjust.patches.reduction import with_real_times
from scanweld.arrays import Floats, Ints, Mask
from scanweld.features.fixtures import find_fixtures
from scanweld.features.paint.contrast import levels_of
from scanweld.features.paint.texture import CELL, is_mottling
from scanweld.geometry.voxels import cell_keys, group_keys
from scanweld.parallel import ordered_map
from scanweld.progress import Tracker

_WIDEST = 25.0  # metres from the route: farther out, points are too sparse to add anything
_HIGHEST_ROAD = 0.5  # metres above the pivot, which may be the scanner or the middle of the points
_STEEPEST = 0.2  # metres per metre: a steeper route is the jitter of a vehicle that stands


@dataclass(frozen=True, eq=False)
class PointGroups:
    """The mean corrected place, time and level of each group of `count` points from one scanner in one pass."""

    place: Floats
    time: Floats
    level: Floats
    count: Floats
    scanner: Ints

    def __len__(self) -> int:
        return len(self.time)

    def select(self, rows: Ints) -> PointGroups:
        return PointGroups(*(values[rows] for values in vars(self).values()))

    def merged(self, rows: Ints, keys: Ints) -> PointGroups:
        """Of single points: one group of these `rows` for each of their `keys`."""
        if not len(rows):
            return PointGroups.join([])
        order, starts = group_keys(keys)
        rows, count = rows[order], np.diff(starts, append=len(order)).astype(np.float32)
        *xyz, time, level = (
            np.add.reduceat(own[rows], starts, dtype=float) / count for own in (*self.place.T, self.time, self.level)
        )
        return PointGroups(np.transpose(xyz), time, level.astype(np.float32), count, self.scanner[rows[starts]])

    @classmethod
    def join(cls, parts: Sequence[PointGroups]) -> PointGroups:
        numbers = np.empty(0, np.float32)
        nothing = cls(np.empty((0, 3)), np.empty(0), numbers, numbers, np.empty(0, np.int8))
        return cls(*(np.concatenate([getattr(own, name) for own in (nothing, *parts)]) for name in vars(nothing)))


@dataclass(frozen=True, eq=False)
class SurveyBlocks:
    blocks: Sequence[Block] = ()
    scanners: Scanners = field(default_factory=Scanners)
    shelf: Shelf = field(default_factory=Shelf)

    def cells_and_fixtures(
        self, corrections: Corrections, passes: Passes, wanted: Mask, tracker: Tracker
    ) -> tuple[PointGroups, PointGroups]:
        """The cells of the road, and the fixtures, among the points whose knot is `wanted`."""
        route, first_look = _RouteFrame.of(corrections), passes.at(corrections.time) * (len(self.scanners) + 1) + 1

        def is_needed(block: Block) -> bool:
            first, last = corrections.nearest(np.nan_to_num([block.first_time, block.last_time]))
            own = corrections.pivot[first : last + 1][wanted[first : last + 1], :2]
            return bool(((own > block.low[:2] - 2 * _WIDEST) & (own < block.high[:2] + 2 * _WIDEST)).all(axis=1).any())

        def read(block: Block) -> tuple[PointGroups, PointGroups]:
            raw = with_real_times(block.read(("intensity", *self.scanners.columns)))
            knot, share = corrections.locate(raw.time)
            place = route.places(raw.xyz, knot, share)
            rows = np.flatnonzero(wanted[knot] & (np.abs(place[:, 1]) < _WIDEST) & corrections.covers(raw.time))
            if not len(rows) or "intensity" not in raw.columns:
                return PointGroups.join([]), PointGroups.join([])
            raw, place = raw.take(rows), place[rows]
            scanner, level = self.scanners.of(raw, block.cloud.name), levels_of(raw.columns["intensity"])
            moved, once = corrections.correct(raw.xyz, raw.time, scanner), np.ones(len(raw), np.float32)
            points = PointGroups(moved, raw.time, level * once, once, scanner)
            look, low = first_look[knot[rows]].astype(np.int64) + scanner, np.flatnonzero(place[:, 2] < _HIGHEST_ROAD)
            low = low[is_mottling(level[low], place[low, 1], look[low])]
            cells = np.c_[np.floor(points.place[low, :2] / CELL).astype(np.int64), look[low]]
            return points.merged(low, cell_keys(cells) if len(low) else low), points.merged(*find_fixtures(place, look))

        parts = list(ordered_map(read, tracker.over(list(filter(is_needed, self.blocks))), tracker))
        return PointGroups.join([own for own, _ in parts]), PointGroups.join([own for _, own in parts])


@dataclass(frozen=True, eq=False)
class _RouteFrame:
    """Per knot: the raw pivot, the direction of travel in plan, the distance travelled, and the grade."""

    table: Floats

    @classmethod
    def of(cls, knots: Corrections) -> _RouteFrame:
        distance = route_distance(knots)
        grade = np.gradient(knots.pivot[:, 2]) / np.maximum(np.gradient(distance), 1e-3)
        return cls(np.c_[knots.pivot, route_axes(knots)[:, 0, :2], distance, np.clip(grade, -_STEEPEST, _STEEPEST)])

    def places(self, points: Floats, knot: Ints, share: Floats) -> Floats:
        """Along the route, across it, and above it."""
        *pivot, cos, sin, distance, grade = (blend(column, knot, share) for column in self.table.T)
        east, north, up = points.T - pivot
        ahead = east * cos + north * sin
        return np.transpose([distance + ahead, north * cos - east * sin, up - grade * ahead])
