"""One adjustment, from the laid-out survey to a correction and the evidence for it."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np

from scanweld.adjust.control.adjustment import adjust_to_control, control_residuals
from scanweld.adjust.control.points import Control
from scanweld.adjust.control.targets import find_targets, target_views
from scanweld.adjust.joint.anchoring import Anchoring
from scanweld.adjust.joint.calibrating import leave_uncalibrated
from scanweld.adjust.joint.layout import SurveyLayout
from scanweld.adjust.joint.method import adjust_jointly
from scanweld.adjust.joint.problem import Estimate, JointProblem
from scanweld.adjust.markings.adjustment import adjust_to_markings, marking_finding
from scanweld.adjust.markings.districts import SurveyPaint
from scanweld.adjust.markings.rereading import SurveyBlocks
from scanweld.adjust.markings.scanners import with_scanners_level
from scanweld.adjust.model.calibration import Calibration
from scanweld.adjust.model.corrections import Corrections
from scanweld.adjust.model.outcome import KnotQuality, Outcome, TieResidual, UsedSetting
from scanweld.adjust.model.scanners import Scanners
from scanweld.adjust.patches.paint import PaintSample
from scanweld.adjust.patches.planes import ROUNDING
from scanweld.adjust.precision.checks import find_unconstrained, find_unmatched
from scanweld.adjust.precision.links import find_unlinked
from scanweld.adjust.precision.uncertainty import standard_deviations
from scanweld.adjust.precision.used import UsedMatches
from scanweld.adjust.prior.datum import centred
from scanweld.adjust.prior.initial import (
    as_set,
    at_least_stated,
    stated_sigma,
    typical_sigma_scale,
    usual_prior,
    widest_prior,
    with_jumps,
)
from scanweld.adjust.solver.observations import Observations, weigh_all
from scanweld.adjust.ties.tie import Tie, TieObservations, measured_shifts, tie_misfits
from scanweld.arrays import Floats, Mask
from scanweld.geometry.trajectory import Trajectory
from scanweld.progress import Tracker
from scanweld.settings.adjust import AdjustSettings
from scanweld.settings.declaration import describe
from scanweld.settings.ties import TakaiSettings, XuSettings

PaperMethod = Callable[[Observations, Tracker], tuple[Corrections, list[Tie], list[str]]]
"""From the control to a paper's correction, its ties and its warnings."""

_SEPARATION = 0.8  # knot spacings: patches closer in time share their correction, and a match of them says nothing
_SEPARATING_SPACING = 0.5, 2.5  # seconds
_SLOPE_DOUBT = 2.5  # curved ground lifts each patch by its own size, which no residual shows and slopes make a slide
_READ_AND_WRITTEN = 2**0.5 * ROUNDING


@dataclass(frozen=True, eq=False)
class AdjustmentInputs:
    """What the user brings besides the clouds, and the `calibration` to start from."""

    trajectory: Trajectory | None
    control: Control
    ties: Sequence[Tie]
    held: Mask
    settings: AdjustSettings
    scanners: Scanners
    calibration: Calibration | None
    markings: SurveyPaint = field(default_factory=SurveyPaint)
    targets: PaintSample = field(default_factory=PaintSample.join)
    blocks: SurveyBlocks = field(default_factory=SurveyBlocks)


def adjust(
    layout: SurveyLayout,
    given: AdjustmentInputs,
    paper: PaperMethod | None,
    tracker: Tracker,
) -> Outcome:
    """The joint method always runs. With a `paper`, it only serves to tell how far off that one's result may be."""
    settings, knots = given.settings, layout.knots
    has_reference = layout.has_reference
    stated = stated_sigma(knots, given.trajectory)
    prior = with_jumps(usual_prior(knots, stated, layout.lever, datum_shift=has_reference), layout.jumps)
    prior = as_set(prior, settings)
    problem = JointProblem(
        surfaces=layout.surfaces,
        others=[TieObservations(given.ties), TieObservations(layout.jumps)],
        held=given.held,
        grids=layout.scale.grids,
        anchoring=Anchoring.of(layout.surfaces.moments, layout.scan_range, given.held),
        scan_range=layout.scan_range,
        separation=_SEPARATION * float(np.clip(layout.spacing, *_SEPARATING_SPACING)),
        patch_length=float(np.percentile(layout.some.length, 90)) if len(layout.some) else 0.0,
        first_gate=settings.max_drift,
        last_gate=settings.gate,
        constrain=partial(as_set, settings=settings),
    )
    solving = tracker.part("", 0, 0.3 if paper else 0.8)
    estimate, calibration = adjust_jointly(
        problem,
        replace(knots, calibration=given.calibration),
        widest_prior(prior, settings.max_drift, layout.lever),
        prior,
        solving.part("Matching surfaces", 0, 0.7),
    )
    if calibration and not settings.calibration:
        estimate = leave_uncalibrated(estimate)
        calibration = replace(calibration, status="off") if calibration.status == "applied" else calibration
    matching = solving.part("Matching markings", 0.7, 0.85)
    if settings.calibration:
        levelling = matching.part("", 0, 0)
        estimate, calibration = with_scanners_level(estimate, calibration, layout.passes, given.markings, levelling)
    estimate, painted = adjust_to_markings(
        problem, estimate, layout.passes, given.markings, given.blocks, given.trajectory is not None, matching
    )
    problem = painted.added_to(problem) if painted else problem
    seeking = solving.part("Finding targets", 0.85, 0.9)
    open_slides = estimate.equations.unconstrained
    control = find_targets(given.control, given.targets, estimate.corrections, layout.passes, open_slides, seeking)
    estimate, in_use = adjust_to_control(
        problem, estimate, layout.passes, control, solving.part("Adjusting to control", 0.9, 1)
    )
    corrections, ties, warnings = estimate.corrections, list(given.ties), list[str]()
    if paper:
        corrections, ties, warnings = paper(in_use.rows, tracker.part("", 0.3, 0.8))
    elif not (has_reference or len(in_use.rows.point)):
        weight = layout.scanned[:, None] / prior.sigma_scale[:, :3] ** 2
        corrections = centred(corrections, estimate.equations + weigh_all(problem.others, knots), weight, given.held)

    checking = tracker.part("Checking the result", 0.8, 1)
    problem = replace(problem, others=[*problem.others, in_use.rows])
    found = control.locate(corrections, layout.passes, layout.surfaces.fine, checking)
    return Outcome(
        method=settings.method,
        corrections=corrections,
        passes=layout.passes,
        knots=_knot_quality(layout, given, stated, problem, estimate, corrections, checking),
        control=control_residuals(control, in_use, found, corrections),
        ties=_tie_residuals(ties, knots, corrections),
        settings=_used_settings(layout, estimate, settings),
        has_reference=has_reference,
        warnings=tuple(warnings),
        uncorrected_share=layout.stray_share,
        last_change=0 * estimate.change if paper else estimate.change,
        scanners=given.scanners,
        calibration=calibration,
        markings=marking_finding(painted, corrections, layout.passes, settings.max_drift) if painted else None,
        targets=target_views(control, given.targets, corrections, layout.passes),
    )


def _knot_quality(
    layout: SurveyLayout,
    given: AdjustmentInputs,
    stated: Floats | None,
    problem: JointProblem,
    estimate: Estimate,
    result: Corrections,
    tracker: Tracker,
) -> KnotQuality:
    used = UsedMatches.of(estimate, tracker)
    matches, other_equations = used.counts, weigh_all(problem.others, estimate.corrections)
    prior = at_least_stated(replace(estimate.prior, anchors=None), stated)  # an anchor is a choice, not knowledge
    posterior = problem.factor(estimate.equations + other_equations + prior.equations(result.state))
    known_error = result.state - estimate.corrections.state
    absolute, relative = standard_deviations(
        posterior, estimate.corrections, used.examples, known_error, tracker.part("", 0, 0.6)
    )
    relative[estimate.equations.on_slopes, :2] *= _SLOPE_DOUBT
    for sigma in (absolute, relative):
        sigma[:, :3] = np.hypot(sigma[:, :3], np.hypot(estimate.equations.unexplained, _READ_AND_WRITTEN))
    unlinked = find_unlinked(result, layout.scanned, layout.passes, used.links, given.ties)
    return KnotQuality(
        absolute_sigma=absolute,
        relative_sigma=relative,
        scanned=layout.scanned,
        matches=matches,
        unmatched=unlinked | find_unmatched(problem, replace(estimate, corrections=result), tracker),
        unconstrained=find_unconstrained(estimate, other_equations) & ((matches > 0) & ~given.held)[:, None],
        held=given.held,
    )


def _tie_residuals(ties: Sequence[Tie], unmoved: Corrections, result: Corrections) -> list[TieResidual]:
    if not ties:
        return []
    before, after = (measured_shifts(tie_misfits(state, ties), ties) for state in (unmoved, result))
    return [TieResidual(t.name, t.centre, float(b), float(a)) for t, b, a in zip(ties, before, after, strict=True)]


def _used_settings(layout: SurveyLayout, estimate: Estimate, settings: AdjustSettings) -> list[UsedSetting]:
    size = estimate.prior.size * typical_sigma_scale(estimate.prior)
    values = {"voxel": layout.scale.voxel, "noise": layout.noise, "knot_spacing": layout.spacing}
    if settings.method == "joint":
        values |= {
            "gate": estimate.equations.natural_gate,
            "drift_size": size[:2].max(),
            "drift_angle": np.degrees(size[2:].max()),
            "drift_time": estimate.prior.duration[size[:2].argmax()],
        }
    used = []
    for declared in describe(AdjustSettings):
        value = getattr(settings, declared.name)
        if value is None and declared.name in values:
            used.append(
                UsedSetting(declared.name, declared.label, float(f"{values[declared.name]:.3g}"), declared.unit, True)
            )
        elif value is not None and (value != declared.default or _matters(declared.name, settings.method)):
            value = ("on" if value else "off") if declared.kind is bool else value
            used.append(UsedSetting(declared.name, declared.label, value, declared.unit, False))
    return used


def _matters(name: str, method: str) -> bool:
    own = describe(TakaiSettings) if method == "ccicp" else describe(XuSettings) if method == "ground-poles" else []
    return name in ("method", "tolerance", "max_drift", *(declared.name for declared in own))
