"""Trajectory files as one `Trajectory`, alone or fitted to clouds, and the corrected trajectory as files."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from scanweld.errors import InputError
from scanweld.geometry.trajectory import Trajectory
from scanweld.io.files.csv import write_numbers
from scanweld.io.files.outputs import PathLike
from scanweld.io.systems.clock import Base, Clock, name_of
from scanweld.io.systems.crs import crs_name, frame_of, given_crs, with_given_units
from scanweld.io.systems.frame import Frame
from scanweld.io.systems.reproject import utm_frame
from scanweld.io.trajectory import fit as fit
from scanweld.io.trajectory.formats.recording import Recording
from scanweld.io.trajectory.formats.table import PLAIN_COLUMNS
from scanweld.io.trajectory.recordings import read_recordings
from scanweld.io.trajectory.strays import has_values
from scanweld.io.trajectory.tracks import Track, describe, merge, on_grid, remarks, source_crs
from scanweld.progress import SILENT, Tracker
from scanweld.settings.inputs import DETECT, InputSettings

TABLE_NAME = "trajectory.csv"


@dataclass(frozen=True, eq=False)
class TrajectoryFiles:
    """The joined trajectory, what was found on the way, and what it takes to write each file back."""

    trajectory: Trajectory
    frame: Frame
    tracks: list[Track]
    height_offsets: list[float]
    clock_bases: tuple[Base, ...]
    facts: dict[str, str]
    warnings: list[str]

    def own_formats(self) -> list[Track]:
        """The files that trajectory.csv does not already stand for."""
        return [track for track in self.tracks if not _is_the_plain_table(track) or len(self.tracks) > 1]

    def write_table(self, path: Path, corrected: Trajectory) -> None:
        """Heights go back to the file's own datum: the offset to the clouds' may be only an estimate."""
        position = corrected.position.copy()
        for track, offset in zip(self.tracks, self.height_offsets, strict=True):
            own = track.trajectory.covers(corrected.time)
            position[own, 2] = corrected.position[own, 2] - offset
        write_trajectory_table(path, replace(corrected, position=position), self.frame)

    def write_own_format(self, path: Path, track: Track, corrected: Trajectory) -> None:
        """`corrected` has the same times as `trajectory`."""
        original, turn = self.trajectory, None
        if original.attitude is not None and corrected.attitude is not None:
            turn = (corrected.attitude - original.attitude + np.pi) % (2 * np.pi) - np.pi
        track.write_back(path, original.time, corrected.position - original.position, turn)


def _is_the_plain_table(track: Track) -> bool:
    same_clock = np.array_equal(track.times, track.recording.time, equal_nan=True)
    is_whole = not track.skipped.any()
    return track.recording.is_plain and is_whole and same_clock and track.projection.transformer is None


def read_trajectory(
    paths: PathLike | Iterable[PathLike],
    inputs: InputSettings = DETECT,
    frame: Frame | None = None,
    tracker: Tracker = SILENT,
) -> tuple[Trajectory, Frame]:
    """For use without clouds. Without `frame` or `inputs.crs`, latitudes and longitudes go to their UTM zone."""
    files = read_alone(paths, inputs, frame, tracker)
    return files.trajectory, files.frame


def read_alone(
    paths: PathLike | Iterable[PathLike],
    inputs: InputSettings = DETECT,
    frame: Frame | None = None,
    tracker: Tracker = SILENT,
) -> TrajectoryFiles:
    if frame is None and (inputs.crs or inputs.units != "auto"):
        frame = with_given_units(frame_of(given_crs(inputs.crs, "--crs")) if inputs.crs else Frame(), inputs)
    recordings, _ = read_recordings(paths, inputs, frame, tracker)
    if not recordings:
        raise InputError("No trajectory was given. Name at least one file.")
    if frame is None or frame == Frame():
        frame = _own_frame(recordings[0], inputs)
    first = on_grid(recordings[0], frame, inputs)
    clock = Clock(first.bases, first.trajectory.time + (inputs.time_offset or 0))
    return fit_to_clouds(recordings, frame, clock, None, inputs)


def _own_frame(recording: Recording, inputs: InputSettings) -> Frame:
    crs = source_crs(recording, inputs)
    if crs is not None and crs.is_geographic:
        known = recording.position[has_values(recording), :2]
        return utm_frame(*np.median(known, axis=0) if len(known) else (0, 0))
    return frame_of(crs) if crs else Frame()


def fit_to_clouds(
    recordings: list[Recording], frame: Frame, clock: Clock, sample: fit.Sample | None, inputs: InputSettings
) -> TrajectoryFiles:
    """Put recordings on the clouds' grid, clock and heights. Without a `sample` of points, nothing is checked."""
    guessed = frame.crs is None and any((crs := source_crs(item, inputs)) and crs.is_geographic for item in recordings)
    grid = _own_frame(next(item for item in recordings if source_crs(item, inputs)), inputs) if guessed else frame
    tracks, own_spans, times, warnings, clock_bases = [], [], [], [], clock.bases
    for recording in recordings:
        own = on_grid(recording, grid, inputs)
        track, match, slip = fit.on_clock(own, clock, sample, inputs.time_offset)
        settled = (match.base,) if match.offset else own.bases
        clock_bases = (match.clock_base,) if match.offset and inputs.time_offset is None else clock_bases
        tracks.append(track)
        warnings += remarks(track)
        own_spans.append(fit.span(own.trajectory.time, own.bases))
        times.append(
            name_of(settled) + (f", {match.offset + slip:+,.3f} s to the clouds' clock" * bool(match.offset + slip))
        )
        if slip:
            warnings.append(
                f"{recording.path.name} fits its points only with {slip:+,.0f} s more, as between UTC or local "
                "time and GPS time. That was added; --time-offset overrides it."
            )
    offsets = [inputs.height_offset or 0.0] * len(tracks)
    if sample is not None:
        fit.check_shared_time(tracks, own_spans, merge(tracks)[0], clock, sample)
        if guessed:
            warnings.append(_check_guess(tracks, grid, sample))
        warnings += [warning for track in tracks for warning in fit.check_place(track, sample, frame.horizontal_unit)]
        if inputs.height_offset is None:
            offsets = _height_offsets(tracks, sample)
    raised = [
        replace(
            track, trajectory=replace(track.trajectory, position=track.trajectory.position + np.array([0, 0, offset]))
        )
        for track, offset in zip(tracks, offsets, strict=True)
    ]
    trajectory, merge_warnings = merge(raised)
    facts = {"Trajectory": _few(map(describe, tracks)), "Trajectory time": _few(times)}
    if moved := [crs.name for t in tracks if t.projection.transformer and (crs := source_crs(t.recording, inputs))]:
        facts["Trajectory CRS"] = f"{_few(moved)}, reprojected to {crs_name(grid)} with the meridian convergence"
    if sample is not None and (share := trajectory.covers(sample.time, margin=0.5).mean()) < 0.999:
        facts["Trajectory coverage"] = f"{share:.1%} of a sample of the points"
    if any(offsets):
        cause = "as given" if inputs.height_offset is not None else "estimated, as they seem to be in another datum"
        facts["Trajectory heights"] = (
            f"{_few(f'{offset:+.1f} m' for offset in offsets)} to the clouds' heights, {cause}"
        )
    return TrajectoryFiles(trajectory, frame, tracks, offsets, clock_bases, facts, warnings + merge_warnings)


def _check_guess(tracks: list[Track], grid: Frame, sample: fit.Sample) -> str:
    """Clouds without a CRS are often in the UTM zone of their trajectory."""
    try:
        doubts = [
            doubt
            for track in tracks
            if len(sample.seen_from(track.trajectory))
            for doubt in fit.check_place(track, sample, 1.0)
        ]
    except InputError as error:
        doubts = [str(error)]
    if doubts:
        raise InputError(
            f"{tracks[0].recording.path} is in degrees, but the clouds state no CRS to put it in. Give --crs."
        )
    return f"The clouds state no CRS. The trajectory fits them in {crs_name(grid)}; --crs supplies another."


def _height_offsets(tracks: list[Track], sample: fit.Sample) -> list[float]:
    """Files of one format share a datum, and one offset for them keeps a drive that spans two files smooth."""
    found = {track: fit.height_offset(track, sample) for track in tracks if len(sample.seen_from(track.trajectory))}
    offsets = []
    for track in tracks:
        alike = [offset for other, offset in found.items() if other.recording.format == track.recording.format]
        usual = float(np.median(alike)) if alike else 0.0
        offsets.append(usual if abs(found.get(track, usual) - usual) < 3 else found[track])
    return offsets


def _few(texts: Iterable[str]) -> str:
    distinct = list(dict.fromkeys(texts))
    return "; ".join(distinct[:5]) + f"; and {len(distinct) - 5} more" * (len(distinct) > 5)


def write_trajectory_table(path: PathLike, trajectory: Trajectory, frame: Frame) -> None:
    """The plain table: file coordinates, and degrees."""
    columns = {"time": trajectory.time[:, None], "x,y,z": frame.to_file(trajectory.position)}
    formats = ["%.6f"] + ["%.4f"] * 3
    if trajectory.attitude is not None:
        columns[",".join(PLAIN_COLUMNS[4:7])] = np.degrees(trajectory.attitude)
        formats += ["%.6f"] * 3
    if trajectory.sigma is not None:
        columns[",".join(PLAIN_COLUMNS[7:])] = frame.to_file(trajectory.sigma)
        formats += ["%.4f"] * 3
    write_numbers(Path(path), ",".join(columns), np.hstack(list(columns.values())), formats, ",")
