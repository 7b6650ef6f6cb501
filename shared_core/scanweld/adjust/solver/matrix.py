"""The sparse part of normal equations: one 6x6 block for each two knots that an observation links."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from scipy import sparse

from scanweld.adjust.districts.shelf import Drawer, Kept, Shelf
from scanweld.adjust.solver.unknowns import MOTION
from scanweld.arrays import Floats, Ints
from scanweld.geometry.voxels import distinct
from scanweld.progress import Tracker

_HEIGHT = 2
_STRIP_KNOTS = 256  # a task that needs a few rows reads few others


@dataclass(frozen=True, eq=False)
class Term:
    """A `factor` times the `blocks` at some rising `block_keys`."""

    keys: Ints
    blocks: Kept[Floats]
    factor: float = 1.0


@dataclass(frozen=True, eq=False)
class KnotMatrix:
    """A symmetric matrix, as the sum of its `terms`. Each is a strip of rows, and may wait on a shelf.

    They are never added up, so that no process holds the matrix of a long survey.
    """

    knots: int
    terms: tuple[Term, ...] = ()

    @classmethod
    def of(cls, matrix: sparse.spmatrix) -> KnotMatrix:
        blocks, knots = matrix.tobsr((MOTION, MOTION)), matrix.shape[0] // MOTION
        blocks.sort_indices()
        keys = block_keys(np.repeat(np.arange(knots), np.diff(blocks.indptr)), blocks.indices, knots)
        cuts = blocks.indptr[_STRIP_KNOTS:-1:_STRIP_KNOTS]
        strips = zip(np.split(keys, cuts), np.split(blocks.data, cuts), strict=True)
        return cls(knots, tuple(Term(own, Kept(values)) for own, values in strips if len(own)))

    @classmethod
    def of_halves(cls, knots: int, halves: Sequence[Term], shelf: Shelf, tracker: Tracker) -> KnotMatrix:
        """The sum of some matrices and their transposes."""
        by_strip = defaultdict(list)
        for half in halves:
            for strip in distinct(np.concatenate(np.divmod(half.keys, knots)) // _STRIP_KNOTS).tolist():
                by_strip[strip].append(half)
        drawer = shelf.drawer()
        strips = shelf.map(partial(_strip, knots, drawer), sorted(by_strip.items()), tracker)
        return cls(knots, tuple(replace(strip, blocks=drawer.adopt(strip.blocks)) for strip in strips))

    def __add__(self, other: KnotMatrix) -> KnotMatrix:
        return KnotMatrix(self.knots, self.terms + other.terms)

    def __mul__(self, factor: float) -> KnotMatrix:
        return KnotMatrix(self.knots, tuple(replace(term, factor=factor * term.factor) for term in self.terms))

    def __matmul__(self, columns: Floats) -> Floats:
        total, columns = np.zeros(columns.shape), np.ascontiguousarray(columns)
        for term in self.terms:
            row, column = np.divmod(term.keys, self.knots)
            starts = np.searchsorted(row, np.arange(row[0], row[-1] + 2))
            strip = sparse.bsr_matrix((term.blocks.load(), column, starts), (MOTION * (len(starts) - 1), len(columns)))
            total[MOTION * row[0] : MOTION * (row[-1] + 1)] += term.factor * (strip @ columns)
        return total

    def keys(self) -> Ints:
        return np.concatenate([np.empty(0, np.int64), *(term.keys for term in self.terms)])

    def diagonal_blocks(self) -> Floats:
        """Each knot's own block."""
        blocks = np.zeros((self.knots, MOTION, MOTION))
        for term in self.terms:
            row, column = np.divmod(term.keys, self.knots)
            blocks[row[row == column]] += term.factor * term.blocks.load()[row == column]
        return blocks

    def links(self) -> sparse.coo_matrix:
        """How strongly each two knots are joined, judged by height, which nearly every overlap shows."""
        heights = [np.empty(0), *(term.factor * term.blocks.load()[:, _HEIGHT, _HEIGHT] for term in self.terms)]
        total = sparse.csr_matrix((np.concatenate(heights), np.divmod(self.keys(), self.knots)), (self.knots,) * 2)
        total.eliminate_zeros()
        return abs(total).tocoo()


def block_keys(row: Ints, column: Ints, knots: int) -> Ints:
    return row.astype(np.int64) * knots + column


def as_graph(keys: Ints, knots: int) -> sparse.csr_matrix:
    """Ones at some distinct, rising `block_keys`."""
    starts = np.searchsorted(keys, knots * np.arange(knots + 1, dtype=np.int64))
    return sparse.csr_matrix((np.ones(len(keys)), keys % knots, starts), (knots, knots))


def _strip(knots: int, drawer: Drawer, source: tuple[int, list[Term]]) -> Term:
    number, halves = source
    sides = [(half.keys, block_keys(half.keys % knots, half.keys // knots, knots)) for half in halves]
    keys = distinct(np.concatenate([own for both in sides for own in both]))
    keys = keys[keys // (knots * _STRIP_KNOTS) == number]
    blocks = np.zeros((len(keys), MOTION, MOTION))
    for half, both in zip(halves, sides, strict=True):
        values = half.blocks.load()
        for own, turned in zip(both, (values, values.transpose(0, 2, 1)), strict=True):
            inside = np.flatnonzero(own // (knots * _STRIP_KNOTS) == number)
            blocks[np.searchsorted(keys, own[inside])] += half.factor * turned[inside]
    return Term(keys, drawer.keep(blocks))
