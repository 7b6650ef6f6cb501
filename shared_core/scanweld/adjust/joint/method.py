"""The joint method: match patches from different moments, solve, and repeat with a shrinking gate."""

from __future__ import annotations

from collections.abc import Callable
from concurrent.futures import Executor, ThreadPoolExecutor
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from scanweld.adjust.matching.coplanarity import Matches
from scanweld.adjust.matching.search import Search, find_matches
from scanweld.adjust.matching.surfaces import Surfaces, best_in_groups, thin
from scanweld.adjust.matching.weighting import MatchEquations, weigh
from scanweld.adjust.model.corrections import Corrections
from scanweld.adjust.prior.drift import Prior
from scanweld.adjust.solver.equations import Equations, Factor
from scanweld.arrays import Floats, Mask
from scanweld.progress import Tracker

Observations = Callable[[Corrections], Equations]
"""The equations of ties and control, at a correction."""

_CAPTURED = 0.3  # metres: below this gate the matches are good enough to learn the prior from
_COARSE_MATCHES, _FINE_MATCHES = 24, 90  # per knot and axis
_MOST_ROUNDS = 6


@dataclass(frozen=True, eq=False)
class JointProblem:
    """What stays the same during an adjustment. `constrain` applies the user's own settings to a learned prior."""

    surfaces: Surfaces
    held: Mask
    scan_range: float
    separation: float
    first_gate: float
    last_gate: float | None
    constrain: Callable[[Prior], Prior]
    executor: Executor | None = None

    @cached_property
    def coarse(self) -> tuple[Surfaces, Mask]:
        """A thinned set of patches for wide searches, and those of them that ask for a partner."""
        surfaces = thin(self.surfaces, 2.0)
        return surfaces, best_in_groups(surfaces, _COARSE_MATCHES)

    def match(
        self,
        surfaces: Surfaces,
        asks: Mask,
        corrections: Corrections,
        reach: float,
        tracker: Tracker,
        *,
        within_passes: bool = True,
    ) -> Matches:
        # A stroke's normal is too rough a guess to guide a wide search.
        asks, search = asks & ~(surfaces.is_stroke & (reach > 2)), Search(reach, self.separation, within_passes)
        return Matches.of(surfaces, *find_matches(surfaces, asks, corrections, search, tracker, self.executor))


@dataclass(frozen=True, eq=False)
class Estimate:
    """The state of an adjustment, with the `evidence` behind its last step and that step's size at each knot."""

    corrections: Corrections
    prior: Prior
    matches: Matches
    evidence: MatchEquations
    change: Floats


def adjust_jointly(
    problem: JointProblem, widest: Prior, prior: Prior, others: Observations, tracker: Tracker
) -> Estimate:
    """`widest` serves until the passes are close. Learning then starts from `prior`."""
    corrections = _capture(problem, widest, others, tracker.part("", 0, 0.3))

    gate = min(_CAPTURED / 2, problem.first_gate)
    for learning in tracker.part("", 0.3, 0.45).over((5, 2)):
        matches = problem.match(*problem.coarse, corrections, 4 * gate, tracker)
        fit = improve(problem, corrections, prior, matches, others, gate, learning, tracker)
        corrections, prior, gate = fit.corrections, fit.prior, gate / 2.5
    prior = _choose_steering(problem, fit, others, tracker)

    tracker.report(0.5)
    asks, reach = best_in_groups(problem.surfaces, _FINE_MATCHES), max(0.15, 4 * fit.evidence.natural_gate)
    matches = problem.match(problem.surfaces, asks, corrections, reach, tracker)
    tracker.report(0.7)
    fit = improve(problem, corrections, prior, matches, others, max(gate, fit.evidence.natural_gate), 2, tracker)
    return settle(problem, fit, others, tracker.part("", 0.8, 1))


def settle(problem: JointProblem, fit: Estimate, others: Observations, tracker: Tracker) -> Estimate:
    """Iterate at the last gate until the correction stands still."""
    for number in tracker.over(range(2 * _MOST_ROUNDS)):
        gate, learning = problem.last_gate or 0.0, 2 if number < 3 else 0
        fit = improve(problem, fit.corrections, fit.prior, fit.matches, others, gate, learning, tracker)
        if number and np.percentile(fit.change, 95) < max(0.003, 0.3 * fit.evidence.natural_gate):
            break
    return fit


def improve(
    problem: JointProblem,
    corrections: Corrections,
    prior: Prior,
    matches: Matches,
    others: Observations,
    gate: float,
    learning: int,
    tracker: Tracker,
) -> Estimate:
    """One Gauss-Newton step, after `learning` steps on the prior."""
    evidence = weigh(matches, corrections, gate, tracker)
    data = evidence.equations + others(corrections)
    prior, _, step = _solve(problem, corrections.state, prior, data, learning, tracker)
    change = np.linalg.norm(step[:, :3], axis=1) + problem.scan_range / 2 * np.linalg.norm(step[:, 3:], axis=1)
    return Estimate(corrections.stepped(step), prior, matches, evidence, change)


def _capture(problem: JointProblem, prior: Prior, others: Observations, tracker: Tracker) -> Corrections:
    """Bring the passes close, halving the gate each time that they have settled."""
    corrections = prior.knots
    halvings = max(1, int(np.ceil(np.log2(problem.first_gate / _CAPTURED))))
    for gate in tracker.over([problem.first_gate / 2**number for number in range(halvings)]):
        for _ in range(_MOST_ROUNDS):
            matches = problem.match(*problem.coarse, corrections, min(3 * gate, 1.5 * problem.first_gate), tracker)
            fit = improve(problem, corrections, prior, matches, others, gate, 0, tracker)
            corrections = fit.corrections
            prior = prior.with_upsets(corrections.state, fit.evidence.equations)
            if fit.change.max() < 0.25 * gate:
                break
    return corrections


def _solve(
    problem: JointProblem, state: Floats, prior: Prior, data: Equations, learning: int, tracker: Tracker
) -> tuple[Prior, Factor, Floats]:
    with ThreadPoolExecutor(1) as beside:
        for remaining in range(learning, -1, -1):
            tracker.check()
            total = data + prior.equations(state)
            drift = beside.submit(prior.simulated, problem.held) if remaining else None
            posterior = Factor(total, problem.held)
            step = posterior.solve(-total.gradient).reshape(-1, 6)
            if drift:
                prior = problem.constrain(prior.learned(state + step, data, posterior, drift.result()))
                prior = prior.with_upsets(state + step, data)
    return prior, posterior, step


def _choose_steering(problem: JointProblem, fit: Estimate, others: Observations, tracker: Tracker) -> Prior:
    """Odometry carries a heading error into the position, and GNSS does not. Take the prior that explains more."""
    data, state = fit.evidence.equations_at(fit.corrections) + others(fit.corrections), fit.corrections.state

    def judged(prior: Prior) -> tuple[float, Prior]:
        prior, posterior, step = _solve(problem, state, prior, data, 2, tracker)
        misfit = step.ravel() @ (data.times(step.ravel()) + 2 * data.gradient)
        roughness = (state + step).ravel() @ prior.equations(state + step).gradient
        freedom = posterior.log_determinant() - prior.factor(problem.held).log_determinant()
        return float(misfit + roughness + freedom), prior

    (plain_cost, plain), (steered_cost, steered) = judged(fit.prior), judged(replace(fit.prior, steered=True))
    return steered if steered_cost < plain_cost - 20 else plain
