"""The one index of the solver's unknowns: a small motion at each knot, and after those any global terms.

A motion is about the knot's corrected pivot. A global term, such as a datum shift, belongs to no moment.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from scanweld.arrays import Floats, Ints

MOTION = 6  # numbers: a shift, then a turn


@dataclass(frozen=True)
class GlobalTerm:
    name: str
    size: int


@dataclass(frozen=True)
class Unknowns:
    knots: int
    terms: tuple[GlobalTerm, ...] = ()

    @property
    def motion_count(self) -> int:
        return MOTION * self.knots

    @property
    def global_count(self) -> int:
        return sum(term.size for term in self.terms)

    def __len__(self) -> int:
        return self.motion_count + self.global_count

    def __or__(self, other: Unknowns) -> Unknowns:
        """A term that both have is one unknown."""
        return Unknowns(self.knots, tuple(dict.fromkeys(self.terms + other.terms)))

    def of_term(self, term: GlobalTerm) -> Ints:
        earlier = self.terms[: self.terms.index(term)]
        return self.motion_count + sum(other.size for other in earlier) + np.arange(term.size)

    def places_of(self, fewer: Unknowns) -> Ints:
        """Where each unknown of another index stands in this one."""
        return np.concatenate([np.arange(self.motion_count), *map(self.of_term, fewer.terms)])

    def motions(self, values: Floats) -> Floats:
        """The knots' part of a vector, or of columns, as a row of six for each knot."""
        return values[: self.motion_count].reshape(self.knots, MOTION, *values.shape[1:])

    def padded(self, motions: Floats) -> Floats:
        """A vector, or columns, over the knots' unknowns, with zeros for the global ones."""
        return np.concatenate([motions, np.zeros((self.global_count, *motions.shape[1:]))])


def of_knots(knots: Ints) -> Ints:
    """The unknowns of some knots, in their order."""
    return (MOTION * knots[:, None] + np.arange(MOTION)).ravel()


def rows_at(knot: Ints, share: Floats, derivative: Floats, knots: int) -> sparse.csr_matrix:
    """Jacobian rows of quantities that change by `derivative` (n, 6) with the motion at a located time."""
    values = np.hstack([derivative * (1 - share)[:, None], derivative * share[:, None]])
    columns = MOTION * knot[:, None] + np.arange(2 * MOTION)
    starts = 2 * MOTION * np.arange(len(knot) + 1)
    return sparse.csr_matrix((values.ravel(), columns.ravel(), starts), (len(knot), MOTION * knots))


def block_diagonal(blocks: Floats) -> sparse.csr_matrix:
    """The matrix that applies one 6x6 block to each knot's motion."""
    knots = np.arange(len(blocks) + 1)
    matrix = sparse.bsr_matrix((blocks, knots[:-1], knots)).tocsr()
    matrix.eliminate_zeros()
    return matrix
