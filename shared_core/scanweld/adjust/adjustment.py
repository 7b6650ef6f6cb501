"""One adjustment, from the laid-out survey to a correction and the evidence for it."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from concurrent.futures import Executor
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from scanweld.adjust.control.adjustment import adjust_to_control, control_residuals, with_control
from scanweld.adjust.control.points import Control
from scanweld.adjust.joint.layout import SurveyLayout
from scanweld.adjust.joint.method import Estimate, JointProblem, Observations, adjust_jointly
from scanweld.adjust.model.corrections import Corrections
from scanweld.adjust.model.outcome import REFERENCE, KnotQuality, Outcome, TieResidual, UsedSetting
from scanweld.adjust.precision.checks import count_matches, find_unfixed, find_unmatched, measure_differences
from scanweld.adjust.precision.links import find_unlinked
from scanweld.adjust.precision.uncertainty import standard_deviations
from scanweld.adjust.prior.datum import centred
from scanweld.adjust.prior.initial import (
    as_set,
    at_least_stated,
    stated_sigma,
    typical_looseness,
    usual_prior,
    widest_prior,
)
from scanweld.adjust.solver.equations import Factor
from scanweld.adjust.ties.tie import Tie, tie_equations, tie_misfits
from scanweld.arrays import Floats, Mask
from scanweld.geometry.trajectory import Trajectory
from scanweld.papers.takai.least_squares import measured_shifts
from scanweld.progress import Tracker
from scanweld.settings.adjust import AdjustSettings
from scanweld.settings.declaration import describe
from scanweld.settings.ties import TakaiSettings, XuSettings

PaperMethod = Callable[[Observations, Tracker], tuple[Corrections, list[Tie], list[str]]]
"""From the control's equations to a paper's correction, its ties and its warnings."""


@dataclass(frozen=True, eq=False)
class AdjustmentInputs:
    """What the user brings besides the clouds."""

    trajectory: Trajectory | None
    control: Control
    ties: Sequence[Tie]
    held: Mask
    settings: AdjustSettings


def adjust(
    layout: SurveyLayout,
    given: AdjustmentInputs,
    paper: PaperMethod | None,
    tracker: Tracker,
    executor: Executor | None = None,
) -> Outcome:
    """The joint method always runs. With a `paper`, it only serves to tell how far off that one's result may be."""
    settings, knots = given.settings, layout.knots
    has_reference = bool((layout.surfaces.own_pass == REFERENCE).any())
    stated = stated_sigma(knots, given.trajectory)
    prior = as_set(usual_prior(knots, stated, layout.lever, floating=has_reference), settings)
    problem = JointProblem(
        surfaces=layout.surfaces,
        held=given.held,
        scan_range=layout.scan_range,
        separation=0.8 * float(np.clip(layout.spacing, 0.5, 2.5)),
        first_gate=settings.max_drift,
        last_gate=settings.gate,
        constrain=partial(as_set, settings=settings),
        executor=executor,
    )
    user_ties = partial(tie_equations, ties=given.ties)
    solving = tracker.part("", 0, 0.3 if paper else 0.8)
    fit = adjust_jointly(
        problem,
        widest_prior(prior, settings.max_drift, layout.lever),
        prior,
        user_ties,
        solving.part("Matching surfaces", 0, 0.85),
    )
    fit, grounding = adjust_to_control(
        problem, fit, layout.passes, given.control, user_ties, solving.part("Adjusting to control", 0.85, 1)
    )
    corrections, ties, warnings = fit.corrections, list(given.ties), list[str]()
    if paper:
        corrections, ties, warnings = paper(grounding.rows.equations, tracker.part("", 0.3, 0.8))
    elif not (has_reference or len(grounding.rows.point)):
        weight = layout.scanned[:, None] / prior.looseness[:, :3] ** 2
        corrections = centred(corrections, fit.evidence.equations + user_ties(knots), weight, given.held)

    checking = tracker.part("Checking the result", 0.8, 1)
    others = with_control(user_ties, grounding.rows)
    found = given.control.locate(corrections, layout.passes, layout.surfaces)
    return Outcome(
        method=settings.method,
        corrections=corrections,
        passes=layout.passes,
        knots=_knot_quality(layout, given, stated, problem, fit, corrections, others, checking.part("", 0, 0.8)),
        differences=measure_differences(problem, layout.checks, corrections, checking),
        control=control_residuals(given.control, grounding, found, corrections),
        ties=_tie_residuals(ties, knots, corrections),
        settings=_used_settings(layout, fit, settings),
        has_reference=has_reference,
        warnings=tuple(warnings),
        uncorrected_share=layout.stray_share,
        last_change=0.0 if paper else float(np.percentile(fit.change, 95)),
    )


def _knot_quality(
    layout: SurveyLayout,
    given: AdjustmentInputs,
    stated: Floats | None,
    problem: JointProblem,
    fit: Estimate,
    result: Corrections,
    others: Observations,
    tracker: Tracker,
) -> KnotQuality:
    used = fit.matches.select(fit.matches.between_passes & (fit.evidence.agreement > 0.25))
    matches, other_equations = count_matches(used, len(result)), others(fit.corrections)
    prior = at_least_stated(fit.prior, stated)
    posterior = Factor(fit.evidence.equations + other_equations + prior.equations(result.state), given.held)
    known_error = result.state - fit.corrections.state
    absolute, relative = standard_deviations(posterior, fit.corrections, used, known_error, tracker.part("", 0, 0.6))
    for sigma in (absolute, relative):
        sigma[:, :3] = np.hypot(sigma[:, :3], fit.evidence.unexplained)
    unlinked = find_unlinked(result, layout.scanned, layout.passes, used, given.ties)
    return KnotQuality(
        absolute_sigma=absolute,
        relative_sigma=relative,
        scanned=layout.scanned,
        matches=matches,
        unmatched=unlinked | find_unmatched(problem, replace(fit, corrections=result), tracker),
        unfixed=find_unfixed(fit, other_equations) & ((matches > 0) & ~given.held)[:, None],
        held=given.held,
    )


def _tie_residuals(ties: Sequence[Tie], unmoved: Corrections, result: Corrections) -> list[TieResidual]:
    if not ties:
        return []
    before, after = (measured_shifts(tie_misfits(state, ties), ties) for state in (unmoved, result))
    return [TieResidual(t.name, t.centre, float(b), float(a)) for t, b, a in zip(ties, before, after, strict=True)]


def _used_settings(layout: SurveyLayout, fit: Estimate, settings: AdjustSettings) -> list[UsedSetting]:
    size = fit.prior.size * typical_looseness(fit.prior)
    values = {"voxel": layout.scale.voxel, "noise": layout.noise, "knot_spacing": layout.spacing}
    if settings.method == "joint":
        values |= {
            "gate": fit.evidence.natural_gate,
            "drift_size": size[:2].max(),
            "drift_angle": np.degrees(size[2:].max()),
            "drift_time": fit.prior.duration[size[:2].argmax()],
        }
    used = []
    for declared in describe(AdjustSettings):
        value = getattr(settings, declared.name)
        if value is None and declared.name in values:
            used.append(
                UsedSetting(declared.name, declared.label, float(f"{values[declared.name]:.3g}"), declared.unit, True)
            )
        elif value is not None and (value != declared.default or _matters(declared.name, settings.method)):
            used.append(UsedSetting(declared.name, declared.label, value, declared.unit, False))
    return used


def _matters(name: str, method: str) -> bool:
    own = describe(TakaiSettings) if method == "ccicp" else describe(XuSettings) if method == "ground-poles" else []
    return name in ("method", "tolerance", "max_drift", *(declared.name for declared in own))
