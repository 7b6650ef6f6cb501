"""The scanner's path over time."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.spatial.transform import Rotation

from scanweld.arrays import Floats, Mask


@dataclass(frozen=True, eq=False)
class Trajectory:
    """Poses on the cloud's clock and grid, in seconds, metres and radians. Times rise strictly.

    `attitude` is roll, pitch (nose up) and heading (clockwise from grid north). `sigma` is the stated standard
    deviation of each coordinate.
    """

    time: Floats
    position: Floats
    attitude: Floats | None = None
    sigma: Floats | None = None

    def position_at(self, time: Floats) -> Floats:
        return interpolate(time, self.time, self.position)

    def drives(self) -> list[slice]:
        """The stretches of records between pauses in the recording."""
        steps = np.diff(self.time)
        longest = max(10.0, 20 * float(np.median(steps))) if len(steps) else 0.0
        edges = [0, *(np.flatnonzero(steps > longest) + 1), len(self.time)]
        return [slice(int(edges[i]), int(edges[i + 1])) for i in range(len(edges) - 1)]

    def covers(self, time: Floats, margin: float = 0.0) -> Mask:
        """Which times lie within a drive, or within `margin` seconds of one."""
        starts, ends = np.array([self.time[drive][[0, -1]] for drive in self.drives()]).T
        latest = np.searchsorted(starts - margin, time, side="right") - 1
        return (latest >= 0) & (time <= ends[latest] + margin)


def interpolate(time: Floats, known_time: Floats, rows: Floats) -> Floats:
    """Interpolate each column linearly, and hold the end values beyond the ends."""
    return np.stack([np.interp(time, known_time, column) for column in rows.T], axis=-1)


def attitude_to_rotation(attitude: Floats) -> Rotation:
    """The rotations from the vehicle's axes (forward, left, up) to the grid's (east, north, up)."""
    roll, pitch, heading = attitude.T
    return Rotation.from_euler("ZYX", np.c_[np.pi / 2 - heading, -pitch, roll])


def rotation_to_attitude(rotation: Rotation) -> Floats:
    yaw, nose_down, roll = rotation.as_euler("ZYX").T
    return np.c_[roll, -nose_down, (np.pi / 2 - yaw) % (2 * np.pi)]
