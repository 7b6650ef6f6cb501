"""Factorise the solver's matrix front by front, as in Duff and Reid's multifrontal method.

SciPy has no sparse Cholesky factorisation. Its SuperLU takes five times as long on a block of flight lines, and twice
the memory.
"""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import suppress
from functools import lru_cache

import numpy as np
from scipy import sparse
from scipy.linalg import LinAlgError
from scipy.linalg.blas import dsyrk, dtrsm
from scipy.linalg.lapack import dpotrf

from scanweld.adjust.districts.shelf import Kept, Shelf
from scanweld.adjust.solver.fronts import EliminationPlan, plan_elimination
from scanweld.adjust.solver.matrix import KnotMatrix, block_keys, keys_of
from scanweld.adjust.solver.unknowns import MOTION
from scanweld.arrays import Floats, Ints, Mask
from scanweld.errors import FitError
from scanweld.geometry.voxels import distinct

# Shares of the diagonal, which keep an unknown that nothing observes from being a zero pivot.
# The next is tried where rounding has spoilt one all the same.
RIDGES = 1e-14, 1e-11, 1e-8
NO_SOLUTION = "The adjustment has no unique solution. Check the standard deviations of the ties and control points."
_CACHED_BLOCKS = 2000
_BUNDLE_BYTES, _BUNDLES_IN_MEMORY = 16 << 20, 8  # enough for some 50 km of road

_Rows = tuple[Floats, Floats]
"""A front's rows of R: the triangle, and the columns of its rim."""


class Elimination:
    """The matrix of the `free` knots as `R.T @ R`. Columns have a row for each unknown, and held ones come out zero.

    Most of a large `R` waits on the `shelf`, and is read in order.
    """

    def __init__(self, matrix: KnotMatrix, free: Mask, shelf: Shelf) -> None:
        every = np.arange(matrix.knots)
        diagonal, terms = block_keys(every, every, matrix.knots), list(matrix.loaded())
        keys = [keys_of(term) for _, term in terms]
        self._plan = plan = _planned(distinct(np.concatenate([diagonal, *keys])).tobytes(), free.tobytes())
        blocks = np.zeros((len(plan.keys), MOTION, MOTION))
        while terms:  # each is let go as soon as it is added
            _add(blocks, *plan.upper(keys.pop()), *terms.pop())
        pivots = plan.upper(diagonal)[1][:, None], *np.diag_indices(MOTION)
        for ridge in RIDGES:
            blocks[pivots] += ridge * blocks[pivots] + 1e-300
            with suppress(LinAlgError):
                self._bundles = _bundled(_factorised(plan, blocks), shelf)
                return
        raise FitError(NO_SOLUTION)

    def solve(self, right: Floats) -> Floats:
        columns = self._in_order(right)
        for front, (square, across) in zip(self._plan.fronts, self._rows(1), strict=True):
            own = columns[front.start : front.stop].reshape(len(square), -1)
            own[:] = dtrsm(1.0, square, own.T, side=1).T
            columns[front.rim] -= (across.T @ own).reshape(len(front.rim), *columns.shape[1:])
        return self._substituted(columns)

    def correlate(self, noise: Floats) -> Floats:
        """Turn columns of white noise into errors whose covariance is the inverse of the matrix."""
        return self._substituted(self._in_order(noise))

    def log_determinant(self) -> float:
        return 2 * sum(float(np.log(square.diagonal()).sum()) for square, _ in self._rows(1))

    def _rows(self, direction: int) -> Iterator[_Rows]:
        return (rows for bundle in self._bundles[::direction] for rows in bundle.load()[::direction])

    def _in_order(self, columns: Floats) -> Floats:
        return columns.reshape(len(self._plan.place), MOTION, -1).take(self._plan.order, axis=0)

    def _substituted(self, columns: Floats) -> Floats:
        count = columns.shape[2]
        for front, (square, across) in zip(self._plan.fronts[::-1], self._rows(-1), strict=True):
            own = columns[front.start : front.stop].reshape(len(square), -1)
            own -= across @ columns.take(front.rim, axis=0).reshape(-1, count)
            own[:] = dtrsm(1.0, square, own.T, side=1, trans_a=1).T
        solution = np.zeros((len(self._plan.place), MOTION, count))
        solution[self._plan.order] = columns
        return solution.reshape(-1, count)


def _add(blocks: Floats, is_used: Mask, places: Ints, factor: float, term: sparse.bsr_matrix) -> None:
    used = np.flatnonzero(is_used)
    for part in (slice(start, start + _CACHED_BLOCKS) for start in range(0, len(used), _CACHED_BLOCKS)):
        blocks[places[part]] += factor * term.data.take(used[part], axis=0)


@lru_cache(maxsize=1)  # the matches stay for several steps
def _planned(keys: bytes, free: bytes) -> EliminationPlan:
    return plan_elimination(np.frombuffer(keys, np.int64), np.frombuffer(free, bool))


def _factorised(plan: EliminationPlan, blocks: Floats) -> Iterator[_Rows]:
    """Raises `LinAlgError` at a pivot that is not positive."""
    waiting: dict[int, list[tuple[int, Floats]]] = {}
    for number, front in enumerate(plan.fronts):
        own, knots = MOTION * (front.stop - front.start), front.stop - front.start + len(front.rim)
        dense = np.zeros((MOTION * knots,) * 2)
        dense.reshape(knots, MOTION, knots, MOTION)[front.row, :, front.column] = blocks[front.blocks]
        for child, left in waiting.pop(number, ()):
            in_parent, strips = plan.fronts[child].in_parent, left.reshape(-1, MOTION, len(left))
            for here, there, length in plan.fronts[child].runs:
                upper = (here + length) // MOTION
                dense.reshape(knots, MOTION, -1)[in_parent[:upper], :, there : there + length] += strips[
                    :upper, :, here : here + length
                ]
        square, failed = dpotrf(dense[:own, :own])
        if failed:
            raise LinAlgError
        across = dtrsm(1.0, square, dense[:own, own:].T, side=1).T if len(front.rim) else np.empty((own, 0))
        yield square, across
        if len(front.rim):
            left = dsyrk(-1.0, across.T, 1.0, dense[own:, own:].T, lower=1).T  # only the upper triangle counts
            waiting.setdefault(front.parent, []).append((number, left))


def _bundled(fronts: Iterator[_Rows], shelf: Shelf) -> list[Kept[list[_Rows]]]:
    bundles: list[Kept[list[_Rows]]] = []
    bundle, size, drawer = [], 0, None
    for rows in fronts:
        bundle.append(rows)
        if (size := size + rows[0].nbytes + rows[1].nbytes) > _BUNDLE_BYTES:
            if len(bundles) < _BUNDLES_IN_MEMORY:
                bundles.append(Kept(bundle))
            else:
                bundles.append((drawer := drawer or shelf.drawer()).keep(bundle))
            bundle, size = [], 0
    return [*bundles, Kept(bundle)]
