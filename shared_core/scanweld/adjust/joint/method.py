"""The joint method: match patches from different moments, solve, and repeat with a shrinking gate."""

from __future__ import annotations

import numpy as np

from scanweld.adjust.joint.calibrating import fix_calibration, keep_what_is_proven
from scanweld.adjust.joint.capture import NARROW_GATE, capture
from scanweld.adjust.joint.problem import Estimate, JointProblem
from scanweld.adjust.joint.step import RELEARNING, choose_drift_model, improve
from scanweld.adjust.model.corrections import Corrections
from scanweld.adjust.model.outcome import CalibrationFinding
from scanweld.adjust.prior.drift import Prior
from scanweld.progress import Tracker

_MOST_ROUNDS = 12  # at the last gate
_REACH = 4.0  # gates, beyond which a match has under 1% of its weight
_LEAST_REACH = 0.15  # metres
_LEARNING = (5, RELEARNING)  # steps on the prior in each round
_SHRINKING = 2.5  # of the gate from one such round to the next
_AT_REST, _AT_REST_SHARE = 0.003, 0.3  # a step this small, in metres or of the natural gate, ends the iteration
_STALE, _STALE_SHARE = 0.05, 0.5  # a slide this large, in metres and of the natural gate, asks for new matches
_SLOWEST = 0.9  # the ratio of one step to the last, at most, from which the rest of the way is foreseen
_MOST_MATCHINGS = 3
_SHORT_SURVEY = 400  # knots: the fewer there are, the less a step moves the prior, and the less it costs
_LEARNING_ROUNDS = 3  # at the last gate; later the prior stands still, so that the solution can


def adjust_jointly(
    problem: JointProblem, start: Corrections, widest: Prior, prior: Prior, tracker: Tracker
) -> tuple[Estimate, CalibrationFinding | None]:
    """`widest` serves until the passes are close. Learning then starts from `prior`."""
    corrections = capture(problem, start, prior, widest, tracker.part("", 0, 0.3))
    estimate, gate = learn_drift(problem, corrections, prior, tracker.part("", 0.3, 0.45))
    estimate = choose_drift_model(problem, estimate, tracker.part("", 0.45, 0.5))
    matched_at, estimate = estimate.corrections, rematch(problem, estimate, gate, tracker.part("", 0.5, 0.6))
    estimate, if_sound = keep_what_is_proven(problem, estimate)
    estimate = refine(problem, estimate, matched_at, tracker.part("", 0.6, 1))
    estimate, calibration = fix_calibration(problem, estimate)
    return estimate, calibration or if_sound


def learn_drift(
    problem: JointProblem, corrections: Corrections, prior: Prior, tracker: Tracker
) -> tuple[Estimate, float]:
    """Learn how large and how fast the drift is, from the thinned patches. Also gives the next gate."""
    gate = min(NARROW_GATE / 2, problem.first_gate)
    for learning in tracker.over(_LEARNING):
        matches = problem.match_coarsely(corrections, _REACH * gate, tracker)
        estimate = improve(problem, corrections, prior, matches, gate, learning, tracker)
        corrections, prior, gate = estimate.corrections, estimate.prior, gate / _SHRINKING
    return estimate, gate


def rematch(problem: JointProblem, estimate: Estimate, gate: float, tracker: Tracker) -> Estimate:
    """Match among all patches, and take a first step."""
    natural_gate = estimate.equations.natural_gate
    matches = problem.match_finely(estimate.corrections, max(_LEAST_REACH, _REACH * natural_gate), tracker)
    return improve(problem, estimate.corrections, estimate.prior, matches, max(gate, natural_gate), RELEARNING, tracker)


def refine(problem: JointProblem, estimate: Estimate, matched_at: Corrections, tracker: Tracker) -> Estimate:
    """Settle. Matches lean to the place where they were found, so a slide or a creep asks for new ones."""
    for number in range(_MOST_MATCHINGS):
        part = tracker.part("", 1 - 0.3**number, 1 - 0.3 ** (number + 1))
        if number:
            matched_at, estimate = estimate.corrections, rematch(problem, estimate, 0.0, part)
        some, (estimate, is_at_rest) = estimate.matches.sample, _settled(problem, estimate, part)
        slide = np.linalg.norm(some.pulled_apart(estimate.corrections) - some.pulled_apart(matched_at), axis=1)
        stale = max(_STALE, _STALE_SHARE * estimate.equations.natural_gate)
        if not len(slide) or (is_at_rest and np.percentile(slide, 90) < stale):
            break
    return estimate


def settle(problem: JointProblem, estimate: Estimate, tracker: Tracker) -> Estimate:
    """Iterate at the last gate until the correction stands still."""
    return _settled(problem, estimate, tracker)[0]


def _settled(problem: JointProblem, estimate: Estimate, tracker: Tracker) -> tuple[Estimate, bool]:
    """Also says whether it came to rest. Where few matches pull, small steps go on and add up to centimetres."""
    step, steps_on_prior = np.inf, min(1 + _SHORT_SURVEY // len(problem.held), _LEARNING[0])
    for number in tracker.over(range(_MOST_ROUNDS)):
        gate, learning = problem.last_gate or 0.0, steps_on_prior * (number < _LEARNING_ROUNDS)
        estimate = improve(problem, estimate.corrections, estimate.prior, estimate.matches, gate, learning, tracker)
        at_rest = max(_AT_REST, _AT_REST_SHARE * estimate.equations.natural_gate)
        last_step, step = step, float(np.percentile(estimate.change, 95))
        ratio = min(step / max(last_step, 1e-12), _SLOWEST)
        if number and step * max(1, ratio / (1 - ratio)) < at_rest:
            return estimate, True
    return estimate, False
