"""Factorise the solver's matrix in whichever of two ways is the cheaper.

Passes along one road give a band, on which LAPACK does ten times as many operations a second as SuperLU.
A network of roads does not.
"""

from __future__ import annotations

from contextlib import suppress

import numpy as np
from scipy import sparse
from scipy.linalg import LinAlgError, cho_solve_banded, cholesky_banded
from scipy.linalg.lapack import dtbtrs
from scipy.sparse.csgraph import reverse_cuthill_mckee
from scipy.sparse.linalg import SuperLU, splu

from scanweld.adjust.solver.unknowns import MOTION, of_knots
from scanweld.arrays import Floats, Ints, Mask
from scanweld.errors import FitError

_BAND_SPEED = 8  # operations on a band that take as long as one of SuperLU's


class BandFactors:
    """`order` lists the unknowns as they are eliminated. `solve` and `correlate` take and give them in that order."""

    def __init__(self, matrix: sparse.spmatrix, order: Ints) -> None:
        self.order, upper = order, _upper_triangle(matrix, order)
        width = int((upper.col - upper.row).max())
        band = np.zeros((width + 1, len(order)), order="F")
        band[width + upper.row - upper.col, upper.col] = upper.data
        self._band = cholesky_banded(band, overwrite_ab=True, check_finite=False)
        self.pivots = self._band[-1] ** 2

    def solve(self, right: Floats) -> Floats:
        return cho_solve_banded((self._band, False), right, check_finite=False)

    def correlate(self, noise: Floats) -> Floats:
        """Turn columns of white noise into errors whose covariance is the inverse of the matrix."""
        return dtbtrs(self._band, noise)[0]


class SparseFactors:
    """As `BandFactors`."""

    def __init__(self, matrix: sparse.spmatrix, order: Ints) -> None:
        self.order, self._lu = order, _eliminate(matrix.tocsr()[order][:, order], "NATURAL")
        self.pivots = np.abs(self._lu.U.diagonal())

    def solve(self, right: Floats) -> Floats:
        return self._lu.solve(right)

    def correlate(self, noise: Floats) -> Floats:
        # The matrix is U' D^-1 U, with D the diagonal of U.
        return self.solve((self._lu.U.T @ (noise / np.sqrt(self.pivots)[:, None]))[self._lu.perm_c])


def factorise(matrix: sparse.csr_matrix, free: Mask) -> BandFactors | SparseFactors:
    """Of the `free` rows and columns of a positive definite matrix with six unknowns per knot."""
    # Orders are found on the graph of knots, which is 36 times as small.
    knots, blocks = matrix.shape[0] // MOTION, matrix.tobsr((MOTION, MOTION))
    links = sparse.csr_matrix((np.ones(len(blocks.indices)), blocks.indices, blocks.indptr), (knots, knots))
    sparse_order, sparse_cost = least_fill(links)

    def width(order: Ints) -> float:
        place, pairs = np.argsort(order), links.tocoo()
        return float(np.abs(place[pairs.row] - place[pairs.col]).max() + 1)

    def unknowns(order: Ints) -> Ints:
        each = of_knots(order)
        return each[free[each]]

    narrowest = min(np.arange(knots), reverse_cuthill_mckee(links, symmetric_mode=True), key=width)
    if knots * width(narrowest) ** 2 < _BAND_SPEED * sparse_cost:
        with suppress(LinAlgError):  # rounding can spoil a pivot, which SuperLU survives
            return BandFactors(matrix, unknowns(narrowest))
    return SparseFactors(matrix, unknowns(sparse_order))


def least_fill(links: sparse.spmatrix) -> tuple[Ints, float]:
    """A good order in which to eliminate a graph's nodes, and the operations that it takes with one unknown each."""
    trial = _eliminate(links + 2 * links.shape[0] * sparse.identity(links.shape[0]), "MMD_AT_PLUS_A")
    return np.argsort(trial.perm_c), float(np.square(np.diff(trial.L.indptr).astype(float)).sum())


def _upper_triangle(matrix: sparse.spmatrix, order: Ints) -> sparse.coo_matrix:
    place, entries = np.full(matrix.shape[0], -1, np.int32), matrix.tocoo()
    place[order] = np.arange(len(order))
    row, column = place[entries.row], place[entries.col]
    kept = (row >= 0) & (row <= column)
    return sparse.coo_matrix((entries.data[kept], (row[kept], column[kept])), (len(order),) * 2)


def _eliminate(matrix: sparse.spmatrix, ordering: str) -> SuperLU:
    try:
        return splu(matrix.tocsc(), permc_spec=ordering, diag_pivot_thresh=0, options={"SymmetricMode": True})
    except RuntimeError as error:
        raise FitError(
            "The adjustment has no unique solution. Check the standard deviations of the ties and control points."
        ) from error
