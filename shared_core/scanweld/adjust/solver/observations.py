"""The one way into the solver for every kind of observation: residuals, then the robust loss, then equations."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Generic, Protocol, TypeVar

import numpy as np

from scanweld.adjust.model.corrections import Corrections
from scanweld.adjust.solver.equations import Equations
from scanweld.arrays import Floats

Loss = Callable[[Floats], Floats]
"""From residuals in standard deviations to weights between 0 and 1."""

Weighed = TypeVar("Weighed", bound=Equations, covariant=True)


@dataclass(frozen=True, eq=False)
class Linearisation(Generic[Weighed]):
    """One `standardised` residual for each observation, and their normal `equations` given a weight for each."""

    standardised: Floats
    equations: Callable[[Floats], Weighed]


class Observations(Protocol[Weighed]):
    """Observations of one kind: surface matches, ties or control points."""

    @property
    def loss(self) -> Loss: ...

    def linearised(self, corrections: Corrections) -> Linearisation[Weighed]: ...


def trusted(standardised: Floats) -> Floats:
    """The loss of plain least squares, for observations whose blunders are found in another way."""
    return np.ones(len(standardised))


def weigh(observations: Observations[Weighed], corrections: Corrections) -> Weighed:
    linearisation = observations.linearised(corrections)
    return linearisation.equations(observations.loss(linearisation.standardised))


def weigh_all(kinds: Sequence[Observations[Equations]], corrections: Corrections) -> Equations:
    return sum((weigh(kind, corrections) for kind in kinds), Equations.empty(len(corrections)))
