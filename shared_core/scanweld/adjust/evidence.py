"""Weigh surface matches, and turn them into equations that claim no more than the scene shows."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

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
from scanweld.adjust.outcome import REFERENCE
from scanweld.adjust.solver import Equations
from scanweld.arrays import Floats
from scanweld.geometry.voxels import cell_keys

_CLUSTER = 3.0  # metres within which matches may share an error


@dataclass(frozen=True, eq=False)
class Evidence:
    """What the matches say at one correction. `natural_gate` is the gate that a typical match's scatter asks for."""

    corrections: Corrections
    equations: Equations
    blind: Floats
    agreement: Floats
    natural_gate: float

    def equations_at(self, corrections: Corrections) -> Equations:
        """The same equations, for a step from a correction close by."""
        moved = (corrections.state - self.corrections.state).ravel()
        return Equations(self.equations.matrix, self.equations.gradient + self.equations.matrix @ moved)


def weigh(matches: Matches, corrections: Corrections, gate: float) -> Evidence:
    """A match that is off by `gate`, beyond its natural scatter, keeps a quarter of its weight."""
    knots = len(corrections)
    if not len(matches):
        return Evidence(corrections, Equations.empty(knots), np.tile(np.eye(3), (knots, 1, 1)), np.empty(0), 0.0)
    misfit = measure(matches, corrections)
    natural = misfit.variance + unexplained_variance(misfit)
    natural_gate = ROBUST_SIGMAS * float(np.sqrt(np.median(natural)))
    if gate > 0:
        # Until the end, the scatter is mostly drift that is about to go, and the gate stands for it.
        natural = misfit.variance
    variance = natural + (gate / ROBUST_SIGMAS) ** 2
    agrees = agreement(misfit.residual, variance)
    weight = agrees / (variance * matches.uses)
    if gate < natural_gate:
        weight /= _shared_error(matches, misfit, weight)
    first, second = matches.first, matches.second
    knot_pair = np.array([first.group, np.where(second.own_pass == REFERENCE, first.group, second.group)]) // 3
    tilt_error = np.maximum(first.tilt_error, second.tilt_error)
    blindness = find_blindness(misfit.normal, knot_pair, weight, agrees / matches.uses, tilt_error, corrections)
    root, affected = np.sqrt(weight), blindness.affected
    rows = surface_rows(matches, replace(misfit, normal=blindness.normal), root, corrections)
    residual = root * misfit.residual
    if affected.any():
        equations = Equations.of_rows(rows[~affected], residual[~affected])
        equations += blindness.hide(Equations.of_rows(rows[affected], residual[affected]))
    else:
        equations = Equations.of_rows(rows, residual)
    return Evidence(corrections, equations, blindness.blind, agrees, natural_gate)


def _shared_error(matches: Matches, misfit: Misfit, weight: Floats) -> float:
    """By how much the matches overstate their worth because neighbours err alike, as from a poor calibration."""
    first, second = matches.first, matches.second
    cells = np.floor(misfit.position / _CLUSTER).astype(np.int64)
    pair = np.sort(np.c_[first.own_pass, second.own_pass], axis=1)
    cluster = np.unique(cell_keys(np.c_[cells, first.group % 3, pair]), return_inverse=True)[1]
    pull = weight * misfit.residual * np.where(first.time < second.time, 1, -1)
    return max(1.0, float(np.square(np.bincount(cluster, pull)).sum() / (weight.sum() + 1e-300)))
