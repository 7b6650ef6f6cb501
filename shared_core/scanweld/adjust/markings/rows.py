"""Matched edges of markings as observations."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.special import log_ndtr

from scanweld.adjust.model.corrections import Corrections
from scanweld.adjust.model.route import route_axes
from scanweld.adjust.model.scanners import ANY
from scanweld.adjust.solver.equations import Equations
from scanweld.adjust.solver.observations import Linearisation
from scanweld.adjust.solver.unknowns import block_diagonal, rows_at
from scanweld.arrays import Floats, Ints, Mask
from scanweld.geometry.losses import geman_mcclure_weights
from scanweld.geometry.rigid import plane_jacobian
from scanweld.geometry.vectors import row_dots

OUTLIER = 3.0  # standard deviations
_ROBUST_SIGMAS = 4.0  # at which a worn or repainted edge keeps a quarter of its weight
_LEAST_BLUR = 1 / 12  # of the slack: sharper ends would rest on too few edges
_TWO_ENDS = 0.9  # what the ends of a gap tell together, times its slack and its blur


@dataclass(frozen=True, eq=False)
class MarkingRows:
    """Each row asks that two looks put one `edge` level along `direction`.

    `place` (n, 2, 3) is raw, and has a `time` and a `scanner` for each look. `share` is the row's part of the weight,
    since the looks at an edge are paired in several ways. `gate` is the drift that is still to be removed there.
    `slack` is half of the wider gap between two points. An edge that `is_lengthwise` runs along the route.
    """

    edge: Ints
    place: Floats
    time: Floats
    scanner: Ints
    direction: Floats
    sigma: Floats
    slack: Floats
    share: Floats
    gate: Floats
    is_lengthwise: Mask

    def __len__(self) -> int:
        return len(self.edge)

    @classmethod
    def between(
        cls, place: Floats, time: Floats, direction: Floats, sigma: Floats, share: Floats, corrections: Corrections
    ) -> MarkingRows:
        """Of pairs of places that were measured after these `corrections`, with a normal error."""
        raw = wanted = place.reshape(-1, 3)
        for _ in range(3):
            raw = raw + wanted - corrections.correct(raw, time.ravel())
        scanner, none = np.full(time.shape, ANY, np.int8), np.zeros(len(sigma))
        return cls(
            np.arange(len(none)), raw.reshape(place.shape), time, scanner, direction, sigma, none, share, none, none > 0
        )

    @classmethod
    def join(cls, parts: Sequence[MarkingRows]) -> MarkingRows:
        return cls(*(np.concatenate([getattr(own, name) for own in parts]) for name in vars(parts[0])))

    def ends(self) -> MarkingRows:
        return self.select(~self.is_lengthwise)

    def select(self, rows: Mask) -> MarkingRows:
        return MarkingRows(*(values[rows] for values in vars(self).values()))

    def corrected(self, corrections: Corrections, look: int) -> Floats:
        return corrections.correct(self.place[:, look], self.time[:, look], self.scanner[:, look])

    def residual(self, corrections: Corrections) -> Floats:
        return row_dots(self.corrected(corrections, 0) - self.corrected(corrections, 1), self.direction)

    def misfit(self, corrections: Corrections) -> Floats:
        """Squared residuals in variances. A worn edge counts as one that is only just an outlier."""
        return np.minimum(np.abs(self.residual(corrections)) / self.sigma, OUTLIER) ** 2

    @staticmethod
    def loss(standardised: Floats) -> Floats:
        return geman_mcclure_weights(standardised, _ROBUST_SIGMAS)

    def linearised(self, corrections: Corrections) -> Linearisation:
        residual, jacobian = self.residual(corrections), self._jacobian(corrections)
        blur = np.maximum(np.sqrt(self.sigma**2 - self.slack**2 / 3), _LEAST_BLUR * self.slack)
        excess = np.maximum(np.abs(residual) - self.slack, 0) / np.hypot(blur, self.gate)
        pull, stiffness = within_gap(residual, self.slack, np.hypot(blur, np.minimum(self.gate, self.slack)))
        return Linearisation(
            excess, lambda weight: Equations.of_rows(jacobian, pull / stiffness, weight * self.share * stiffness)
        )

    def _jacobian(self, corrections: Corrections) -> sparse.csr_matrix:
        def of_look(look: int) -> sparse.csr_matrix:
            time = self.time[:, look]
            lever = corrections.rotate(self.place[:, look] - corrections.at(corrections.pivot, time), time)
            return rows_at(*corrections.locate(time), plane_jacobian(lever, self.direction), len(corrections))

        # A line's direction is a little off by chance, and thousands of such errors would pass for evidence along it.
        forward = np.pad(route_axes(corrections)[:, 0], ((0, 0), (0, 3)))
        slides = block_diagonal(forward[:, :, None] * forward[:, None, :])
        rows = of_look(0) - of_look(1)
        return (rows - sparse.diags(self.is_lengthwise.astype(float), shape=(len(self),) * 2) @ rows @ slides).tocsr()


def within_gap(residual: Floats, slack: Floats, blur: Floats) -> tuple[Floats, Floats]:
    """The slope and the curvature of the cost of a residual that is even within `slack`, and normal beyond.

    Far from the scanner a dash has a point every half metre. Its end is then known only to lie between two of them,
    but many such gaps overlap in little: that tells several times as much as their middles do.
    """
    slack = np.maximum(slack, blur / 100)
    near, far = (slack - np.abs(residual)) / blur, (-slack - np.abs(residual)) / blur
    log_chance = log_ndtr(near) + np.log(-np.expm1(log_ndtr(far) - log_ndtr(near)))
    at_near, at_far = (np.exp(-(end**2) / 2 - log_chance) / np.sqrt(2 * np.pi) for end in (near, far))
    slope = at_near - at_far
    observed = (slope**2 + near * at_near - far * at_far) / blur**2
    expected = np.minimum(_TWO_ENDS / (slack * blur), 1 / (blur**2 + np.minimum(slack, blur) ** 2 / 3))
    # The observed curvature alone is zero within the gap, and the expected one alone overshoots outside it.
    return np.sign(residual) * slope / blur, (observed + expected) / 2
