"""From weighed matches to normal equations, batch by batch."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from scanweld.adjust.districts.shelf import Drawer, Kept, Shelf
from scanweld.adjust.matching.batches import Weighed, renumbered
from scanweld.adjust.matching.bias import ROUTE_BIAS, bias_rows
from scanweld.adjust.matching.calibration_rows import calibration_rows, calibration_term
from scanweld.adjust.matching.coplanarity import Matches, Misfit, surface_rows
from scanweld.adjust.matching.degeneracy import Degeneracy
from scanweld.adjust.model.calibration import Calibration
from scanweld.adjust.model.corrections import Corrections
from scanweld.adjust.solver.equations import Equations
from scanweld.adjust.solver.matrix import KnotMatrix, Term, block_keys
from scanweld.adjust.solver.unknowns import MOTION, Unknowns, of_knots
from scanweld.arrays import Floats, Ints
from scanweld.geometry.vectors import times
from scanweld.geometry.voxels import group_keys, rank_keys
from scanweld.progress import Tracker

_SIDE = 2 * MOTION  # the unknowns of the two knots around a patch's time
_OWN_HALF = np.array([[0.5, 1], [0, 0.5]])[:, :, None, None]  # of their four blocks; the transpose has the rest


@dataclass(frozen=True, eq=False)
class PartialEquations:
    """`half` and its transpose add up to the knots' matrix.

    `border` has rows for the unknowns of `knots`, and `corner` for the global ones at `places`. Their columns are those
    places, and the gradient.
    """

    half: Term
    knots: Ints
    places: Ints
    border: Floats
    corner: Floats


@dataclass(frozen=True, eq=False)
class MatchAssembler:
    """The matches are worth `scale` times their weights. `forward` is the route's direction at each knot."""

    corrections: Corrections
    degeneracy: Degeneracy
    forward: Floats
    scale: float
    drawer: Drawer

    @property
    def calibration(self) -> Calibration | None:
        calibration = self.corrections.calibration
        return calibration if calibration and len(calibration.free) else None

    def of_batch(self, kept: tuple[Kept[Matches], Kept[Weighed]]) -> list[PartialEquations]:
        matches, batch = kept[0].load(), kept[1].load()
        normal, slope, affected = self.degeneracy.cleaned(batch)
        worth, weight = self.degeneracy.slope_worth[batch.owner], self.scale * batch.weight
        blended = replace(batch.misfit, normal=normal + worth * slope)
        parts = [self._products(matches, blended, weight, np.flatnonzero(affected))]
        if len(rows := np.flatnonzero(slope.any(axis=0))):
            # With this term, the equations are a blend of those with the slopes and those without.
            slopes = replace(batch.misfit, normal=slope, residual=0 * weight).select(rows)
            parts.append(self._products(matches.select(rows), slopes, (weight * worth * (1 - worth))[rows], rows[:0]))
        return parts

    def total(self, parts: Iterable[PartialEquations], shelf: Shelf, tracker: Tracker) -> Equations:
        """Of the knots, and of the route's bias and the calibration with their priors."""
        terms = [calibration_term(self.calibration)] if self.calibration else []
        unknowns, halves = Unknowns(len(self.corrections), (ROUTE_BIAS, *terms)), []
        first, count = unknowns.motion_count, unknowns.global_count
        table = np.zeros((len(unknowns), count + 1))  # the last column is the gradient
        for part in parts:
            halves.append(part.half)
            table[np.ix_(of_knots(part.knots), np.r_[part.places, count])] += part.border
            table[np.ix_(first + part.places, np.r_[part.places, count])] += part.corner
        table[first:] += global_priors(unknowns, self.calibration)
        matrix = KnotMatrix.of_halves(unknowns.knots, halves, shelf, tracker)
        return Equations(unknowns, matrix, table[:, :-1], table[:, -1])

    def _products(self, matches: Matches, misfit: Misfit, weight: Floats, affected: Ints) -> PartialEquations:
        root, second = np.sqrt(weight), matches.second
        rows = surface_rows(matches, misfit, root, self.corrections)
        before = np.array(
            [matches.first.interval, np.where(second.is_reference, matches.first.interval, second.interval)]
        )
        for side, later in np.ndindex(2, 2) if len(affected) else ():
            hidden = self.degeneracy.hidden.take(before[side, affected] + later, axis=0).transpose(1, 2, 0)
            rows[side, later, :3][:, affected] -= times(hidden, rows[side, later, :3].take(affected, axis=1))
        misfit = replace(misfit, normal=misfit.normal.astype(np.float32))
        columns, places = [bias_rows(matches, misfit, self.forward)], np.arange(ROUTE_BIAS.size)
        if self.calibration:
            values, among_free = calibration_rows(matches, misfit, self.corrections, self.calibration)
            columns, places = [*columns, values], np.r_[places, ROUTE_BIAS.size + among_free]
        right = (np.vstack([*columns, misfit.residual]) * root).T.astype(float, order="C")
        rows = np.ascontiguousarray(rows.reshape(2, _SIDE, -1).transpose(0, 2, 1))
        keys, blocks, knots, border = _summed(before, rows, right, len(self.corrections))
        return PartialEquations(Term(keys, self.drawer.keep(blocks)), knots, places, border, (right.T @ right)[:-1])


def global_priors(unknowns: Unknowns, calibration: Calibration | None) -> Floats:
    """The rows of the route's bias and the calibration, with the gradient last. Both are in standard deviations."""
    rows = np.eye(unknowns.global_count, unknowns.global_count + 1)
    if calibration and len(calibration.free):
        own = unknowns.of_term(calibration_term(calibration)) - unknowns.motion_count
        stiffness = np.eye(len(own)) if calibration.stiffness is None else calibration.stiffness
        rows[np.ix_(own, own)], rows[own, -1] = stiffness, stiffness @ calibration.in_freedoms
    return rows


def _summed(before: Ints, rows: Floats, right: Floats, count: int) -> tuple[Ints, Floats, Ints, Floats]:
    """The Jacobian is `rows` (side, match, 12) at the knots `before` and the next, of `count`, and then `right`."""
    intervals, local = renumbered(before)
    sides = [_transposed(own, place, len(intervals)) for own, place in zip(rows, local, strict=True)]
    own = (sides[0] @ rows[0] + sides[1] @ rows[1]).reshape(-1, 2, MOTION, 2, MOTION).transpose(0, 1, 3, 2, 4)
    pairs, pair = rank_keys(local[0].astype(np.int64) * len(intervals) + local[1])
    across = (
        (_transposed(rows[0], pair, len(pairs)) @ rows[1]).reshape(-1, 2, MOTION, 2, MOTION).transpose(0, 1, 3, 2, 4)
    )
    row, column = (
        np.r_[intervals, intervals[pairs // len(intervals)]],
        np.r_[intervals, intervals[pairs % len(intervals)]],
    )
    keys = block_keys(row[:, None, None] + np.array([[0], [1]]), column[:, None, None] + np.array([0, 1]), count)
    keys, blocks = _added(keys.ravel(), np.concatenate([own * _OWN_HALF, across]).reshape(-1, MOTION**2))
    border = (sides[0] @ right + sides[1] @ right).reshape(2 * len(intervals), -1)
    knots, border = _added((intervals[:, None] + np.array([0, 1])).ravel(), border)
    return keys, blocks.reshape(-1, MOTION, MOTION), knots, border.reshape(-1, right.shape[1])


def _transposed(rows: Floats, place: Ints, places: int) -> sparse.csc_matrix:
    """Times a dense matrix, it sums the products by `place`. That is five times as fast as a sparse product."""
    index = _SIDE * place.astype(np.int32, copy=False)[:, None] + np.arange(_SIDE, dtype=np.int32)
    starts = np.arange(0, rows.size + 1, _SIDE, dtype=np.int32)
    return sparse.csc_matrix((rows.ravel(), index.ravel(), starts), (_SIDE * places, len(rows)))


def _added(keys: Ints, rows: Floats) -> tuple[Ints, Floats]:
    """The distinct keys, and the sum of the rows of each."""
    order, starts = group_keys(keys)
    return keys[order[starts]], sparse.csr_matrix((np.ones(len(keys)), order, np.r_[starts, len(keys)])) @ rows
