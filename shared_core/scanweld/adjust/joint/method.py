"""The joint method: match patches from different moments, solve, and repeat with a shrinking gate."""

from __future__ import annotations

import numpy as np

from scanweld.adjust.joint.problem import Estimate, JointProblem
from scanweld.adjust.joint.step import RELEARNING, choose_drift_model, improve
from scanweld.adjust.model.corrections import Corrections
from scanweld.adjust.prior.drift import Prior
from scanweld.progress import Tracker

_CAPTURED = 0.3  # metres: below this gate the matches are good enough to learn the prior from
_MOST_ROUNDS = 6  # at one gate
_SETTLED = 0.25  # of the gate: a smaller step cannot change which matches count
_WIDE_REACH, _WIDEST_REACH = 3.0, 1.5  # gates to search while capturing, and first gates at most
_REACH = 4.0  # gates, beyond which a match has under 1% of its weight
_LEAST_REACH = 0.15  # metres
_LEARNING = (5, RELEARNING)  # steps on the prior in each round
_SHRINKING = 2.5  # of the gate from one such round to the next
_AT_REST, _AT_REST_SHARE = 0.003, 0.3  # a step this small, in metres or of the natural gate, ends the iteration
_LEARNING_ROUNDS = 3  # at the last gate; later the prior stands still, so that the solution can


def adjust_jointly(problem: JointProblem, widest: Prior, prior: Prior, tracker: Tracker) -> Estimate:
    """`widest` serves until the passes are close. Learning then starts from `prior`."""
    corrections = capture(problem, widest, tracker.part("", 0, 0.3))
    estimate, gate = learn_drift(problem, corrections, prior, tracker.part("", 0.3, 0.45))
    estimate = choose_drift_model(problem, estimate, tracker.part("", 0.45, 0.5))
    estimate = refine(problem, estimate, gate, tracker.part("", 0.5, 0.8))
    return settle(problem, estimate, tracker.part("", 0.8, 1))


def capture(problem: JointProblem, prior: Prior, tracker: Tracker) -> Corrections:
    """Bring the passes close, halving the gate each time that they have settled."""
    corrections = prior.knots
    halvings = max(1, int(np.ceil(np.log2(problem.first_gate / _CAPTURED))))
    for gate in tracker.over([problem.first_gate / 2**number for number in range(halvings)]):
        reach = min(_WIDE_REACH * gate, _WIDEST_REACH * problem.first_gate)
        for _ in range(_MOST_ROUNDS):
            matches = problem.match(*problem.coarse, corrections, reach, tracker)
            estimate = improve(problem, corrections, prior, matches, gate, 0, tracker)
            corrections = estimate.corrections
            prior = prior.with_outages(corrections.state, estimate.equations)
            if estimate.change.max() < _SETTLED * gate:
                break
    return corrections


def learn_drift(
    problem: JointProblem, corrections: Corrections, prior: Prior, tracker: Tracker
) -> tuple[Estimate, float]:
    """Learn how large and how fast the drift is, from the thinned patches. Also gives the next gate."""
    gate = min(_CAPTURED / 2, problem.first_gate)
    for learning in tracker.over(_LEARNING):
        matches = problem.match(*problem.coarse, corrections, _REACH * gate, tracker)
        estimate = improve(problem, corrections, prior, matches, gate, learning, tracker)
        corrections, prior, gate = estimate.corrections, estimate.prior, gate / _SHRINKING
    return estimate, gate


def refine(problem: JointProblem, estimate: Estimate, gate: float, tracker: Tracker) -> Estimate:
    """Find the final matches, among all patches."""
    natural_gate = estimate.equations.natural_gate
    matches = problem.match(*problem.fine, estimate.corrections, max(_LEAST_REACH, _REACH * natural_gate), tracker)
    tracker.report(0.7)
    return improve(problem, estimate.corrections, estimate.prior, matches, max(gate, natural_gate), RELEARNING, tracker)


def settle(problem: JointProblem, estimate: Estimate, tracker: Tracker) -> Estimate:
    """Iterate at the last gate until the correction stands still."""
    for number in tracker.over(range(2 * _MOST_ROUNDS)):
        gate, learning = problem.last_gate or 0.0, RELEARNING if number < _LEARNING_ROUNDS else 0
        estimate = improve(problem, estimate.corrections, estimate.prior, estimate.matches, gate, learning, tracker)
        at_rest = max(_AT_REST, _AT_REST_SHARE * estimate.equations.natural_gate)
        if number and np.percentile(estimate.change, 95) < at_rest:
            break
    return estimate
