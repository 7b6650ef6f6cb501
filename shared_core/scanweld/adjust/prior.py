"""What is known before any match: the trajectory is about right, and its error is smooth.

The error is a Gaussian process whose cost is a weighted sum of its squared value, rate and acceleration over time.
The weights are learned from the survey itself, by maximising the evidence.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import sparse

from scanweld.adjust.corrections import Corrections
from scanweld.adjust.solver import Equations, Factor
from scanweld.arrays import Floats, Ints, Mask
from scanweld.geometry.rigid import skew

KINDS = np.array([0, 0, 1, 2, 2, 3])  # of a motion's six numbers: horizontal, vertical, tilt, heading
_PROBES = 12
_COMMON_SHIFT = 0.5  # metres, as a standard deviation


def weights_for(size: Floats, duration: Floats | float) -> Floats:
    """Per kind, the three weights of an error with standard deviation `size` that changes over `duration`."""
    rate = np.broadcast_to(2 / duration, size.shape)
    return np.stack([rate, 2 / rate, 1 / rate**3], axis=1) / (4 * size[:, None] ** 2)


@dataclass(frozen=True, eq=False)
class Prior:
    """`weights` is (kind, derivative). `looseness` (knot, derivative, 6) widens the prior from place to place.

    With `steered`, a turn carries the following knots along, as in dead reckoning. With `floating`, the whole survey may
    also be off by one shift, such as a wrong base station, which only control or a reference can show.
    """

    knots: Corrections
    weights: Floats
    looseness: Floats
    steered: bool = False
    floating: bool = False

    @property
    def duration(self) -> Floats:
        """Per kind, the time over which the error changes."""
        value, rate, acceleration = self.weights.T
        return np.sqrt((rate + 2 * np.sqrt(value * acceleration)) / value)

    @property
    def size(self) -> Floats:
        """Per kind, the standard deviation of the error where `looseness` is 1."""
        return 1 / np.sqrt(2 * self.weights[:, 0] * self.duration)

    @cached_property
    def matrix(self) -> sparse.csr_matrix:
        rows = self._rows[0]
        return (rows.T @ rows).tocsr()

    def equations(self, state: Floats) -> Equations:
        """`state` is each knot's shift and turn so far."""
        return Equations(self.matrix, self.matrix @ self._drift(state))

    @cached_property
    def relief(self) -> Floats | None:
        """What `Factor` must take from `matrix` so that a common shift is nearly free."""
        if not self.floating:
            return None
        pull, stiffness = self._common_shift
        return pull @ np.linalg.inv(np.linalg.cholesky(stiffness)).T

    def learned(self, state: Floats, evidence: sparse.csr_matrix, posterior: Factor, held: Mask) -> Prior:
        """One Fellner-Schall step: compare the solution's roughness with that of solutions to simulated drift."""
        rows, term, _ = self._rows
        drift = Factor(self.matrix, held).sample(_PROBES)
        recovered = posterior.solve(evidence @ drift)
        expected = np.bincount(term, np.einsum("ij,ij->i", rows @ drift, rows @ recovered) / _PROBES, 12)
        found = np.bincount(term, (rows @ self._drift(state)) ** 2, 12)
        # The constant keeps a weight where it is when the data say nothing about it.
        factor = np.clip((np.maximum(expected, 0) + 0.3) / (found + 0.3), 1 / 30, 30).reshape(4, 3)
        return replace(self, weights=self.weights * factor)

    def roughness(self, state: Floats) -> Floats:
        """Per knot and kind, the squared rate and acceleration of the solution in units of the prior's."""
        rows, term, knot = self._rows
        energy = (rows @ self._drift(state)) ** 2 * (term % 3 > 0)
        sums = np.bincount(4 * knot + term // 3, energy, 4 * len(self.knots)).reshape(-1, 4)
        return sums / np.bincount(KINDS)

    def _drift(self, state: Floats) -> Floats:
        """The state without its common shift."""
        if not self.floating:
            return state.ravel()
        pull, stiffness = self._common_shift
        return (state - np.r_[np.linalg.solve(stiffness, pull.T @ state.ravel()), 0, 0, 0]).ravel()

    @cached_property
    def _common_shift(self) -> tuple[Floats, Floats]:
        shifts = np.tile(np.eye(6, 3), (len(self.knots), 1))
        pull = self.matrix @ shifts
        return pull, shifts.T @ pull + np.eye(3) / _COMMON_SHIFT**2

    @cached_property
    def _rows(self) -> tuple[sparse.csr_matrix, Ints, Ints]:
        """The whitened rows, with each one's entry in `weights` and its knot."""
        knots = self.knots
        count, first = len(knots), np.flatnonzero(knots.joined)
        span = np.diff(knots.time)[first]
        ones = sparse.identity(count, format="csr")
        rate = sparse.kron(sparse.diags(1 / span) @ (ones[first + 1] - ones[first]), np.eye(6), "csr")
        if self.steered:
            rate = rate + self._steering(first, span)
        inner = np.flatnonzero(np.diff(first) == 1)
        middle_span = (span[inner] + span[inner + 1]) / 2
        steps = sparse.identity(len(first), format="csr")
        acceleration = sparse.kron(sparse.diags(1 / middle_span) @ (steps[inner + 1] - steps[inner]), np.eye(6)) @ rate

        # A drive's ends stand for the time beyond them too; otherwise a short drive would be nearly free.
        duration = self.duration[KINDS]
        is_start, is_end = np.r_[True, ~knots.joined], np.r_[~knots.joined, True]
        value_span = np.bincount(np.r_[first, first + 1], np.tile(span / 2, 2), count)[:, None]
        value_span = value_span + (is_start | is_end)[:, None] * duration
        value, _, bending = self.weights[KINDS].T
        outer = np.r_[np.flatnonzero(is_start[first]), np.flatnonzero(is_end[first + 1])]
        outer_rate = rate[(6 * outer[:, None] + np.arange(6)).ravel()]
        outer_span = np.tile(duration * np.sqrt(value / bending), (len(outer), 1))

        parts = [
            (sparse.identity(6 * count), 0, np.arange(count), value_span),
            (rate, 1, first, span[:, None]),
            (acceleration, 2, first[inner + 1], middle_span[:, None]),
            (outer_rate, 2, first[outer], outer_span),
        ]
        scale = [np.sqrt(self.weights[KINDS, order] * time) / self.looseness[at, order] for _, order, at, time in parts]
        rows = sparse.diags(np.vstack(scale).ravel()) @ sparse.vstack([part[0] for part in parts], "csr")
        term = np.concatenate([np.tile(3 * KINDS + order, len(at)) for _, order, at, _ in parts])
        return rows.tocsr(), term, np.repeat(np.concatenate([part[2] for part in parts]), 6)

    def _steering(self, first: Ints, span: Floats) -> sparse.csr_matrix:
        """Takes from each interval's rate of shift what its mean turn does to the scanner's velocity."""
        blocks = np.zeros((len(first), 2, 6, 6))
        blocks[:, :, :3, 3:] = skew(np.diff(self.knots.pivot, axis=0)[first] / span[:, None] / 2)[:, None]
        layout = (blocks.reshape(-1, 6, 6), np.c_[first, first + 1].ravel(), 2 * np.arange(len(first) + 1))
        return sparse.bsr_matrix(layout, (6 * len(first), 6 * len(self.knots))).tocsr()
