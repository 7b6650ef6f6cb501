"""The stretches that the solver could not match, and the directions that it could not fix."""

from __future__ import annotations

import numpy as np

from scanweld.adjust.joint.problem import Estimate, JointProblem
from scanweld.adjust.model.route import route_axes, sum_nearby
from scanweld.adjust.solver.equations import Equations
from scanweld.arrays import Floats, Mask
from scanweld.progress import Tracker

_FIXED = np.repeat([0.05, 0.003], 3)  # metres and radians to which evidence must hold a direction


def find_unmatched(problem: JointProblem, estimate: Estimate, tracker: Tracker) -> Mask:
    """Knots where another pass has surfaces within reach, but on one axis few of them agree: a false fit, or none."""
    counts = problem.count_agreement(estimate.corrections, 0.05 + 2 * estimate.equations.natural_gate, tracker)
    offered, agreed = (sum_nearby(own, estimate.corrections, 12.0) for own in counts)
    return ((offered >= 15) & (agreed < 0.2 * offered)).sum(axis=1) > 0


def find_unconstrained(estimate: Estimate, others: Equations) -> Mask:
    """Per knot, which of `DIRECTIONS` neither the surfaces nor `others`, the ties and control, fix."""
    knots = estimate.corrections
    axes = np.zeros((len(knots), 6, 6))
    axes[:, :3, :3] = axes[:, 3:, 3:] = route_axes(knots)

    def is_open(equations: Equations) -> Mask:
        return sum_nearby(_on_axes(equations.matrix.diagonal_blocks(), axes), knots) < 1 / _FIXED**2

    sliding = _on_axes(estimate.equations.unconstrained, axes[:, :3, :3])
    # One plane also leaves open the turn about its normal.
    spins = (sliding.sum(axis=1, keepdims=True) > 1.5) & (sliding < 0.5)
    return (np.c_[sliding > 0.4, spins] | is_open(estimate.equations)) & is_open(others)


def _on_axes(matrices: Floats, axes: Floats) -> Floats:
    return np.einsum("nij,njk,nik->ni", axes, matrices, axes)
