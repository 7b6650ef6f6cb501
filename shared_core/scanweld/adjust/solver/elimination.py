"""Factorise the solver's matrix piece by piece, on a shelf's threads or workers, and then the separators between them.

Unlike overlapping districts that are solved each on its own, this is exact: it has no seams, and loops close.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache, partial

import numpy as np

from scanweld.adjust.districts.shelf import Drawer, Shelf
from scanweld.adjust.solver.dissection import dissect
from scanweld.adjust.solver.fronts import EliminationPlan, plan_elimination
from scanweld.adjust.solver.matrix import KnotMatrix, Term, as_graph, block_keys
from scanweld.adjust.solver.piece import PieceFactor, eliminate
from scanweld.adjust.solver.unknowns import MOTION
from scanweld.arrays import Floats, Ints, Mask
from scanweld.errors import FitError
from scanweld.geometry.voxels import distinct

# Shares of the diagonal, which keep an unknown that nothing observes from being a zero pivot.
# The next is tried where rounding has spoilt one all the same.
RIDGES = 1e-14, 1e-11, 1e-8
NO_SOLUTION = "The adjustment has no unique solution. Check the standard deviations of the ties and control points."
_IN_MEMORY_BYTES = 128 << 20  # a larger factor waits on the shelf


@dataclass(frozen=True, eq=False)
class _Stage:
    """Pieces that do not link to each other. `piece` has each knot's number among them, or -1."""

    plans: list[EliminationPlan]
    piece: Ints

    def share_out(self, terms: Sequence[Term]) -> list[list[Term]]:
        """For each piece, the terms that have some of its rows."""
        shares: list[list[Term]] = [[] for _ in self.plans]
        for term in terms:
            for number in np.flatnonzero(np.bincount(self.piece[term.keys // len(self.piece)] + 1)[1:]):
                shares[number].append(term)
        return shares


class Elimination:
    """The matrix of the `free` knots as `R.T @ R`. Columns have a row for each unknown, and held ones come out zero."""

    def __init__(self, matrix: KnotMatrix, free: Mask, shelf: Shelf) -> None:
        every = np.arange(matrix.knots)
        keys = distinct(np.r_[block_keys(every, every, matrix.knots), matrix.keys()])
        self._free, self._shelf, self._stages = free, shelf, _planned(keys.tobytes(), free.tobytes(), shelf)
        size = sum(plan.factor_bytes for stage in self._stages for plan in stage.plans)
        for ridge in RIDGES:
            self._drawer = shelf.drawer() if shelf.cluster or size > _IN_MEMORY_BYTES else Drawer()
            if (factors := self._factorised(matrix, ridge)) is not None:
                self._factors = factors
                return
        raise FitError(NO_SOLUTION)

    def forward(self, right: Floats) -> Floats:
        """Divide by `R.T`."""
        columns = self._by_knot(right)
        for stage, factors in zip(self._stages, self._factors, strict=True):
            pieces = [(factor, columns[plan.order]) for factor, plan in zip(factors, stage.plans, strict=True)]
            for plan, (own, on_rim) in zip(stage.plans, self._shelf.starmap(PieceFactor.forward, pieces), strict=True):
                columns[plan.order] = own
                columns[plan.rim] += on_rim
        return columns.reshape(right.shape)

    def backward(self, right: Floats) -> Floats:
        """Divide by `R`. That turns white noise into errors whose covariance is the inverse of the matrix."""
        columns = self._by_knot(right)
        for stage, factors in zip(self._stages[::-1], self._factors[::-1], strict=True):
            pieces = [(factor, columns[plan.knots]) for factor, plan in zip(factors, stage.plans, strict=True)]
            for plan, own in zip(stage.plans, self._shelf.starmap(PieceFactor.backward, pieces), strict=True):
                columns[plan.order] = own
        return columns.reshape(right.shape)

    def log_determinant(self) -> float:
        return sum(factor.log_determinant for stage in self._factors for factor in stage)

    def _factorised(self, matrix: KnotMatrix, ridge: float) -> list[list[PieceFactor]] | None:
        factors, remainders = list[list[PieceFactor]](), list[Term]()
        for stage in self._stages:
            pieces = list(zip(stage.plans, stage.share_out(matrix.terms), stage.share_out(remainders), strict=True))
            done = list(filter(None, self._shelf.starmap(partial(eliminate, ridge, self._drawer), pieces)))
            if len(done) < len(pieces):
                return None
            factors.append([factor for factor, _ in done])
            remainders = [left for _, left in done]
        return factors

    def _by_knot(self, columns: Floats) -> Floats:
        return np.where(self._free[:, None, None], columns.reshape(len(self._free), MOTION, -1), 0.0)


@lru_cache(maxsize=1)  # the matches stay for several steps
def _planned(key_bytes: bytes, free_bytes: bytes, shelf: Shelf) -> list[_Stage]:
    keys, free = np.frombuffer(key_bytes, np.int64), np.frombuffer(free_bytes, bool)
    pieces, separators = dissect(as_graph(keys, len(free)), np.flatnonzero(free))
    first = _stage(keys, free, pieces, shelf)
    if not len(separators):
        return [first]
    filled = distinct(np.concatenate([keys, *(plan.rim_keys() for plan in first.plans)]))
    return [first, _stage(filled, free & (first.piece < 0), [separators], shelf)]


def _stage(keys: Ints, left: Mask, pieces: list[Ints], shelf: Shelf) -> _Stage:
    """`left` marks the knots that are still to be eliminated."""
    graph, piece = as_graph(keys[left[keys % len(left)]], len(left)), np.full(len(left), -1)
    for number, knots in enumerate(pieces):
        piece[knots] = number
    return _Stage(list(shelf.starmap(plan_elimination, [(knots, graph[knots]) for knots in pieces])), piece)
