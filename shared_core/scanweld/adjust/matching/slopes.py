"""Whether gentle slopes really fix a slide, and how well.

Noise tilts every patch, but only a real slope tilts both passes' copies alike. Only slopes that vary irregularly count:
a slide along an even slope is a change of height, and along an even curve a tilt. And a centimetre of error in height
passes for a slide of decimetres. Such errors are smooth and do not average out, so slopes count only as far as the
heights can be brought to agree, and as if those were measured at a few places.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from scanweld.adjust.matching.coplanarity import Matches, Misfit
from scanweld.adjust.matching.scatter import excess_variance
from scanweld.arrays import Floats, Mask
from scanweld.geometry.voxels import cell_keys

GENTLE = 0.95  # a normal's upward part, at 18 degrees
_LEAST_VARIATION = 0.01  # of the slope: with less, a millimetre of error in height asks for a slide of a decimetre
_LARGEST_FALSE_SLIDE = 0.25  # metres that the error in height may pass for
_SIGNAL_TO_NOISE = 2.0  # as variances; below it, most of the evidence would be false
_FEWEST = 60.0  # matches around a knot, for both variances to mean something
_INDEPENDENT = 30.0  # places around a knot whose errors in height are unrelated
_LEAST_HEIGHT_ERROR = 0.0007  # metres: so much hides in the noise
_PIECE_KNOTS, _FEWEST_IN_PIECE = 6, 30  # two pieces of this length share one motion, fitted to so many matches
_SAMPLE = 100_000  # matches from which the error in height is taken

Pool = Callable[[Floats], Floats]
"""From a value for each match to its sum around each knot."""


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


def measure_slopes(matches: Matches, misfit: Misfit, weight: Floats, pool: Pool) -> Slopes:
    is_gentle, side = np.abs(misfit.normal[:, 2]) > GENTLE, np.sign(misfit.normal[:, 2])
    columns = np.vstack(
        [np.ones(len(side)), (misfit.position - misfit.position[0])[:, :2].T, misfit.normal[:, :2].T * side]
    )
    weight = weight * is_gentle
    total = pool(weight) + 1e-300
    moments, noise = (
        summed_products(rows, weight, pool) / total[:, None, None] for rows in (columns, misfit.slope_gap.T)
    )
    covariance = moments[:, 1:, 1:] - moments[:, 1:, :1] * moments[:, :1, 1:]
    trend = np.linalg.solve(covariance[:, :2, :2] + np.eye(2), covariance[:, :2, 2:])
    is_enough = total**2 >= _FEWEST * (pool(weight**2) + 1e-300)
    signal = (covariance[:, 2:, 2:] - covariance[:, 2:, :2] @ trend - noise) * is_enough[:, None, None]

    height_variance = _height_variance(matches, misfit, columns, is_gentle)
    useful = max(_LEAST_VARIATION**2, height_variance / _LARGEST_FALSE_SLIDE**2)
    worth = 1 / (1 + total * height_variance / _INDEPENDENT)
    return Slopes(worth, signal, _SIGNAL_TO_NOISE * noise + useful * np.eye(2))


def _height_variance(matches: Matches, misfit: Misfit, columns: Floats, is_gentle: Mask) -> float:
    """What neither noise nor any drift explains: a height, a tilt and a slide between each two pieces of passes."""
    rows = np.flatnonzero(is_gentle)[:: len(is_gentle) // _SAMPLE + 1]
    if not len(rows):
        return _LEAST_HEIGHT_ERROR**2
    knots, columns = matches.knots[:, rows], columns[:, rows]
    residual = misfit.residual[rows] * np.sign(misfit.normal[rows, 2]) * np.where(knots[0] > knots[1], -1, 1)
    piece = np.unique(cell_keys(np.sort(knots, axis=0).T // _PIECE_KNOTS), return_inverse=True)[1]
    count = np.bincount(piece)
    columns[1:3] -= np.array([np.bincount(piece, axis) / count for axis in columns[1:3]])[:, piece]
    # Within a pass, a steady difference is that between its scanners, and no drift.
    weight = matches.between_passes[rows] * (count[piece] >= _FEWEST_IN_PIECE) / misfit.variance[rows]
    products = summed_products(
        np.vstack([columns, residual]), weight, lambda values: np.bincount(piece, values).astype(float)
    )
    motion = np.linalg.solve(products[:, :5, :5] + np.eye(5), products[:, :5, 5:])[:, :, 0]
    residual -= np.einsum("in,ni->n", columns, motion[piece]) * (weight > 0)
    return max(excess_variance(residual, misfit.variance[rows]), _LEAST_HEIGHT_ERROR**2)


def summed_products(columns: Floats, weight: Floats, total: Pool) -> Floats:
    """The weighted sums of the products of each two columns, as one matrix for each of the totals."""
    upper = np.triu_indices(len(columns))
    sums = np.array([total(weight * columns[i] * columns[j]) for i, j in zip(*upper, strict=True)]).T
    products = np.empty((len(sums), len(columns), len(columns)))
    products[:, upper[0], upper[1]] = products[:, upper[1], upper[0]] = sums
    return products
