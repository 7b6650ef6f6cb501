"""The scanners' calibration: errors that are constant in the vehicle's frame, and how correcting them moves points.

The model is that of Glira et al., "Rigorous Strip Adjustment of Airborne Laserscanning Data Based on the ICP
Algorithm". The vehicle's axes point forward, right and down, so a turn about each is roll, pitch and heading.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from scanweld.adjust.model.scanners import ANY, Scanners
from scanweld.adjust.model.travelling import TravelsLight
from scanweld.arrays import Floats, Ints
from scanweld.geometry.trajectory import Trajectory, attitude_to_rotation
from scanweld.geometry.vectors import as_columns, crossed

# The seat is where the scanner sits against the trajectory's point. No file states it, and beams start there.
PARAMETERS = (
    *("roll", "pitch", "heading"),
    *("forward", "right", "down"),
    *("range", "angle_scale", "time_lag"),
    *("seat_forward", "seat_right", "seat_down"),
)
BORESIGHT, LEVER_ARM, RANGE, ANGLE_SCALE, TIME_LAG, SEAT = slice(0, 3), slice(3, 6), 6, 7, 8, slice(9, 12)
BASES = {
    "attitude": "with the trajectory's attitude",
    "travel": "with the trajectory's direction of travel",
    "points": "without a trajectory",
}
NEAREST = 0.5  # metres: a nearer point lies within the doubt about the seat, and has no direction
_CACHED_POINTS = 16_384  # their temporaries fit a core's cache


@dataclass(frozen=True, eq=False)
class VehicleFrame(TravelsLight):
    """The vehicle's uncorrected poses. `basis`, one of `BASES`, says what they come from."""

    basis: str
    poses: Trajectory

    @cached_property
    def axes(self) -> Floats:
        """Per pose, the directions forward, right and down as columns."""
        return attitude_to_rotation(np.asarray(self.poses.attitude)).as_matrix() * [1, -1, -1]

    @cached_property
    def rates(self) -> tuple[Floats, Floats]:
        """Per pose, the velocity and the rate of turn, on the grid's axes."""
        time = self.poses.time
        spin = np.gradient(self.axes, time, axis=0) @ self.axes.transpose(0, 2, 1)
        return np.gradient(self.poses.position, time, axis=0), spin[:, [2, 0, 1], [1, 2, 0]]

    @cached_property
    def columns(self) -> tuple[Floats, Floats, Floats, Floats]:
        """With a column for each pose: the axes, the velocity, the rate of turn, and the way to the next pose."""
        velocity, spin = self.rates
        way = np.diff(self.poses.position, axis=0)
        return as_columns(self.axes), as_columns(velocity), as_columns(spin), as_columns(way)

    def locate(self, time: Floats) -> tuple[Ints, Floats]:
        """The pose before each time, and the share of the way to the next."""
        place = np.interp(time, self.poses.time, self._numbers)
        pose = np.minimum(place.astype(np.int64), len(self._numbers) - 2)
        return pose, (place - pose).astype(np.float32)

    @cached_property
    def _numbers(self) -> Floats:
        return np.arange(len(self.poses.time), dtype=float)


@dataclass(frozen=True, eq=False)
class Calibration(TravelsLight):
    """`values` (day, scanner, parameter) are corrections to add, in metres, radians and seconds.

    Each of `new_days` is the time at which a further day begins, with mountings of its own. `freedom` is the standard
    deviation of each value before the adjustment, and zero for one that stays as it is. `stiffness` draws the free
    values to zero, in units of their freedom. By default it is the identity.
    """

    scanners: Scanners
    frame: VehicleFrame
    new_days: Floats
    values: Floats
    freedom: Floats
    stiffness: Floats | None = None

    @property
    def free(self) -> Ints:
        """The places in the flattened `values` that the solver may change."""
        return np.flatnonzero(self.freedom)

    @property
    def in_freedoms(self) -> Floats:
        """The free values, each in units of its freedom."""
        return self.values.ravel()[self.free] / self.freedom.ravel()[self.free]

    def day(self, time: Floats) -> Ints:
        return np.searchsorted(self.new_days, time, side="right")

    def stepped(self, step: Floats) -> Calibration:
        """Change the `free` values, each in units of its freedom."""
        values = self.values.copy()
        values.flat[self.free] += step * self.freedom.flat[self.free]
        return replace(self, values=values)

    def displacement(self, points: Floats, time: Floats, scanner: Ints) -> Floats:
        """What to add to raw points."""
        moves = np.empty((3, len(time)), np.float32)
        for start in range(0, len(time), _CACHED_POINTS):
            part = slice(start, start + _CACHED_POINTS)
            rows = self._rows(time[part], scanner[part])
            beam = (points[part].T - self._origin[:, None]).astype(np.float32) - rows[:3]
            turn = rows[3:6]
            if len(rows) > 10:
                across, down = (rows[11:14] * beam).sum(axis=0), (rows[14:17] * beam).sum(axis=0)
                turn = turn - crossed(rows[11:14], rows[14:17]) * (rows[10] * np.arctan2(across, down))
            swing, distance = crossed(turn, beam), np.sqrt(np.maximum((beam * beam).sum(axis=0), NEAREST**2))
            moves[:, part] = swing + crossed(turn, swing) / 2 + rows[6:9] + beam * (rows[9] / distance)
        return moves.T

    def mean_motion(self, centre: Floats, time: Floats) -> Floats:
        """The shift and turn, about each `centre`, that the scanners share."""
        seat, turn, shift = np.split(self._rows(time, np.full(len(time), ANY))[:9].T.astype(float), 3, axis=1)
        return np.c_[shift + np.cross(turn, centre - self._origin - seat), turn]

    def largest_move(self, distance: float) -> float:
        """A bound for points within this distance of the vehicle."""
        columns = self._largest
        turn = np.linalg.norm(columns[3:6]) + np.pi * np.abs(self.values[:, :, ANGLE_SCALE]).max()
        return float(turn * (distance + np.abs(self.values[:, :, SEAT]).sum(axis=2).max()) + columns[6:10].sum())

    def _rows(self, time: Floats, scanner: Ints) -> Floats:
        table, slopes = self._table
        pose, share = self.frame.locate(time)
        pose += scanner.astype(np.int64) * len(self.frame.poses.time)  # `ANY` counts from the end
        return table.take(pose, axis=1) + share * slopes.take(pose, axis=1)

    @cached_property
    def _largest(self) -> Floats:
        return np.abs(self._table[0]).max(axis=1)

    @cached_property
    def _origin(self) -> Floats:
        """Beams are short, and need only be right to a centimetre. So 32 bits do, about a local origin."""
        return self.frame.poses.position.mean(axis=0).round()

    @cached_property
    def _table(self) -> tuple[Floats, Floats]:
        """A column for each scanner and pose: seat, turn and shift on the grid's axes, and the range offset.

        With an angle scale, that follows, and the directions right and down. Also the change up to the next column.
        """
        frame, parts = self.frame, []
        (velocity, spin), day = frame.rates, self.day(frame.poses.time)
        for daily in (*self.values.transpose(1, 0, 2), self.values.mean(axis=1)):
            own = daily[day]
            seat, turn, shift = (np.einsum("nij,nj->ni", frame.axes, own[:, of]) for of in (SEAT, BORESIGHT, LEVER_ARM))
            lag = own[:, TIME_LAG, None]
            columns = [frame.poses.position - self._origin + seat, turn + lag * spin, shift + lag * velocity]
            columns.append(own[:, RANGE, None])
            if self.values[:, :, ANGLE_SCALE].any():
                columns += [own[:, ANGLE_SCALE, None], frame.axes[:, :, 1], frame.axes[:, :, 2]]
            parts.append(np.hstack(columns).astype(np.float32))
        table = np.ascontiguousarray(np.vstack(parts).T)
        return table, np.diff(table, axis=1, append=table[:, -1:])
