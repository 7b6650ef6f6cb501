"""Match the markings of two scans, for the slides and turns that their surfaces leave open."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from scanweld.align.icp.degeneracy import Directions
from scanweld.align.icp.loop import Pairs, separation
from scanweld.align.icp.prepare import usable_mask
from scanweld.align.icp.shared_planes import SharedPlanes, close_gaps
from scanweld.arrays import Floats, Ints
from scanweld.errors import InputError
from scanweld.features.paint.consensus import FEWEST_EDGES, agreed_shifts, is_beyond_chance
from scanweld.features.paint.contrast import find_marks, levels_of
from scanweld.features.paint.crossings import as_measured, find_crossings
from scanweld.features.paint.edges import find_edges
from scanweld.geometry.points import as_points
from scanweld.geometry.rigid import plane_jacobian, transform
from scanweld.progress import Tracker

_ROUNDS = 4  # lines bring the scans into one lane, and only then do the ends of dashes lie in each other's strips
_REACH = 2.0  # search distances, so that a rival just beyond one is seen too
_FACING = 0.3  # metres that an edge must move outward for each metre of an open motion
_TURN = 0.02  # radians by which a scan may be off where nothing fixes its heading
_AT_REST = 0.005  # metres
_SIGMAS, _WEAR, _MOST = 2.0, 0.01, 0.6  # within which an edge agrees, the latter in metres; and how many must


@dataclass(frozen=True, eq=False)
class ScanPaint:
    """All points of a scan, with their `level` of intensity and the `matrix` that takes them to the problem's frame."""

    points: Floats
    level: Ints
    matrix: Floats

    @classmethod
    def of(cls, values: ArrayLike, intensity: NDArray[Any], matrix: Floats) -> ScanPaint:
        points = as_points(values, "A cloud")
        usable = usable_mask(points)
        return cls(points[usable], levels_of(intensity[usable]), matrix)

    def marks(self) -> tuple[Floats, Ints, Ints]:
        once = np.zeros(len(self.level), np.uint8)
        rows, sign = find_marks(self.points, self.level, once.astype(np.float32), once)
        return transform(self.matrix, self.points[rows]), self.level[rows], sign


PairPaint = Callable[[], tuple[ScanPaint, ScanPaint] | None]
"""Gives that of source and target, if they have intensity. Most pairs never ask."""


def as_intensity(values: ArrayLike, points: ArrayLike, name: str) -> NDArray[Any]:
    intensity, count = np.asarray(values), len(as_points(points, name))
    if intensity.shape != (count,) or intensity.dtype.kind not in "fiu":
        raise InputError(f"{name}'s intensity must be {count:,} numbers, one for each of its points.")
    return intensity


def match_markings(
    scans: tuple[ScanPaint, ScanPaint],
    start: Floats,
    directions: Directions,
    size: float,
    reach: float,
    tracker: Tracker,
) -> tuple[Floats, SharedPlanes] | None:
    """The matrix, and the edges that agree under it as planes."""
    (source, source_level, _), (target, level, sign) = (scan.marks() for scan in scans)
    if not (len(source) and len(target)):
        return None
    ours, theirs = np.zeros(len(source), np.int64), np.zeros(len(target), np.int64)  # each scan is one look
    edges = find_edges(target, sign, theirs)
    facing = plane_jacobian(edges.centre, edges.outward) @ directions.unconstrained
    edges = edges.select(np.linalg.norm(facing, axis=1) > _FACING)
    edges, own = as_measured(edges, target, level, theirs, theirs)
    sigma = own.sigma
    matrix, gradient = start, _TURN * bool(len(directions.shifts_and_turns()[1]))
    for _ in tracker.over(range(_ROUNDS)):
        found = find_crossings(
            edges, transform(matrix, source), source_level, ours, np.full(len(edges), _REACH * reach)
        )
        counts = agreed_shifts(edges, found, np.zeros(len(found), np.int64), np.full(len(found), reach), gradient)[0]
        found = found.select(counts)
        if len(found) < FEWEST_EDGES:
            return None
        centre, outward = edges.centre[found.edge], edges.outward[found.edge]
        pairs = Pairs(centre + found.offset[:, None] * outward, centre, outward)
        planes = SharedPlanes(pairs, found.sigma**2 + sigma[found.edge] ** 2, np.zeros(len(found)), size)
        basis = _faced(planes, directions)
        if not basis.size:
            return None
        step = close_gaps(planes, basis, float(np.abs(found.offset).max())).matrix
        matrix, planes = step @ matrix, planes.moved(step)
        if separation(step, np.eye(4), centre) < _AT_REST:
            break
    agrees = np.abs(planes.pairs.distances()) < _SIGMAS * np.sqrt(planes.variance) + _WEAR
    # Stripes alone may be what both scanners draw along their paths.
    is_whole = basis.shape == directions.unconstrained.shape
    is_proven = (
        is_whole and agrees.mean() >= _MOST and is_beyond_chance(found.sigma[agrees], 0 * found.edge[agrees]).any()
    )
    return (matrix, planes) if is_proven else None


def _faced(planes: SharedPlanes, directions: Directions) -> Floats:
    """The open motions that enough edges face. Along a line, the errors of its direction would pass for evidence."""
    rows = plane_jacobian(planes.pairs.target, planes.pairs.rows()[2]) @ directions.unconstrained
    mixes = np.linalg.eigh(rows.T @ rows)[1]
    return directions.unconstrained @ mixes[:, (np.abs(rows @ mixes) > _FACING).sum(axis=0) >= FEWEST_EDGES]
