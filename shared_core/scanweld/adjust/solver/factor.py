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
        # The rest of the whole factor: the global unknowns' columns above, and the inverse of their corner.
        self._across: Floats = np.empty((self.unknowns.motion_count, 0))
        self._corner: Floats = np.empty((0, 0))
        self._global_pivots = np.empty(0)
        if self.unknowns.terms:
            self._eliminate_border(equations.border)

    def step(self) -> Floats:
        """The values of the unknowns that minimise the equations' cost."""
        return self.solve(-self._gradient)

    def solve(self, right: Floats) -> Floats:
        """Solve for one vector, or for each column of a matrix."""
        columns, first = right.reshape(len(right), -1), self.unknowns.motion_count
        of_knots = self._knots.forward(columns[:first])
        of_globals = self._corner.T @ (columns[first:] - self._across.T @ of_knots)
        return self._backward(of_knots, of_globals).reshape(right.shape)

    def sample(self, count: int, seed: int = 0) -> Floats:
        """Columns of random errors whose covariance is the inverse of the matrix."""
        rng = np.random.default_rng(seed)
        of_globals = rng.standard_normal((len(self._corner), count))
        return self._backward(rng.standard_normal((self.unknowns.motion_count, count)), of_globals)

    def covariance_with(self, term: GlobalTerm) -> Floats:
        """The columns of the inverse that belong to a global term."""
        of_globals = self._corner[self.unknowns.of_term(term) - self.unknowns.motion_count].T
        return self._backward(0.0, of_globals)

    def log_determinant(self) -> float:
        return self._knots.log_determinant() + float(np.log(self._global_pivots).sum())

    def _backward(self, of_knots: Floats | float, of_globals: Floats) -> Floats:
        values = self._corner @ of_globals
        return np.vstack([self._knots.backward(of_knots - self._across @ values), values])

    def _eliminate_border(self, border: Floats) -> None:
        """By the Schur complement of the knots, in units in which the global unknowns' own block is the identity."""
        first = self.unknowns.motion_count
        root, self._across = np.linalg.cholesky(border[first:]), self._knots.forward(border[:first])
        whiten = np.linalg.inv(root).T
        coupling = self._across @ whiten
        strength, axes = np.linalg.eigh(np.eye(len(root)) - coupling.T @ coupling)
        strength = np.maximum(strength, 100 * RIDGES[0])
        self._corner, self._global_pivots = whiten @ (axes / np.sqrt(strength)), strength * root.diagonal() ** 2


def best_motions(equations: Equations, held: Mask | None = None) -> Floats:
    """The best step, one row of six per knot."""
    return equations.unknowns.motions(Factor(equations, held).step())
