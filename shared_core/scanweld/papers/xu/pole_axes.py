"""Poles as the things to match: the curvature filter of Xu et al., and which pole is which."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from scanweld.align.icp.loop import Pairs
from scanweld.arrays import Floats, Mask
from scanweld.features.poles import Pole, fit_cylinder
from scanweld.geometry.neighbours import TreeSearch
from scanweld.geometry.rigid import transform
from scanweld.geometry.voxels import one_per_voxel

SAME_POLE = 0.1  # metres between the axes of one pole, once aligned
_AGREEMENT = 0.3  # metres by which the shifts of two poles may differ and still vote together
_BEST_AXIS = 0.003  # metres; no axis is known better, however many points it has
_SHAFT_VOXEL = 0.02  # metres, so that a dense scan line does not pass for the surface
_CURVATURE_NEIGHBOURS = 12  # few enough to stay on one side of a pole
_RADIUS_ERROR = 0.03  # metres by which two passes' radii of one pole may differ, plus the share below
_RADIUS_SHARE = 0.25  # a short arc fixes a radius badly
_SAME_LEVEL = 1  # metres; poles farther apart in height stand on different ground


@dataclass(frozen=True, eq=False)
class Shaft:
    """A pole between the two set heights: its axis, its points, and those that pass the curvature filter."""

    centre: Floats
    lean: Floats
    radius: float
    points: Floats
    smooth: Floats

    def moved(self, shift: Floats) -> Shaft:
        return replace(self, centre=self.centre + shift, points=self.points + shift, smooth=self.smooth + shift)


def cut_shafts(points: Floats, poles: list[Pole], most_curvature: float) -> list[Shaft]:
    shafts = []
    for pole in poles:
        own = points[pole.band][one_per_voxel(points[pole.band], _SHAFT_VOXEL)]
        shafts.append(Shaft(pole.centre, pole.lean, pole.radius, own, own[curvature_filter(own, most_curvature)]))
    return shafts


def curvature_filter(points: Floats, most_curvature: float) -> Mask:
    """Equations 24 and 25, with surface variation as the curvature.

    Table 2's limit of 0.03 suits that measure, which has no unit. Any pole's mean curvature is above 0.8 per metre.
    """
    variances = TreeSearch(points).local_shape(points, _CURVATURE_NEIGHBOURS)[0]
    return variances[:, 0] <= most_curvature * variances.sum(axis=1)


def _candidates(source: list[Shaft], target: list[Shaft], matrix: Floats, reach: float) -> list[tuple[int, int]]:
    """The poles of like thickness within `reach` of each other, nearest first."""
    if not source or not target:
        return []
    moved = transform(matrix, np.array([pole.centre for pole in source]))
    gaps, nearest = TreeSearch(np.array([pole.centre for pole in target])[:, :2]).nearest(moved[:, :2], reach, count=3)
    found = sorted((gaps[i, k], int(i), int(nearest[i, k])) for i, k in np.argwhere(nearest >= 0))
    return [
        (i, j)
        for _, i, j in found
        if abs(source[i].radius - target[j].radius)
        <= _RADIUS_ERROR + _RADIUS_SHARE * max(source[i].radius, target[j].radius)
        and abs(moved[i, 2] - target[j].centre[2]) < _SAME_LEVEL
    ]


def vote_for_shift(
    source: list[Shaft], target: list[Shaft], matrix: Floats, reach: float, lone_reach: float
) -> Floats | None:
    """The level shift on which most poles agree. The paper's ICP starts without one, and so needs 0.5 m or better.

    A pole that no other supports is believed only within `lone_reach`.
    """
    found = _candidates(source, target, matrix, reach)
    if not found:
        return None
    shifts = np.array([(target[j].centre - transform(matrix, source[i].centre))[:2] for i, j in found])
    tree = TreeSearch(shifts).tree
    votes = tree.query_ball_point(shifts, _AGREEMENT, return_length=True)
    winner = np.argmax(votes)
    if votes[winner] == 1 and np.linalg.norm(shifts[winner]) > lone_reach:
        return None
    return np.r_[np.median(shifts[tree.query_ball_point(shifts[winner], _AGREEMENT)], axis=0), 0]


def match_axes(
    source: list[Shaft],
    target: list[Shaft],
    matrix: Floats,
    *,
    reach: float = SAME_POLE,
    placed_by: Floats | None = None,
) -> Pairs:
    """One level pair for each pole that both have under `matrix`, weighted by the inverse of its variance.

    With `placed_by`, the same poles are paired, but stand where that matrix puts them.
    """
    rows, taken = [], set[tuple[str, int]]()
    for i, j in _candidates(source, target, matrix, reach):
        if taken.isdisjoint({("source", i), ("target", j)}):
            taken |= {("source", i), ("target", j)}
            a, b, variance = _axes_of_one_radius(source[i], target[j])
            a = transform(matrix if placed_by is None else placed_by, a)
            rows.append(np.r_[a, b[:2] + target[j].lean * (a[2] - b[2]), a[2], 1 / variance])
    table = np.reshape(rows, (-1, 7))
    return Pairs(table[:, :3], table[:, 3:6], weight=table[:, 6])


def _axes_of_one_radius(a: Shaft, b: Shaft) -> tuple[Floats, Floats, float]:
    """An arc's centre moves with its radius, so both passes' arcs are given the same. Returns their variance too."""
    radius = float(np.average([a.radius, b.radius], weights=[1 / _arc_covariance(shaft)[2, 2] for shaft in (a, b)]))
    first, second = (
        s.centre + np.r_[fit_cylinder(s.points - s.centre, np.zeros(2), s.lean, radius, free_radius=False)[0], 0]
        for s in (a, b)
    )
    variance = sum(np.linalg.eigvalsh(_arc_covariance(shaft)[:2, :2])[1] + _BEST_AXIS**2 for shaft in (a, b))
    return first, second, float(variance + ((a.radius - b.radius) / 2) ** 2)


def _arc_covariance(shaft: Shaft) -> Floats:
    """The covariance of an arc's centre and radius."""
    offset = shaft.points - shaft.centre
    spokes = offset[:, :2] - np.outer(offset[:, 2], shaft.lean)
    length = np.maximum(np.linalg.norm(spokes, axis=1), 1e-9)
    rows = np.c_[spokes / length[:, None], np.ones(len(length))]
    return max(np.mean((length - shaft.radius) ** 2), 1e-8) * np.linalg.inv(rows.T @ rows + 1e-9 * np.eye(3))
