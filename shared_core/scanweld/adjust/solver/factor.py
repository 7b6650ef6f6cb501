"""Solve normal equations, and draw from their covariance."""

from __future__ import annotations

import numpy as np

from scanweld.adjust.districts.shelf import Shelf
from scanweld.adjust.solver.elimination import RIDGES, Elimination
from scanweld.adjust.solver.equations import Equations
from scanweld.adjust.solver.unknowns import GlobalTerm
from scanweld.arrays import Floats, Mask


class Factor:
    """The factorised matrix of a set of equations. Knots that are `held` do not move."""

    def __init__(self, equations: Equations, held: Mask | None = None, shelf: Shelf | None = None) -> None:
        self.unknowns, self._gradient = equations.unknowns, equations.gradient
        free = np.ones(self.unknowns.knots, bool) if held is None else ~held
        self._knots = Elimination(equations.matrix, free, shelf or Shelf())
        # The global unknowns add the low-rank term `_low_rank @ _low_rank.T` to the inverse.
        self._low_rank, self._global_pivots = np.empty((len(self.unknowns), 0)), np.empty(0)
        if self.unknowns.terms:
            self._eliminate_border(equations.border)

    def step(self) -> Floats:
        """The values of the unknowns that minimise the equations' cost."""
        return self.solve(-self._gradient)

    def solve(self, right: Floats) -> Floats:
        """Solve for one vector, or for each column of a matrix."""
        columns, first = right.reshape(len(right), -1), self.unknowns.motion_count
        solution = self._low_rank @ (self._low_rank.T @ columns)
        solution[:first] += self._knots.solve(columns[:first])
        return solution.reshape(right.shape)

    def sample(self, count: int, seed: int = 0) -> Floats:
        """Columns of random errors whose covariance is the inverse of the matrix."""
        rng, first = np.random.default_rng(seed), self.unknowns.motion_count
        errors = self._low_rank @ rng.standard_normal((self._low_rank.shape[1], count))
        errors[:first] += self._knots.correlate(rng.standard_normal((first, count)))
        return errors

    def covariance_with(self, term: GlobalTerm) -> Floats:
        """The columns of the inverse that belong to a global term."""
        return self._low_rank @ self._low_rank[self.unknowns.of_term(term)].T

    def log_determinant(self) -> float:
        return self._knots.log_determinant() + float(np.log(self._global_pivots).sum())

    def _eliminate_border(self, border: Floats) -> None:
        """By the Schur complement of the knots, in units in which the global unknowns' own block is the identity."""
        first = self.unknowns.motion_count
        root = np.linalg.cholesky(border[first:])
        whiten = np.linalg.inv(root).T
        coupling = border[:first] @ whiten
        response = self._knots.solve(coupling)
        strength, axes = np.linalg.eigh(np.eye(len(root)) - coupling.T @ response)
        del coupling
        strength = np.maximum(strength, 100 * RIDGES[0])
        self._low_rank = np.vstack([response, -whiten]) @ (axes / np.sqrt(strength))
        self._global_pivots = strength * root.diagonal() ** 2


def best_motions(equations: Equations, held: Mask | None = None) -> Floats:
    """The best step, one row of six per knot."""
    return equations.unknowns.motions(Factor(equations, held).step())
