"""The joint method: match patches from different moments, solve, and repeat with a shrinking gate."""

from __future__ import annotations

from collections.abc import Callable
from concurrent.futures import Executor
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from scanweld.adjust.coplanarity import Matches
from scanweld.adjust.corrections import Corrections
from scanweld.adjust.evidence import Evidence, weigh
from scanweld.adjust.matching import Search, find_matches
from scanweld.adjust.prior import Prior
from scanweld.adjust.solver import Equations, Factor
from scanweld.adjust.surfaces import Surfaces, best_in_groups, thin
from scanweld.arrays import Floats, Mask
from scanweld.progress import SILENT, Tracker

Observations = Callable[[Corrections], Equations]

_COARSE_GATE = 0.3  # above it, a thinned set of patches is enough
_COARSE_MATCHES, _FINE_MATCHES = 24, 120  # per knot and axis
_ROUNDS_PER_GATE = 6
DEBUG = False


@dataclass(frozen=True, eq=False)
class Problem:
    """What stays the same during an adjustment. `constrain` applies the user's own settings to a learned prior."""

    surfaces: Surfaces
    held: Mask
    scan_range: float
    separation: float
    first_gate: float
    last_gate: float | None
    constrain: Callable[[Prior], Prior]

    @cached_property
    def coarse(self) -> tuple[Surfaces, Mask]:
        """A thinned set of patches for wide searches, and those of them that ask for a partner."""
        surfaces = thin(self.surfaces, 2.0)
        return surfaces, best_in_groups(surfaces, _COARSE_MATCHES)


@dataclass(frozen=True, eq=False)
class Fit:
    """The state of an adjustment. `evidence` and `posterior` are those of its last step."""

    corrections: Corrections
    prior: Prior
    matches: Matches
    evidence: Evidence
    posterior: Factor


def adjust_jointly(
    problem: Problem,
    start: Corrections,
    prior: Prior,
    observations: Observations,
    tracker: Tracker = SILENT,
    executor: Executor | None = None,
) -> Fit:
    # Stated accuracies are often too hopeful. While the passes are far apart, they only tip the balance.
    wary = replace(prior, looseness=np.maximum(prior.looseness, 0.3))
    corrections = _capture(problem, start, wary, observations, tracker.part("", 0, 0.35), executor)
    asks = best_in_groups(problem.surfaces, _FINE_MATCHES)

    def match(reach: float) -> Matches:
        search = Search(reach, problem.separation)
        return Matches.of(
            problem.surfaces, *find_matches(problem.surfaces, asks, corrections, search, tracker, executor)
        )

    gate = min(_COARSE_GATE / 2, problem.first_gate)
    matches = match(3 * gate)
    for number in range(10):
        tracker.report(0.4 + 0.04 * number)
        fit = improve(
            problem, corrections, prior, matches, observations, gate, learning=2 if number else 4, tracker=tracker
        )
        if number == 1:
            fit = replace(fit, prior=_choose_steering(problem, fit, corrections, observations, tracker))
        corrections, prior = fit.corrections, fit.prior
        gate /= 2.5
        if number and gate < (problem.last_gate or 0.7 * fit.evidence.natural_gate):
            break
    tracker.report(0.75)
    matches = match(max(0.1, 4 * fit.evidence.natural_gate, 4 * gate))
    return settle(problem, replace(fit, matches=matches), observations, tracker.part("", 0.8, 1))


def settle(problem: Problem, fit: Fit, observations: Observations, tracker: Tracker = SILENT) -> Fit:
    """Iterate at the last gate until the correction stands still."""
    for number in range(6):
        tracker.report(number / 6)
        before, gate = fit.corrections, problem.last_gate or 0.0
        fit = improve(problem, before, fit.prior, fit.matches, observations, gate, learning=2, tracker=tracker)
        change = np.percentile(_change(before, fit.corrections, problem.scan_range), 95)
        if number and change < max(5e-4, 0.1 * fit.evidence.natural_gate):
            break
    return fit


def improve(
    problem: Problem,
    corrections: Corrections,
    prior: Prior,
    matches: Matches,
    observations: Observations,
    gate: float,
    learning: int = 0,
    tracker: Tracker = SILENT,
) -> Fit:
    """One Gauss-Newton step, after `learning` steps on the prior."""
    evidence = weigh(matches, corrections, gate)
    data = evidence.equations + observations(corrections)
    prior, posterior, step = _learn(problem, corrections.state, prior, data, learning, tracker)
    fit = Fit(corrections.stepped(step), prior, matches, evidence, posterior)
    if DEBUG:
        DEBUG(gate, fit, _change(corrections, fit.corrections, problem.scan_range))
    return fit


def _capture(
    problem: Problem,
    corrections: Corrections,
    prior: Prior,
    observations: Observations,
    tracker: Tracker,
    executor: Executor | None,
) -> Corrections:
    """Bring the passes within the reach of the fine matches."""
    surfaces, asks = problem.coarse
    gates = [problem.first_gate / 2**n for n in range(8) if problem.first_gate / 2**n > _COARSE_GATE] or [
        problem.first_gate
    ]
    for gate in tracker.over(gates):
        for _ in range(_ROUNDS_PER_GATE):
            search = Search(min(3 * gate, 1.5 * problem.first_gate), problem.separation)
            matches = Matches.of(surfaces, *find_matches(surfaces, asks, corrections, search, tracker, executor))
            before = corrections
            corrections = improve(problem, before, prior, matches, observations, gate, tracker=tracker).corrections
            if _change(before, corrections, problem.scan_range).max() < 0.15 * gate:
                break
    return corrections


def _learn(
    problem: Problem, state: Floats, prior: Prior, data: Equations, steps: int, tracker: Tracker
) -> tuple[Prior, Factor, Floats]:
    for remaining in range(steps, -1, -1):
        tracker.check()
        total = data + prior.equations(state)
        posterior = Factor(total.matrix, problem.held, prior.relief)
        step = posterior.solve(-total.gradient).reshape(-1, 6)
        if remaining:
            prior = problem.constrain(prior.learned(state + step, data.matrix, posterior, problem.held))
    return prior, posterior, step


def _choose_steering(
    problem: Problem, fit: Fit, corrections: Corrections, observations: Observations, tracker: Tracker
) -> Prior:
    """Odometry carries a heading error into the position, and GNSS does not. Take the prior that explains more."""
    data, state = fit.evidence.equations + observations(corrections), corrections.state

    def judged(prior: Prior) -> tuple[float, Prior]:
        prior, posterior, step = _learn(problem, state, prior, data, 2, tracker)
        misfit = step.ravel() @ (data.matrix @ step.ravel() + 2 * data.gradient)
        roughness = (state + step).ravel() @ prior.equations(state + step).gradient
        freedom = posterior.log_determinant() - Factor(prior.matrix, problem.held).log_determinant()
        return misfit + roughness + freedom, prior

    (plain_cost, plain), (steered_cost, steered) = judged(fit.prior), judged(replace(fit.prior, steered=True))
    if DEBUG:
        print("steer", plain_cost, steered_cost)
    return steered if steered_cost < plain_cost - 10 else plain


def _change(before: Corrections, after: Corrections, scan_range: float) -> Floats:
    step = after.state - before.state
    return np.linalg.norm(step[:, :3], axis=1) + scan_range / 2 * np.linalg.norm(step[:, 3:], axis=1)
