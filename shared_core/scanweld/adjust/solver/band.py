"""Factorise a matrix that links each knot only to the next few, as the prior's does. Fronts would be mostly zeros."""

from __future__ import annotations

from contextlib import suppress

import numpy as np
from scipy import sparse
from scipy.linalg import LinAlgError, cholesky_banded
from scipy.linalg.lapack import dtbtrs

from scanweld.adjust.solver.elimination import NO_SOLUTION, RIDGES
from scanweld.adjust.solver.unknowns import MOTION
from scanweld.arrays import Floats, Mask
from scanweld.errors import FitError


class Band:
    """The matrix of the knots that are not `held`."""

    def __init__(self, matrix: sparse.csr_matrix, held: Mask) -> None:
        self._free, entries = ~np.repeat(held, MOTION), matrix.tocoo()
        kept, place = (
            (entries.row <= entries.col) & self._free[entries.row] & self._free[entries.col],
            np.cumsum(self._free) - 1,
        )
        row, column = place[entries.row[kept]], place[entries.col[kept]]
        band = np.zeros((int((column - row).max(initial=0)) + 1, place[-1] + 1), order="F")
        band[row - column - 1, column] = entries.data[kept]
        for ridge in RIDGES:
            band[-1] *= 1 + ridge
            with suppress(LinAlgError):
                self._rows = cholesky_banded(band, check_finite=False) if band.size else band
                return
        raise FitError(NO_SOLUTION)

    def sample(self, count: int) -> Floats:
        """Columns of random errors whose covariance is the inverse of the matrix."""
        errors = np.zeros((len(self._free), count))
        if size := self._rows.shape[1]:
            errors[self._free] = dtbtrs(self._rows, np.random.default_rng(0).standard_normal((count, size)).T)[0]
        return errors

    def log_determinant(self) -> float:
        return 2 * float(np.log(self._rows[-1]).sum())
