"""Keep of the calibration what the survey proves, and state how well it does."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from scanweld.adjust.joint.problem import Estimate, JointProblem
from scanweld.adjust.matching.assembly import global_priors
from scanweld.adjust.matching.calibration_rows import calibration_rows, calibration_term
from scanweld.adjust.matching.coplanarity import measure
from scanweld.adjust.model.calibration import ANGLE_SCALE, PARAMETERS, TIME_LAG, Calibration
from scanweld.adjust.model.outcome import CalibrationFinding
from scanweld.adjust.solver.observations import weigh_all
from scanweld.arrays import Floats, Mask

_RARE = (ANGLE_SCALE, TIME_LAG)  # these resemble other values, and must earn their place one by one
_RARE_SIGMAS = 4.0
_DECISIVE = 20.0  # twice the log of the odds by which a miscalibration must beat a sound system
_LEAST_EFFECT = 0.001  # metres on a typical match: coordinates are stored to that
# One scanner's mounting shows only against a trajectory that does not come from its own scans, where it comes back.
_TELLING = 0.1  # of the matches must join two scanners, or two passes
_INDEPENDENT = 1000.0  # matches that a calibration rests on at most: errors of the model do not average out
_NO_EVIDENCE = 1e-3  # of what was known before
_RATE_ERROR = 0.05  # of a time lag: the poses are too far apart to show the sharpest turns


def keep_what_is_proven(problem: JointProblem, estimate: Estimate) -> tuple[Estimate, CalibrationFinding | None]:
    """Take back the rare values that the data do not call for, and all if a sound system explains them as well.

    The finding is given only in that last case. The estimate's equations are stale afterwards.
    """
    calibration = estimate.corrections.calibration
    if calibration is None or not len(calibration.free) or not len(estimate.matches.sample):
        return estimate, None
    if not _can_tell(estimate):
        return _taken_back(problem, estimate, calibration, np.ones(len(calibration.free), bool))[0], None
    values, covariance = _believed(problem, estimate, calibration)
    dropped = np.isin(calibration.free % len(PARAMETERS), _RARE)
    dropped &= np.abs(values) < _RARE_SIGMAS * np.sqrt(covariance.diagonal())
    values, covariance = _given_zero(values, covariance, dropped)
    odds = values @ np.linalg.solve(covariance, values) + np.linalg.slogdet(covariance)[1]  # Savage and Dickey's ratio
    fewer = _with_free_values(calibration, dropped, values)
    is_proven = odds > _DECISIVE and _effect(estimate, fewer) > _LEAST_EFFECT
    estimate, others, formal_covariance = _taken_back(problem, estimate, calibration, dropped | (not is_proven))
    if not is_proven:
        return estimate, _finding(fewer, covariance, "sound")
    kept = replace(_with_free_values(calibration, dropped, others), stiffness=_stiffness(formal_covariance, covariance))
    return replace(estimate, corrections=replace(estimate.corrections, calibration=kept)), None


def _taken_back(
    problem: JointProblem, estimate: Estimate, calibration: Calibration, zeroed: Mask
) -> tuple[Estimate, Floats, Floats]:
    """The knots if these free values are zero, without a calibration. Also the other values, and their covariance."""
    posterior, term = estimate.posterior(problem), calibration_term(calibration)
    own, columns, step = posterior.unknowns.of_term(term), posterior.covariance_with(term), posterior.step()
    formal = calibration.in_freedoms + step[own]
    step -= columns[:, zeroed] @ np.linalg.solve(columns[np.ix_(own[zeroed], zeroed)], formal[zeroed])
    corrections = replace(estimate.corrections.stepped(posterior.unknowns.motions(step)), calibration=None)
    return replace(estimate, corrections=corrections), *_given_zero(formal, columns[own], zeroed)


def fix_calibration(problem: JointProblem, estimate: Estimate) -> tuple[Estimate, CalibrationFinding | None]:
    """From here on the calibration counts as known. Its errors cancel the knots', and would only inflate those."""
    calibration = estimate.corrections.calibration
    if calibration is None:
        return estimate, None
    if not len(calibration.free):
        return estimate, _finding(calibration, np.empty((0, 0)), "given")
    if (term := calibration_term(calibration)) not in estimate.equations.unknowns.terms:  # nothing was matched
        return replace(estimate, corrections=replace(estimate.corrections, calibration=None)), None
    finding = _finding(calibration, _believed(problem, estimate, calibration)[1], "applied")
    corrections = replace(
        estimate.corrections, calibration=replace(calibration, freedom=0 * calibration.freedom, stiffness=None)
    )
    equations = replace(estimate.equations, **vars(estimate.equations.without(term)))
    return replace(estimate, corrections=corrections, equations=equations), finding


def leave_uncalibrated(estimate: Estimate) -> Estimate:
    """It was estimated only so that it would not pass for drift. The knots take what the scanners share."""
    corrections = estimate.corrections
    if corrections.calibration is None:
        return estimate
    shared = corrections.calibration.mean_motion(corrections.pivot, corrections.time)
    corrections = replace(corrections.stepped(shared), calibration=None)
    equations = replace(
        estimate.equations, **vars(estimate.equations.at(estimate.corrections)), corrections=corrections
    )
    return replace(estimate, corrections=corrections, equations=equations)


def _can_tell(estimate: Estimate) -> bool:
    matches = estimate.matches.sample
    revisits = matches.between_passes.mean() > _TELLING and not estimate.prior.dead_reckoning
    return bool(revisits or np.mean(matches.first.scanner != matches.second.scanner) > _TELLING)


def _believed(problem: JointProblem, estimate: Estimate, calibration: Calibration) -> tuple[Floats, Floats]:
    """The free values and their covariance, in units of their freedom, with the matches at what they are worth."""
    matches, term = estimate.equations.at(estimate.corrections), calibration_term(calibration)
    worth = 1 / (1 + float(estimate.equations.votes.sum()) / 2 / _INDEPENDENT)
    total, first = matches.scaled(worth), matches.unknowns.motion_count
    priors = global_priors(total.unknowns, replace(calibration, stiffness=None))
    priors -= worth * global_priors(total.unknowns, calibration)
    total.border[first:] += priors[:, :-1]
    total.gradient[first:] += priors[:, -1]
    total += weigh_all(problem.others, estimate.corrections) + estimate.prior.equations(estimate.corrections.state)
    posterior = problem.factor(total)
    own = posterior.unknowns.of_term(term)
    return calibration.in_freedoms + posterior.step()[own], posterior.covariance_with(term)[own]


def _stiffness(formal: Floats, believed: Floats) -> Floats:
    """The prior under which matches at their full weight move each combination of values only as far as believed."""
    variance, axes = np.linalg.eigh(believed)
    claimed = np.einsum("ij,ik,kj->j", axes, np.linalg.inv(formal), axes) - 1
    return axes * np.maximum(claimed / np.maximum(1 / variance - 1, _NO_EVIDENCE), 1) @ axes.T


def _with_free_values(calibration: Calibration, dropped: Mask, others: Floats) -> Calibration:
    """The `dropped` ones are zero and stay so. The `others` are in units of their freedom."""
    values, freedom, free = calibration.values.copy(), calibration.freedom.copy(), calibration.free
    values.flat[free[~dropped]] = others * freedom.flat[free[~dropped]]
    values.flat[free[dropped]] = freedom.flat[free[dropped]] = 0
    return replace(calibration, values=values, freedom=freedom)


def _given_zero(values: Floats, covariance: Floats, dropped: Mask) -> tuple[Floats, Floats]:
    """The other values and their covariance, if the `dropped` ones are zero."""
    across = covariance[np.ix_(~dropped, dropped)]
    gain = np.linalg.solve(covariance[np.ix_(dropped, dropped)], across.T).T
    return values[~dropped] - gain @ values[dropped], covariance[np.ix_(~dropped, ~dropped)] - gain @ across.T


def _effect(estimate: Estimate, calibration: Calibration) -> float:
    some = estimate.matches.sample
    rows, places = calibration_rows(some, measure(some, estimate.corrections), estimate.corrections, calibration)
    return float(np.sqrt(np.mean(np.square(calibration.in_freedoms[places] @ rows))))


def _finding(calibration: Calibration, covariance: Floats, status: str) -> CalibrationFinding:
    """`covariance` is that of the free values, in units of their freedom."""
    size, (days, scanners, count) = calibration.values.size, calibration.values.shape
    root = np.zeros((size, len(covariance)))
    strength, axes = np.linalg.eigh(covariance)
    root[calibration.free] = calibration.freedom.ravel()[calibration.free, None] * axes * np.sqrt(np.abs(strength))
    each = root.reshape(days, scanners, count, len(covariance))
    sigma, against_first = (np.sqrt(np.square(errors).sum(axis=3)) for errors in (each, each - each[:, :1]))
    sigma[:, :, TIME_LAG] = np.hypot(sigma, _RATE_ERROR * calibration.values * (sigma > 0))[:, :, TIME_LAG]
    return CalibrationFinding(calibration, status, sigma, against_first)
