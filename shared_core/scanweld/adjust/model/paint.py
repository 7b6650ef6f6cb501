"""What an adjustment found in the intensity, for the verdict and the report."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from scanweld.arrays import Floats, Ints, Mask


@dataclass(frozen=True, eq=False)
class MarkingResiduals:
    """How far one look puts an edge from where another does, along `direction`.

    `edge` numbers the places. Those that are `is_check` took no part in the adjustment.
    """

    edge: Ints
    position: Floats
    direction: Floats
    time: Floats
    other_time: Floats
    before: Floats
    after: Floats
    sigma: Floats
    is_check: Mask

    def __len__(self) -> int:
        return len(self.edge)

    def select(self, rows: Mask | Ints) -> MarkingResiduals:
        return MarkingResiduals(*(values[rows] for values in vars(self).values()))

    def sharpest(self) -> MarkingResiduals:
        """One row for each edge."""
        order = np.argsort(self.sigma, kind="stable")
        return self.select(order[np.unique(self.edge[order], return_index=True)[1]])


@dataclass(frozen=True, eq=False)
class MarkingView:
    """The points around an edge at `position`, in its plane, with their `brightness` from 0 to 1."""

    position: Floats
    before: Floats
    after: Floats
    brightness: Floats
    is_marked: Mask
    own_pass: Ints
    gaps: tuple[float, float]  # before and after


@dataclass(frozen=True, eq=False)
class MarkingFinding:
    """The markings are `relied_on` at the knots where the surfaces leave a direction open.

    Where they repeat too evenly to prove their match, a knot has their `period` in metres, and elsewhere zero.
    Where they are vague, the match is `refined_by` the road's "mottling" or its "fixtures".
    """

    residuals: MarkingResiduals
    views: list[MarkingView]
    relied_on: Mask
    period: Floats
    refined_by: tuple[str, ...]


@dataclass(frozen=True, eq=False)
class TargetView:
    """The corrected points around the target with this number, and each pass's centre, from the surveyed centre."""

    point: int
    points: Floats
    brightness: Floats
    centres: Floats
    half_width: float
