"""The correction over time: a shift and a turn about the scanner at each knot, interpolated linearly between."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy.spatial.transform import Rotation

from scanweld.adjust.model.calibration import Calibration
from scanweld.adjust.model.scanners import ANY, Scanners
from scanweld.adjust.model.travelling import TravelsLight
from scanweld.arrays import Floats, Ints, Mask
from scanweld.geometry.trajectory import Trajectory, attitude_to_rotation, rotation_to_attitude
from scanweld.geometry.vectors import as_columns, times

HELD_BEYOND_ENDS = 5.0  # seconds: a second scanner may start a little before the one that was adjusted


class Intervals(NamedTuple):
    """A column for each knot but the last: its values, and their change up to the next. `pace` is 1 / duration."""

    shift: Floats
    shift_change: Floats
    turning: Floats
    turning_change: Floats
    travel: Floats
    pace: Floats


@dataclass(frozen=True, eq=False)
class Corrections(TravelsLight):
    """At a knot, a point `p` moves to `pivot + shift + R(turn) (p - pivot)`.

    `drive` numbers the unbroken stretches of time. Each has at least two knots, and nothing is interpolated from one
    to the next. `turn` is a rotation vector in radians. The scanners' `calibration` comes before this motion.
    """

    time: Floats
    drive: Ints
    pivot: Floats
    shift: Floats
    turn: Floats
    calibration: Calibration | None = None

    @classmethod
    def none(cls, time: Floats, drive: Ints, pivot: Floats) -> Corrections:
        """Knots that move nothing yet."""
        return cls(time, drive, pivot, np.zeros_like(pivot), np.zeros_like(pivot))

    def __len__(self) -> int:
        return len(self.time)

    @property
    def state(self) -> Floats:
        """Each knot's motion: shift, then turn."""
        return np.hstack([self.shift, self.turn])

    @cached_property
    def joined(self) -> Mask:
        """Whether each knot but the last is in one drive with the next."""
        return self.drive[:-1] == self.drive[1:]

    def locate(self, time: Floats) -> tuple[Ints, Floats]:
        """The knot before each time, and the share of the way to the next. Beyond a drive, its nearest end."""
        knots, borders = self._handovers
        knot = knots[np.searchsorted(borders, time, side="right")]
        start = self.time[knot]
        return knot, np.clip((time - start) / (self.time[knot + 1] - start), 0, 1)

    def nearest(self, time: Floats) -> Ints:
        knot, share = self.locate(time)
        return knot + (share > 0.5)

    def covers(self, time: Floats) -> Mask:
        """Searches only the drives' ends, which are far fewer than the knots."""
        starts, ends = self._drive_spans
        drive = np.searchsorted((ends[:-1] + starts[1:]) / 2, time, side="right")
        return (time >= starts[drive] - HELD_BEYOND_ENDS) & (time <= ends[drive] + HELD_BEYOND_ENDS)

    def count_uncovered(self, time: Floats) -> int:
        return 0 if self._is_one_drive(time.min(), time.max()) else int(np.count_nonzero(~self.covers(time)))

    def at(self, rows: Floats, time: Floats) -> Floats:
        """Interpolate `rows`, which has one row per knot."""
        return blend(rows, *self.locate(time))

    @property
    def scanners(self) -> Scanners:
        """Those that `correct` tells apart."""
        return self.calibration.scanners if self.calibration else Scanners()

    def correct(self, points: Floats, time: Floats, scanner: Ints | None = None) -> Floats:
        """Calibrate raw points, and move them. Without their `scanner`, they get the mean calibration."""
        if self.calibration is None or not len(time):
            return self.move(points, time)
        known = np.nan_to_num(time)
        shift = self.calibration.displacement(points, known, np.full(len(time), ANY) if scanner is None else scanner)
        if self.count_uncovered(time):
            shift[~self.covers(time)] = 0
        return self.move(points + shift, time)

    def move(self, points: Floats, time: Floats) -> Floats:
        """Remove the drift (Takai, equations 10 and 11). Those at times that are not covered stay in place."""
        moved = np.array(points.T, order="C")
        for start in range(0, len(time), _CACHED_POINTS):
            part = slice(start, start + _CACHED_POINTS)
            self._move_in_place(moved[:, part], time[part])
        return moved.T

    def rotate(self, directions: Floats, time: Floats) -> Floats:
        return directions + np.einsum("nij,nj->ni", self.at(self.rotation_minus_identity, time), directions)

    def move_trajectory(self, trajectory: Trajectory) -> Trajectory:
        attitude = trajectory.attitude
        if attitude is not None:
            turn = self.at(self.turn, trajectory.time) * self.covers(trajectory.time)[:, None]
            attitude = rotation_to_attitude(Rotation.from_rotvec(turn) * attitude_to_rotation(attitude))
        return replace(trajectory, position=self.move(trajectory.position, trajectory.time), attitude=attitude)

    def stepped(self, step: Floats) -> Corrections:
        """Add one small motion per knot, about the knot's corrected pivot."""
        turn = Rotation.from_rotvec(step[:, 3:]) * Rotation.from_rotvec(self.turn)
        return replace(self, shift=self.shift + step[:, :3], turn=turn.as_rotvec())

    @cached_property
    def rotation_minus_identity(self) -> Floats:
        """Per knot; `turning` for short. Blending matrices differs from blending angles only in the second order."""
        return Rotation.from_rotvec(self.turn).as_matrix() - np.eye(3)

    @cached_property
    def intervals(self) -> Intervals:
        shift, turning = self.shift, self.rotation_minus_identity
        changes = [np.diff(rows, axis=0) for rows in (shift, turning, self.pivot)]
        rows = shift[:-1], changes[0], turning[:-1], changes[1], changes[2], 1 / np.diff(self.time)
        return Intervals(*map(as_columns, rows))

    @cached_property
    def _handovers(self) -> tuple[Ints, Floats]:
        """The first knot of each interval, and the times at which one interval hands over to the next."""
        knots = np.flatnonzero(self.joined)
        return knots, (self.time[knots[:-1] + 1] + self.time[knots[1:]]) / 2

    def _move_in_place(self, xyz: Floats, time: Floats) -> None:
        knots, borders = self._handovers
        start, end = time.min(), time.max()
        first, last = np.searchsorted(borders, [start, end], side="right")
        is_covered = self._is_one_drive(start, end)
        # With too few points in an interval, a loop over those does not pay.
        if is_covered and last - first <= len(time) // 200 and (first == last or (time[1:] >= time[:-1]).all()):
            edges = [0, *np.searchsorted(time, borders[first:last]), len(time)]
            for knot, (begin, stop) in zip(knots[first : last + 1], pairwise(edges), strict=True):
                self._move_within(xyz[:, begin:stop], time[begin:stop], int(knot))
            return
        knot, share = self.locate(time)
        pivot, shift, turning = (
            table.take(knot, axis=-1) + share * change.take(knot, axis=-1) for table, change in self._exact_columns
        )
        moves = shift + times(turning, xyz - pivot)
        xyz += moves if is_covered else np.where(self.covers(time), moves, 0)

    @cached_property
    def _exact_columns(self) -> list[tuple[Floats, Floats]]:
        tables = (np.moveaxis(rows, 0, -1).copy() for rows in (self.pivot, self.shift, self.rotation_minus_identity))
        return [(table, np.diff(table)) for table in tables]

    @cached_property
    def _drive_spans(self) -> tuple[Floats, Floats]:
        return self.time[np.r_[True, ~self.joined]], self.time[np.r_[~self.joined, True]]

    def _is_one_drive(self, start: float, end: float) -> bool:
        """Whether one drive covers all times from `start` to `end`."""
        starts, ends = self._drive_spans
        return bool(((start >= starts - HELD_BEYOND_ENDS) & (end <= ends + HELD_BEYOND_ENDS)).any())

    def _move_within(self, xyz: Floats, time: Floats, knot: int) -> None:
        """In one interval the displacement is one matrix times a few products of position and time."""
        (pivot, next_pivot), (shift, next_shift), (turning, next_turning) = (
            rows[knot : knot + 2] for rows in (self.pivot, self.shift, self.rotation_minus_identity)
        )
        travel, turning_change = next_pivot - pivot, next_turning - turning
        terms = np.empty((9, len(time)))
        share = terms[6]
        np.clip((time - self.time[knot]) / (self.time[knot + 1] - self.time[knot]), 0, 1, out=share)
        np.subtract(xyz, pivot[:, None], out=terms[:3])
        np.multiply(terms[:3], share, out=terms[3:6])
        np.multiply(share, share, out=terms[7])
        terms[8] = 1
        xyz += (
            np.column_stack(
                [turning, turning_change, next_shift - shift - turning @ travel, -turning_change @ travel, shift]
            )
            @ terms
        )


_CACHED_POINTS = 32_768  # their temporaries fit a core's cache


def blend(rows: Floats, knot: Ints, share: Floats) -> Floats:
    """Interpolate per-knot `rows` at located times."""
    before = rows.take(knot, axis=0)
    return before + share.reshape(-1, *[1] * (rows.ndim - 1)) * (rows.take(knot + 1, axis=0) - before)
