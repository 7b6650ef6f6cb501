"""Keep a survey without control where it was on average: matches cannot see a shift that all its passes share."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from scanweld.adjust.corrections import Corrections
from scanweld.adjust.solver import Equations
from scanweld.arrays import Floats, Mask


def centred(corrections: Corrections, observed: Equations, weight: Floats, held: Mask) -> Corrections:
    """Take the mean shift, by `weight` (knots, 3), from each group of drives that `observed` links and none holds."""
    links, drive = observed.matrix[2::6][:, 2::6].tocoo(), corrections.drive
    graph = sparse.coo_matrix((np.ones(links.nnz), (drive[links.row], drive[links.col])), (drive[-1] + 1,) * 2)
    group = connected_components(graph, directed=False)[1][drive]
    means = [
        np.bincount(group, share * shift) / (np.bincount(group, share) + 1e-300)
        for share, shift in zip(weight.T, corrections.shift.T, strict=True)
    ]
    is_free = np.bincount(group, held) == 0
    return replace(corrections, shift=corrections.shift - (np.transpose(means) * is_free[:, None])[group])
