"""The direction of travel, against which a stated attitude is checked."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from scanweld.arrays import Floats, Ints

CLEAR_AGREEMENT = 0.15
SHORTEST_STEP, LONGEST_PAUSE = 0.3, 10.0  # metres and seconds, within which a step has a direction
ENOUGH_STEPS = 5
CLEAR_SLOPE = np.radians(0.5)  # a vehicle pitches about as much on its springs


@dataclass(frozen=True, eq=False)
class Travel:
    """Steps of about a second in which the scanner moved, and the record in the middle of each."""

    rows: Ints
    steps: Floats

    @classmethod
    def along(cls, time: Floats, position: Floats) -> Travel:
        """`position` is east, north and up in metres."""
        usable = np.flatnonzero(np.isfinite(time) & (np.abs(position) < 1e9).all(axis=1))
        usable = usable[np.argsort(time[usable], kind="stable")]
        ends = np.unique(np.floor(time[usable]), return_index=True)[1]
        steps = np.diff(position[usable[ends]], axis=0)
        moving = (np.hypot(*steps[:, :2].T) > SHORTEST_STEP) & (np.diff(time[usable[ends]]) < LONGEST_PAUSE)
        return cls(usable[(ends[:-1] + ends[1:]) // 2][moving], steps[moving])

    @cached_property
    def course(self) -> Floats:
        return np.arctan2(self.steps[:, 0], self.steps[:, 1])

    @property
    def turns(self) -> bool:
        """Going straight there and back does not count, as it looks the same in a mirror."""
        return len(self.rows) > 0 and bool(abs(np.mean(np.exp(2j * self.course))) < 0.8)

    def _turns_from_course(self, heading: Floats) -> np.ndarray:
        difference = heading[self.rows] - self.course
        return np.exp(1j * difference[np.isfinite(difference)])

    def agreement(self, heading: Floats, sense: int = 1) -> float:
        """From 0 to 1. Where the path turns, a scanner that is mounted at an angle agrees as well."""
        turns = self._turns_from_course(heading if sense > 0 else np.pi / 2 - heading)
        return 0.0 if not len(turns) else float(abs(turns.mean()) if self.turns else max(turns.mean().real, 0))

    def contradicts(self, heading: Floats) -> bool:
        turns = self._turns_from_course(heading)
        return len(turns) >= ENOUGH_STEPS and bool(abs(turns.mean()) < 0.5)

    def offset(self, heading: Floats) -> float:
        """The usual angle from the course to the heading. NaN if there are too few steps."""
        turns = self._turns_from_course(heading)
        return float(np.median(np.angle(turns))) if len(turns) >= ENOUGH_STEPS else np.nan

    def misfit(self, heading: Floats) -> float:
        """The angle to the course that most headings stay within. NaN if there are too few steps."""
        turns = self._turns_from_course(heading)
        return float(np.percentile(np.abs(np.angle(turns)), 80)) if len(turns) >= ENOUGH_STEPS else np.nan

    def climbs_with(self, angle: Floats) -> bool:
        """Whether an angle rises and falls with the route, as a pitch does."""
        slope, stated = np.arctan2(self.steps[:, 2], np.hypot(*self.steps[:, :2].T)), np.nan_to_num(angle[self.rows])
        if len(slope) < ENOUGH_STEPS or slope.std() < CLEAR_SLOPE or not stated.std():
            return False
        return bool(abs(np.corrcoef(slope, stated)[0, 1]) > 0.7)
