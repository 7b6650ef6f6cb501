"""What the methods see in a cloud, as a label for each point."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike, NDArray

from scanweld.align.icp import prepare
from scanweld.align.pair import pose_problem
from scanweld.arrays import Floats, Mask
from scanweld.errors import InputError
from scanweld.features.ground import find_ground
from scanweld.features.poles import find_poles
from scanweld.features.vegetation import find_vegetation
from scanweld.geometry.points import as_points
from scanweld.geometry.rigid import transform, translation
from scanweld.geometry.voxels import group_voxels
from scanweld.papers.avidar.gravity import find_walls
from scanweld.papers.marani.deletion_mask import MaskedScans
from scanweld.papers.takai.classification import classify_points
from scanweld.progress import Progress, Tracker
from scanweld.settings.align import VIEWS, AlignSettings


def inspect_cloud(
    points: ArrayLike, what: str, *, settings: AlignSettings | None = None, progress: Progress | None = None
) -> NDArray[np.uint8]:
    """Label each of the (n, 3) `points`, which are in metres. NaN and no-return points get 0.

    `what` is "shape" (1 linear, 2 planar, 3 scattered, as `ccicp` classes them), or "ground", "poles", "walls" or
    "vegetation" (1 for the points that are).
    """
    if what not in VIEWS:
        raise InputError(f"{what!r} is not a view. Give one of {', '.join(VIEWS)}.")
    local, usable, _ = centred(points)
    tracker, labels = Tracker(progress, f"Finding the {what}"), np.zeros(len(usable), np.uint8)
    labels[usable] = _label(local, what, settings or AlignSettings(), tracker)
    tracker.report(1)
    return labels


def deletion_mask(
    source: ArrayLike,
    target: ArrayLike,
    matrix: ArrayLike,
    *,
    source_path: ArrayLike | None = None,
    target_path: ArrayLike | None = None,
    settings: AlignSettings | None = None,
    progress: Progress | None = None,
) -> Mask:
    """Which points of the source the method `deletion-mask` leaves out once `matrix` has taken it to the target.

    The other arguments are those of `align_clouds`.
    """
    tracker = Tracker(progress, "Finding the deletion mask")
    problem, centre, start = pose_problem(
        source, target, settings or AlignSettings(), matrix, source_path, target_path, tracker
    )
    points = as_points(source, "The source")
    masked = prepare.usable_mask(points)
    local = transform(translation(-transform(start, centre)) @ start, points[masked])
    masked[masked] = MaskedScans(problem, tracker.part("", 0, 0.9)).masked_points(local, np.eye(4))
    tracker.report(1)
    return masked


def centred(values: ArrayLike) -> tuple[Floats, Mask, Floats]:
    """The usable points less their centre, which ones they are, and that centre."""
    points = as_points(values, "The cloud")
    usable = prepare.usable_mask(points)
    if usable.sum() < prepare.FEWEST_POINTS:
        raise InputError(f"The cloud has {usable.sum()} usable points. It needs at least {prepare.FEWEST_POINTS}.")
    points = points[usable]
    centre = points.mean(axis=0)
    points -= centre
    return points, usable, centre


def _label(points: Floats, what: str, settings: AlignSettings, tracker: Tracker) -> np.ndarray:
    if what == "shape":
        return classify_points(points, tracker=tracker)
    if what == "vegetation":
        return find_vegetation(points, tracker)
    if what == "ground":
        return find_ground(points, settings, tracker)
    labels = np.zeros(len(points), bool)
    if what == "walls":
        order, starts = group_voxels(points, settings.edge_pixel)
        is_wall = find_walls(points, settings.edge_pixel, tracker).is_wall
        labels[order] = np.repeat(is_wall, np.diff(starts, append=len(points)))
    else:
        ground = find_ground(points, settings, tracker.part("", 0, 0.5))
        for pole in find_poles(points, ground, settings, tracker.part("", 0.5, 1)):
            labels[pole.members] = True
    return labels
