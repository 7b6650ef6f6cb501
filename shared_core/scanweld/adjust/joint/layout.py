"""From a reduced survey to what the solver works on: knots, passes and surfaces."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from scanweld.adjust.joint.knots import affordable_spacing, choose_spacing, is_stepped, place_knots, without_strays
from scanweld.adjust.matching.surfaces import Surfaces, reference_surfaces, survey_surfaces
from scanweld.adjust.model.corrections import Corrections
from scanweld.adjust.model.passes import Passes, find_passes
from scanweld.adjust.patches.planes import PLANE, Patches, PatchScale, typical_noise
from scanweld.adjust.patches.reduction import Reduction
from scanweld.adjust.ties.jumps import find_jumps
from scanweld.adjust.ties.tie import Tie
from scanweld.arrays import Mask
from scanweld.errors import FitError
from scanweld.geometry.trajectory import Trajectory
from scanweld.progress import Tracker
from scanweld.settings.adjust import AdjustSettings

_FEWEST_PATCHES = 20
_RANGE_PERCENTILE = 90  # of the patches' distances: the few beyond it do not make passes overlap


@dataclass(frozen=True, eq=False)
class SurveyLayout:
    """`scan_range` is in plan, and `lever` in space. `is_stepped` says that whole scans share one time."""

    knots: Corrections
    scanned: Mask
    passes: Passes
    surfaces: Surfaces
    scale: PatchScale
    spacing: float
    noise: float
    scan_range: float
    lever: float
    stray_share: float
    jumps: list[Tie]
    is_stepped: bool


def lay_out(
    reduction: Reduction,
    scale: PatchScale,
    trajectory: Trajectory | None,
    reference: Patches | None,
    settings: AdjustSettings,
    tracker: Tracker,
) -> SurveyLayout:
    patches = reduction.patches
    if np.count_nonzero(patches.kind == PLANE) < _FEWEST_PATCHES:
        raise FitError(
            "There is nothing to match: the clouds show almost no flat surface. They may be too sparse, or only "
            "vegetation. Use the full clouds, or try a larger --voxel."
        )
    slices = without_strays(reduction.slices)
    spacing = settings.knot_spacing or max(choose_spacing(slices, trajectory), scale.slice_length)
    knots, scanned = place_knots(slices, trajectory, spacing, scale.cuts)
    if not (is_covered := knots.covers(patches.time) & (np.searchsorted(scale.cuts, patches.time) % 2 == 0)).all():
        patches = patches.select(is_covered)
    some = slice(None, None, len(patches) // 50_000 + 1)
    levers = patches.centre[some] - knots.at(knots.pivot, patches.time[some])
    scan_range = max(2.0, float(np.percentile(np.linalg.norm(levers[:, :2], axis=1), _RANGE_PERCENTILE)))
    if (
        not settings.knot_spacing
        and (wider := affordable_spacing(spacing, knots, scan_range, slices.count.sum())) != spacing
    ):
        spacing, (knots, scanned) = wider, place_knots(slices, trajectory, wider, scale.cuts)
    jumps = [jump for jump in find_jumps(trajectory) if np.isin([jump.source_time, jump.target_time], knots.time).all()]
    passes = find_passes(knots, scanned, scan_range)
    noise = settings.noise or typical_noise(patches)
    seen_from = trajectory.covers(knots.time, margin=0.5) if trajectory else np.zeros(len(knots), bool)
    tracker.check()
    surfaces = survey_surfaces(patches, knots, passes, noise, seen_from)
    if reference is not None:
        surfaces = surfaces.joined(reference_surfaces(reference, typical_noise(reference)))
    tracker.check()
    lever = max(1.0, float(np.median(np.linalg.norm(levers, axis=1))))
    return SurveyLayout(
        knots,
        scanned,
        passes,
        surfaces,
        scale,
        spacing,
        noise,
        scan_range,
        lever,
        1 - slices.count.sum() / sum(block.stop - block.start for block in reduction.blocks),
        jumps,
        is_stepped(slices),
    )
