"""Weigh surface matches, and turn them into equations that claim no more than the scene shows."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from scanweld.adjust.blind import find_blindness
from scanweld.adjust.coplanarity import (
    ROBUST_SIGMAS,
    Matches,
    Misfit,
    agreement,
    measure,
    surface_rows,
    unexplained_variance,
)
from scanweld.adjust.corrections import Corrections
from scanweld.adjust.knots import route_axes
from scanweld.adjust.outcome import REFERENCE
from scanweld.adjust.solver import Equations, along
from scanweld.arrays import Floats
from scanweld.geometry.voxels import cell_keys, group_keys
from scanweld.progress import Tracker

_CLUSTER = 3.0  # metres within which matches may share an error
_CLUSTER_KNOTS = 16
_BIAS = np.repeat([5e-4, 2e-5], 3)  # metres and radians per metre of route


@dataclass(frozen=True, eq=False)
class Evidence:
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


def weigh(matches: Matches, corrections: Corrections, gate: float, tracker: Tracker) -> Evidence:
    """A match that is off by `gate`, beyond its natural scatter, keeps a quarter of its weight."""
    knots = len(corrections)
    if not len(matches):
        return Evidence(corrections, Equations.empty(knots), np.tile(np.eye(3), (knots, 1, 1)), np.empty(0), 0.0, 0.0)
    misfit = measure(matches, corrections)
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
    tracker.check()
    root, cleaned = np.sqrt(weight), replace(misfit, normal=blindness.normal)
    rows, residual = blindness.hide(surface_rows(matches, cleaned, root, corrections)), root * misfit.residual
    biases = _bias_rows(matches, cleaned, corrections) * root[:, None]
    return Evidence(
        corrections,
        _with_unknown_biases(rows, biases, residual),
        blindness.blind,
        agrees,
        natural_gate,
        float(np.sqrt(np.median(unexplained))),
    )


def _bias_rows(matches: Matches, misfit: Misfit, corrections: Corrections) -> Floats:
    """What a steady stretch, shear, slope, twist and bend of the route would do to each match, per standard deviation.

    A flaw in the scanner's calibration looks just like one of these. Millimetres of it, believed at every metre,
    would add up to metres along the route.
    """
    first, second = matches.first, matches.second
    axes = route_axes(corrections).take(first.group // 3, axis=0)
    own, other = (corrections.at(corrections.pivot + corrections.shift, side.time) for side in (first, second))
    ahead = np.einsum("ij,ij->i", own - other, axes[:, 0]) * (second.own_pass != REFERENCE)
    motion = along(misfit.normal, misfit.position - (own + other) / 2).reshape(-1, 2, 3)
    return (motion @ axes.transpose(0, 2, 1)).reshape(-1, 6) * ahead[:, None] * _BIAS


def _with_unknown_biases(rows: sparse.csr_matrix, biases: Floats, residual: Floats) -> Equations:
    """The normal equations, with the amounts of the `biases` eliminated."""
    whitened = biases @ np.linalg.inv(np.linalg.cholesky(biases.T @ biases + np.eye(biases.shape[1]))).T
    equations = Equations.of_rows(rows, residual - whitened @ (whitened.T @ residual))
    return replace(equations, relief=rows.T @ whitened)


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
