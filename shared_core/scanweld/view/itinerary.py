"""The route and its passes, as far as a viewer needs them: to colour points, and to step along."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.ndimage import gaussian_filter1d

from scanweld.adjust.model.corrections import Corrections
from scanweld.adjust.model.passes import Passes, find_passes
from scanweld.arrays import Floats, Ints
from scanweld.geometry.trajectory import interpolate
from scanweld.view.line import Line, left_of

_TICK = 0.5  # seconds between the places of a route that is traced from points
_SMOOTHING = 1.0  # seconds; the centre of the points sways with what stands beside the road
_PAUSE = 5.0  # seconds without points that end a pass
_CHORD = 6.0  # metres to either side, over which the route's direction is taken


@dataclass(frozen=True, eq=False)
class Itinerary:
    """`position` is in plan, at each `time`."""

    time: Floats
    position: Floats
    passes: Passes

    @classmethod
    def of_corrections(cls, corrections: Corrections, scanned: np.ndarray, passes: Passes) -> Itinerary:
        return cls(corrections.time[scanned], (corrections.pivot + corrections.shift)[scanned, :2], passes)

    @classmethod
    def of_points(cls, points: Floats, time: Floats) -> Itinerary | None:
        """From a sample of the clouds. None if it has too few times."""
        timed = np.flatnonzero(np.isfinite(time) & (time != 0))
        order = timed[np.argsort(time[timed], kind="stable")]
        points, time = points[order], time[order]
        drives = np.split(np.arange(len(time)), np.flatnonzero(np.diff(time) > _PAUSE) + 1)
        traced = [_trace(points[rows], time[rows]) for rows in drives if len(rows) > 2]
        if not traced:
            return None
        ticks, centres = (np.concatenate(part) for part in zip(*traced, strict=True))
        knots = Corrections.none(ticks, np.r_[0, np.cumsum(np.diff(ticks) > _PAUSE / 2)], centres)
        reach = float(np.percentile(np.linalg.norm((points - knots.at(centres, time))[:, :2], axis=1), 90))
        passes = find_passes(knots, np.ones(len(ticks), bool), max(reach, 2.0))
        # The sample misses a pass's first points, which must not count for the pass before.
        starts = np.r_[passes.start[0], (passes.start[1:] + passes.end[:-1]) / 2]
        return cls(ticks, centres[:, :2], Passes(starts, passes.end))

    def across(self, place: Floats, length: float) -> Line:
        """The line through a place that is square to the nearest pass, and looks the way that it was driven."""
        _, direction = self._frame(*self._nearest(place))
        return Line.about(place, -left_of(direction), length)

    def stepped(self, line: Line, metres: float) -> Line:
        """The line carried along the nearest pass, in the direction in which it looks. It stops at the pass's end."""
        rows, station = self._nearest(line.centre)
        origin, direction = self._frame(rows, station)
        sense = 1 if (line.forward + line.along / 2) @ direction >= 0 else -1
        new_origin, new_direction = self._frame(rows, station + sense * metres)
        turn = np.c_[new_direction, left_of(new_direction)] @ np.array([direction, left_of(direction)])
        return Line(*(new_origin + turn @ (end - origin) for end in (line.start, line.end)))

    @cached_property
    def _stations(self) -> Floats:
        return np.r_[0, np.cumsum(np.linalg.norm(np.diff(self.position, axis=0), axis=1))]

    def _nearest(self, place: Floats) -> tuple[Ints, float]:
        """The rows of the pass that comes nearest to a place, and the distance along the route there."""
        own = self.passes.at(self.time)
        row = int(np.argmin(np.linalg.norm(self.position - place, axis=1)))
        rows = np.flatnonzero(own == own[row])
        origin, direction = self._frame(rows, self._stations[row])
        return rows, float(self._stations[row] + (place - origin) @ direction)

    def _frame(self, rows: Ints, station: float) -> tuple[Floats, Floats]:
        stations = self._stations[rows]
        wanted = np.clip(station, stations[0], stations[-1]) + np.array([-_CHORD, 0, _CHORD])
        behind, here, ahead = interpolate(wanted, stations, self.position[rows])
        length = np.linalg.norm(ahead - behind)
        return here, (ahead - behind) / length if length else np.array([0.0, 1.0])


def _trace(points: Floats, time: Floats) -> tuple[Floats, Floats]:
    """The middle of one drive's points over time. Medians ignore points without a return, which lie at zero."""
    ticks = np.linspace(time[0], max(time[-1], time[0] + _TICK), int((time[-1] - time[0]) / _TICK) + 2)
    groups = np.split(np.arange(len(time)), np.flatnonzero(np.diff((time - time[0]) // _TICK)) + 1)
    middles = np.array([np.median(points[rows], axis=0) for rows in groups])
    centres = interpolate(ticks, np.array([time[rows].mean() for rows in groups]), middles)
    return ticks, gaussian_filter1d(centres, _SMOOTHING / _TICK, axis=0, mode="nearest")
