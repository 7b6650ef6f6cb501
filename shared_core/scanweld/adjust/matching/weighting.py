"""Surface matches as observations, whose equations claim no more than the scene shows."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from scanweld.adjust.matching.bias import ROUTE_BIAS, bias_rows
from scanweld.adjust.matching.coplanarity import Matches, Misfit, measure, surface_rows
from scanweld.adjust.matching.degeneracy import Degeneracy, find_degeneracy
from scanweld.adjust.matching.scatter import shared_error, unexplained_variance
from scanweld.adjust.model.corrections import Corrections
from scanweld.adjust.model.route import route_axes
from scanweld.adjust.solver.equations import Equations
from scanweld.adjust.solver.observations import Linearisation
from scanweld.adjust.solver.unknowns import Unknowns
from scanweld.arrays import Floats
from scanweld.geometry.losses import geman_mcclure_weights
from scanweld.parallel import ordered_map
from scanweld.progress import Tracker

ROBUST_SIGMAS = 3.5  # the residual at which a match keeps a quarter of its weight; noise alone seldom reaches it


@dataclass(frozen=True, eq=False)
class MatchEquations(Equations):
    """What the matches say at `corrections`. `unconstrained` projects, per knot, on the slides that nothing stops.

    `natural_gate` is the gate that a typical match's scatter asks for. `unexplained` is the part of that scatter, as a
    standard deviation, that is not the patches' own noise: a poor calibration, say, which no correction removes.
    `explained_share` is the share of a typical match's variance that is the patches' noise.
    """

    corrections: Corrections
    unconstrained: Floats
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
        agreement=np.empty(0),
        natural_gate=0.0,
        unexplained=0.0,
        explained_share=1.0,
    )


def _assemble(
    matches: Matches, misfit: Misfit, degeneracy: Degeneracy, weight: Floats, corrections: Corrections, tracker: Tracker
) -> Equations:
    """The normal equations of the knots and of the route's bias, the latter with its prior."""
    axes, worth = route_axes(corrections), degeneracy.slope_worth
    misfit = replace(misfit, normal=degeneracy.normal + worth[:, None] * degeneracy.slope)

    def products(part: slice) -> tuple[sparse.coo_matrix, sparse.coo_matrix, Floats]:
        some, own, root = matches.select(part), misfit.select(part), np.sqrt(weight[part])
        rows = degeneracy.hide(surface_rows(some, own, root, corrections), part)
        columns, dense = rows.T.tocsr(), np.c_[bias_rows(some, own, corrections, axes), own.residual] * root[:, None]
        return (columns @ rows).tocoo(), sparse.coo_matrix(columns @ dense), dense.T @ dense

    squares, crossed, among = zip(*ordered_map(products, matches.parts(), tracker), strict=True)
    with_prior = np.sum(among, axis=0) + np.eye(ROUTE_BIAS.size + 1)
    table = np.vstack([_total(crossed).toarray(), with_prior[:-1]])
    equations = Equations(Unknowns(len(corrections), (ROUTE_BIAS,)), _total(squares), table[:, :-1], table[:, -1])
    if not (is_sloping := degeneracy.slope.any(axis=1)).any():
        return equations
    # With this term, the equations are a blend of those with the slopes and those without.
    slopes = replace(misfit, normal=degeneracy.slope).select(is_sloping)
    rows = surface_rows(matches.select(is_sloping), slopes, np.ones(len(slopes.residual)), corrections)
    return equations + Equations.of_rows(rows, 0 * slopes.residual, (weight * worth * (1 - worth))[is_sloping])


def _total(parts: Sequence[sparse.coo_matrix]) -> sparse.csr_matrix:
    values, row, column = (np.concatenate([getattr(part, name) for part in parts]) for name in ("data", "row", "col"))
    return sparse.csr_matrix((values, (row, column)), parts[0].shape)
