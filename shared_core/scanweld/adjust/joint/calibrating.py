"""Keep of the calibration what the survey proves, and state how well it does."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from scanweld.adjust.joint.problem import Estimate, JointProblem
from scanweld.adjust.matching.calibration_rows import calibration_rows, calibration_term
from scanweld.adjust.matching.coplanarity import measure
from scanweld.adjust.model.calibration import ANGLE_SCALE, PARAMETERS, TIME_LAG, Calibration
from scanweld.adjust.model.outcome import CalibrationFinding
from scanweld.adjust.solver.factor import Factor
from scanweld.arrays import Floats, Mask
from scanweld.progress import SILENT

_RARE = (ANGLE_SCALE, TIME_LAG)  # these resemble other values, and must earn their place one by one
_RARE_SIGMAS = 4.0
_DECISIVE = 20.0  # twice the log of the odds by which a miscalibration must beat a sound system
_LEAST_EFFECT = 0.001  # metres on a typical match: coordinates are stored to that
# One scanner's mounting shows only against a trajectory that does not come from its own scans, where it comes back.
_TELLING = 0.1  # of the matches must join two scanners, or two passes
_SAMPLE = 20_000  # matches on which that effect is measured


def keep_what_is_proven(problem: JointProblem, estimate: Estimate) -> tuple[Estimate, CalibrationFinding | None]:
    """Take back the rare values that the data do not call for, and all if a sound system explains them as well.

    The finding is given only in that last case. The estimate's equations are stale afterwards.
    """
    calibration = estimate.corrections.calibration
    if calibration is None or not len(calibration.free) or not len(estimate.matches):
        return estimate, None
    posterior, term = _posterior(problem, estimate), calibration_term(calibration)
    matches = estimate.matches
    can_tell = np.mean(matches.first.scanner != matches.second.scanner) > _TELLING or (
        np.mean(matches.between_passes) > _TELLING and not estimate.prior.dead_reckoning
    )
    own, columns, step = posterior.unknowns.of_term(term), posterior.covariance_with(term), posterior.step()
    start, covariance = calibration.in_freedoms, columns[own]
    values, is_rare = start + step[own], np.isin(calibration.free % len(PARAMETERS), _RARE)
    dropped = is_rare & (np.abs(values) < _RARE_SIGMAS * np.sqrt(covariance.diagonal()))
    kept, rest = _given_zero(values, covariance, dropped)
    odds = kept @ np.linalg.solve(rest, kept) + np.linalg.slogdet(rest)[1]  # the ratio of Savage and Dickey
    found = np.zeros(len(values))
    found[~dropped] = kept
    is_proven = can_tell and odds > _DECISIVE and _effect(estimate, calibration, found) > _LEAST_EFFECT
    zeroed = dropped | (not is_proven)
    step -= columns[:, zeroed] @ np.linalg.solve(covariance[np.ix_(zeroed, zeroed)], values[zeroed])
    freedom = calibration.freedom.copy()
    freedom.flat[calibration.free[dropped]] = 0
    calibration = replace(calibration.stepped(found - start), freedom=freedom)
    calibration = replace(calibration, values=calibration.values * (freedom > 0))
    corrections = estimate.corrections.stepped(posterior.unknowns.motions(step))
    corrections = replace(corrections, calibration=calibration if is_proven else None)
    finding = _finding(calibration, rest, "sound") if can_tell and not is_proven else None
    return replace(estimate, corrections=corrections), finding


def fix_calibration(problem: JointProblem, estimate: Estimate) -> tuple[Estimate, CalibrationFinding | None]:
    """From here on the calibration counts as known. Its errors cancel the knots', and would only inflate those."""
    calibration = estimate.corrections.calibration
    if calibration is None:
        return estimate, None
    if not len(calibration.free):
        return estimate, _finding(calibration, np.empty((0, 0)), "given")
    if (term := calibration_term(calibration)) not in estimate.equations.unknowns.terms:  # nothing was matched
        return replace(estimate, corrections=replace(estimate.corrections, calibration=None)), None
    posterior = _posterior(problem, estimate)
    finding = _finding(calibration, posterior.covariance_with(term)[posterior.unknowns.of_term(term)], "applied")
    corrections = replace(estimate.corrections, calibration=replace(calibration, freedom=0 * calibration.freedom))
    equations = replace(estimate.equations, **vars(estimate.equations.without(term)))
    return replace(estimate, corrections=corrections, equations=equations), finding


def _posterior(problem: JointProblem, estimate: Estimate) -> Factor:
    return Factor(estimate.observed(problem) + estimate.prior.equations(estimate.corrections.state), problem.held)


def _given_zero(values: Floats, covariance: Floats, dropped: Mask) -> tuple[Floats, Floats]:
    """The other values and their covariance, if the `dropped` ones are zero."""
    across = covariance[np.ix_(~dropped, dropped)]
    gain = np.linalg.solve(covariance[np.ix_(dropped, dropped)], across.T).T
    return values[~dropped] - gain @ values[dropped], covariance[np.ix_(~dropped, ~dropped)] - gain @ across.T


def _effect(estimate: Estimate, calibration: Calibration, values: Floats) -> float:
    some = estimate.matches.select(slice(None, None, len(estimate.matches) // _SAMPLE + 1))
    rows, places = calibration_rows(
        some, measure(some, estimate.corrections, SILENT), estimate.corrections, calibration
    )
    return float(np.sqrt(np.mean(np.square(rows @ values[places]))))


def _finding(calibration: Calibration, covariance: Floats, status: str) -> CalibrationFinding:
    """`covariance` is that of the free values, in units of their freedom."""
    size, (days, scanners, count) = calibration.values.size, calibration.values.shape
    root = np.zeros((size, len(covariance)))
    strength, axes = np.linalg.eigh(covariance)
    root[calibration.free] = calibration.freedom.ravel()[calibration.free, None] * axes * np.sqrt(np.abs(strength))
    each = root.reshape(days, scanners, count, len(covariance))
    sigma, against_first = (np.sqrt(np.square(errors).sum(axis=3)) for errors in (each, each - each[:, :1]))
    return CalibrationFinding(calibration, status, sigma, against_first)
