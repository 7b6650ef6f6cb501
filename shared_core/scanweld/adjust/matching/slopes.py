"""Whether gentle slopes really fix a slide, and how well.

Noise tilts every patch, but only a real slope tilts both passes' copies alike. Only slopes that vary irregularly count:
a slide along an even slope is a change of height, and along an even curve a tilt. And a centimetre of error in height
passes for a slide of decimetres. Such errors are smooth and do not average out, so slopes count only as far as the
heights can be brought to agree, and as if those were measured at a few places.
"""

from __future__ import annotations

from dataclasses import dataclass
from itertools import chain

import numpy as np

from scanweld.adjust.matching.batches import KnotSums, Weighed, as_matrices, products
from scanweld.adjust.matching.coplanarity import Misfit
from scanweld.adjust.matching.scatter import excess_variance, excesses
from scanweld.arrays import Floats, Ints, Mask
from scanweld.geometry.vectors import dots
from scanweld.geometry.voxels import cell_keys, group_keys

GENTLE = 0.95  # a normal's upward part, at 18 degrees
_LEAST_VARIATION = 0.01  # of the slope: with less, a millimetre of error in height asks for a slide of a decimetre
_LARGEST_FALSE_SLIDE = 0.25  # metres that the error in height may pass for
_SIGNAL_TO_NOISE = 2.0  # as variances; below it, most of the evidence would be false
_FEWEST = 60.0  # matches around a knot, for both variances to mean something
_INDEPENDENT = 30.0  # places around a knot whose errors in height are unrelated
_LEAST_HEIGHT_ERROR = 0.0007  # metres: so much hides in the noise
_PIECE_KNOTS, _FEWEST_IN_PIECE = 6, 30  # two pieces of this length share one motion, fitted to so many matches
MOMENTS = 19  # rows of `slope_moments`


@dataclass(frozen=True, eq=False)
class Slopes:
    """Per knot, the 2x2 covariance of the `signal` that both passes see, and the `least` that fixes a slide.

    `worth` is the share of a match's weight with which its slope counts.
    """

    worth: Floats
    signal: Floats
    least: Floats

    def fix(self, directions: Floats) -> Mask:
        plan = directions[:, :2]
        return np.einsum("ni,nij,nj->n", plan, self.signal - self.least, plan) > 0


def slope_moments(batch: Weighed, origin: Floats) -> tuple[KnotSums, Floats]:
    """The sums that `slopes_from` needs, and the `excesses` of the residuals that no drift explains."""
    rows = np.flatnonzero(np.abs(batch.misfit.normal[2]) > GENTLE)
    misfit, weight = batch.misfit.select(rows), batch.weight[rows].astype(float)
    side = np.sign(misfit.normal[2])
    columns = np.vstack([np.ones(len(side)), misfit.position[:2] - origin[:2, None], misfit.normal[:2] * side])
    sums = batch.summed(chain(products(columns, weight), products(misfit.slope_gap, weight), [weight**2]), rows)
    residual = _beyond_drift(misfit, columns, batch.knots.take(batch.ends[:, rows]), batch.between_passes[rows])
    return sums, excesses(residual, misfit.variance).astype(np.float32)


def slopes_from(pooled: Floats, excess: Floats, scale: float) -> Slopes:
    """`pooled` are the moments around each knot. The matches are worth `scale` times the weights in them."""
    total = pooled[0] + 1e-300
    moments, noise = (as_matrices(sums / total) for sums in (pooled[:15], pooled[15:18]))
    covariance = moments[:, 1:, 1:] - moments[:, 1:, :1] * moments[:, :1, 1:]
    trend = np.linalg.solve(covariance[:, :2, :2] + np.eye(2), covariance[:, :2, 2:])
    is_enough = total**2 >= _FEWEST * (pooled[18] + 1e-300)
    signal = (covariance[:, 2:, 2:] - covariance[:, 2:, :2] @ trend - noise) * is_enough[:, None, None]

    height_variance = max(excess_variance(excess) if len(excess) else 0, _LEAST_HEIGHT_ERROR**2)
    useful = max(_LEAST_VARIATION**2, height_variance / _LARGEST_FALSE_SLIDE**2)
    worth = 1 / (1 + scale * total * height_variance / _INDEPENDENT)
    return Slopes(worth, signal, _SIGNAL_TO_NOISE * noise + useful * np.eye(2))


def _beyond_drift(misfit: Misfit, columns: Floats, knots: Ints, between_passes: Mask) -> Floats:
    """The residuals without a height, a tilt and a slide between each two pieces of passes."""
    residual = misfit.residual * np.sign(misfit.normal[2]) * np.where(knots[0] > knots[1], -1, 1)
    # Within a pass, a steady difference is that between its scanners, and no drift.
    if not len(rows := np.flatnonzero(between_passes)):
        return residual
    order, starts = group_keys(cell_keys(np.sort(knots[:, rows], axis=0).T // _PIECE_KNOTS))
    rows, count = rows[order], np.diff(starts, append=len(order))
    columns = np.vstack([columns.take(rows, axis=1), residual[rows]])
    columns[1:3] -= np.repeat(np.add.reduceat(columns[1:3], starts, axis=1) / count, count, axis=1)
    sums = as_matrices(np.array([np.add.reduceat(own, starts) for own in products(columns, 1 / misfit.variance[rows])]))
    motion = np.linalg.solve(sums[:, :5, :5] + np.eye(5), sums[:, :5, 5:])[:, :, 0].T * (count >= _FEWEST_IN_PIECE)
    residual[rows] -= dots(columns[:5], np.repeat(motion, count, axis=1))
    return residual
