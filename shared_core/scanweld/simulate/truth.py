"""Scores against the truth. Range noise is part of the true points, so a perfect result scores zero."""

import numpy as np

from scanweld.arrays import Floats, Ints
from scanweld.geometry.voxels import group_voxels

SAME_SPOT = 0.5  # metres
OTHER_VISIT = 5.0  # seconds


def rms_length(vectors: Floats) -> float:
    return float(np.sqrt(np.mean(np.sum(vectors**2, axis=1))))


def same_spots(true_points: Floats, time: Floats) -> tuple[Ints, Ints]:
    """Pairs of points that two visits took of one true spot."""
    shuffled = np.random.default_rng(0).permutation(len(time))
    order, starts = group_voxels(true_points[shuffled], SAME_SPOT)
    order = shuffled[order]
    paired = np.abs(np.diff(time[order])) > OTHER_VISIT
    paired[starts[1:] - 1] = False
    return order[:-1][paired], order[1:][paired]


def mismatch_vectors(points: Floats, true_points: Floats, time: Floats) -> Floats:
    """How the errors at the `same_spots` differ. Unlike a distance between clouds, this sees a pass that slid."""
    errors, (first, second) = points - true_points, same_spots(true_points, time)
    return errors[second] - errors[first]


def within_bounds(
    points: Floats, true_points: Floats, time: Floats, absolute_sigma: Floats, relative_sigma: Floats
) -> tuple[float, float]:
    """The shares of the errors, and of the mismatches, that lie within 1.96 of the points' standard deviations."""
    errors, (first, second) = points - true_points, same_spots(true_points, time)
    is_held = np.abs(errors[second] - errors[first]) <= 1.96 * relative_sigma[first]
    return float(np.mean(np.abs(errors) <= 1.96 * absolute_sigma)), float(
        is_held[np.isfinite(relative_sigma[first])].mean()
    )
