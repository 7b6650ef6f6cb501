"""Solve normal equations, and draw from their covariance."""

from __future__ import annotations

import numpy as np
from scipy import sparse

from scanweld.adjust.solver.elimination import factorise
from scanweld.adjust.solver.equations import Equations
from scanweld.adjust.solver.unknowns import GlobalTerm
from scanweld.arrays import Floats, Mask

_ROUNDING = 1e-14  # on a unit diagonal: keeps an unknown that nothing observes from being a zero pivot


class Factor:
    """The factorised matrix of a set of equations. Knots that are `held` do not move."""

    def __init__(self, equations: Equations, held: Mask | None = None) -> None:
        self.unknowns, self._gradient, matrix = equations.unknowns, equations.gradient, equations.matrix
        # Metres and radians, tight and loose priors: a unit diagonal keeps the elimination exact without pivoting.
        scale = 1 / np.sqrt(np.maximum(matrix.diagonal(), 1e-300))
        values = matrix.data * np.repeat(scale, np.diff(matrix.indptr)) * scale[matrix.indices]
        scaled = sparse.csr_matrix((values, matrix.indices, matrix.indptr), matrix.shape)
        scaled += _ROUNDING * sparse.identity(len(scale), format="csr")
        self._factors = factorise(scaled, self.unknowns.free_motions(held))
        self._scale = scale[self._factors.order, None]
        # The global unknowns add the low-rank term `_low_rank @ _low_rank.T` to the inverse.
        self._low_rank, self._global_pivots = np.empty((len(self.unknowns), 0)), np.empty(0)
        if self.unknowns.terms:
            self._eliminate_border(equations.border)

    def step(self) -> Floats:
        """The values of the unknowns that minimise the equations' cost."""
        return self.solve(-self._gradient)

    def solve(self, right: Floats) -> Floats:
        """Solve for one vector, or for each column of a matrix."""
        columns, order = right.reshape(len(right), -1), self._factors.order
        solution = self._low_rank @ (self._low_rank.T @ columns)
        solution[order] += self._scale * self._factors.solve(self._scale * columns[order])
        return solution.reshape(right.shape)

    def sample(self, count: int, seed: int = 0) -> Floats:
        """Columns of random errors whose covariance is the inverse of the matrix."""
        rng, order = np.random.default_rng(seed), self._factors.order
        errors = self._low_rank @ rng.standard_normal((self._low_rank.shape[1], count))
        errors[order] += self._scale * self._factors.correlate(rng.standard_normal((len(order), count)))
        return errors

    def covariance_with(self, term: GlobalTerm) -> Floats:
        """The columns of the inverse that belong to a global term."""
        return self._low_rank @ self._low_rank[self.unknowns.of_term(term)].T

    def log_determinant(self) -> float:
        return float(np.log(np.r_[self._factors.pivots, self._global_pivots]).sum() - 2 * np.log(self._scale).sum())

    def _eliminate_border(self, border: Floats) -> None:
        """By the Schur complement of the knots, in units in which the global unknowns' own block is the identity."""
        first = self.unknowns.motion_count
        root = np.linalg.cholesky(border[first:])
        whiten = np.linalg.inv(root).T
        coupling = self.unknowns.padded(border[:first] @ whiten)
        response = self.solve(coupling)
        strength, axes = np.linalg.eigh(np.eye(len(root)) - coupling.T @ response)
        strength, response[first:] = np.maximum(strength, 100 * _ROUNDING), -whiten
        self._low_rank = response @ axes / np.sqrt(strength)
        self._global_pivots = strength * root.diagonal() ** 2


def best_motions(equations: Equations, held: Mask | None = None) -> Floats:
    """The best step, one row of six per knot."""
    return equations.unknowns.motions(Factor(equations, held).step())
