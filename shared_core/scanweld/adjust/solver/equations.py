"""Normal equations. Those of all observations and of the prior add up to the one system that is solved."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from scanweld.adjust.solver.matrix import KnotMatrix
from scanweld.adjust.solver.unknowns import MOTION, GlobalTerm, Unknowns
from scanweld.arrays import Floats


@dataclass(frozen=True, eq=False)
class Equations:
    """The step that minimises their cost solves `times(step) = -gradient`.

    `matrix` is the sparse part, among the knots. A global unknown touches every knot, so the whole columns of those
    are kept dense, as the `border`.
    """

    unknowns: Unknowns
    matrix: KnotMatrix
    border: Floats
    gradient: Floats

    @classmethod
    def among_knots(cls, matrix: sparse.csr_matrix, gradient: Floats) -> Equations:
        return cls(Unknowns(len(gradient) // MOTION), KnotMatrix.of(matrix), np.empty((len(gradient), 0)), gradient)

    @classmethod
    def empty(cls, knots: int) -> Equations:
        return cls.among_knots(sparse.csr_matrix((MOTION * knots,) * 2), np.zeros(MOTION * knots))

    @classmethod
    def of_rows(cls, jacobian: sparse.csr_matrix, residual: Floats, weight: Floats) -> Equations:
        weighted = (sparse.diags(weight, shape=(len(weight),) * 2) @ jacobian).T.tocsr()
        return cls.among_knots(weighted @ jacobian, weighted @ residual)

    def __add__(self, other: Equations) -> Equations:
        if self.unknowns.terms and not other.unknowns.terms:  # the border is large, and need not be copied
            gradient = self.gradient + self.unknowns.padded(other.gradient)
            return Equations(self.unknowns, self.matrix + other.matrix, self.border, gradient)
        both = self.unknowns | other.unknowns
        one, two = self.widened(both), other.widened(both)
        return Equations(both, one.matrix + two.matrix, one.border + two.border, one.gradient + two.gradient)

    def scaled(self, factor: float) -> Equations:
        return Equations(self.unknowns, self.matrix * factor, self.border * factor, self.gradient * factor)

    def widened(self, unknowns: Unknowns) -> Equations:
        """The same equations over an index with more global terms."""
        if unknowns == self.unknowns:
            return self
        places, first = unknowns.places_of(self.unknowns), unknowns.motion_count
        border, gradient = np.zeros((len(unknowns), unknowns.global_count)), np.zeros(len(unknowns))
        border[np.ix_(places, places[first:] - first)], gradient[places] = self.border, self.gradient
        return Equations(unknowns, self.matrix, border, gradient)

    def times(self, step: Floats) -> Floats:
        """For a vector or for columns."""
        first = self.unknowns.motion_count
        from_motions = np.concatenate([self.matrix @ step[:first], self.border[:first].T @ step[:first]])
        return from_motions + self.border @ step[first:]

    def after(self, term: GlobalTerm, step: Floats) -> Floats:
        """The gradient, once one global term has taken this `step`."""
        return self.gradient + self.border[:, self.unknowns.of_term(term) - self.unknowns.motion_count] @ step

    def without(self, term: GlobalTerm) -> Equations:
        """The same equations, with one global term held where it is."""
        fewer = Unknowns(self.unknowns.knots, tuple(other for other in self.unknowns.terms if other != term))
        kept, first = self.unknowns.places_of(fewer), fewer.motion_count
        return Equations(fewer, self.matrix, self.border[np.ix_(kept, kept[first:] - first)], self.gradient[kept])

    def moved(self, motions: Floats) -> Equations:
        """The same equations, for a step that starts after these small `motions` of the knots."""
        gradient = self.gradient + self.times(self.unknowns.padded(motions.ravel()))
        return Equations(self.unknowns, self.matrix, self.border, gradient)
