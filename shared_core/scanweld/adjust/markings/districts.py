"""A survey's markings district by district. Each also holds those around it, and answers only for its own edges."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np
from scipy.spatial import cKDTree

from scanweld.adjust.districts.parcels import Parcel, cut_districts, inside, reaching, widened
from scanweld.adjust.districts.shelf import Drawer, Kept, Shelf
from scanweld.adjust.markings.matching import SurveyMarkings
from scanweld.adjust.markings.rows import MarkingRows
from scanweld.adjust.model.corrections import Corrections
from scanweld.adjust.model.passes import Passes
from scanweld.adjust.patches.paint import PaintSample
from scanweld.arrays import Floats, Mask
from scanweld.features.paint.consensus import NEARBY
from scanweld.progress import Tracker

DISTRICT_POINTS = 1_000_000
MARGIN = 1.5 * NEARBY  # metres: edges this near vote on each other's matches
NARROWEST = 5 * MARGIN
_EDGES = 2**32  # an edge's number is its district's times this, plus its own there


@dataclass(frozen=True, eq=False)
class SurveyPaint:
    """If `is_used` is given, only the paint that was scanned at those knots counts."""

    parcels: Sequence[Parcel[PaintSample]] = ()
    shelf: Shelf = field(default_factory=Shelf)
    is_used: Mask | None = None

    def __len__(self) -> int:
        return sum(own.count for own in self.parcels)

    def markings(
        self,
        passes: Passes,
        corrections: Corrections,
        needs_lines: Mask,
        reach: float,
        has_track: bool,
        tracker: Tracker,
    ) -> MarkedDistricts:
        boxes, drawer = cut_districts(self.parcels, DISTRICT_POINTS, 1.0, NARROWEST), self.shelf.drawer()
        wider = [widened(box, MARGIN) for box in boxes]
        find = partial(SurveyMarkings.find, passes=passes, needs_lines=needs_lines, reach=reach, has_track=has_track)
        sources = list(zip(wider, reaching(self.parcels, wider), strict=True))
        parts, counts = zip(
            *self.shelf.map(partial(_found, find, corrections, self.is_used, drawer), sources, tracker), strict=True
        )
        return MarkedDistricts(parts, boxes, sum(counts), has_track, self.shelf, drawer)


@dataclass(frozen=True, eq=False)
class MarkedDistricts:
    """The methods are those of `SurveyMarkings`, over all districts. `edges` counts those in the margins too."""

    parts: Sequence[Kept[SurveyMarkings]]
    boxes: Sequence[Floats]
    edges: int
    has_track: bool
    shelf: Shelf
    drawer: Drawer

    def match(
        self, corrections: Corrections, reach: float, likely: Floats, tracker: Tracker
    ) -> tuple[MarkingRows, MarkingRows]:
        districts = list(enumerate(zip(self.parts, self.boxes, strict=True)))
        rows, checks = zip(
            *self.shelf.map(partial(_matched, corrections, reach, likely), districts, tracker), strict=True
        )
        return MarkingRows.join(rows), MarkingRows.join(checks)

    def each_once(self, corrections: Corrections, tracker: Tracker) -> MarkedDistricts:
        return self._changed(partial(SurveyMarkings.each_once, corrections=corrections), tracker)

    def clear_of(self, places: Floats, distance: float, corrections: Corrections, tracker: Tracker) -> MarkedDistricts:
        return self._changed(partial(_clear_of, places, distance, corrections), tracker)

    def holding(self, edge: int) -> tuple[SurveyMarkings, int]:
        """The district of an edge that `match` gave, and its number there."""
        return self.parts[edge // _EDGES].load(), edge % _EDGES

    def _changed(self, change: Callable[[SurveyMarkings], SurveyMarkings], tracker: Tracker) -> MarkedDistricts:
        drawer = self.shelf.drawer()
        parts, counts = zip(*self.shelf.map(partial(_change, change, drawer), self.parts, tracker), strict=True)
        return replace(self, parts=parts, edges=sum(counts), drawer=drawer)


def own_edges(markings: SurveyMarkings, box: Floats) -> Mask:
    return inside(markings.paint.select(markings.edges.row).plan(), box)


def _found(
    find: Callable[..., SurveyMarkings],
    corrections: Corrections,
    is_used: Mask | None,
    drawer: Drawer,
    source: tuple[Floats, list[Parcel[PaintSample]]],
) -> tuple[Kept[SurveyMarkings], int]:
    paint = PaintSample.join([own.load(source[0]) for own in source[1]])
    paint = paint if is_used is None else paint.select(is_used[corrections.nearest(paint.points.time)])
    markings = find(paint, corrections=corrections)
    return drawer.keep(markings), len(markings.edges)


def _change(
    change: Callable[[SurveyMarkings], SurveyMarkings], drawer: Drawer, kept: Kept[SurveyMarkings]
) -> tuple[Kept[SurveyMarkings], int]:
    markings = change(kept.load())
    return drawer.keep(markings), len(markings.edges)


def _clear_of(places: Floats, distance: float, corrections: Corrections, markings: SurveyMarkings) -> SurveyMarkings:
    return markings.select(cKDTree(places).query(markings.edges_at(corrections).centre)[0] > distance)


def _matched(
    corrections: Corrections, reach: float, likely: Floats, district: tuple[int, tuple[Kept[SurveyMarkings], Floats]]
) -> list[MarkingRows]:
    number, (kept, box) = district
    is_own = own_edges(markings := kept.load(), box)
    found = (rows.select(is_own[rows.edge]) for rows in markings.match(corrections, reach, likely))
    return [replace(rows, edge=rows.edge.astype(np.int64) + number * _EDGES) for rows in found]
