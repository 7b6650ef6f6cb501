"""Find the directions that the scene does not fix, such as along a tunnel, and hide them from the matches.

Noisy normals lend every direction a little false evidence. Left in, it would move the survey and look certain.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.ndimage import gaussian_filter1d

from scanweld.adjust.matching.coplanarity import Matches, Misfit
from scanweld.adjust.matching.slopes import GENTLE, Pool, measure_slopes, summed_products
from scanweld.adjust.model.corrections import Corrections
from scanweld.adjust.model.route import sum_nearby
from scanweld.adjust.solver.unknowns import block_diagonal
from scanweld.arrays import Floats, Ints, Mask

FACING = 0.17  # a surface stops a slide when it is tilted against it by 10 degrees, beyond its own error
_DOUBTFUL = 2 * FACING**2  # a direction with a smaller share of the normals may owe it to noise alone
_FEWEST_CONSTRAINING = 2.5  # matches that must stop a slide
_VAGUE, _VAGUE_RATIO = 0.05, 8.0  # a match this uncertain, in metres and against the median, may be of two crowns
_POOLED_KNOTS = 3.0  # the width over which normals are pooled
_TILT_SIGMAS = 3.0  # a normal's own error tilts it this far by chance


@dataclass(frozen=True, eq=False)
class Degeneracy:
    """Each match's `normal` without false evidence. `unconstrained` projects, per knot, on what nothing stops.

    Axes differ a little from knot to knot, and over a long stretch even that is too much evidence. So the matches
    that are `affected` by a degenerate knot go through `hide`, with the projections `hidden`.
    What gentle slopes really tell is kept apart: each match's `slope`, which counts with `slope_worth` of its weight.
    At the knots `on_slopes`, nothing else stops some slide.
    """

    normal: Floats
    unconstrained: Floats
    affected: Mask
    hidden: Floats
    slope: Floats
    slope_worth: Floats
    on_slopes: Mask

    def hide(self, rows: sparse.csr_matrix, part: slice) -> sparse.csr_matrix:
        """The Jacobian `rows` of a `part` of the matches, with the affected ones silent along the hidden axes."""
        if not self.affected[part].any():
            return rows
        return rows - sparse.diags(self.affected[part].astype(float)) @ rows @ self._hidden_motions

    @cached_property
    def _hidden_motions(self) -> sparse.csr_matrix:
        return block_diagonal(np.pad(self.hidden, ((0, 0), (0, 3), (0, 3))))


def find_degeneracy(
    matches: Matches, misfit: Misfit, weight: Floats, agreement: Floats, knots: Corrections
) -> Degeneracy:
    normal, knot_pair, votes = misfit.normal, matches.knots, agreement / matches.uses
    owner, both, pool = knot_pair.min(axis=0), knot_pair.ravel(), _pooling(knot_pair, knots)
    share, axes = _main_directions(normal, weight, pool)
    slopes = measure_slopes(matches, misfit, weight, pool) if (share[:, 0] < _DOUBTFUL).any() else None
    least_facing = FACING + _TILT_SIGMAS * np.sqrt(np.maximum(matches.first.tilt_error, matches.second.tilt_error))
    least_facing[misfit.variance > max(_VAGUE**2, _VAGUE_RATIO**2 * float(np.median(misfit.variance)))] = np.inf
    cleaned, slope, affected = normal.copy(), np.zeros_like(normal), np.zeros(len(normal), bool)
    unconstrained, hidden = np.zeros((2, len(knots), 3, 3))
    on_slopes = np.zeros(len(knots), bool)
    for rank in range(2):
        axis, is_doubtful = axes[:, :, rank], share[:, rank] < _DOUBTFUL
        is_rolling = is_doubtful & slopes.fix(axis) if slopes else np.zeros(len(knots), bool)
        direction = axis.take(owner, axis=0)
        facing = np.einsum("ij,ij->i", normal, direction)
        is_constraining = np.abs(facing) > least_facing
        is_sloping = is_rolling[owner] & ~is_constraining & (np.abs(normal[:, 2]) > GENTLE)
        constraints = np.bincount(both, np.tile(votes * is_constraining, 2), len(knots))
        is_bare = is_doubtful & (sum_nearby(constraints, knots) < _FEWEST_CONSTRAINING)
        is_degenerate, on_slopes = is_bare & ~is_rolling, on_slopes | is_bare & is_rolling
        ends = is_degenerate[knot_pair]
        touches = ends.any(axis=0) & ~(is_constraining | is_sloping) | ends.all(axis=0)
        is_touched = np.convolve(np.bincount(both, np.tile(touches, 2), len(knots)), np.ones(3))[1:-1] > 0
        projection = axis[:, :, None] * axis[:, None, :]
        unconstrained += is_degenerate[:, None, None] * projection
        hidden += (is_touched & is_doubtful)[:, None, None] * projection
        affected |= touches
        cleaned -= direction * (facing * is_doubtful[owner] * (touches | ~is_constraining))[:, None]
        slope += direction * (facing * is_sloping)[:, None]
    worth = slopes.worth[owner] if slopes else 0 * weight
    return Degeneracy(cleaned, unconstrained, affected, hidden, slope, worth, on_slopes)


def _main_directions(normal: Floats, weight: Floats, pool: Pool) -> tuple[Floats, Floats]:
    """Per knot, the principal axes of the normals as columns, weakest first, and each one's share of them."""
    strength, axes = np.linalg.eigh(summed_products(np.ascontiguousarray(normal.T), weight, pool))
    return strength / (strength.sum(axis=1, keepdims=True) + 1e-300), _levelled(axes)


def _pooling(knot_pair: Ints, knots: Corrections) -> Pool:
    """Knots are pooled with their neighbours: an axis that jitters from one to the next is false evidence too."""
    place = np.arange(len(knots)) + int(4 * _POOLED_KNOTS + 1) * knots.drive
    (first, second), size = place[knot_pair], place[-1] + 1

    def pool(values: Floats) -> Floats:
        sums = np.bincount(first, values, size) + np.bincount(second, values, size)
        return gaussian_filter1d(sums, _POOLED_KNOTS, mode="constant")[place] * _POOLED_KNOTS * np.sqrt(2 * np.pi)

    return pool


def _levelled(axes: Floats) -> Floats:
    """Make nearly level axes level, or a small error in height would be met by a long slide down a gentle slope."""
    is_level = np.abs(axes[:, 2, :2]) < FACING
    for rank in range(2):
        axes[is_level[:, rank], 2, rank] = 0
    axes[is_level.all(axis=1), :, 1] = np.cross([0, 0, 1], axes[is_level.all(axis=1), :, 0])
    return axes / np.linalg.norm(axes, axis=1, keepdims=True)
