"""Keep a survey without control where it was on average: matches cannot see a shift that all its passes share."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from scanweld.adjust.model.corrections import Corrections
from scanweld.adjust.solver.equations import Equations
from scanweld.arrays import Floats, Mask
from scanweld.geometry.losses import cauchy_weights

_OUTLYING = 4.0  # median deviations at which a knot counts half


def centred(corrections: Corrections, observed: Equations, weight: Floats, held: Mask) -> Corrections:
    """Take the mean shift, by `weight` (knots, 3), from each group of drives that `observed` links and none holds."""
    links, drive = observed.matrix.links(), corrections.drive
    graph = sparse.coo_matrix((np.ones(links.nnz), (drive[links.row], drive[links.col])), (drive[-1] + 1,) * 2)
    group = connected_components(graph, directed=False)[1][drive]
    shift = corrections.shift.copy()
    for number in np.flatnonzero(np.bincount(group, held) == 0):
        members = group == number
        shift[members] -= _robust_mean(shift[members], weight[members])
    return replace(corrections, shift=shift)


def _robust_mean(values: Floats, weight: Floats) -> Floats:
    """An outage in one pass is no reason to move everything else the other way."""
    mean = np.average(values, axis=0, weights=weight)
    for _ in range(10):
        distance = np.abs(values - mean)
        scale = _OUTLYING * np.median(distance[weight[:, 0] > 0], axis=0) + 1e-6
        mean = np.average(values, axis=0, weights=weight * cauchy_weights(distance**2, scale**2))
    return mean
