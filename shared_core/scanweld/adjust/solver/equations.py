"""The one sparse least-squares solver. Its unknowns are a small motion per knot, about the knot's corrected pivot."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from scanweld.adjust.solver.factoring import factorise
from scanweld.arrays import Floats, Ints, Mask


@dataclass(frozen=True, eq=False)
class Equations:
    """Normal equations: the step that minimises their cost solves `times(step) = -gradient`. They add up.

    Eliminating an unknown that touches every knot would make the matrix dense. What that takes from the matrix is kept
    apart instead, as `relief @ relief.T`.
    """

    matrix: sparse.csr_matrix
    gradient: Floats
    relief: Floats | None = None

    @classmethod
    def empty(cls, knots: int) -> Equations:
        return cls(sparse.csr_matrix((6 * knots, 6 * knots)), np.zeros(6 * knots))

    @classmethod
    def of_rows(cls, jacobian: sparse.csr_matrix, residual: Floats) -> Equations:
        """From rows that are already divided by their standard deviations."""
        return cls(jacobian.T.tocsr() @ jacobian, jacobian.T @ residual)

    def __add__(self, other: Equations) -> Equations:
        reliefs = [relief for relief in (self.relief, other.relief) if relief is not None]
        relief = np.hstack(reliefs) if reliefs else None
        return Equations(self.matrix + other.matrix, self.gradient + other.gradient, relief)

    def times(self, step: Floats) -> Floats:
        return self.matrix @ step - (0 if self.relief is None else self.relief @ (self.relief.T @ step))


def rows_at(knot: Ints, share: Floats, derivative: Floats, knots: int) -> sparse.csr_matrix:
    """Jacobian rows of quantities that change by `derivative` (n, 6) with the motion at a located time."""
    values = np.hstack([derivative * (1 - share)[:, None], derivative * share[:, None]])
    columns = 6 * knot[:, None] + np.arange(12)
    return sparse.csr_matrix((values.ravel(), columns.ravel(), 12 * np.arange(len(knot) + 1)), (len(knot), 6 * knots))


def along(direction: Floats, lever: Floats) -> Floats:
    """How far a point at `lever` from the pivot moves along `direction`, per unit of each of a motion's numbers."""
    return np.hstack([direction, np.cross(lever, direction)])


class Factor:
    """The factorised matrix of a set of equations. Knots that are `held` do not move."""

    def __init__(self, equations: Equations, held: Mask | None = None) -> None:
        matrix, relief = equations.matrix, equations.relief
        size = matrix.shape[0]
        # Metres and radians, tight and loose priors: a unit diagonal keeps the elimination exact without pivoting.
        scale = 1 / np.sqrt(np.maximum(matrix.diagonal(), 1e-300))
        values = matrix.data * np.repeat(scale, np.diff(matrix.indptr)) * scale[matrix.indices]
        scaled = sparse.csr_matrix((values, matrix.indices, matrix.indptr), matrix.shape)
        free = np.ones(size, bool) if held is None else ~np.repeat(held, 6)
        self._factors = factorise(scaled + 1e-14 * sparse.identity(size, format="csr"), free)
        self._scale = scale[self._factors.order, None]
        # By Woodbury's identity, the relief adds `slack @ slack.T` to the inverse.
        self._slack, self._kept = np.empty((size, 0)), np.empty(0)
        if relief is not None:
            response = self.solve(relief)
            kept, axes = np.linalg.eigh(np.eye(relief.shape[1]) - relief.T @ response)
            self._kept = np.maximum(kept, 1e-12)
            self._slack = response @ axes / np.sqrt(self._kept)

    def solve(self, right: Floats) -> Floats:
        """Solve for one vector, or for each column of a matrix."""
        columns, order = right.reshape(len(right), -1), self._factors.order
        solution = self._slack @ (self._slack.T @ columns)
        solution[order] += self._scale * self._factors.solve(self._scale * columns[order])
        return solution.reshape(right.shape)

    def sample(self, count: int, seed: int = 0) -> Floats:
        """Columns of random errors whose covariance is the inverse of the matrix."""
        rng, order = np.random.default_rng(seed), self._factors.order
        errors = self._slack @ rng.standard_normal((self._slack.shape[1], count))
        errors[order] += self._scale * self._factors.colour(rng.standard_normal((len(order), count)))
        return errors

    def log_determinant(self) -> float:
        return float(np.log(np.r_[self._factors.pivots, self._kept]).sum() - 2 * np.log(self._scale).sum())


def solve(equations: Equations, held: Mask | None = None) -> Floats:
    """The best step, one row of six per knot."""
    return Factor(equations, held).solve(-equations.gradient).reshape(-1, 6)
