"""The prior that an adjustment starts from, and what the trajectory and the user state about it."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy.ndimage import gaussian_filter1d

from scanweld.adjust.model.corrections import Corrections
from scanweld.adjust.prior.drift import KINDS, Prior, weights_for
from scanweld.adjust.ties.tie import Tie
from scanweld.arrays import Floats
from scanweld.geometry.trajectory import Trajectory, interpolate
from scanweld.settings.adjust import AdjustSettings

_USUAL_DURATION = 15.0  # seconds
_USUAL_SHIFT = 0.15  # metres
_USUAL_TURN, _WIDEST_TURN = (0.001, 0.002), (0.01, 0.02)  # tilt and heading, in radians
_CREDIBLE_SIGMA = 0.002, 5.0  # metres: a stated accuracy beyond these is a filter's artefact
_LEAST_STATED = 0.03  # metres: stated accuracies are often hopeful
_CREEPING = 5.0  # seconds over which an error builds up before it snaps back
_SMOOTHING_KNOTS = 1.5
_LARGEST_SIGMAS = 3  # the largest drift, in standard deviations
_LEAST_SCALE = 0.3  # of the widest prior, however good a stretch is said to be


def stated_sigma(knots: Corrections, trajectory: Trajectory | None) -> Floats | None:
    """The stated accuracy at each knot, smoothed, since a filter's saw teeth are no property of the error."""
    if trajectory is None or trajectory.sigma is None:
        return None
    known = np.isfinite(trajectory.sigma).all(axis=1) & (trajectory.sigma > 0).all(axis=1)
    if not known.any():
        return None
    sigma = np.clip(interpolate(knots.time, trajectory.time[known], trajectory.sigma[known]), *_CREDIBLE_SIGMA)
    sigma[~trajectory.covers(knots.time, margin=2.0)] = np.median(sigma, axis=0)
    drives = np.split(sigma, np.flatnonzero(~knots.joined) + 1)
    return np.vstack([gaussian_filter1d(drive, _SMOOTHING_KNOTS, axis=0, mode="nearest") for drive in drives])


def usual_prior(knots: Corrections, stated: Floats | None, lever: float, *, datum_shift: bool) -> Prior:
    """An ordinary GNSS and IMU. Learning starts here, and stays here where the data say nothing.

    `lever` is the usual distance from the pivot to a surface. What scans from far away has the better IMU.
    """
    size, sigma_scale = (
        np.r_[_USUAL_SHIFT, _USUAL_SHIFT, np.minimum(_USUAL_TURN, _USUAL_SHIFT / lever)],
        np.ones((len(knots), 6)),
    )
    if stated is not None:
        size[:2] = np.maximum(_largest(stated), _LEAST_STATED)
        sigma_scale[:, :3] = stated / _largest(stated)[KINDS[:3]]
    return Prior(knots, weights_for(size, _USUAL_DURATION), sigma_scale, datum_shift=np.eye(3) if datum_shift else None)


def with_jumps(prior: Prior, jumps: Sequence[Tie]) -> Prior:
    """The error is not smooth across a jump. And the jump shows how far off this pass had crept before it."""
    time, crept = prior.knots.time, np.zeros(len(prior.knots))
    before = np.searchsorted(time, [jump.source_time for jump in jumps])
    for knot, jump in zip(before, jumps, strict=True):
        creeping = np.arange(np.searchsorted(time, jump.source_time - 3 * _CREEPING), knot + 1)
        size = np.linalg.norm(jump.motion) * np.exp((time[creeping] - jump.source_time) / _CREEPING)
        crept[creeping] = np.maximum(crept[creeping], size)
    return replace(prior, breaks=tuple(before.tolist()), crept=crept)


def widest_prior(usual: Prior, max_drift: float, lever: float) -> Prior:
    """Loose enough for any drift that is promised. Stated accuracies are often hopeful, and only tip the balance."""
    sigma = max_drift / _LARGEST_SIGMAS
    size = np.r_[sigma, sigma, np.minimum(_WIDEST_TURN, sigma / lever)]
    return replace(
        usual, weights=weights_for(size, _USUAL_DURATION), sigma_scale=np.maximum(usual.sigma_scale, _LEAST_SCALE)
    )


def as_set(prior: Prior, settings: AdjustSettings) -> Prior:
    """The prior with the user's own values in place of the learned ones."""
    angle = settings.drift_angle and np.radians(settings.drift_angle)
    given = np.array([settings.drift_size] * 2 + [angle] * 2, float) / typical_sigma_scale(prior)
    size = np.where(np.isnan(given), prior.size, given)
    if settings.drift_time:
        return replace(prior, weights=weights_for(size, settings.drift_time))
    return _resized(prior, size) if np.isfinite(given).any() else prior


def at_least_stated(prior: Prior, stated: Floats | None) -> Prior:
    """Passes that agree well may still share an error, so the uncertainty believes the trajectory's own figure."""
    return prior if stated is None else _resized(prior, np.maximum(prior.size, np.r_[_largest(stated), 0, 0]))


def typical_sigma_scale(prior: Prior) -> Floats:
    return np.median(prior.sigma_scale, axis=0)[[0, 2, 3, 5]]


def _largest(stated: Floats) -> Floats:
    return np.array([stated[:, :2].max(), stated[:, 2].max()])


def _resized(prior: Prior, size: Floats) -> Prior:
    return replace(prior, weights=prior.weights * (prior.size / size)[:, None] ** 2)
