"""The error of a trajectory over time."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.interpolate import CubicSpline
from scipy.ndimage import gaussian_filter1d
from scipy.spatial.transform import Rotation

from scanweld.arrays import Floats
from scanweld.geometry.trajectory import Trajectory, attitude_to_rotation, interpolate, rotation_to_attitude
from scanweld.simulate.spec import Drift


@dataclass(frozen=True, eq=False)
class TrajectoryError:
    """At each record of the true trajectory: a shift, a rotation vector about the scanner, and the stated sigma.

    `jump_times` are the last records before the position snaps back. From `tail_time` on, the route is astray.
    """

    truth: Trajectory
    shift: Floats
    turn: Floats
    sigma: Floats | None
    jump_times: Floats
    tail_time: float

    def matrices(self, time: Floats) -> Floats:
        """The (n, 3, 4) matrices that take true points, scanned at `time`, to drifted ones."""
        first, last = np.searchsorted(self.truth.time, [time.min(), time.max()])
        near = slice(max(first - 1, 0), last + 1)
        rows = np.c_[self.truth.position[near], self.shift[near], self.turn[near]]
        pivot, shift, turn = np.split(interpolate(time, self.truth.time[near], rows), 3, axis=1)
        rotation = Rotation.from_rotvec(turn.copy())
        return np.dstack([rotation.as_matrix(), pivot + shift - rotation.apply(pivot.copy())])

    def move(self, points: Floats, time: Floats) -> Floats:
        matrices = self.matrices(time)
        return np.einsum("nij,nj->ni", matrices[:, :, :3], points) + matrices[:, :, 3]

    def drifted_trajectory(self) -> Trajectory:
        attitude = self.truth.attitude
        if attitude is not None:
            attitude = rotation_to_attitude(Rotation.from_rotvec(self.turn) * attitude_to_rotation(attitude))
        return Trajectory(self.truth.time, self.truth.position + self.shift, attitude, self.sigma)


def draw_error(truth: Trajectory, drift: Drift, outage_time: float, rng: np.random.Generator) -> TrajectoryError:
    """Draw the error. Each drive's is independent of the others'."""
    drives = truth.drives()
    wander = np.vstack([_smooth_noise(truth.time[drive], drift.pace, rng) for drive in drives])
    shift, turn = (part / np.sqrt(np.mean(part**2)) for part in np.split(wander, 2, axis=1))
    shift, turn = shift * drift.position, turn * np.radians(drift.attitude)

    phase = np.clip((truth.time - outage_time) / drift.outage_duration, -0.5, 0.5)
    bump = drift.outage * np.cos(np.pi * phase)[:, None] ** 2
    direction = rng.normal(size=3)
    shift += bump * direction / np.linalg.norm(direction)

    for drive in drives:
        angle = np.radians(drift.heading_rate) * (truth.time[drive] - truth.time[drive][0]) / 60
        track = truth.position[drive, 0] + 1j * truth.position[drive, 1]
        carried = np.cumsum(np.diff(track, prepend=track[0]) * (np.exp(1j * angle) - 1))
        shift[drive, :2] += np.c_[carried.real, carried.imag]
        turn[drive, 2] += angle

    sigma = np.tile(np.hypot(max(drift.position, 0.005), bump / np.sqrt(3)), 3) if drift.stated else None

    count = len(truth.time)
    jump_times = truth.time[
        (count * (np.arange(drift.jumps) + rng.uniform(0.4, 0.8, drift.jumps)) / max(drift.jumps, 1)).astype(int)
    ]
    for jump in jump_times:
        creep = np.clip(1 + (truth.time - jump) / drift.jump_creep, 0, None) * (truth.time <= jump)
        direction = rng.normal(size=3)
        shift += drift.jump_size * creep[:, None] ** 2 * direction / np.linalg.norm(direction)

    tail = count - round(drift.bad_tail * count)
    if tail < count:
        astray = _astray(truth.time[tail:], rng)
        shift[tail:] += astray[:, :3]
        turn[tail:] += astray[:, 3:]
    return TrajectoryError(truth, shift, turn, sigma, jump_times, truth.time[tail] if tail < count else np.inf)


def _astray(time: Floats, rng: np.random.Generator) -> Floats:
    """Shifts and turns that start at zero and stagger away, to an RMS of 2 m and 2 degrees per axis."""
    walk = np.cumsum(_smooth_noise(time, 0.3, rng), axis=0)
    walk -= walk[0]
    return walk / np.maximum(np.sqrt(np.mean(walk**2, axis=0)), 1e-12) * np.repeat([2.0, np.radians(2.0)], 3)


def _smooth_noise(time: Floats, pace: float, rng: np.random.Generator) -> Floats:
    """Six series whose correlation falls to 1/e in `pace` seconds."""
    per_pace, margin = 8, 16
    count = int((time[-1] - time[0]) / pace * per_pace) + 2 * margin + 2
    series = gaussian_filter1d(rng.normal(size=(count, 6)), per_pace / 2, axis=0)
    return CubicSpline(np.arange(count) - margin, series)((time - time[0]) / pace * per_pace)
