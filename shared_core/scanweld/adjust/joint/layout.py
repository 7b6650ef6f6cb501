"""From a reduced survey to what the solver works on: knots, passes and surfaces."""

from __future__ import annotations

from dataclasses import dataclass
from functools import partial

import numpy as np

from scanweld.adjust.districts.shelf import Shelf
from scanweld.adjust.joint.districts import Districting, SurveySurfaces
from scanweld.adjust.joint.knots import affordable_spacing, choose_spacing, is_stepped, place_knots, without_strays
from scanweld.adjust.joint.reduced import ReducedReference, ReducedSurvey
from scanweld.adjust.matching.surfaces import Surfaces, reference_surfaces, survey_surfaces
from scanweld.adjust.model.corrections import Corrections
from scanweld.adjust.model.passes import Passes, find_passes
from scanweld.adjust.patches.planes import Patches, PatchScale, typical_noise
from scanweld.adjust.ties.tie import Tie
from scanweld.arrays import Mask
from scanweld.errors import FitError
from scanweld.geometry.sampling import spread_indices
from scanweld.geometry.trajectory import Trajectory
from scanweld.progress import Tracker
from scanweld.settings.adjust import AdjustSettings

_FEWEST_PATCHES = 20
_SAMPLE = 10_000  # patches
_RANGE_PERCENTILE = 90  # of the patches' distances: the few beyond it do not make passes overlap


@dataclass(frozen=True, eq=False)
class SurveyLayout:
    """`scan_range` is in plan, and `lever` in space. `is_stepped` says that whole scans share one time.

    `some` is an even sample of the survey's own surfaces.
    """

    knots: Corrections
    scanned: Mask
    passes: Passes
    surfaces: SurveySurfaces
    some: Surfaces
    has_reference: bool
    scale: PatchScale
    spacing: float
    noise: float
    scan_range: float
    lever: float
    stray_share: float
    jumps: list[Tie]
    is_stepped: bool


def lay_out(
    survey: ReducedSurvey,
    trajectory: Trajectory | None,
    reference: ReducedReference,
    settings: AdjustSettings,
    shelf: Shelf,
    tracker: Tracker,
) -> SurveyLayout:
    scale, slices = survey.scale, without_strays(survey.slices)
    if survey.planes < _FEWEST_PATCHES:
        raise FitError(
            "There is nothing to match: the clouds show almost no flat surface. They may be too sparse, or only "
            "vegetation. Use the full clouds, or try a larger --voxel."
        )
    spacing = settings.knot_spacing or max(choose_spacing(slices, trajectory), scale.slice_length)
    knots, scanned = place_knots(slices, trajectory, spacing, scale.cuts)
    patches = _covered(survey.some, knots, scale)
    levers = patches.centre - knots.at(knots.pivot, patches.time)
    scan_range = max(2.0, float(np.percentile(np.linalg.norm(levers[:, :2], axis=1), _RANGE_PERCENTILE)))
    if (
        not settings.knot_spacing
        and (wider := affordable_spacing(spacing, knots, scan_range, slices.count.sum(), len(survey.scanners)))
        != spacing
    ):
        spacing, (knots, scanned) = wider, place_knots(slices, trajectory, wider, scale.cuts)
    passes, noise = find_passes(knots, scanned, scan_range), settings.noise or typical_noise(patches)
    seen_from = trajectory.covers(knots.time, margin=0.5) if trajectory else np.zeros(len(knots), bool)
    make_surfaces = partial(_surfaces, knots, passes, scale, noise, seen_from, reference.noise)
    some = make_surfaces(patches.select(spread_indices(len(patches), _SAMPLE)), Patches.join([]))
    districting = Districting(make_surfaces, some, knots, settings.max_drift, scale.grids)
    return SurveyLayout(
        knots=knots,
        scanned=scanned,
        passes=passes,
        surfaces=districting.cut(survey.patches, reference.patches, shelf, tracker),
        some=some,
        has_reference=bool(reference.patches),
        scale=scale,
        spacing=spacing,
        noise=noise,
        scan_range=scan_range,
        lever=max(1.0, float(np.median(np.linalg.norm(levers, axis=1)))),
        stray_share=1 - slices.count.sum() / sum(block.stop - block.start for block in survey.blocks),
        jumps=[jump for jump in survey.jumps if np.isin([jump.source_time, jump.target_time], knots.time).all()],
        is_stepped=is_stepped(slices),
    )


def _covered(patches: Patches, knots: Corrections, scale: PatchScale) -> Patches:
    """Without those that have no knots, or lie within a jump."""
    is_covered = knots.covers(patches.time) & (np.searchsorted(scale.cuts, patches.time) % 2 == 0)
    return patches if is_covered.all() else patches.select(is_covered)


def _surfaces(
    knots: Corrections,
    passes: Passes,
    scale: PatchScale,
    noise: float,
    seen_from: Mask,
    reference_noise: float,
    patches: Patches,
    reference: Patches,
) -> Surfaces:
    own = survey_surfaces(_covered(patches, knots, scale), knots, passes, noise, seen_from)
    return Surfaces.join([own, reference_surfaces(reference, reference_noise)]) if len(reference) else own
