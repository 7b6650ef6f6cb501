"""The prior that an adjustment starts from, and what the trajectory and the user state about it."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy.ndimage import gaussian_filter1d

from scanweld.adjust.corrections import Corrections
from scanweld.adjust.prior import KINDS, Prior, weights_for
from scanweld.adjust.settings import AdjustSettings
from scanweld.arrays import Floats
from scanweld.geometry.trajectory import Trajectory, interpolate

_FIRST_DURATION = 15.0  # seconds
_FIRST_TILT, _FIRST_HEADING = 0.01, 0.02  # radians


def stated_sigma(knots: Corrections, trajectory: Trajectory | None) -> Floats | None:
    """The stated accuracy at each knot, smoothed, since a filter's saw teeth are no property of the error."""
    if trajectory is None or trajectory.sigma is None:
        return None
    known = np.isfinite(trajectory.sigma).all(axis=1) & (trajectory.sigma > 0).all(axis=1)
    if not known.any():
        return None
    sigma = np.clip(interpolate(knots.time, trajectory.time[known], trajectory.sigma[known]), 0.002, 5.0)
    sigma[~trajectory.covers(knots.time, margin=2.0)] = np.median(sigma, axis=0)
    drives = np.split(sigma, np.flatnonzero(~knots.joined) + 1)
    return np.vstack([gaussian_filter1d(drive, 1.5, axis=0, mode="nearest") for drive in drives])


def first_prior(knots: Corrections, stated: Floats | None, max_drift: float, lever: float, *, floating: bool) -> Prior:
    """Loose enough for any drift that is promised. `lever` is the usual distance from the pivot to a surface."""
    size = max_drift / 3
    tilt, heading = np.minimum([_FIRST_TILT, _FIRST_HEADING], size / lever)
    looseness = np.ones((len(knots), 3, 6))
    if stated is not None:
        looseness[:, :, :3] = (stated / _largest(stated)[KINDS[:3]])[:, None]
    return Prior(
        knots, weights_for(np.array([size, size, tilt, heading]), _FIRST_DURATION), looseness, floating=floating
    )


def as_set(prior: Prior, settings: AdjustSettings) -> Prior:
    """The prior with the user's own values in place of the learned ones."""
    angle = settings.drift_angle and np.radians(settings.drift_angle)
    given = np.array([settings.drift_size] * 2 + [angle] * 2, float) / typical_looseness(prior)
    size = np.where(np.isnan(given), prior.size, given)
    if settings.drift_time:
        return replace(prior, weights=weights_for(size, settings.drift_time))
    return _resized(prior, size) if np.isfinite(given).any() else prior


def at_least_stated(prior: Prior, stated: Floats | None) -> Prior:
    """Passes that agree well may still share an error, so the uncertainty believes the trajectory's own figure."""
    return prior if stated is None else _resized(prior, np.maximum(prior.size, np.r_[_largest(stated), 0, 0]))


def typical_looseness(prior: Prior) -> Floats:
    return np.median(prior.looseness[:, 0], axis=0)[[0, 2, 3, 5]]


def _largest(stated: Floats) -> Floats:
    return np.array([stated[:, :2].max(), stated[:, 2].max()])


def _resized(prior: Prior, size: Floats) -> Prior:
    return replace(prior, weights=prior.weights * (prior.size / size)[:, None] ** 2)
