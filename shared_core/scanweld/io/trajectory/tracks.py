"""A recording on a grid and a clock, and several of them as one trajectory."""

from __future__ import annotations

from dataclasses import dataclass
from pathlib import Path

import numpy as np
from pyproj import CRS

from scanweld.arrays import Floats, Ints, Mask
from scanweld.errors import InputError
from scanweld.geometry.trajectory import Trajectory, interpolate
from scanweld.io.systems.clock import WEEK, Base, TimeMap, possible_bases, wrap_point
from scanweld.io.systems.crs import crs_name, given_crs, horizontal
from scanweld.io.systems.frame import Frame
from scanweld.io.systems.reproject import WGS84, Projection
from scanweld.io.trajectory.formats.no_data import BEYOND_ANY_VALUE, is_mark, without_marks
from scanweld.io.trajectory.formats.recording import Recording
from scanweld.io.trajectory.formats.travel import Travel
from scanweld.io.trajectory.strays import has_values, true_rows
from scanweld.settings.inputs import InputSettings
from scanweld.words import counted

SAME_PLACE = 1.0  # metres; records of one moment that lie farther apart contradict each other
CLEAR_CONVERGENCE = np.radians(0.5)  # a smaller one cannot be told from a unit that is mounted askew


@dataclass(frozen=True, eq=False)
class Track:
    """`trajectory` holds the records `rows` of the recording: those that are usable, by time, each time once.

    `times` has the time on the clock of every record. `skipped` marks those that cannot be true.
    """

    recording: Recording
    projection: Projection
    bases: tuple[Base, ...]
    times: Floats
    rows: Ints
    trajectory: Trajectory
    skipped: Mask

    def write_back(self, destination: Path, time: Floats, shift: Floats, turn: Floats | None) -> None:
        """Write the file in its own format, clock and CRS, with a change that is given on the grid at `time`."""
        position, known = self.recording.position, ~self.skipped
        moved, turned = np.full_like(position, np.nan), np.full_like(position, np.nan)
        on_grid, back = self.projection.to_grid(position[known]), self.projection.from_grid
        moved[known] = back(on_grid + interpolate(self.times[known], time, shift)) - back(on_grid)
        if turn is not None and self.recording.attitude is not None:
            known &= np.isfinite(self.recording.attitude).all(axis=1)
            turned[known] = interpolate(self.times[known], time, turn)
        self.recording.write_back(destination, moved, None if turn is None else turned)


def source_crs(recording: Recording, inputs: InputSettings) -> CRS | None:
    """None stands for the clouds' own."""
    given = given_crs(inputs.trajectory_crs, "--trajectory-crs") if inputs.trajectory_crs else None
    if recording.is_geographic:
        return CRS(WGS84) if given is None else given if given.is_geographic else given.geodetic_crs
    if given is None and _looks_like_degrees(recording.position[has_values(recording)]):
        raise InputError(
            f"The x and y of {recording.path} seem to be degrees. Name those columns longitude and latitude, or give "
            "--trajectory-crs EPSG:4326 if x is the longitude."
        )
    return given


def _looks_like_degrees(position: Floats) -> bool:
    position = position[position[:, :2].any(axis=1) & ~is_mark(position).any(axis=1)]
    if not len(position) or np.abs(position[:, :2]).max() > 180:
        return False
    extent = np.ptp(position[:, :2], axis=0).max()
    return bool(0 < extent < 0.5 and np.abs(position[0, :2]).max() > 5 and np.ptp(position[:, 2]) > 20 * extent)


def on_grid(recording: Recording, frame: Frame, inputs: InputSettings) -> Track:
    """The track on the file's own clock, which runs on past the end of a week."""
    path, crs = recording.path, source_crs(recording, inputs)
    rows: Ints = np.flatnonzero(has_values(recording))
    stated = np.unique(recording.time[rows])
    if len(stated) < 2:
        if not recording.is_geographic and (np.abs(recording.position) >= BEYOND_ANY_VALUE).any(axis=1).all():
            raise InputError(
                f"The coordinates in {path} are too large for metres. If they are millimetres, write the unit in its "
                "header, as in x [mm]."
            )
        raise InputError(f"{path} has fewer than two positions with different times. Check that it is the right file.")
    bases = (recording.base,) if recording.base else possible_bases(stated)
    times = TimeMap(wrap_below=wrap_point(stated) if Base.WEEK in bases else 0)(recording.time)
    if Base.WEEK in bases and times[rows].max() > WEEK > times[rows][times[rows] > 0].min():
        times = np.where(times == 0, WEEK, times)  # in a cloud, 0 is no time; here it is the stroke of midnight
    projection = Projection.between(path, crs, frame) if crs else Projection()
    rows, skipped = true_rows(recording, times), np.ones(len(times), bool)
    skipped[rows] = False
    if len(np.unique(times[rows])) < 2:
        raise InputError(f"{path} has fewer than two positions that can be true. Check that it is the right file.")
    position = projection.to_grid(recording.position[rows])
    if not np.isfinite(position).all():
        raise InputError(
            f"{path} cannot be put on {crs_name(frame)}. Check --trajectory-crs and the order of its columns."
        )
    first = _first_of_each_time(path, times[rows], position)
    rows, time = rows[first], times[rows[first]]
    attitude = None if recording.attitude is None else _filled(time, recording.attitude[rows], are_angles=True)
    if attitude is not None:
        own = Trajectory(time, position[first], attitude)
        attitude[:, 2] = (attitude[:, 2] + _to_grid_north(recording, rows, own, projection, frame)) % (2 * np.pi)
    sigma = None if recording.sigma is None else _sigma(time, recording.sigma[rows])
    return Track(recording, projection, bases, times, rows, Trajectory(time, position[first], attitude, sigma), skipped)


def _to_grid_north(
    recording: Recording, rows: Ints, own: Trajectory, projection: Projection, frame: Frame
) -> Floats | float:
    """What to add to the headings. Where a table does not say which north it means, the direction of travel may."""
    usual = 0.0 if projection.transformer is None else projection.convergence(recording.position[rows])
    grid = horizontal(CRS(frame.crs)) if recording.north and frame.crs else None
    if grid is None or own.attitude is None or not grid.is_projected or grid.geodetic_crs is None:
        return usual
    if recording.north == ("true" if recording.is_geographic else "grid"):
        return usual
    other: Floats | float = 0.0
    if not recording.is_geographic:
        from_degrees = Projection.between(recording.path, grid.geodetic_crs, frame)
        other = np.nan_to_num(from_degrees.convergence(from_degrees.from_grid(own.position)))
    if recording.north != "either":
        return other
    travel = Travel.along(own.time, own.position)
    left, left_otherwise = (abs(travel.offset(own.attitude[:, 2] + turn)) for turn in (usual, other))
    return other if left > CLEAR_CONVERGENCE and left_otherwise < left / 5 else usual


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
    sigma = np.where(sigma > 0, without_marks(sigma), np.nan)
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


def remarks(track: Track) -> list[str]:
    """Warnings about what was not used."""
    recording, found = track.recording, list(track.recording.warnings)
    if track.skipped.any():
        found.append(
            f"{recording.path.name}: skipped {counted(int(track.skipped.sum()), 'record')} of {len(track.skipped):,} "
            "that cannot be true (empty, no-data values, zeros or spikes). Check the trajectory's export."
        )
    lacking = 0 if recording.attitude is None else np.isnan(recording.attitude[track.rows]).any(axis=1).sum()
    if 0 < lacking < len(track.rows):
        found.append(
            f"{recording.path.name}: the attitude of {counted(int(lacking), 'record')} is missing or cannot be true, "
            "and is taken from their neighbours."
        )
    return found


def describe(track: Track) -> str:
    """Such as: run1.out (SBET, 12,000 records, accuracy from smrmsg.out)."""
    recording = track.recording
    skipped = len(recording.time) - len(track.rows)
    details = [recording.format, f"{len(track.rows):,} records", *recording.notes]
    details += [f"{skipped:,} repeated, empty or false records skipped"] * bool(skipped)
    return f"{recording.path.name} ({', '.join(details)})"
