"""The sparse part of normal equations: one 6x6 block for each two knots that an observation links."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from scanweld.adjust.districts.shelf import Drawer, Kept
from scanweld.adjust.solver.unknowns import MOTION
from scanweld.arrays import Floats, Ints
from scanweld.geometry.voxels import distinct

_HEIGHT = 2


@dataclass(frozen=True, eq=False)
class KnotMatrix:
    """A symmetric matrix, as the sum of its `terms`, each times a factor.

    The terms are never added up. That of the matches is large, and a long survey has it `shelved`.
    """

    knots: int
    terms: tuple[tuple[float, Kept[sparse.bsr_matrix]], ...] = ()

    @classmethod
    def of(cls, matrix: sparse.spmatrix) -> KnotMatrix:
        return cls(matrix.shape[0] // MOTION, ((1.0, Kept(matrix.tobsr((MOTION, MOTION)))),) if matrix.nnz else ())

    @classmethod
    def of_halves(cls, knots: int, halves: Sequence[tuple[Ints, Floats]]) -> KnotMatrix:
        """The sum of some matrices and their transposes. Each is its distinct `block_keys`, and those blocks."""
        keys = np.concatenate([np.empty(0, np.int64), *(own for own, _ in halves)])
        keys = distinct(np.r_[keys, _mirrored(keys, knots)])
        blocks = np.zeros((len(keys), MOTION, MOTION))
        for own, values in halves:
            blocks[np.searchsorted(keys, own)] += values
            blocks[np.searchsorted(keys, _mirrored(own, knots))] += values.transpose(0, 2, 1)
        starts = np.searchsorted(keys, knots * np.arange(knots + 1, dtype=np.int64))
        return cls.of(sparse.bsr_matrix((blocks, keys % knots, starts), (MOTION * knots,) * 2))

    def shelved(self, drawer: Drawer) -> KnotMatrix:
        return KnotMatrix(self.knots, tuple((factor, drawer.keep(term)) for factor, term in self.loaded()))

    def loaded(self) -> Iterator[tuple[float, sparse.bsr_matrix]]:
        return ((factor, term.load()) for factor, term in self.terms)

    def __add__(self, other: KnotMatrix) -> KnotMatrix:
        return KnotMatrix(self.knots, self.terms + other.terms)

    def __mul__(self, factor: float) -> KnotMatrix:
        return KnotMatrix(self.knots, tuple((factor * own, term) for own, term in self.terms))

    def __matmul__(self, columns: Floats) -> Floats:
        total = np.zeros(columns.shape)
        for factor, term in self.loaded():
            total += factor * (term @ columns)
        return total

    def diagonal_blocks(self) -> Floats:
        """Each knot's own block."""
        blocks = np.zeros((self.knots, MOTION, MOTION))
        for factor, term in self.loaded():
            own = _rows_of(term) == term.indices
            blocks[term.indices[own]] += factor * term.data[own]
        return blocks

    def links(self) -> sparse.coo_matrix:
        """How strongly each two knots are joined, judged by height, which nearly every overlap shows."""
        total = sparse.csr_matrix((self.knots, self.knots))
        for factor, term in self.loaded():
            total += sparse.csr_matrix(
                (factor * term.data[:, _HEIGHT, _HEIGHT], term.indices, term.indptr), total.shape
            )
        return abs(total).tocoo()


def block_keys(row: Ints, column: Ints, knots: int) -> Ints:
    return row.astype(np.int64) * knots + column


def keys_of(term: sparse.bsr_matrix) -> Ints:
    return block_keys(_rows_of(term), term.indices, len(term.indptr) - 1)


def _rows_of(term: sparse.bsr_matrix) -> Ints:
    return np.repeat(np.arange(len(term.indptr) - 1), np.diff(term.indptr))


def _mirrored(keys: Ints, knots: int) -> Ints:
    return block_keys(keys % knots, keys // knots, knots)
