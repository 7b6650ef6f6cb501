"""The one sparse least-squares solver. Its unknowns are a small motion per knot, about the knot's corrected pivot."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import SuperLU, splu

from scanweld.arrays import Floats, Ints, Mask
from scanweld.errors import FitError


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
        self._free = np.ones(matrix.shape[0], bool) if held is None else ~np.repeat(held, 6)
        order = _elimination_order(matrix)
        self._order = order[self._free[order]]
        # Metres and radians, tight and loose priors: a unit diagonal keeps the elimination exact without pivoting.
        self._scale = 1 / np.sqrt(matrix.diagonal()[self._order])
        scaling = sparse.diags(self._scale)
        ordered = scaling @ matrix[self._order][:, self._order] @ scaling + 1e-14 * sparse.identity(len(self._order))
        self._lu = _factorise(ordered, "NATURAL")
        self._slack = np.empty((len(self._free), 0))  # the inverse gains `slack @ slack.T`, by Woodbury's identity
        self._kept = np.empty(0)
        if relief is not None:
            response = self.solve(relief)
            kept, axes = np.linalg.eigh(np.eye(relief.shape[1]) - relief.T @ response)
            self._kept = np.maximum(kept, 1e-12)
            self._slack = response @ axes / np.sqrt(self._kept)

    def solve(self, right: Floats) -> Floats:
        """Solve for one vector, or for each column of a matrix."""
        scale = self._scale.reshape(-1, *[1] * (right.ndim - 1))
        solution = np.zeros(right.shape)
        solution[self._order] = scale * self._lu.solve(scale * right[self._order])
        return solution + self._slack @ (self._slack.T @ right)

    def sample(self, count: int, seed: int = 0) -> Floats:
        """Columns of random errors whose covariance is the inverse of the matrix."""
        upper = self._lu.U  # the matrix is U' D^-1 U, with D the diagonal of U
        random = np.random.default_rng(seed)
        noise = random.standard_normal((len(self._order), count))
        right = (upper.T @ (noise / np.sqrt(np.abs(upper.diagonal()))[:, None]))[self._lu.perm_c]
        errors = np.zeros((len(self._free), count))
        errors[self._order] = self._scale[:, None] * self._lu.solve(right)
        return errors + self._slack @ random.standard_normal((self._slack.shape[1], count))

    def log_determinant(self) -> float:
        return float(np.log(np.r_[np.abs(self._lu.U.diagonal()), self._kept]).sum() - 2 * np.log(self._scale).sum())


def solve(equations: Equations, held: Mask | None = None) -> Floats:
    """The best step, one row of six per knot."""
    return Factor(equations, held).solve(-equations.gradient).reshape(-1, 6)


def _elimination_order(matrix: sparse.csr_matrix) -> Ints:
    """A minimum-degree order, found on the graph of knots, which is 36 times as small as that of the unknowns."""
    knots = matrix.shape[0] // 6
    blocks = matrix.tobsr((6, 6))
    links = sparse.csr_matrix((np.ones(len(blocks.indices)), blocks.indices, blocks.indptr), (knots, knots))
    order = np.argsort(_factorise(links + 2 * knots * sparse.identity(knots), "MMD_AT_PLUS_A").perm_c)
    return (6 * order[:, None] + np.arange(6)).ravel()


def _factorise(matrix: sparse.spmatrix, ordering: str) -> SuperLU:
    try:
        return splu(matrix.tocsc(), permc_spec=ordering, diag_pivot_thresh=0, options={"SymmetricMode": True})
    except RuntimeError as error:
        raise FitError(
            "The adjustment has no unique solution. Check the standard deviations of the ties and control points."
        ) from error
