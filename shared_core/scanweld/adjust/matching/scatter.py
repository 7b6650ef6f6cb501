"""What the residuals of matches tell about their worth, beyond the noise of their patches."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from scanweld.adjust.matching.coplanarity import Matches, Misfit
from scanweld.adjust.matching.surfaces import LEVEL
from scanweld.adjust.patches.planes import ROUNDING
from scanweld.arrays import Floats, Ints
from scanweld.geometry.voxels import group_keys

_QUANTILE, _QUANTILE_SQUARE = 0.7, 1.074  # above the median, as half the matches fit even when two scanners disagree
_BANDS, _FEWEST = 5, 500  # bands of range, and the matches in each
_CLUSTER = 3.0  # metres within which matches may share an error
_CLUSTER_KNOTS = 16  # over which an error may stay at one scan angle
# Every batch must give a cluster the same key. The rare collision only joins two clusters.
_HASH, _KEY_BITS = np.array([[26_544_357_611], [40_503_000_017], [9_617_489_413]], np.int64), 2**38 - 1

Pulls = tuple[Ints, Floats]
"""The keys of some clusters, and the sum of weighted residuals in each."""


@dataclass(frozen=True, eq=False)
class Unexplained:
    """What must be added to a match's variance to explain the residuals, for level and for steep surfaces.

    Errors of angle that the correction cannot follow make it grow with the range. So each kind has `bands`: their
    square ranges, and their variances.
    """

    bands: tuple[Floats, Floats]

    @classmethod
    def of(cls, misfit: Misfit) -> Unexplained:
        square_range, is_level = _square_range(misfit), np.abs(misfit.normal[2]) > LEVEL

        def bands_of(rows: Ints) -> Floats:
            rows = rows if len(rows) else np.arange(len(is_level))
            bands = np.array_split(rows[np.argsort(square_range[rows])], np.clip(len(rows) // _FEWEST, 1, _BANDS))
            excess = [excess_variance(excesses(misfit.residual[b], misfit.variance[b])) for b in bands]
            return np.array([[np.median(square_range[band]) for band in bands], np.maximum(excess, ROUNDING**2)])

        return cls((bands_of(np.flatnonzero(is_level)), bands_of(np.flatnonzero(~is_level))))

    def variance(self, misfit: Misfit) -> Floats:
        square_range = _square_range(misfit)
        level, steep = (np.interp(square_range, *bands).astype(np.float32) for bands in self.bands)
        return np.where(np.abs(misfit.normal[2]) > LEVEL, level, steep)


def excesses(residual: Floats, variance: Floats) -> Floats:
    return residual**2 / _QUANTILE_SQUARE - variance


def excess_variance(excess: Floats) -> float:
    """A robust estimate of the residuals' variance beyond the stated one, from their `excesses`. It may be negative."""
    return float(np.quantile(excess, _QUANTILE))


def cluster_pulls(matches: Matches, misfit: Misfit, weight: Floats, forward: Floats) -> list[Pulls]:
    """How hard the matches pull in each place, and at each scan angle. `forward` is the route's, at each knot."""
    first, second = matches.first, matches.second
    is_earlier = (first.time < second.time) | second.is_reference
    pull = weight * np.where(is_earlier, misfit.residual, -misfit.residual)
    knot, lever = (
        np.where(is_earlier, first.knot, second.knot),
        np.where(is_earlier, misfit.levers[0], misfit.levers[1]),
    )
    cos, sin = forward.take(knot, axis=1)
    later_pass = np.where(is_earlier, second.own_pass, first.own_pass).astype(np.int64)
    kind = 3 * later_pass + np.where(is_earlier, first.axis, second.axis)
    angle = np.array([(lever[1] * cos - lever[0] * sin) / _CLUSTER, lever[2] / _CLUSTER, knot / _CLUSTER_KNOTS])
    keys = (
        kind + (_HASH * np.floor(place).astype(np.int64)).sum(axis=0) for place in (misfit.position / _CLUSTER, angle)
    )
    return [_by_key(own & _KEY_BITS, pull) for own in keys]


def shared_error(pulls: Sequence[list[Pulls]], total_weight: float) -> float:
    """By how much the matches overstate their worth because those in one place, or at one scan angle, err alike."""
    factors = [1.0]
    for parts in zip(*pulls, strict=True):
        keys, sums = (np.concatenate(own) for own in zip(*parts, strict=True))
        factors.append(float(np.square(_by_key(keys, sums)[1]).sum() / (total_weight + 1e-300)))
    return max(factors)


def _by_key(keys: Ints, values: Floats) -> Pulls:
    order, starts = group_keys(keys)
    return keys[order[starts]], np.add.reduceat(values[order].astype(float), starts)


def _square_range(misfit: Misfit) -> Floats:
    return np.einsum("sin,sin->n", misfit.levers, misfit.levers)
