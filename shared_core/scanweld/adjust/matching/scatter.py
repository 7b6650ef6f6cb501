"""What the residuals of matches tell about their worth, beyond the noise of their patches."""

import numpy as np

from scanweld.adjust.matching.coplanarity import Matches, Misfit
from scanweld.adjust.matching.surfaces import LEVEL
from scanweld.adjust.model.corrections import Corrections
from scanweld.adjust.model.passes import REFERENCE
from scanweld.adjust.model.route import route_axes
from scanweld.arrays import Floats
from scanweld.geometry.voxels import cell_keys, group_keys

_MEDIAN_SQUARE = 0.455  # of a standard normal error
_ROUNDING = 3e-4  # metres: what coordinates stored to a millimetre leave
_CLUSTER = 3.0  # metres within which matches may share an error
_CLUSTER_KNOTS = 16  # over which an error may stay at one scan angle


def unexplained_variance(misfit: Misfit) -> Floats:
    """What must be added to each match's variance to explain the residuals, for level and for steep surfaces."""
    added = np.zeros(len(misfit.residual))
    is_level = np.abs(misfit.normal[:, 2]) > LEVEL
    for kind in (is_level, ~is_level):
        if kind.any():
            excess = np.median(misfit.residual[kind] ** 2 / _MEDIAN_SQUARE - misfit.variance[kind])
            added[kind] = max(float(excess), _ROUNDING**2)
    return added


def shared_error(matches: Matches, misfit: Misfit, weight: Floats, corrections: Corrections) -> float:
    """By how much the matches overstate their worth because those in one place, or at one scan angle, err alike."""
    first, second = matches.first, matches.second
    is_earlier = (first.time < second.time) | (second.own_pass == REFERENCE)
    pull, knot = weight * misfit.residual * np.where(is_earlier, 1, -1), np.where(is_earlier, first.knot, second.knot)
    lever = misfit.position - (corrections.pivot + corrections.shift).take(knot, axis=0)
    across = np.einsum("ij,ij->i", lever, route_axes(corrections)[:, 1].take(knot, axis=0))
    kind = [np.where(is_earlier, first.axis, second.axis), np.where(is_earlier, second.own_pass, first.own_pass)]
    factors = [1.0]
    for place in (misfit.position.T / _CLUSTER, [across / _CLUSTER, lever[:, 2] / _CLUSTER, knot / _CLUSTER_KNOTS]):
        order, starts = group_keys(cell_keys(np.floor([*place, *kind]).astype(np.int64).T))
        factors.append(float(np.square(np.add.reduceat(pull[order], starts)).sum() / (weight.sum() + 1e-300)))
    return max(factors)
