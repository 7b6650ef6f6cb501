"""Eliminate one piece of the knots front by front, as in Duff and Reid's multifrontal method.

SciPy has no sparse Cholesky factorisation. Its SuperLU takes five times as long on a block of flight lines, and twice
the memory.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.linalg.blas import dsyrk, dtrsm
from scipy.linalg.lapack import dpotrf

from scanweld.adjust.districts.shelf import Drawer, Kept
from scanweld.adjust.solver.fronts import EliminationPlan, Front
from scanweld.adjust.solver.matrix import Term, block_keys
from scanweld.adjust.solver.unknowns import MOTION
from scanweld.arrays import Floats, Ints

_CACHED_BLOCKS = 2000
_BUNDLE_BYTES = 16 << 20

_Rows = tuple[slice, Ints, Floats, Floats]
"""A front's places and its rim's. Then its rows of R: the triangle, transposed, and the columns of the rim."""


@dataclass(frozen=True, eq=False)
class PieceFactor:
    """A piece's rows of `R`, in bundles. Columns are (knot, 6, n), in the order of the piece's plan."""

    bundles: list[Kept[list[_Rows]]]
    rim: int
    log_determinant: float

    def forward(self, right: Floats) -> list[Floats]:
        """Divide the piece's columns by `R.T`. Also gives what that adds to the columns of its rim."""
        columns = np.concatenate([right, np.zeros((self.rim, *right.shape[1:]))])
        for bundle in self.bundles:
            for places, rim, square, across in bundle.load():
                own = columns[places].reshape(len(square), -1)
                own[:] = dtrsm(1.0, square, own.T, side=1, lower=1, trans_a=1).T
                columns[rim] -= (across.T @ own).reshape(len(rim), *columns.shape[1:])
        return np.split(columns, [len(right)])

    def backward(self, right: Floats) -> Floats:
        """Divide the piece's columns by `R`. Those of its rim follow them, and are solved already."""
        columns = right.copy()
        for bundle in self.bundles[::-1]:
            for places, rim, square, across in bundle.load()[::-1]:
                own = columns[places].reshape(len(square), -1)
                own -= across @ columns.take(rim, axis=0).reshape(-1, columns.shape[2])
                own[:] = dtrsm(1.0, square, own.T, side=1, lower=1).T
        return columns[: len(columns) - self.rim]


def eliminate(
    ridge: float, drawer: Drawer, plan: EliminationPlan, terms: Sequence[Term], remainders: Sequence[Term]
) -> tuple[PieceFactor, Term] | None:
    """Also gives the piece's remainder, which it adds to the matrix of its rim. None if a pivot is not positive."""
    blocks = np.zeros((len(plan.keys), MOTION, MOTION))
    _add(blocks, plan, terms)
    pivots = plan.upper(block_keys(plan.order, plan.order, plan.count))[1][:, None], *np.diag_indices(MOTION)
    blocks[pivots] += ridge * blocks[pivots] + 1e-300
    _add(blocks, plan, remainders)

    waiting: defaultdict[int, list[tuple[Front, Floats]]] = defaultdict(list)
    *fronts, last = plan.fronts
    bundles, bundle, size, log_determinant = [], list[_Rows](), 0, 0.0
    for number, front in enumerate(fronts):
        square, across, left = _gathered(front, blocks, waiting.pop(number, []))
        square, failed = dpotrf(square.T, lower=1, clean=0, overwrite_a=1)
        if failed:
            return None
        if len(front.rim):
            across = dtrsm(1.0, square, across.T, side=1, lower=1, trans_a=1, overwrite_b=1).T
            waiting[front.parent].append((front, dsyrk(-1.0, across.T, 1.0, left.T, lower=1, overwrite_c=1).T))
        log_determinant += 2 * float(np.log(square.diagonal()).sum())
        bundle.append((slice(front.start, front.start + front.own), front.rim, square, across))
        if (size := size + square.nbytes + across.nbytes) > _BUNDLE_BYTES or front is fronts[-1]:
            bundles.append(drawer.keep(bundle))
            bundle, size = [], 0

    left = _gathered(last, blocks, waiting[len(fronts)])[0]
    left = (np.triu(left) + np.triu(left, 1).T).reshape((last.own, MOTION) * 2).transpose(0, 2, 1, 3)
    remainder = Term(plan.rim_keys(), drawer.keep(left.reshape(-1, MOTION, MOTION)))
    return PieceFactor(bundles, last.own, log_determinant), remainder


def _add(blocks: Floats, plan: EliminationPlan, terms: Sequence[Term]) -> None:
    for term in terms:
        (used, places), values = plan.upper(term.keys), term.blocks.load()
        for part in (slice(start, start + _CACHED_BLOCKS) for start in range(0, len(used), _CACHED_BLOCKS)):
            blocks[places[part]] += term.factor * values.take(used[part], axis=0)


def _gathered(front: Front, blocks: Floats, children: list[tuple[Front, Floats]]) -> list[Floats]:
    """A front's own `blocks`, and what its children left on their rims, as three parts of an upper triangle.

    Those are among its own knots, from them to its rim, and on the rim. Kept apart, LAPACK need not copy them.
    """
    own, rim = front.own, len(front.rim)
    shapes = (own, own), (own, rim), (rim, rim)
    parts: list[Floats] = [np.zeros((MOTION * rows, MOTION * columns)) for rows, columns in shapes]
    for part, (which, row, column), width in zip(parts, front.blocks, (own, rim), strict=False):
        part.reshape(own, MOTION, width, MOTION)[row, :, column] = blocks.take(which, axis=0)
    for child, left in children:
        for number, (rows, rows_on_rim, rows_there) in enumerate(child.runs):
            for columns, on_rim, there in child.runs[number:]:
                target = parts[rows_on_rim + on_rim][rows_there, there]
                target += left[rows, columns]
    return parts
