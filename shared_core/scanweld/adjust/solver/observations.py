"""Ties, control and markings as observations: residuals, then the robust loss, then equations."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from scanweld.adjust.model.corrections import Corrections
from scanweld.adjust.solver.equations import Equations
from scanweld.arrays import Floats

Loss = Callable[[Floats], Floats]
"""From residuals in standard deviations to weights between 0 and 1."""


@dataclass(frozen=True, eq=False)
class Linearisation:
    """One `standardised` residual for each observation, and their normal `equations` given a weight for each."""

    standardised: Floats
    equations: Callable[[Floats], Equations]


class Observations(Protocol):
    """Observations of one kind: ties, control points or markings. Surface matches are too many, and go by batch."""

    @property
    def loss(self) -> Loss: ...

    def linearised(self, corrections: Corrections) -> Linearisation: ...


def trusted(standardised: Floats) -> Floats:
    """The loss of plain least squares, for observations whose blunders are found in another way."""
    return np.ones(len(standardised))


def weigh(observations: Observations, corrections: Corrections) -> Equations:
    linearisation = observations.linearised(corrections)
    return linearisation.equations(observations.loss(linearisation.standardised))


def weigh_all(kinds: Sequence[Observations], corrections: Corrections) -> Equations:
    return sum((weigh(kind, corrections) for kind in kinds), Equations.empty(len(corrections)))
