"""The route: a trajectory by distance travelled, without the jitter of a standing vehicle."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from scanweld.arrays import Floats, Ints
from scanweld.errors import InputError
from scanweld.geometry.trajectory import Trajectory, interpolate
from scanweld.geometry.vectors import row_dots
from scanweld.progress import SILENT, Tracker

STEP = 2.0  # metres between stations, and the least that counts as having moved
_AVERAGE = 0.25  # seconds over which records are averaged
_FASTEST = 350.0  # metres per second; anything faster is a jump in the record
_ACCELERATION_NOISE = 0.4  # m/s2 that position noise may add
_BETWEEN_DRIVES = 100_000.0  # metres added between drives, so that no two are neighbours along the route


@dataclass(frozen=True, eq=False)
class Drive:
    """The records at which the vehicle had moved on by at least a step. `heading` is unwrapped."""

    time: Floats
    position: Floats
    distance: Floats
    heading: Floats

    def cut_evenly(self, longest: float) -> Floats:
        """The distances, both ends included, that cut the drive into equal pieces."""
        start, end = self.distance[[0, -1]]
        return np.linspace(start, end, math.ceil((end - start) / longest) + 1)


@dataclass(frozen=True, eq=False)
class Route:
    """Stations at most `STEP` apart along all drives. `distance` rises strictly, and leaps between drives."""

    drives: list[Drive]
    time: Floats
    position: Floats
    distance: Floats
    drive: Ints

    def time_at(self, distance: Floats) -> Floats:
        return np.interp(distance, self.distance, self.time)

    def position_at(self, distance: Floats) -> Floats:
        return interpolate(distance, self.distance, self.position)

    def distance_at(self, time: Floats) -> Floats:
        """A time between two drives belongs to the nearer one."""
        between = np.interp(time, self.time, self.distance)
        station = self.station_at(between)
        return np.where(np.abs(self.distance[station] - between) > STEP, self.distance[station], between)

    def station_at(self, distance: Floats) -> Ints:
        after = np.clip(np.searchsorted(self.distance, distance), 1, len(self.distance) - 1)
        return after - (distance - self.distance[after - 1] < self.distance[after] - distance)

    def stretch(self, distance: float, reach: float) -> Floats:
        """The distances `reach` before and after, as far as the drive goes."""
        drive = self.drives[self.drive[self.station_at(np.array(distance))]]
        return np.clip([distance - reach, distance + reach], drive.distance[0], drive.distance[-1])

    def foot(self, stations: Ints, places: Floats) -> Floats:
        """The distance at which the route passes each place, given the station that is nearest to it."""
        before, after = (np.clip(stations + side, 0, len(self.time) - 1) for side in (-1, 1))
        before, after = (np.where(self.drive[end] == self.drive[stations], end, stations) for end in (before, after))
        chord = self.position[after, :2] - self.position[before, :2]
        along = row_dots(places[:, :2] - self.position[before, :2], chord)
        share = np.clip(along / np.maximum(row_dots(chord, chord), 1e-9), 0, 1)
        return self.distance[before] + share * (self.distance[after] - self.distance[before])

    def nearest_within(self, place: Floats, distance: float, reach: float) -> float:
        """Where the route comes nearest to `place`, within about `reach` of `distance`."""
        first, last = self.station_at(self.stretch(distance, reach))
        station = first + np.argmin(np.linalg.norm(self.position[first : last + 1, :2] - place[:2], axis=1))
        return float(self.foot(np.array([station]), place[None])[0])


def trace_route(trajectory: Trajectory, tracker: Tracker = SILENT) -> Route:
    drives: list[Drive] = []
    for records in tracker.over(_unbroken(trajectory)):
        start = drives[-1].distance[-1] + _BETWEEN_DRIVES if drives else 0.0
        if drive := _trace_drive(trajectory, records, start):
            drives.append(drive)
    if not drives:
        raise InputError(
            f"The trajectory never moves more than {STEP:g} m, so it has no route to put DMPs on. "
            "Check its units and columns, or use `scanweld align` for static scans."
        )
    parts = [drive.cut_evenly(STEP) for drive in drives]
    distance, known = np.concatenate(parts), np.concatenate([drive.distance for drive in drives])
    return Route(
        drives,
        np.interp(distance, known, np.concatenate([drive.time for drive in drives])),
        np.asfortranarray(interpolate(distance, known, np.concatenate([drive.position for drive in drives]))),
        distance,
        np.repeat(np.arange(len(drives)), [len(part) for part in parts]),
    )


def _unbroken(trajectory: Trajectory) -> list[slice]:
    """The drives, cut again wherever the position jumps."""
    squares = sum(np.square(np.diff(column)) for column in trajectory.position.T)
    jumps = np.flatnonzero(squares > np.square(_FASTEST * np.diff(trajectory.time) + 5 * STEP)) + 1
    edges = sorted({*jumps.tolist(), *(drive.start for drive in trajectory.drives()), len(trajectory.time)})
    return [slice(edges[i], edges[i + 1]) for i in range(len(edges) - 1) if edges[i + 1] - edges[i] > 1]


def _trace_drive(trajectory: Trajectory, records: slice, start: float) -> Drive | None:
    time, position = _average(trajectory.time[records], trajectory.position[records], _AVERAGE)
    noise = _position_noise(time, position)
    # A second difference over h seconds has the noise sqrt(6) * noise / h**2.
    if (needed := math.sqrt(math.sqrt(6) * noise / _ACCELERATION_NOISE)) > _AVERAGE:
        time, position = _average(time, position, needed)
    kept = _moved_on(position, max(STEP, 8 * noise))
    if len(kept) < 2:
        return None
    time, position = time[kept], position[kept]
    distance = start + np.r_[0, np.cumsum(np.linalg.norm(np.diff(position, axis=0), axis=1))]
    return Drive(time, position, distance, _heading(trajectory, time, position))


def _average(time: Floats, position: Floats, seconds: float) -> tuple[Floats, Floats]:
    since = time - time[0]
    starts = np.searchsorted(since, np.arange(0, since[-1] + seconds, seconds))
    starts = np.unique(starts[starts < len(time)])
    counts = np.diff(np.r_[starts, len(time)])
    return time[0] + np.add.reduceat(since, starts) / counts, np.add.reduceat(position, starts) / counts[:, None]


def _position_noise(time: Floats, position: Floats) -> float:
    """How far records stray from the line between their neighbours. Sparse records overstate it, hence the cap."""
    if len(time) < 5:
        return 0.0
    share = ((time[1:-1] - time[:-2]) / (time[2:] - time[:-2]))[:, None]
    stray = position[1:-1] - position[:-2] - share * (position[2:] - position[:-2])
    return min(1.2 * float(np.median(np.abs(stray), axis=0).max()), 1.5)


def _moved_on(position: Floats, step: float) -> list[int]:
    rows = position.tolist()
    kept = [0]
    for index, row in enumerate(rows):
        if math.dist(row, rows[kept[-1]]) >= step:
            kept.append(index)
    if len(kept) > 1 and math.dist(rows[kept[1] - 1], rows[kept[1]]) >= step / 100:
        kept[0] = kept[1] - 1  # the route starts when the vehicle moves off, however long it stood
    return kept


def _heading(trajectory: Trajectory, time: Floats, position: Floats) -> Floats:
    """The stated heading if it follows the route. That of a camera frame or a swung scanner does not."""
    east, north = np.diff(position[:, :2], axis=0).T
    course = np.interp(time, (time[1:] + time[:-1]) / 2, np.unwrap(np.arctan2(east, north)))
    if trajectory.attitude is None:
        return course
    stated = trajectory.attitude[np.minimum(np.searchsorted(trajectory.time, time), len(trajectory.time) - 1), 2]
    follows = abs(np.exp(2j * (stated - course)).mean()) > 0.9  # doubled, so that reversing agrees
    return np.unwrap(stated) if follows else course
