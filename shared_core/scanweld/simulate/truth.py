"""Scores against the truth. Range noise is part of the true points, so a perfect result scores zero."""

import numpy as np

from scanweld.arrays import Floats
from scanweld.geometry.voxels import group_voxels

SAME_SPOT = 0.5  # metres
OTHER_VISIT = 5.0  # seconds


def rms_length(vectors: Floats) -> float:
    return float(np.sqrt(np.mean(np.sum(vectors**2, axis=1))))


def mismatch_vectors(points: Floats, true_points: Floats, time: Floats) -> Floats:
    """For pairs of points that two visits took of one true spot, the difference between their errors.

    Unlike a distance between clouds, this sees one pass sliding along the other.
    """
    shuffled = np.random.default_rng(0).permutation(len(points))
    order, starts = group_voxels(true_points[shuffled], SAME_SPOT)
    order = shuffled[order]
    paired = np.abs(np.diff(time[order])) > OTHER_VISIT
    paired[starts[1:] - 1] = False
    return np.diff((points - true_points)[order], axis=0)[paired]
