"""A recording on a grid and a clock, and several of them as one trajectory."""

from __future__ import annotations

from dataclasses import dataclass
from pathlib import Path

import numpy as np
from pyproj import CRS

from scanweld.arrays import Floats, Ints
from scanweld.errors import InputError
from scanweld.geometry.trajectory import Trajectory, interpolate
from scanweld.io.systems.clock import WEEK, Base, TimeMap, possible_bases, wrap_point
from scanweld.io.systems.crs import crs_name, given_crs
from scanweld.io.systems.frame import Frame
from scanweld.io.systems.reproject import WGS84, Projection
from scanweld.io.trajectory.formats.recording import Recording
from scanweld.settings.inputs import InputSettings

SAME_PLACE = 1.0  # metres; records of one moment that lie farther apart contradict each other


@dataclass(frozen=True, eq=False)
class Track:
    """`trajectory` holds the records `rows` of the recording: those that are usable, by time, each time once.

    `times` has the time on the clock of every record.
    """

    recording: Recording
    projection: Projection
    bases: tuple[Base, ...]
    times: Floats
    rows: Ints
    trajectory: Trajectory

    def write_back(self, destination: Path, time: Floats, shift: Floats, turn: Floats | None) -> None:
        """Write the file in its own format, clock and CRS, with a change that is given on the grid at `time`."""
        position = self.recording.position
        known = _usable(self.recording)
        moved, on_grid = np.zeros_like(position), self.projection.to_grid(position[known])
        back = self.projection.from_grid
        moved[known] = back(on_grid + interpolate(self.times[known], time, shift)) - back(on_grid)
        self.recording.write_back(
            destination, moved, None if turn is None else np.nan_to_num(interpolate(self.times, time, turn))
        )


def source_crs(recording: Recording, inputs: InputSettings) -> CRS | None:
    """None stands for the clouds' own."""
    given = given_crs(inputs.trajectory_crs, "--trajectory-crs") if inputs.trajectory_crs else None
    if recording.is_geographic:
        return CRS(WGS84) if given is None else given if given.is_geographic else given.geodetic_crs
    if given is None and _looks_like_degrees(recording.position[_usable(recording)]):
        raise InputError(
            f"The x and y of {recording.path} seem to be degrees. Name those columns longitude and latitude, or give "
            "--trajectory-crs EPSG:4326 if x is the longitude."
        )
    return given


def _looks_like_degrees(position: Floats) -> bool:
    if not len(position) or np.abs(position[:, :2]).max() > 180:
        return False
    extent = np.ptp(position[:, :2], axis=0).max()
    return bool(0 < extent < 0.5 and np.abs(position[0, :2]).max() > 5 and np.ptp(position[:, 2]) > 20 * extent)


def _usable(recording: Recording) -> np.ndarray:
    """A receiver without a fix writes nothing, or zeros."""
    usable = np.isfinite(recording.time) & np.isfinite(recording.position).all(axis=1)
    return usable & recording.position[:, :2].any(axis=1) if recording.is_geographic else usable


def on_grid(recording: Recording, frame: Frame, inputs: InputSettings) -> Track:
    """The track on the file's own clock, which runs on past the end of a week."""
    path, crs = recording.path, source_crs(recording, inputs)
    rows = np.flatnonzero(_usable(recording))
    if len(np.unique(recording.time[rows])) < 2:
        raise InputError(f"{path} has fewer than two positions with different times. Check that it is the right file.")
    bases = (recording.base,) if recording.base else possible_bases(recording.time[rows])
    times = TimeMap(wrap_below=wrap_point(recording.time) if Base.WEEK in bases else 0)(recording.time)
    if Base.WEEK in bases and np.nanmax(times) > WEEK > np.nanmin(times[times > 0]):
        times = np.where(times == 0, WEEK, times)  # in a cloud, 0 is no time; here it is the stroke of midnight
    projection = Projection.between(path, crs, frame) if crs else Projection()
    rows = rows[np.argsort(times[rows], kind="stable")]
    position = projection.to_grid(recording.position[rows])
    if not np.isfinite(position).all():
        raise InputError(
            f"{path} cannot be put on {crs_name(frame)}. Check --trajectory-crs and the order of its columns."
        )
    first = _first_of_each_time(path, times[rows], position)
    rows, time = rows[first], times[rows[first]]
    attitude = None if recording.attitude is None else _filled(time, recording.attitude[rows], are_angles=True)
    if attitude is not None:
        convergence = 0 if projection.transformer is None else projection.convergence(recording.position[rows])
        attitude[:, 2] = (attitude[:, 2] + convergence) % (2 * np.pi)
    sigma = None if recording.sigma is None else _sigma(time, recording.sigma[rows])
    return Track(recording, projection, bases, times, rows, Trajectory(time, position[first], attitude, sigma))


def _first_of_each_time(path: Path, time: Floats, position: Floats) -> Ints:
    _, first, group = np.unique(time, return_index=True, return_inverse=True)
    apart = np.linalg.norm(position - position[first[group]], axis=1) > SAME_PLACE
    if apart.mean() > 0.05:
        raise InputError(
            f"{path} gives different positions for one time, such as {time[np.argmax(apart)]:.3f}. Either its "
            "times were rounded, as spreadsheets do, or it mixes drives. Export it with all decimals, a file a drive."
        )
    return first


def _filled(time: Floats, values: Floats, are_angles: bool = False) -> Floats | None:
    """Records that lack a value get it from their neighbours."""
    known = np.isfinite(values).all(axis=1)
    if known.all() or not known.any():
        return values if known.all() else None
    return interpolate(time, time[known], np.unwrap(values[known], axis=0) if are_angles else values[known])


def _sigma(time: Floats, sigma: Floats) -> Floats | None:
    sigma = np.where(sigma > 0, sigma, np.nan)
    return _filled(time, np.where(np.isnan(sigma), np.fmax.reduce(sigma, axis=1)[:, None], sigma))


def merge(tracks: list[Track]) -> tuple[Trajectory, list[str]]:
    """Where files overlap in time, the one that begins first counts. Returns warnings too."""
    tracks = sorted(tracks, key=lambda track: track.trajectory.time[0])
    fresh = []
    for index, track in enumerate(tracks):
        own, keep = track.trajectory, np.ones(len(track.rows), bool)
        for earlier in (other for other in tracks[:index] if other.trajectory.time[-1] >= own.time[0]):
            shared = earlier.trajectory.covers(own.time, margin=1e-4)
            apart = np.linalg.norm(earlier.trajectory.position_at(own.time[shared]) - own.position[shared], axis=1)
            if shared.any() and np.median(apart) > SAME_PLACE:
                raise InputError(
                    f"{earlier.recording.path} and {track.recording.path} cover the same times, but lie "
                    f"{np.median(apart):,.0f} m apart. Give one trajectory for each moment, from one vehicle."
                )
            keep &= ~shared
        fresh.append(keep)
    time = np.concatenate([track.trajectory.time[keep] for track, keep in zip(tracks, fresh, strict=True)])
    order, columns, warnings = np.argsort(time, kind="stable"), {}, []
    for name, words in (("position", ""), ("attitude", "attitude"), ("sigma", "accuracy")):
        parts = [getattr(track.trajectory, name) for track in tracks]
        lacking = [track.recording.path.name for track, part in zip(tracks, parts, strict=True) if part is None]
        if not lacking:
            columns[name] = np.concatenate([part[keep] for part, keep in zip(parts, fresh, strict=True)])[order]
        elif len(lacking) < len(tracks):
            warnings.append(
                f"{lacking[0]} states no {words}, so that of the other trajectory files is not used either."
            )
    return Trajectory(time[order], **columns), warnings


def describe(track: Track) -> str:
    """Such as: run1.out (SBET, 12,000 records, accuracy from smrmsg.out)."""
    recording = track.recording
    skipped = len(recording.time) - len(track.rows)
    details = [recording.format, f"{len(track.rows):,} records", *recording.notes]
    details += [f"{skipped:,} repeated or empty records skipped"] * bool(skipped)
    return f"{recording.path.name} ({', '.join(details)})"
