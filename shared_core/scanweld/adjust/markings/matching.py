"""Find the edges of a survey's markings once, and measure them in every pass as the correction improves."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from scipy.spatial import cKDTree

from scanweld.adjust.markings.rows import MarkingRows
from scanweld.adjust.model.corrections import Corrections
from scanweld.adjust.model.passes import Passes
from scanweld.adjust.model.route import route_axes
from scanweld.adjust.patches.paint import PaintSample
from scanweld.arrays import Floats, Ints, Mask
from scanweld.features.paint.consensus import agreed_shifts, is_beyond_chance
from scanweld.features.paint.crossings import Crossings, as_measured, find_crossings, is_along, least_of
from scanweld.features.paint.edges import ENDLESS, PaintEdges, find_edges
from scanweld.geometry.vectors import row_dots
from scanweld.progress import SILENT, Tracker

CLOSE = 0.5  # metres within which an edge is sought once the passes agree
_LENGTHWISE = 0.3  # an edge that faces along the route by less runs along it
_SHARP_SIDE = 0.03  # metres. Sides are plenty, and those that their own pass sees worse add only time.
_WIDEST = 4.5  # metres across the route: a wider band may be a flicker of the scanner, or a tunnel's joint
_OTHER_TRACK = 0.15  # metres beyond its width by which two looks' distances from a stripe must differ
_SAME_EDGE, _SAME_WAY = 0.3, 0.7  # metres, and the cosine
_GRADIENT = 0.015  # metres per metre by which two passes' drifts may change against each other
_PARTNERS = 6  # of each look at an edge; more add only time
_HELD_BACK = 5  # one edge in so many; an odd number, so that starts and ends of dashes take turns
_SIDEWAYS_REACH = 1.5  # metres: less than half a lane


@dataclass(frozen=True, eq=False)
class SurveyMarkings:
    """The `edges` were found when their own points lay `seen_at`. `look` numbers each point's pass and scanner.

    With `has_track`, the knots' pivots are the scanner's own path.
    """

    paint: PaintSample
    own_pass: Ints
    look: Ints
    edges: PaintEdges
    is_lengthwise: Mask
    is_check: Mask
    seen_at: Floats
    has_track: bool

    @classmethod
    def find(
        cls,
        paint: PaintSample,
        passes: Passes,
        corrections: Corrections,
        needs_lines: Mask,
        reach: float,
        has_track: bool,
    ) -> SurveyMarkings:
        """The sides of lines are many, and are measured only at the knots that say `needs_lines`."""
        paint = paint.select(corrections.covers(paint.points.time))
        time, scanner = paint.points.time, paint.points.scanner
        own_pass, points = passes.at(time).astype(np.int32), corrected(paint, corrections)
        look = own_pass * (int(scanner.max(initial=0)) + 2) + scanner + 1
        edges = find_edges(points, paint.sign, own_pass)
        knot = corrections.nearest(time[edges.row])
        forward, sideways = route_axes(corrections)[knot, :2].transpose(1, 0, 2)
        is_lengthwise = np.abs(row_dots(edges.outward, forward)) < _LENGTHWISE
        is_band = np.hypot(row_dots(edges.span, sideways), edges.span[:, 2]) > _WIDEST
        is_endless = np.linalg.norm(edges.span, axis=1) > ENDLESS
        is_end = np.abs(row_dots(edges.outward, edges.span)) > _SAME_WAY * np.linalg.norm(edges.span, axis=1)
        is_wanted_side = needs_lines[knot] & (has_track | ~is_endless)
        useful = np.where(is_lengthwise, is_wanted_side, np.where(is_endless, is_end, ~is_band))
        edges, is_lengthwise = edges.select(useful), is_lengthwise[useful]

        edges, own = as_measured(edges, points, paint.level, look, own_pass)
        is_sharp = ~is_lengthwise[own.edge] | (own.sigma < _SHARP_SIDE)
        edges, is_lengthwise = edges.select(is_sharp), is_lengthwise[own.edge][is_sharp]
        is_check = np.zeros(len(edges), bool)
        if not is_lengthwise.any():  # the passes then lie in their lanes, and the solid lines are of no more use
            kept = is_along(points, edges, np.full(len(edges), reach + CLOSE), CLOSE)
            kept[edges.row] = True
            edges = replace(edges, row=np.cumsum(kept)[edges.row] - 1)
            paint, own_pass, look = paint.select(kept), own_pass[kept], look[kept]
        seen_at = corrected(paint.select(edges.row), corrections)
        return cls(paint, own_pass, look, edges, is_lengthwise, is_check, seen_at, has_track)

    def select(self, kept: Mask) -> SurveyMarkings:
        columns = {name: getattr(self, name)[kept] for name in ("is_lengthwise", "is_check", "seen_at")}
        return replace(self, edges=self.edges.select(kept), **columns)

    def edges_at(self, corrections: Corrections) -> PaintEdges:
        move = corrected(self.paint.select(self.edges.row), corrections) - self.seen_at
        return replace(self.edges, centre=self.edges.centre + move)

    def each_once(self, corrections: Corrections) -> SurveyMarkings:
        """Of an edge that several passes found, the best seen. Some are then held back, evenly along each pass."""
        edges = self.edges_at(corrections)
        one, other = cKDTree(edges.centre).query_pairs(_SAME_EDGE, output_type="ndarray").T
        is_same = row_dots(edges.outward[one], edges.outward[other]) * edges.sign[one] * edges.sign[other] > _SAME_WAY
        kept = np.ones(len(edges), bool)
        kept[np.where(edges.count[one] < edges.count[other], one, other)[is_same]] = False
        once = self.select(kept)
        rank = np.argsort(np.lexsort((self.paint.points.time[once.edges.row], once.is_lengthwise)))
        return replace(once, is_check=rank % _HELD_BACK == _HELD_BACK // 2)

    def match(
        self, corrections: Corrections, reach: float, likely: Floats, tracker: Tracker = SILENT
    ) -> tuple[MarkingRows, MarkingRows]:
        """The rows to use, and those to check on, which nothing has sifted. `likely` is the drift at each knot."""
        edges, points, time = self.edges_at(corrections), corrected(self.paint, corrections), self.paint.points.time
        reaches = np.where(self.is_lengthwise, min(reach, _SIDEWAYS_REACH), reach)
        found = find_crossings(edges, points, self.paint.level, self.look, reaches, tracker)
        first, second = self.own_pass[edges.row[found.edge]], self.own_pass[found.row]
        is_nearest = np.zeros(len(found), bool)
        is_nearest[least_of(found.edge * (int(self.look.max(initial=0)) + 1) + found.look, np.abs(found.offset))] = True
        is_check, is_own = self.is_check[found.edge], first == second
        voting = np.flatnonzero(~is_check & ~is_own)
        pair = np.unique(
            first.astype(np.int64) * (int(self.own_pass.max(initial=0)) + 1) + second, return_inverse=True
        )[1]
        knots = corrections.nearest(time[found.row[voting]]), corrections.nearest(time[edges.row[found.edge[voting]]])
        counts, gate = is_nearest & (is_check | is_own & (np.abs(found.offset) < CLOSE / 2)), np.zeros(len(found))
        counts[voting], gate[voting] = agreed_shifts(
            edges, found.select(voting), pair[voting], np.hypot(likely[knots[0]], likely[knots[1]]), _GRADIENT
        )
        agreed = voting[counts[voting]]
        counts[agreed] = is_beyond_chance(found.sigma[agreed], pair[agreed])
        rows = self._paired(edges, found.select(counts), gate[counts], points, corrections)
        return rows.select(~self.is_check[rows.edge]), rows.select(self.is_check[rows.edge])

    def _paired(
        self, edges: PaintEdges, found: Crossings, gate: Floats, points: Floats, corrections: Corrections
    ) -> MarkingRows:
        """With these shares, all pairs of an edge say what its looks say about an edge whose place is unknown."""
        raw, direction = self.paint.points.select(found.row), edges.outward[found.edge]
        place = raw.points() + edges.centre[found.edge] + found.offset[:, None] * direction - points[found.row]
        one, other = np.arange(len(found)).repeat(_PARTNERS), np.tile(1 + np.arange(_PARTNERS), len(found))
        one, other = one[one + other < len(found)], (one + other)[one + other < len(found)]
        is_pair = (found.edge[one] == found.edge[other]) & (
            self.own_pass[found.row[one]] != self.own_pass[found.row[other]]
        )
        pairs = np.c_[one, other][is_pair]
        # What a scanner draws keeps its distance from it, in each pass alike, and has no ends that match.
        aside = np.abs(row_dots(place - corrections.at(corrections.pivot, raw.time), direction))[pairs]
        edge = found.edge[pairs[:, 0]]
        is_endless = np.linalg.norm(edges.span[edge], axis=1) > ENDLESS
        with_ends = edges.marking[edge[~self.is_lengthwise[edge] & ~self.is_check[edge]]]
        may_be_drawn = (
            self.is_lengthwise[edge]
            & (is_endless | self.has_track & ~np.isin(edges.marking[edge], with_ends))
            & (np.ptp(aside, axis=1) < _OTHER_TRACK + 2 * edges.depth[edge])
        )
        pairs, edge = pairs[~may_be_drawn], edge[~may_be_drawn]
        weight = found.sigma**-2
        return MarkingRows(
            edge,
            place[pairs],
            raw.time[pairs],
            raw.scanner[pairs],
            direction[pairs[:, 0]],
            np.linalg.norm(found.sigma[pairs], axis=1),
            found.slack[pairs].max(axis=1),
            weight[pairs].sum(axis=1) / np.bincount(found.edge, weight)[edge],
            gate[pairs].sum(axis=1),
            self.is_lengthwise[edge],
        )


def corrected(paint: PaintSample, corrections: Corrections) -> Floats:
    return np.ascontiguousarray(corrections.correct(paint.points.points(), paint.points.time, paint.points.scanner))
