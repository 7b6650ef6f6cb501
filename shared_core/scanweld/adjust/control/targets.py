"""Find each control point's painted target in every pass that saw it."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
from scipy.spatial import cKDTree

from scanweld.adjust.control.points import Control, FoundTarget
from scanweld.adjust.model.corrections import Corrections
from scanweld.adjust.model.paint import TargetView
from scanweld.adjust.model.passes import Passes
from scanweld.adjust.patches.paint import TARGET_RADIUS, PaintSample
from scanweld.arrays import Floats, Ints, Mask
from scanweld.features.paint.contrast import brightness_of, evened
from scanweld.features.paint.shapes import SHAPES
from scanweld.features.paint.targets import fit_targets
from scanweld.geometry.control import ControlPoint
from scanweld.geometry.sampling import spread_indices
from scanweld.progress import Tracker

_OFF_SURFACE = 0.2  # metres: a road's camber and a kerb stay within it, and a vehicle does not
_ON_TARGET = 0.02  # metres from the target's own plane
_FEWEST_POINTS, _PLANE_POINTS, _TRIALS = 30, 400, 60
_SHARP, _SIGMAS = 0.003, 4.0  # metres to which one pass must show a centre; by how much each may differ from all
_VIEW, _VIEW_POINTS = 0.9, 20_000  # sizes to each side of the centre


@dataclass(frozen=True, eq=False)
class _Surroundings:
    """The corrected points near one target, from its surveyed centre. `axes` are those of their plane, as rows."""

    paint: PaintSample
    offset: Floats
    own_pass: Ints
    axes: Floats

    @property
    def look(self) -> Ints:
        return 256 * self.own_pass + self.paint.points.scanner


@dataclass(frozen=True, eq=False)
class _Centre:
    """A target's `offset` from the surveyed centre, with a `sigma` along each of `axes`, and the points on it."""

    offset: Floats
    axes: Floats
    sigma: Floats
    size: float
    rows: Ints

    def is_like(self, other: _Centre) -> bool:
        return bool(np.linalg.norm(self.offset - other.offset) < _SIGMAS * np.hypot(self.sigma[0], other.sigma[0]))


def with_target(point: ControlPoint, usual: str) -> ControlPoint:
    """`usual` is for a point whose table names none. A point that was picked is not sought."""
    kind = usual if point.target is None else point.target
    return replace(point, target=kind if kind in SHAPES and point.picked is None else None)


def find_targets(
    control: Control,
    paint: PaintSample,
    corrections: Corrections,
    passes: Passes,
    open_slides: Floats,
    tracker: Tracker,
) -> Control:
    """Where the surfaces leave no slide open, the passes agree, and sparse ones fill each other's gaps."""
    is_tied = np.einsum("nii->n", open_slides) < 0.5
    found = {
        number: _find(control.points[number], around, corrections, control.reach, is_tied)
        for number, around in _each_target(control, paint, corrections, passes, tracker)
    }
    return replace(control, targets=found)


def target_views(control: Control, paint: PaintSample, corrections: Corrections, passes: Passes) -> list[TargetView]:
    views = []
    for number, around in _each_target(control, paint, corrections, passes, Tracker(None)):
        target, surveyed = control.targets[number], control.points[number].surveyed
        centres = (corrections.correct(target.place, target.time, target.scanner) - surveyed) @ around.axes[:2].T
        half = np.abs(centres).max() + max(_VIEW * target.size, 0.4) if len(centres) else TARGET_RADIUS
        local = around.offset @ around.axes.T
        rows = np.flatnonzero(np.abs(local[:, :2]).max(axis=1) < half)
        rows = rows[np.abs(local[rows, 2] - np.median(local[rows, 2] if len(rows) else 0)) < _OFF_SURFACE]
        rows = rows[spread_indices(len(rows), _VIEW_POINTS)]
        brightness = brightness_of(around.paint.level[rows], around.look[rows])
        views.append(TargetView(number, local[rows, :2].astype(np.float32), brightness, centres, float(half)))
    return views


def _each_target(
    control: Control, paint: PaintSample, corrections: Corrections, passes: Passes, tracker: Tracker
) -> Iterator[tuple[int, _Surroundings]]:
    if not (numbers := [number for number, point in enumerate(control.points) if point.target]):
        return
    raw = paint.points.points()
    tree = cKDTree(raw, balanced_tree=False, compact_nodes=False, leafsize=256)
    for number in tracker.over(numbers):
        surveyed = control.points[number].surveyed
        rows = np.array(tree.query_ball_point(surveyed, control.reach + TARGET_RADIUS, return_sorted=True), np.int64)
        near = paint.select(rows)
        offset = corrections.correct(raw[rows], near.points.time, near.points.scanner) - surveyed
        yield number, _Surroundings(near, offset, passes.at(near.points.time), _plane_near(offset)[1])


def _plane_near(offset: Floats) -> tuple[Floats, Floats]:
    """A point and the axes of the plane that most of the points nearest to the origin lie on."""
    if len(offset) < _FEWEST_POINTS:
        return np.zeros(3), np.eye(3)
    distance = np.linalg.norm(offset, axis=1)
    near = offset[distance <= np.partition(distance, _FEWEST_POINTS - 1)[_FEWEST_POINTS - 1] + TARGET_RADIUS / 2]
    near = near[spread_indices(len(near), _PLANE_POINTS)]
    first, second, third = near[np.random.default_rng(0).integers(len(near), size=(3, _TRIALS))]
    normals = np.cross(second - first, third - first)
    length = np.linalg.norm(normals, axis=1)
    is_on = np.abs(np.einsum("tnj,tj->tn", near - first[:, None], normals)) < _ON_TARGET * length[:, None]
    near = near[best] if (best := is_on[is_on.sum(axis=1).argmax()]).any() else near
    normal = np.linalg.svd(near - near.mean(axis=0), full_matrices=False)[2][2]
    is_level = abs(normal[2]) > 0.7
    normal = normal * np.sign(normal[2]) if is_level else normal
    right = np.cross([0, 1, 0] if is_level else [0, 0, 1], normal)  # north is up on the ground
    right /= np.linalg.norm(right)
    return near.mean(axis=0), np.array([right, np.cross(normal, right), normal])


def _find(
    point: ControlPoint, around: _Surroundings, corrections: Corrections, reach: float, is_tied: Mask
) -> FoundTarget:
    kind, rows = str(point.target), []
    passes = [np.flatnonzero(around.own_pass == own) for own in np.unique(around.own_pass)]
    each = [_fits(kind, around, members, reach) for members in passes]
    if any(len(fits) > 1 for fits in each):
        return FoundTarget.none(f"More than one {kind} lies near it. A smaller --max-drift narrows the search.")
    found = [fits[0] for fits in each if fits]
    is_vague = min((own.sigma[0] for own in found), default=np.inf) > _SHARP
    if is_vague and len(passes) > 1 and is_tied[corrections.nearest(around.paint.points.time)].all():
        together = _fits(kind, around, np.arange(len(around.paint)), reach)
        if len(together) == 1 and all(own.is_like(together[0]) for own in found):
            found = together
    for own in found:
        centre, own_pass = point.surveyed + own.offset, around.own_pass[own.rows]
        for number in np.flatnonzero(np.bincount(own_pass) >= _FEWEST_POINTS / 3):
            seen = around.paint.points.select(own.rows[own_pass == number])
            # Two scanners see it at two moments. It is placed as the one with more points did.
            scanner = np.array([np.bincount(seen.scanner + 1).argmax() - 1])
            time = np.median(seen.time[seen.scanner == scanner], keepdims=True)
            place = centre
            for _ in range(3):
                place = place + centre - corrections.correct(place[None], time, scanner)[0]
            sigma = np.sqrt(own.sigma**2 @ own.axes**2 * len(own.rows) / len(seen))
            rows.append(np.r_[place, time, scanner, sigma, own.size])
    if not rows:
        cause = (
            "it is hidden, worn or too sparsely scanned" if len(around.paint) else "the cloud has no intensity there"
        )
        return FoundTarget.none(f"No {kind} was found: {cause}.")
    table = np.array(rows)
    return FoundTarget(
        table[:, :3], table[:, 3], table[:, 4].astype(np.int64), table[:, 5:8], float(np.median(table[:, 8]))
    )


def _fits(kind: str, around: _Surroundings, members: Ints, reach: float) -> list[_Centre]:
    base, axes = _plane_near(around.offset[members])
    members = members[np.abs((around.offset[members] - base) @ axes[2]) < _OFF_SURFACE]
    local, centres = around.offset[members] @ axes.T, []
    for fit in fit_targets(kind, local[:, :2], evened(around.paint.level[members], around.look[members]), reach):
        is_on = fit.covers(SHAPES[kind], local[:, :2])
        height, height_sigma = _height_at(local[is_on], fit.centre)
        sigma = np.array([fit.sigma, fit.sigma, height_sigma])
        centres.append(_Centre(np.r_[fit.centre, height] @ axes, axes, sigma, fit.size, members[is_on]))
    return centres


def _height_at(local: Floats, centre: tuple[float, float]) -> tuple[float, float]:
    design, kept = np.c_[np.ones(len(local)), local[:, :2] - centre], np.ones(len(local), bool)
    for _ in range(3):
        plane = np.linalg.lstsq(design[kept], local[kept, 2], rcond=None)[0]
        misfit = np.abs(local[:, 2] - design @ plane)
        kept = misfit <= 4 * np.median(misfit)
    return float(plane[0]), float(np.hypot(2 * np.median(misfit) / np.sqrt(kept.sum()), 0.001))
