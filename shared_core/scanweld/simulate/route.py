"""The true trajectory: the course driven to and fro in its right-hand lane, at a speed that varies."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.interpolate import CubicSpline
from scipy.ndimage import gaussian_filter1d

from scanweld.arrays import Floats, Ints
from scanweld.geometry.trajectory import Trajectory, interpolate
from scanweld.simulate.scanners import DRONE_HEIGHT, FLYING_HEIGHT
from scanweld.simulate.spec import START_TIME, SurveySpec

RECORD_STEP = 0.02
SCANNER_HEIGHT = 2.2
LINE_SPACING = 40.0  # of a drone: neighbouring swaths overlap by more than half
_PATH_STEP = 0.25


@dataclass(frozen=True, eq=False)
class TrueRoute:
    """The trajectory over level ground, in the scene's coordinates, and the pass to which each record belongs."""

    trajectory: Trajectory
    pass_index: Ints
    speed: float

    def pass_span(self, index: int) -> tuple[float, float]:
        first, last = self.trajectory.time[self.pass_index == index][[0, -1]]
        return float(first), float(last)


def plan_route(course: Floats, spec: SurveySpec, rng: np.random.Generator) -> TrueRoute:
    """A car or a drone makes one recording a day, turns included. An aircraft records each pass on its own."""
    flies, is_drone = spec.scanner == "airborne", spec.scanner == "drone"
    speed = spec.speed or (40.0 if flies else 10.0)
    clock = START_TIME
    times, positions, attitudes, indices = [], [], [], []
    for day, passes in enumerate(np.array_split(np.arange(spec.passes), min(spec.days, spec.passes))):
        clock = max(clock, START_TIME + day * 86_400)
        for drive in np.split(passes, len(passes)) if flies else [passes]:
            lanes = [_line(course, index) if is_drone else _lane(course, index, flies, rng) for index in drive]
            time, position, attitude, lane = _drive(lanes, speed, spec.stop if drive[0] == 0 else 0.0, rng)
            times.append(clock + time)
            positions.append(position)
            attitudes.append(attitude)
            indices.append(drive[lane])
            clock += np.ceil(time[-1]) + 120
    trajectory = Trajectory(np.concatenate(times), np.vstack(positions), np.vstack(attitudes))
    return TrueRoute(trajectory, np.concatenate(indices), speed)


def _resample(line: Floats) -> tuple[Floats, Floats]:
    """Evenly spaced points on a line, and where each lies among the line's own points."""
    distance = np.r_[0, np.cumsum(np.linalg.norm(np.diff(line, axis=0), axis=1))]
    even = np.arange(0, distance[-1] - 1e-6, _PATH_STEP)  # rounding must not decide on one more
    return interpolate(even, distance, line), np.interp(even, distance, np.arange(len(line)))


def _lane(course: Floats, index: int, flies: bool, rng: np.random.Generator) -> Floats:
    centre = gaussian_filter1d(_resample(course[:: -1 if index % 2 else 1])[0], 2.5 / _PATH_STEP, 0, mode="nearest")
    forward = np.gradient(centre[:, :2], axis=0)
    right = np.c_[forward[:, 1], -forward[:, 0], np.zeros(len(centre))] / np.hypot(*forward.T)[:, None]
    offset, height = (rng.uniform(12, 24), FLYING_HEIGHT) if flies else (rng.uniform(1.4, 1.9), SCANNER_HEIGHT)
    return centre + offset * right + [0, 0, height]


def _line(course: Floats, index: int) -> Floats:
    """One line of a drone's block, which grows to the left of the course."""
    east, north = (course[1] - course[0])[:2] / np.linalg.norm((course[1] - course[0])[:2])
    offset = index * LINE_SPACING
    return _resample(course[:: -1 if index % 2 else 1])[0] + [-north * offset, east * offset, DRONE_HEIGHT]


def _drive(
    lanes: list[Floats], speed: float, stop: float, rng: np.random.Generator
) -> tuple[Floats, Floats, Floats, Ints]:
    """The time, position, attitude and lane of each record."""
    path, source = _resample(np.vstack(lanes))
    path = gaussian_filter1d(path, 1 / _PATH_STEP, axis=0, mode="nearest")[12:-12]  # rounds the U-turns
    lane = np.searchsorted(np.cumsum([len(lane) for lane in lanes]), source[12:-12], side="right")
    forward = np.gradient(path, axis=0)
    step = np.linalg.norm(forward, axis=1)
    heading = np.unwrap(np.arctan2(forward[:, 0], forward[:, 1]))
    climb = np.arcsin(forward[:, 2] / step)

    curvature = np.abs(np.gradient(heading)) / step
    cruise = speed * (1 + 0.12 * np.sin(np.cumsum(step) / (4 * speed) + rng.uniform(0, 2 * np.pi)))
    slowness = gaussian_filter1d(np.maximum(1 / cruise, np.sqrt(curvature / 2.0)), 4 / _PATH_STEP, mode="nearest")
    arrival = np.cumsum(step * slowness) - step[0] * slowness[0]

    time = np.arange(0, arrival[-1] + stop, RECORD_STEP)
    halt = arrival[lane == 0][-1] * 0.4
    moving = gaussian_filter1d(((time < halt) | (time >= halt + stop)).astype(float), 0.8 / RECORD_STEP)
    driven = np.minimum((np.cumsum(moving) - moving[0]) * RECORD_STEP, arrival[-1])
    pose = CubicSpline(arrival, np.c_[path, climb, heading])(driven)
    sway = np.radians(0.4) * np.sin(driven[:, None] * [1.9, 2.7] + rng.uniform(0, 2 * np.pi, 2))
    attitude = np.c_[sway[:, 0], pose[:, 3] + sway[:, 1], pose[:, 4] % (2 * np.pi)]
    return time, pose[:, :3], attitude, lane[np.searchsorted(arrival, driven)]
