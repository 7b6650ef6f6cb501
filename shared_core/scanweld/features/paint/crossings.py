"""Where each look crosses an edge: between its last point on the marking and its first one beyond.

No picture is formed, since pixels would take on the pattern of the scan lines.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from itertools import chain

import numpy as np
from scipy.spatial import cKDTree

from scanweld.arrays import Floats, Ints, Mask
from scanweld.features.paint.contrast import LEAST_CONTRAST, is_beside
from scanweld.features.paint.edges import PaintEdges
from scanweld.progress import SILENT, Tracker

_OFF_SURFACE = 0.06  # metres: a point farther off is on a vehicle
_SHORTEST_PROBE = 0.3  # metres of a strip that one search covers
_SEPARATION = 4.0  # standard deviations between two kinds of points; one kind cut in two gives 2.7 to 3.5
_SUREST = 3.0  # the log of the odds that one point gives at most, since it may be dirt or lie beside the marking
_PURE = 0.6  # of the points' mean vote, on each side of an edge: four in five are then of the right kind
_BEYOND = 0.8  # metres at most that are judged past an edge, since the next dash may follow soon
_WIDEST_GAP = 2.5  # metres without a point; an edge in a wider one is hidden
_GAPS = np.arange(-12, 13)  # around the likeliest, in which the edge may lie too
_CLEAR = 0.75  # the chance from which the likeliest gap is taken to be the one
_LEAST_SIGMA = 0.005  # metres: the beam's footprint, and a ragged edge
_OWN_REACH = 0.25  # metres from a marking's last point
_BATCH = 300  # edges


@dataclass(frozen=True, eq=False)
class Crossings:
    """`offset` is outward from the centre of `edge`. `row` is the last point on the marking.

    Of `sigma`, a part is the gap between two points, anywhere within which the edge may lie: `slack` to either side.
    """

    edge: Ints
    look: Ints
    offset: Floats
    sigma: Floats
    slack: Floats
    row: Ints

    def __len__(self) -> int:
        return len(self.edge)

    def select(self, rows: Mask | Ints) -> Crossings:
        return Crossings(*(values[rows] for values in vars(self).values()))


def find_crossings(
    edges: PaintEdges, points: Floats, level: Ints, look: Ints, reach: Floats, tracker: Tracker = SILENT
) -> Crossings:
    """All of them within each edge's `reach`. A `look` is one scanner in one pass, and has a gain of its own."""
    none = np.empty(0, np.int64)
    parts: list[tuple[Ints, Ints, Floats, Floats, Floats, Ints]] = [
        (none, none, np.empty(0), np.empty(0), np.empty(0), none)
    ]
    if len(edges):
        edge, ahead, length = _probes(edges, reach)
        places = edges.centre[edge] + ahead[:, None] * edges.outward[edge]
        radius = np.sqrt((length / 2) ** 2 + edges.half_width[edge] ** 2 + _OFF_SURFACE**2)
        near = np.flatnonzero(is_beside(points, places, float(radius.max())))
        tree = cKDTree(points[near], balanced_tree=False, compact_nodes=False, leafsize=32)
        for start in tracker.over(range(0, len(edges), _BATCH)):
            probes = np.arange(*np.searchsorted(edge, [start, start + _BATCH]))
            found = tree.query_ball_point(places[probes], radius[probes], return_sorted=False)
            probe, row = np.repeat(probes, list(map(len, found))), near[np.fromiter(chain(*found), np.int64)]
            own = edge[probe]
            u, v, w = np.einsum("nij,nj->in", edges.axes[own], points[row] - places[probe])
            inside = (np.abs(u) < length[probe] / 2) & (np.abs(v) < edges.half_width[own]) & (np.abs(w) < _OFF_SURFACE)
            if inside.any():
                row = row[inside]
                parts.append(_steps(edges, own[inside], look[row], (u + ahead[probe])[inside], level[row], row))
    crossings = Crossings(*map(np.concatenate, zip(*parts, strict=True)))
    return crossings.select(np.abs(crossings.offset) - crossings.slack < reach[crossings.edge])


def as_measured(
    edges: PaintEdges, points: Floats, level: Ints, look: Ints, own_pass: Ints
) -> tuple[PaintEdges, Crossings]:
    """The edges that their own pass crosses, each moved to its sharpest crossing; and those crossings."""
    own = find_crossings(edges, points, level, look, np.full(len(edges), _OWN_REACH))
    own = own.select(own_pass[own.row] == own_pass[edges.row[own.edge]])
    own = own.select(least_of(own.edge, own.sigma))
    edges = edges.select(own.edge)
    return replace(edges, centre=edges.centre + own.offset[:, None] * edges.outward, row=own.row), own


def least_of(group: Ints, values: Floats) -> Ints:
    order = np.lexsort((values, group))
    return order[np.unique(group[order], return_index=True)[1]]


def is_along(points: Floats, edges: PaintEdges, reach: Floats, margin: float) -> Mask:
    """True for all points within `margin` of the middle line of a strip."""
    edge, ahead, _ = _probes(edges, reach)
    return is_beside(points, edges.centre[edge] + ahead[:, None] * edges.outward[edge], margin)


def _probes(edges: PaintEdges, reach: Floats) -> tuple[Ints, Floats, Floats]:
    """Each strip as a row of short parts: their edge, the offset of their middle, and their length."""
    half = reach + edges.depth
    count = np.ceil(half / np.maximum(edges.half_width, _SHORTEST_PROBE / 2)).astype(np.int64)
    edge = np.repeat(np.arange(len(edges)), count)
    number, length = np.arange(len(edge)) - (np.cumsum(count) - count)[edge], (2 * half / count)[edge]
    return edge, (number + 0.5) * length - half[edge], length


def _steps(
    edges: PaintEdges, edge: Ints, look: Ints, offset: Floats, level: Ints, row: Ints
) -> tuple[Ints, Ints, Floats, Floats, Floats, Ints]:
    group = np.unique(edge * (int(look.max()) + 1) + look, return_inverse=True)[1]
    line = offset + group * (np.ptp(offset) + 4 * edges.depth.max() + _WIDEST_GAP)  # all strips, end to end
    order = np.argsort(line)
    edge, look, row, offset, line = edge[order], look[order], row[order], offset[order], line[order]
    group = group[order]
    odds = _odds(level[order].astype(float) * edges.sign[edge], group)
    total, votes = (np.r_[0, np.cumsum(values)] for values in (odds, np.sign(odds)))

    last = np.flatnonzero((odds[:-1] > 0) & (odds[1:] < 0) & (np.diff(line) < _WIDEST_GAP))
    depth = edges.depth[edge[last]]
    start, stop = (
        np.searchsorted(line, line[last] - depth),
        np.searchsorted(line, line[last + 1] + np.minimum(depth, _BEYOND)),
    )
    within, beyond = votes[last + 1] - votes[start], votes[last + 1] - votes[stop]
    is_pure = (within >= np.maximum(2, _PURE * (last + 1 - start))) & (beyond >= _PURE * (stop - last - 1))
    last, depth = last[is_pure], depth[is_pure]
    if len(last):  # a ragged edge has several steps, of which the likeliest stands for all
        same = np.cumsum(np.diff(line[last], prepend=-np.inf) > np.minimum(depth, _BEYOND))
        ranked = np.lexsort((-total[last + 1], same))
        last = last[ranked[np.unique(same[ranked], return_index=True)[1]]]

    gaps = np.clip(last[:, None] + _GAPS, 0, max(len(line) - 2, 0))
    width = (line[gaps + 1] - line[gaps]) * (group[gaps] == group[last, None]) * (group[gaps + 1] == group[last, None])
    weight = (width + 1e-9 * (_GAPS == 0)) * np.exp(np.minimum(total[gaps + 1] - total[last + 1, None], 0))
    weight /= weight.sum(axis=1, keepdims=True)
    # A rare stray point is for the robust loss. Allowing for it here would blur every edge by a whole gap.
    weight[weight[:, _GAPS == 0].ravel() > _CLEAR] = _GAPS == 0
    middle = offset[gaps] + width / 2
    mean = (weight * middle).sum(axis=1)
    variance = (weight * ((middle - mean[:, None]) ** 2 + width**2 / 12)).sum(axis=1)
    slack = np.minimum((line[last + 1] - line[last]) / 2, np.sqrt(3 * variance))
    return edge[last], look[last], mean, np.sqrt(variance + _LEAST_SIGMA**2), slack, row[last]


def _odds(value: Floats, group: Ints) -> Floats:
    """The log of the odds that each point is on the marking. Zero in a group that does not hold two kinds of points."""
    starts, count = np.flatnonzero(np.diff(group, prepend=-1)), np.bincount(group)
    high, low = np.maximum.reduceat(value, starts), np.minimum.reduceat(value, starts)
    for _ in range(4):
        is_high = value > ((high + low) / 2)[group]
        highs = np.bincount(group, is_high)
        high = np.bincount(group, value * is_high) / np.maximum(highs, 1)
        low = np.bincount(group, value * ~is_high) / np.maximum(count - highs, 1)
    scatter = np.bincount(group, (value - np.where(is_high, high[group], low[group])) ** 2) / np.maximum(count - 2, 1)
    step, scatter = high - low, np.maximum(scatter, 1.0)
    is_clear = (highs > 0) & (step > np.maximum(LEAST_CONTRAST, _SEPARATION * np.sqrt(scatter)))
    return np.clip((value - ((high + low) / 2)[group]) * (is_clear * step / scatter)[group], -_SUREST, _SUREST)
