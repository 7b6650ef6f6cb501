"""One step of the joint method: weigh the observations, learn the prior from them, and solve."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from scanweld.adjust.joint.problem import Estimate, JointProblem
from scanweld.adjust.matching.batches import SurveyMatches
from scanweld.adjust.matching.calibration_rows import calibration_term
from scanweld.adjust.matching.weighting import weigh_matches
from scanweld.adjust.model.corrections import Corrections
from scanweld.adjust.prior.drift import Prior
from scanweld.adjust.solver.equations import Equations
from scanweld.adjust.solver.factor import Factor
from scanweld.adjust.solver.observations import weigh_all
from scanweld.arrays import Floats
from scanweld.progress import Tracker

RELEARNING = 2  # steps on a prior that is nearly right
_DECISIVE = 20.0  # twice the log of the odds by which dead reckoning must win, since it is the rarer case


def improve(
    problem: JointProblem,
    corrections: Corrections,
    prior: Prior,
    matches: SurveyMatches,
    gate: Floats | float,
    learning: int,
    tracker: Tracker,
) -> Estimate:
    """One Gauss-Newton step, after `learning` steps on the prior."""
    equations = weigh_matches(matches, gate, corrections, tracker)
    data = equations + weigh_all(problem.others, corrections)

    def anchored(prior: Prior, motions: Floats) -> Prior:
        return problem.anchoring.updated(prior, corrections.stepped(motions), matches.sample, equations)

    if learning:  # or a bad stretch would pass for the usual drift
        prior = prior.with_outages(corrections.state, data)
    prior, posterior, step = _solve(problem, corrections.state, prior, data, learning, tracker, anchored)
    if (calibration := corrections.calibration) and (term := calibration_term(calibration)) in data.unknowns.terms:
        own = step[posterior.unknowns.of_term(term)]
        corrections = replace(corrections, calibration=calibration.stepped(own))
        equations = replace(equations, gradient=equations.after(term, own))
    step = posterior.unknowns.motions(step)
    change = np.linalg.norm(step[:, :3], axis=1) + problem.scan_range / 2 * np.linalg.norm(step[:, 3:], axis=1)
    return Estimate(corrections.stepped(step), prior, matches, equations, change)


def choose_drift_model(problem: JointProblem, estimate: Estimate, tracker: Tracker) -> Estimate:
    """Odometry carries a heading error into the position, and GNSS does not. Take the prior that explains more."""
    data, state = estimate.observed(problem), estimate.corrections.state

    def judged(prior: Prior, learning: int) -> tuple[float, Prior]:
        prior, posterior, step = _solve(problem, state, prior, data, learning, tracker)
        own = step[posterior.unknowns.places_of(data.unknowns)]
        misfit = own @ (data.times(own) + 2 * data.gradient)
        freedom = posterior.log_determinant() - prior.factor(problem.held).log_determinant()
        return float(misfit + prior.cost(state + posterior.unknowns.motions(step)) + freedom), prior

    gnss_cost, gnss = judged(estimate.prior, 0)
    odometry_cost, odometry = judged(replace(estimate.prior, dead_reckoning=True), RELEARNING)
    return replace(estimate, prior=odometry if odometry_cost < gnss_cost - _DECISIVE else gnss)


def _solve(
    problem: JointProblem,
    state: Floats,
    prior: Prior,
    data: Equations,
    learning: int,
    tracker: Tracker,
    anchored: Callable[[Prior, Floats], Prior] | None = None,
) -> tuple[Prior, Factor, Floats]:
    def solved(prior: Prior) -> tuple[Factor, Floats]:
        tracker.check()
        posterior = problem.factor(data + prior.equations(state))
        return posterior, posterior.step()

    for _ in range(learning):
        posterior, step = solved(prior)
        solution = state + posterior.unknowns.motions(step)
        prior = problem.constrain(prior.learned(solution, data, posterior, problem.held))
        del posterior  # two at once would be most of a long survey's memory
        prior = prior.with_outages(solution, data)
        prior = anchored(prior, solution - state) if anchored else prior
    return prior, *solved(prior)
