"""The corrected route, cut into the pieces that are judged one by one."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from scanweld.adjust.model.corrections import Corrections
from scanweld.adjust.model.outcome import Outcome
from scanweld.adjust.model.passes import REFERENCE
from scanweld.adjust.model.route import route_axes
from scanweld.arrays import Floats, Ints
from scanweld.compare.statistics import is_level
from scanweld.geometry.vectors import row_dots

FACINGS = ("in height", "across the route", "along the route")
# Metres. The usual piece has enough surfaces to outvote a parked car. A short one shows a step, a sliver what a jump
# leaves between two knots, and a long one gathers evidence where it is sparse.
SLIVER, SHORT, USUAL, LONG = 1.5, 5.0, 20.0, 80.0
SLOWEST = 2 / 3  # metres per second that count for a vehicle that stands still, since it drifts too
_ALONG = 0.6  # of a normal: a wall at 45 degrees to the route shows a slide along it


@dataclass(frozen=True, eq=False)
class CorrectedRoute:
    """Per knot: its corrected place, level direction of travel and pass, and the metres that it stands for.

    `run` numbers the unbroken parts of passes, and `progress` counts the metres within each, stops included.
    """

    position: Floats
    forward: Floats
    pass_index: Ints
    length: Floats
    run: Ints
    progress: Floats

    def pieces(self, length: float = USUAL) -> Ints:
        """Each knot's piece. A run is cut evenly, so that no scrap is left at its end."""
        total = self.progress[np.searchsorted(self.run, self.run, side="right") - 1]
        count = np.maximum(np.rint(total / length), 1)
        number = np.minimum(np.floor(count * self.progress / np.maximum(total, length)), count - 1)
        return np.r_[0, np.cumsum((np.diff(self.run) != 0) | (np.diff(number) != 0))]


def corrected_route(outcome: Outcome) -> CorrectedRoute:
    corrections = outcome.corrections
    position, pass_index = corrections.pivot + corrections.shift, outcome.passes.at(corrections.time)
    steps = np.hypot(*np.diff(position[:, :2], axis=0).T) * corrections.joined
    length = (np.r_[0, steps] + np.r_[steps, 0]) / 2 * outcome.knots.scanned
    run = np.r_[0, np.cumsum(~corrections.joined | (np.diff(pass_index) != 0))]
    progress = np.r_[0, np.cumsum(np.maximum(steps, SLOWEST * np.diff(corrections.time) * corrections.joined))]
    progress -= progress[np.searchsorted(run, run)]
    return CorrectedRoute(position, route_axes(corrections)[:, 0, :2], pass_index, length, run, progress)


def both_sides(corrections: Corrections, time: Floats, other_time: Floats, other_pass: Ints) -> tuple[Ints, Ints]:
    """Rows and their knots. A comparison counts for both of its moments, since either may be the one that is off."""
    mutual = np.flatnonzero(other_pass != REFERENCE)
    return np.r_[np.arange(len(time)), mutual], corrections.nearest(np.r_[time, other_time[mutual]])


def facings(normal: Floats, forward: Floats) -> Ints:
    """Each surface's place in `FACINGS`."""
    along = np.abs(row_dots(normal[:, :2], forward))
    return np.where(is_level(normal), 0, np.where(along > _ALONG, 2, 1))
