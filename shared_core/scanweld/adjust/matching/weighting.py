"""Surface matches as observations, whose equations claim no more than the scene shows."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from scanweld.adjust.matching.bias import ROUTE_BIAS, bias_rows
from scanweld.adjust.matching.calibration_rows import calibration_rows, calibration_term
from scanweld.adjust.matching.coplanarity import Matches, Misfit, measure, surface_rows
from scanweld.adjust.matching.degeneracy import Degeneracy, find_degeneracy
from scanweld.adjust.matching.scatter import shared_error, unexplained_variance
from scanweld.adjust.model.calibration import Calibration
from scanweld.adjust.model.corrections import Corrections
from scanweld.adjust.model.route import route_axes
from scanweld.adjust.solver.equations import Equations
from scanweld.adjust.solver.matrix import KnotMatrix
from scanweld.adjust.solver.observations import Linearisation
from scanweld.adjust.solver.unknowns import Unknowns
from scanweld.arrays import Floats, Ints, Mask
from scanweld.geometry.losses import geman_mcclure_weights
from scanweld.parallel import ordered_map
from scanweld.progress import Tracker

ROBUST_SIGMAS = 3.5  # the residual at which a match keeps a quarter of its weight; noise alone seldom reaches it


@dataclass(frozen=True, eq=False)
class MatchEquations(Equations):
    """What the matches say at `corrections`. `unconstrained` projects, per knot, on the slides that nothing stops.

    At the knots `on_slopes`, only gentle slopes stop some slide.
    `natural_gate` is the gate that a typical match's scatter asks for. `unexplained` is the part of that scatter, as a
    standard deviation, that is not the patches' own noise: a poor calibration, say, which no correction removes.
    `explained_share` is the share of a typical match's variance that is the patches' noise.
    """

    corrections: Corrections
    unconstrained: Floats
    on_slopes: Mask
    agreement: Floats
    natural_gate: float
    unexplained: float
    explained_share: float

    def at(self, corrections: Corrections) -> Equations:
        """The same equations, for a step from a correction close by."""
        return self.moved(corrections.state - self.corrections.state)


@dataclass(frozen=True, eq=False)
class SurfaceObservations:
    """A match that is off by `gate`, beyond its natural scatter, keeps a quarter of its weight."""

    matches: Matches
    gate: Floats | float
    tracker: Tracker

    @staticmethod
    def loss(standardised: Floats) -> Floats:
        """From 1 for a match that fits to 0 for a car that has moved."""
        return geman_mcclure_weights(standardised, ROBUST_SIGMAS)

    def linearised(self, corrections: Corrections) -> Linearisation[MatchEquations]:
        matches, gate = self.matches, self.gate
        if not len(matches):
            return Linearisation(np.empty(0), lambda agreement: _without_matches(corrections))
        misfit = measure(matches, corrections, self.tracker)
        unexplained = unexplained_variance(matches, misfit, corrections)
        natural_gate = ROBUST_SIGMAS * float(np.sqrt(np.median(misfit.variance + unexplained)))
        # Until the end, the scatter is mostly drift that is about to go, and the gate stands for it.
        variance = misfit.variance + np.where(np.greater(gate, 0), (gate / ROBUST_SIGMAS) ** 2, unexplained)

        def equations(agreement: Floats) -> MatchEquations:
            weight = agreement / (variance * matches.uses)
            if np.max(gate) < natural_gate:
                weight /= shared_error(matches, misfit, weight, corrections)
            degeneracy = find_degeneracy(matches, misfit, weight, agreement, corrections)
            return MatchEquations(
                **vars(_assemble(matches, misfit, degeneracy, weight, corrections, self.tracker)),
                corrections=corrections,
                unconstrained=degeneracy.unconstrained,
                on_slopes=degeneracy.on_slopes,
                agreement=agreement,
                natural_gate=natural_gate,
                explained_share=float(np.median(misfit.variance / (misfit.variance + unexplained))),
                unexplained=float(np.sqrt(np.median(unexplained))),
            )

        return Linearisation(misfit.residual / np.sqrt(variance), equations)


def _without_matches(corrections: Corrections) -> MatchEquations:
    return MatchEquations(
        **vars(Equations.empty(len(corrections))),
        corrections=corrections,
        unconstrained=np.tile(np.eye(3), (len(corrections), 1, 1)),
        on_slopes=np.zeros(len(corrections), bool),
        agreement=np.empty(0),
        natural_gate=0.0,
        unexplained=0.0,
        explained_share=1.0,
    )


def _assemble(
    matches: Matches, misfit: Misfit, degeneracy: Degeneracy, weight: Floats, corrections: Corrections, tracker: Tracker
) -> Equations:
    """The normal equations of the knots, and of the route's bias and the calibration with their priors."""
    worth, slope = degeneracy.slope_worth, degeneracy.slope
    blended = replace(misfit, normal=degeneracy.normal + worth[:, None] * slope)
    equations = _products(matches, blended, weight, corrections, tracker, degeneracy)
    if (is_sloping := np.abs(slope).sum(axis=1) > 0).any():
        # With this term, the equations are a blend of those with the slopes and those without.
        slopes = replace(misfit, normal=slope, residual=0 * misfit.residual).select(is_sloping)
        rest = (weight * worth * (1 - worth))[is_sloping]
        equations += _products(matches.select(is_sloping), slopes, rest, corrections, tracker)
    return equations + global_priors(equations.unknowns, corrections.calibration)


def global_priors(unknowns: Unknowns, calibration: Calibration | None) -> Equations:
    """Of the route's bias and the calibration, which are both in units of their standard deviations."""
    prior, first = Equations.empty(unknowns.knots).widened(unknowns), unknowns.motion_count
    prior.border[first:] = np.eye(unknowns.global_count)
    if calibration and len(calibration.free):
        own = unknowns.of_term(calibration_term(calibration))
        stiffness = np.eye(len(own)) if calibration.stiffness is None else calibration.stiffness
        prior.border[np.ix_(own, own - first)], prior.gradient[own] = stiffness, stiffness @ calibration.in_freedoms
    return prior


def _products(
    matches: Matches,
    misfit: Misfit,
    weight: Floats,
    corrections: Corrections,
    tracker: Tracker,
    degeneracy: Degeneracy | None = None,
) -> Equations:
    axes, calibration = route_axes(corrections), corrections.calibration
    calibration = calibration if calibration and len(calibration.free) else None
    unknowns = Unknowns(len(corrections), (ROUTE_BIAS, *([calibration_term(calibration)] if calibration else [])))
    first, count = unknowns.motion_count, unknowns.global_count

    def of_part(part: slice) -> tuple[sparse.coo_matrix, Ints, Ints, Floats, Floats]:
        some, own, root = matches.select(part), misfit.select(part), np.sqrt(weight[part])
        rows = surface_rows(some, own, root, corrections)
        rows = degeneracy.hide(rows, part) if degeneracy else rows
        dense = [bias_rows(some, own, corrections, axes)]
        places: list[Ints] = [np.arange(ROUTE_BIAS.size)]
        if calibration:
            values, among_free = calibration_rows(some, own, corrections, calibration)
            dense, places = [*dense, values], [*places, ROUTE_BIAS.size + among_free]
        columns, right = rows.T.tocsr(), np.hstack([*dense, own.residual[:, None]]) * root[:, None]
        touched = np.flatnonzero(np.diff(columns.indptr))
        return (columns @ rows).tocoo(), touched, np.r_[(*places, count)], columns[touched] @ right, right.T @ right

    squares, table = [], np.zeros((first + count + 1, count + 1))  # the last column is the gradient
    for square, touched, places, crossed, among in ordered_map(of_part, matches.parts(), tracker):
        squares.append(square)
        table[np.ix_(touched, places)] += crossed
        table[np.ix_(first + places, places)] += among
    return Equations(unknowns, KnotMatrix.of(_total(squares)), table[:-1, :-1], table[:-1, -1])


def _total(parts: Sequence[sparse.coo_matrix]) -> sparse.csr_matrix:
    values, row, column = (np.concatenate([getattr(part, name) for part in parts]) for name in ("data", "row", "col"))
    return sparse.csr_matrix((values, (row, column)), parts[0].shape)
