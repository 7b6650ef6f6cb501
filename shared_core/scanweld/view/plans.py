"""A small square of one pass from above, in which to pick a mark."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.spatial import cKDTree

from scanweld.arrays import Floats, Ints
from scanweld.errors import InputError
from scanweld.view.lowest import lowest_in_plan
from scanweld.view.rasters import as_grey, grey_range
from scanweld.view.slices import CutPoints

SAME_PASS = 2.0  # seconds between two sightings of one spot, within which they are of one pass
_CELL = 0.4  # metres
_FEWEST = 30  # points; a pass with fewer only grazes the square
_NEIGHBOURS = 16  # points, whose plane gives a pick its height
_REACH = 3.0  # times the points' spacing, beyond which a pixel is empty


@dataclass(frozen=True, eq=False)
class Pick:
    """A spot as one pass has it: in the uncorrected cloud at `time`, and where the correction `shown` it."""

    name: str
    position: Floats
    time: float
    shown: Floats


@dataclass(frozen=True, eq=False)
class PlanView:
    """The ground of one pass, as corrected so far, in a square of `size` metres about `centre`."""

    name: str
    centre: Floats
    size: float
    shown: Floats
    scanned: Floats
    time: Floats
    values: Floats

    def picture(self, side: int) -> Ints:
        """Grey from 1 to 255, and 0 for nothing; rows from the north. Each pixel blends the points around it."""
        steps = ((np.arange(side) + 0.5) / side - 0.5) * self.size
        pixels = np.stack(np.meshgrid(steps, steps[::-1]), axis=-1)
        distance, nearest = cKDTree(self.shown[:, :2] - self.centre).query(pixels, k=3)
        weight = 1 / (distance + self.size / side / 2) ** 2
        grey = as_grey((self.values[nearest] * weight).sum(axis=-1) / weight.sum(axis=-1), grey_range(self.values))
        return np.where(distance[..., 0] < self._reach, grey, 0).astype(np.uint8)

    def pick(self, place: Floats) -> Pick:
        """The spot on the surface at a place in plan, which may lie between the points."""
        distance = np.linalg.norm(self.shown[:, :2] - place, axis=1)
        near = np.argsort(distance)[:_NEIGHBOURS]
        if distance[near[0]] > self._reach:
            raise InputError(f"{self.name} has no points there. Click on the grey of its picture.")
        centre = self.shown[near].mean(axis=0)
        offsets = self.shown[near] - centre
        # Points on one scan line leave the slope across it open. It is then taken as level.
        slope = np.linalg.lstsq(offsets[:, :2], offsets[:, 2], rcond=0.1)[0]
        shown = np.r_[place, centre[2] + (place - centre[:2]) @ slope]
        return Pick(self.name, shown - (self.shown - self.scanned)[near[0]], float(self.time[near[0]]), shown)

    def find(self, picks: Sequence[Pick]) -> Floats | None:
        """Where the picture shows the one of these picks that was made in its pass, if there is one."""
        for pick in picks:
            nearest = np.argmin(np.linalg.norm(self.scanned - pick.position, axis=1))
            if abs(self.time[nearest] - pick.time) <= SAME_PASS:
                return pick.position + self.shown[nearest] - self.scanned[nearest]
        return None

    @property
    def _reach(self) -> float:
        return _REACH * self.size / len(self.shown) ** 0.5


def plan_views(points: CutPoints, centre: Floats, size: float, names: dict[int, str]) -> list[PlanView]:
    """One for each label that has ground in the square. Without intensity, the picture shows height."""
    inside = (np.abs(points.moved[:, :2] - centre) <= size / 2).all(axis=1)
    views = []
    for label in np.unique(points.label[inside]):
        rows = np.flatnonzero(inside & (points.label == label))
        rows = rows[lowest_in_plan(points.moved[rows], _CELL)]
        if len(rows) >= _FEWEST:
            own, shown = points.scanned.take(rows), points.moved[rows]
            values = own.columns["intensity"] if np.ptp(own.columns["intensity"]) else shown[:, 2]
            views.append(PlanView(names[label], centre, size, shown, own.xyz, own.time, values.astype(float)))
    return views
