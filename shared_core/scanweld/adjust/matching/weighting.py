"""Weigh surface matches, and turn them into equations that claim no more than the scene shows."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from scanweld.adjust.joint.knots import route_axes
from scanweld.adjust.matching.coplanarity import (
    ROBUST_SIGMAS,
    Matches,
    Misfit,
    agreement,
    measure,
    surface_rows,
    unexplained_variance,
)
from scanweld.adjust.matching.degeneracy import Blindness, find_blindness
from scanweld.adjust.model.corrections import Corrections
from scanweld.adjust.model.outcome import REFERENCE
from scanweld.adjust.solver.equations import Equations, along
from scanweld.arrays import Floats
from scanweld.geometry.voxels import cell_keys, group_keys
from scanweld.parallel import ordered_map
from scanweld.progress import Tracker

_CLUSTER = 3.0  # metres within which matches may share an error
_CLUSTER_KNOTS = 16
_BIAS = np.repeat([5e-4, 2e-5], 3)  # metres and radians per metre of route


@dataclass(frozen=True, eq=False)
class MatchEquations:
    """What the matches say at one correction.

    `natural_gate` is the gate that a typical match's scatter asks for. `unexplained` is the part of that scatter, as a
    standard deviation, that is not the patches' own noise: a poor calibration, say, which no correction removes.
    """

    corrections: Corrections
    equations: Equations
    blind: Floats
    agreement: Floats
    natural_gate: float
    unexplained: float

    def equations_at(self, corrections: Corrections) -> Equations:
        """The same equations, for a step from a correction close by."""
        moved = (corrections.state - self.corrections.state).ravel()
        return replace(self.equations, gradient=self.equations.gradient + self.equations.times(moved))


def weigh(matches: Matches, corrections: Corrections, gate: float, tracker: Tracker) -> MatchEquations:
    """A match that is off by `gate`, beyond its natural scatter, keeps a quarter of its weight."""
    knots = len(corrections)
    if not len(matches):
        return MatchEquations(
            corrections, Equations.empty(knots), np.tile(np.eye(3), (knots, 1, 1)), np.empty(0), 0.0, 0.0
        )
    misfit = measure(matches, corrections, tracker)
    unexplained = unexplained_variance(misfit)
    natural: Floats = misfit.variance + unexplained
    natural_gate = ROBUST_SIGMAS * float(np.sqrt(np.median(natural)))
    if gate > 0:
        # Until the end, the scatter is mostly drift that is about to go, and the gate stands for it.
        natural = misfit.variance
    variance = natural + (gate / ROBUST_SIGMAS) ** 2
    agrees = agreement(misfit.residual, variance)
    weight = agrees / (variance * matches.uses)
    if gate < natural_gate:
        weight /= _shared_error(matches, misfit, weight, corrections)
    first, second = matches.first, matches.second
    knot_pair = np.array([first.group, np.where(second.own_pass == REFERENCE, first.group, second.group)]) // 3
    tilt_error = np.maximum(first.tilt_error, second.tilt_error)
    blindness = find_blindness(misfit.normal, knot_pair, weight, agrees / matches.uses, tilt_error, corrections)
    equations = _assemble(matches, misfit, blindness, weight, corrections, tracker)
    unexplained_sigma = float(np.sqrt(np.median(unexplained)))
    return MatchEquations(corrections, equations, blindness.blind, agrees, natural_gate, unexplained_sigma)


def _assemble(
    matches: Matches, misfit: Misfit, blindness: Blindness, weight: Floats, corrections: Corrections, tracker: Tracker
) -> Equations:
    """The normal equations of the matches, with the amounts of the steady biases eliminated."""
    axes = route_axes(corrections)

    def products(part: slice) -> tuple[sparse.coo_matrix, sparse.coo_matrix, Floats]:
        some, root = matches.select(part), np.sqrt(weight[part])
        cleaned = Misfit(misfit.position[part], blindness.normal[part], misfit.residual[part], misfit.variance[part])
        rows = blindness.hide(surface_rows(some, cleaned, root, corrections), part)
        columns, others = rows.T.tocsr(), np.c_[_bias_rows(some, cleaned, corrections, axes), cleaned.residual]
        others *= root[:, None]
        return (columns @ rows).tocoo(), sparse.coo_matrix(columns @ others), others.T @ others

    squares, crossed, own = zip(*ordered_map(products, matches.parts(), tracker), strict=True)
    cross, among = _total(crossed).toarray(), np.sum(own, axis=0)
    whiten = np.linalg.inv(np.linalg.cholesky(among[:-1, :-1] + np.eye(len(_BIAS)))).T
    relief = cross[:, :-1] @ whiten
    return Equations(_total(squares), cross[:, -1] - relief @ (among[-1, :-1] @ whiten), relief)


def _total(parts: Sequence[sparse.coo_matrix]) -> sparse.csr_matrix:
    values, row, column = (np.concatenate([getattr(part, name) for part in parts]) for name in ("data", "row", "col"))
    return sparse.csr_matrix((values, (row, column)), parts[0].shape)


def _bias_rows(matches: Matches, misfit: Misfit, corrections: Corrections, knot_axes: Floats) -> Floats:
    """What a steady stretch, shear, slope, twist and bend of the route would do to each match, per standard deviation.

    A flaw in the scanner's calibration looks just like one of these. Millimetres of it, believed at every metre,
    would add up to metres along the route.
    """
    first, second = matches.first, matches.second
    axes = knot_axes.take(first.group // 3, axis=0)
    own, other = (corrections.at(corrections.pivot + corrections.shift, side.time) for side in (first, second))
    ahead = np.einsum("ij,ij->i", own - other, axes[:, 0]) * (second.own_pass != REFERENCE)
    motion = along(misfit.normal, misfit.position - (own + other) / 2).reshape(-1, 2, 3)
    return (motion @ axes.transpose(0, 2, 1)).reshape(-1, 6) * ahead[:, None] * _BIAS


def _shared_error(matches: Matches, misfit: Misfit, weight: Floats, corrections: Corrections) -> float:
    """By how much the matches overstate their worth because those in one place, or at one scan angle, err alike."""
    first, second = matches.first, matches.second
    is_earlier = (first.time < second.time) | (second.own_pass == REFERENCE)
    group = np.where(is_earlier, first.group, second.group)
    pull, knot = weight * misfit.residual * np.where(is_earlier, 1, -1), group // 3
    lever = misfit.position - (corrections.pivot + corrections.shift).take(knot, axis=0)
    across = np.einsum("ij,ij->i", lever, route_axes(corrections)[:, 1].take(knot, axis=0))
    kind = [group % 3, np.where(is_earlier, second.own_pass, first.own_pass)]
    factors = [1.0]
    for place in (misfit.position.T / _CLUSTER, [across / _CLUSTER, lever[:, 2] / _CLUSTER, knot / _CLUSTER_KNOTS]):
        order, starts = group_keys(cell_keys(np.floor([*place, *kind]).astype(np.int64).T))
        factors.append(float(np.square(np.add.reduceat(pull[order], starts)).sum() / (weight.sum() + 1e-300)))
    return max(factors)
