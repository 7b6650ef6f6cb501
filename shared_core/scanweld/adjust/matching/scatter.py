"""What the residuals of matches tell about their worth, beyond the noise of their patches."""

import numpy as np

from scanweld.adjust.matching.coplanarity import Matches, Misfit
from scanweld.adjust.matching.surfaces import LEVEL
from scanweld.adjust.model.corrections import Corrections
from scanweld.adjust.model.passes import REFERENCE
from scanweld.adjust.model.route import route_axes
from scanweld.arrays import Floats
from scanweld.geometry.voxels import cell_keys, group_keys

_QUANTILE, _QUANTILE_SQUARE = 0.7, 1.074  # above the median, as half the matches fit even when two scanners disagree
_ROUNDING = 3e-4  # metres: what coordinates stored to a millimetre leave
_BANDS, _FEWEST, _SAMPLE = 5, 500, 50_000  # bands of range, the matches in each, and those in all
_CLUSTER = 3.0  # metres within which matches may share an error
_CLUSTER_KNOTS = 16  # over which an error may stay at one scan angle


def unexplained_variance(matches: Matches, misfit: Misfit, corrections: Corrections) -> Floats:
    """What must be added to each match's variance to explain the residuals, for level and for steep surfaces.

    Errors of angle that the correction cannot follow make it grow with the range.
    """
    added, pivot = np.zeros(len(misfit.residual)), corrections.pivot + corrections.shift
    square_range = np.square(misfit.position - pivot.take(matches.knots, axis=0)).sum(axis=(0, 2))
    is_level = np.abs(misfit.normal[:, 2]) > LEVEL
    for rows in (np.flatnonzero(is_level), np.flatnonzero(~is_level)):
        if len(rows):
            some = rows[:: len(rows) // _SAMPLE + 1]
            bands = np.array_split(some[np.argsort(square_range[some])], np.clip(len(some) // _FEWEST, 1, _BANDS))
            excess = [max(excess_variance(misfit.residual[b], misfit.variance[b]), _ROUNDING**2) for b in bands]
            added[rows] = np.interp(square_range[rows], [np.median(square_range[band]) for band in bands], excess)
    return added


def excess_variance(residual: Floats, variance: Floats) -> float:
    """A robust estimate of the residuals' variance beyond the stated one. It may be negative."""
    return float(np.quantile(residual**2 / _QUANTILE_SQUARE - variance, _QUANTILE))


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
