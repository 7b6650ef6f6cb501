"""Where to measure: a strip across each end and each side of a marking.

Dashes, arrows, manholes and patches are all treated alike. Every pass is later measured in the same strip, so the
shape of the edge within it does not matter.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components
from scipy.spatial import cKDTree

from scanweld.arrays import Floats, Ints, Mask
from scanweld.geometry.vectors import row_dots
from scanweld.geometry.voxels import cell_keys, group_keys

ENDLESS = 20.0  # metres: longer than any dash
_CELL, _LINK = 0.15, 0.42  # metres: marked cells this close are one marking, also at 0.3 m between scan lines
_APART = 100.0  # metres of a fourth coordinate, which keep passes and signs from linking
_LONGEST = 5.0  # metres: so long a piece of a curved line is still straight to a centimetre or two
_FEWEST_POINTS = 12
_PLANE_POINTS = 64  # around a piece, which alone may be too narrow to show its plane
_TIP = 0.5  # metres at the end of a piece, which show whether it tapers or flares
_SAME_WIDTH = 1.6  # the ratio within which it does neither
_INSIDE = 0.97  # of a marking's width. Far from the scanner, every point on it counts.
_DEEP = 0.8  # of its length
_HALF_WIDTH = 0.03, 1.2  # metres
_DEPTH = 0.06, 3.0  # metres behind an edge that must be marked
_UNIFORM = np.sqrt(3)  # standard deviations from the middle of an even band to its edge


@dataclass(frozen=True, eq=False)
class PaintEdges:
    """Each has `axes` as rows: out of the marking, along its edge, and off the surface. `sign` is 1 if it is bright.

    `row` is one of its points and `count` their number. `span` is the main axis of the whole `marking`, and as long.
    """

    centre: Floats
    axes: Floats
    half_width: Floats
    depth: Floats
    sign: Ints
    row: Ints
    count: Ints
    span: Floats
    marking: Ints

    def __len__(self) -> int:
        return len(self.row)

    @property
    def outward(self) -> Floats:
        return self.axes[:, 0]

    def select(self, rows: Mask | Ints | slice) -> PaintEdges:
        return PaintEdges(*(values[rows] for values in vars(self).values()))


def find_edges(points: Floats, sign: Ints, own_pass: Ints) -> PaintEdges:
    """The edges that each pass shows. Some are none, such as where a line was cut into pieces: measuring tells."""
    rows: Ints = np.flatnonzero(sign)
    marking = connect(points[rows], 2 * own_pass[rows].astype(np.int64) + (sign[rows] > 0))
    rows, marking = _large(rows, marking)
    if not len(rows):
        vectors, numbers = np.empty((0, 3)), np.empty(0)
        return PaintEdges(vectors, np.empty((0, 3, 3)), numbers, numbers, rows, rows, rows, vectors, rows)
    _, main, spread = _main_axes(points[rows], marking)
    span, whole = 2 * _UNIFORM * spread[:, None] * main, np.zeros(len(points), np.int32)
    whole[rows] = marking
    rows, piece = _large(rows, _cut(points[rows], marking))
    centre, main, _ = _main_axes(points[rows], piece)
    normal = _normals(points, centre)
    across = np.cross(normal, main)
    across /= np.maximum(np.linalg.norm(across, axis=1, keepdims=True), 1e-9)
    main, offset, count = np.cross(across, normal), points[rows] - centre[piece], np.bincount(piece)
    one = rows[np.unique(piece, return_index=True)[1]]
    u, v = (row_dots(offset, axis[piece]) for axis in (main, across))
    parts = []
    for outward, along, ahead, aside, tip in ((main, across, u, v, _TIP), (across, main, v, u, np.inf)):
        for way in (1, -1):
            reach, middle, half_width, depth = _strip(way * ahead, aside, piece, tip)
            place = centre + way * reach[:, None] * outward + middle[:, None] * along
            axes = np.stack([way * outward, along, normal], axis=1)
            parts.append((place, axes, half_width, depth, sign[one], one, count, span[whole[one]], whole[one]))
    return PaintEdges(*map(np.concatenate, zip(*parts, strict=True)))


def is_endless(marks: Floats) -> Mask:
    """Which of these marked points lie on a solid line."""
    marking = connect(marks, np.zeros(len(marks), np.int64))
    return (2 * _UNIFORM * _main_axes(marks, marking)[2] > ENDLESS)[marking] if len(marks) else marking > 0


def connect(points: Floats, label: Ints) -> Ints:
    if not len(points):
        return np.empty(0, np.int64)
    order, starts = group_keys(cell_keys(np.c_[np.floor(points / _CELL).astype(np.int64), label]))
    first = order[starts]
    tree = cKDTree(np.c_[points[first], _APART * label[first]], balanced_tree=False)
    one, other = tree.query_pairs(_LINK, output_type="ndarray").T
    links = sparse.coo_matrix((np.ones(len(one), bool), (one, other)), (len(first),) * 2)
    marking = np.empty(len(points), np.int64)
    marking[order] = np.repeat(connected_components(links, directed=False)[1], np.diff(starts, append=len(order)))
    return marking


def _large(rows: Ints, group: Ints) -> tuple[Ints, Ints]:
    is_large = np.bincount(group) >= _FEWEST_POINTS
    kept = is_large[group]
    return rows[kept], (np.cumsum(is_large) - 1)[group[kept]]


def _main_axes(points: Floats, group: Ints) -> tuple[Floats, Floats, Floats]:
    """Each group's centre, its longest axis, and the standard deviation along that."""
    count = np.maximum(np.bincount(group), 1)
    centre = np.transpose([np.bincount(group, axis) / count for axis in points.T])
    offset, covariance = (points - centre[group]).T, np.empty((len(count), 3, 3))
    for i, j in zip(*np.triu_indices(3), strict=True):
        covariance[:, i, j] = covariance[:, j, i] = np.bincount(group, offset[i] * offset[j]) / count
    variances, axes = np.linalg.eigh(covariance)
    return centre, axes[:, :, 2], np.sqrt(np.maximum(variances[:, 2], 0))


def _cut(points: Floats, marking: Ints) -> Ints:
    """Into equal lengths, and again where a line bends or branches."""
    piece = marking
    for _ in range(3):
        centre, main, spread = _main_axes(points, piece)
        length = 2 * _UNIFORM * np.maximum(spread, 1e-6)
        parts = np.ceil(length / _LONGEST).astype(np.int64)
        if parts.max() == 1:
            break
        share = row_dots(points - centre[piece], main[piece]) / length[piece] + 0.5
        piece = (np.cumsum(parts) - parts)[piece] + np.clip(share * parts[piece], 0, parts[piece] - 1).astype(np.int64)
    return piece


def _normals(points: Floats, places: Floats) -> Floats:
    tree = cKDTree(points, balanced_tree=False, compact_nodes=False, leafsize=64)
    near = points[tree.query(places, min(_PLANE_POINTS, len(points)))[1]]
    near -= near.mean(axis=1, keepdims=True)
    return np.linalg.eigh(near.transpose(0, 2, 1) @ near)[1][:, :, 0]


def _strip(ahead: Floats, aside: Floats, piece: Ints, tip: float) -> tuple[Floats, Floats, Floats, Floats]:
    """How far ahead each piece ends; and the middle, half width and depth of the strip there."""
    count, end = np.bincount(piece), np.full(piece.max() + 1, -np.inf)
    np.maximum.at(end, piece, ahead)
    at_tip = ahead >= end[piece] - tip
    tip_count = np.bincount(piece, at_tip)
    middle = np.bincount(piece, aside * at_tip) / tip_count
    tip_spread = np.sqrt(np.bincount(piece, (aside - middle[piece]) ** 2 * at_tip) / tip_count)
    spread, length = (np.sqrt(np.bincount(piece, values**2) / count) for values in (aside, ahead))
    # A straight stripe is known best from all its points.
    is_even = (tip_spread < _SAME_WIDTH * spread) & (spread < _SAME_WIDTH * tip_spread + _HALF_WIDTH[0])
    half_width = np.clip(_INSIDE * _UNIFORM * np.where(is_even, spread, tip_spread), *_HALF_WIDTH)
    return end, middle * ~is_even, half_width, np.clip(_DEEP * 2 * _UNIFORM * length, *_DEPTH)
