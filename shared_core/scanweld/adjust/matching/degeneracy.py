"""Find the directions that the scene does not fix, such as along a tunnel, and hide them from the matches.

Noisy normals lend every direction a little false evidence. Left in, it would move the survey and look certain.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.ndimage import gaussian_filter1d

from scanweld.adjust.model.corrections import Corrections
from scanweld.adjust.model.route import sum_nearby
from scanweld.adjust.solver.unknowns import block_diagonal
from scanweld.arrays import Floats, Ints, Mask

FACING = 0.17  # a surface stops a slide when it is tilted against it by 10 degrees, beyond its own error
_FEWEST_CONSTRAINING = 2.5  # matches that must stop a slide
_POOLED_KNOTS = 3.0  # the width over which normals are pooled
_TILT_SIGMAS = 3.0  # a normal's own error tilts it this far by chance


@dataclass(frozen=True, eq=False)
class Degeneracy:
    """Each match's `normal` without false evidence. `unconstrained` projects, per knot, on what nothing stops.

    Axes differ a little from knot to knot, and over a long stretch even that is too much evidence. So the matches
    that are `affected` by a degenerate knot go through `hide`, with the projections `hidden`.
    """

    normal: Floats
    unconstrained: Floats
    affected: Mask
    hidden: Floats

    def hide(self, rows: sparse.csr_matrix, part: slice) -> sparse.csr_matrix:
        """The Jacobian `rows` of a `part` of the matches, with the affected ones silent along the hidden axes."""
        if not self.affected[part].any():
            return rows
        return rows - sparse.diags(self.affected[part].astype(float)) @ rows @ self._hidden_motions

    @cached_property
    def _hidden_motions(self) -> sparse.csr_matrix:
        return block_diagonal(np.pad(self.hidden, ((0, 0), (0, 3), (0, 3))))


def find_degeneracy(
    normal: Floats, knot_pair: Ints, weight: Floats, votes: Floats, tilt_error: Floats, knots: Corrections
) -> Degeneracy:
    """`knot_pair` (2, n) has each match's two knots. `votes` is how much it counts as a constraint."""
    owner, both = knot_pair.min(axis=0), knot_pair.ravel()
    share, axes = _main_directions(normal, knot_pair, weight, knots)
    least_facing = FACING + _TILT_SIGMAS * np.sqrt(tilt_error)
    cleaned, affected = normal.copy(), np.zeros(len(normal), bool)
    unconstrained, hidden = np.zeros((2, len(knots), 3, 3))
    for rank in range(2):
        axis, is_doubtful = axes[:, :, rank], share[:, rank] < 2 * FACING**2
        direction = axis.take(owner, axis=0)
        facing = np.einsum("ij,ij->i", normal, direction)
        is_constraining = np.abs(facing) > least_facing
        constraints = np.bincount(both, np.tile(votes * is_constraining, 2), len(knots))
        is_degenerate = is_doubtful & (sum_nearby(constraints, knots) < _FEWEST_CONSTRAINING)
        touches = is_degenerate[knot_pair].any(axis=0) & ~is_constraining | is_degenerate[knot_pair].all(axis=0)
        is_touched = np.convolve(np.bincount(both, np.tile(touches, 2), len(knots)), np.ones(3))[1:-1] > 0
        projection = axis[:, :, None] * axis[:, None, :]
        unconstrained += is_degenerate[:, None, None] * projection
        hidden += (is_touched & is_doubtful)[:, None, None] * projection
        affected |= touches
        cleaned -= direction * (facing * is_doubtful[owner] * (touches | ~is_constraining))[:, None]
    return Degeneracy(cleaned, unconstrained, affected, hidden)


def _main_directions(normal: Floats, knot_pair: Ints, weight: Floats, knots: Corrections) -> tuple[Floats, Floats]:
    """Per knot, the principal axes of the normals as columns, weakest first, and each one's share of them.

    They are pooled with the neighbours': an axis that jitters from knot to knot is false evidence too.
    """
    place = np.arange(len(knots)) + int(4 * _POOLED_KNOTS + 1) * knots.drive
    first, second = place[knot_pair]
    size, columns = place[-1] + 1, np.ascontiguousarray(normal.T)
    scatter = np.empty((size, 3, 3))
    for i, j in zip(*np.triu_indices(3), strict=True):
        product = weight * columns[i] * columns[j]
        scatter[:, i, j] = scatter[:, j, i] = np.bincount(first, product, size) + np.bincount(second, product, size)
    strength, axes = np.linalg.eigh(gaussian_filter1d(scatter, _POOLED_KNOTS, axis=0, mode="constant")[place])
    return strength / (strength.sum(axis=1, keepdims=True) + 1e-300), _levelled(axes)


def _levelled(axes: Floats) -> Floats:
    """Make nearly level axes level, or a small error in height would be met by a long slide down a gentle slope."""
    is_level = np.abs(axes[:, 2, :2]) < FACING
    for rank in range(2):
        axes[is_level[:, rank], 2, rank] = 0
    axes[is_level.all(axis=1), :, 1] = np.cross([0, 0, 1], axes[is_level.all(axis=1), :, 0])
    return axes / np.linalg.norm(axes, axis=1, keepdims=True)
