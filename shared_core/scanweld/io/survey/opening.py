"""A survey: clouds and trajectories on one clock and one grid."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, get_args

import numpy as np

from scanweld.arrays import Floats
from scanweld.errors import InputError
from scanweld.geometry.columns import Column
from scanweld.geometry.control import ControlPoint
from scanweld.geometry.trajectory import Trajectory
from scanweld.io.clouds.kinds import output_name, with_files_read
from scanweld.io.clouds.las_access import Scratch
from scanweld.io.files.outputs import Outputs, PathLike
from scanweld.io.files.paths import expand_paths, unique_names
from scanweld.io.las.columns import layers_of
from scanweld.io.las.decoded import DecodedChunks
from scanweld.io.las.laz import COORDINATES
from scanweld.io.survey.cloud import SurveyCloud, open_cloud
from scanweld.io.survey.control import Extent, checked_control, ground_under
from scanweld.io.survey.times import (
    check_times,
    clashing_times,
    describe_clock,
    find_ticks,
    on_one_clock,
    sample_clouds,
)
from scanweld.io.systems.clock import WEEK, Base, Clock, TimeMap, name_of, week_and_second
from scanweld.io.systems.crs import common_frame, crs_name
from scanweld.io.systems.frame import Frame
from scanweld.io.trajectory.files import TABLE_NAME, TrajectoryFiles, fit_to_clouds
from scanweld.io.trajectory.fit import Sample
from scanweld.io.trajectory.recordings import read_recordings
from scanweld.io.trajectory.strays import has_values
from scanweld.progress import SILENT, Tracker
from scanweld.settings.inputs import DETECT, InputSettings

THOROUGH = 20  # times the usual sample, which must fail too before a trajectory is refused
_DECODED_AHEAD = 10_000_000  # points; the samples that choose the settings are a good part of so few


@dataclass(eq=False)
class Survey:
    """`trajectory` is on the clouds' clock, grid and heights. `facts` says what was found, for the report.

    `clock_description` can be stored as JSON and given to `open_survey`, which then puts other files on this clock.
    """

    clouds: list[SurveyCloud]
    frame: Frame
    trajectory: Trajectory | None
    facts: dict[str, str]
    warnings: tuple[str, ...]
    input_paths: list[Path]
    clock_description: dict[str, Any]
    _clock: Clock
    _files: TrajectoryFiles | None
    _sample: Sample
    _staged: dict[tuple[Outputs, Path], list[Path]] = field(default_factory=dict)

    @property
    def trajectory_files(self) -> TrajectoryFiles | None:
        return self._files

    def clock(self, times: Floats) -> Floats:
        """Users' times, of any base, on the survey's clock."""
        return self._clock.place(np.asarray(times, float))

    def read_control(self, path: Path, inputs: InputSettings, drift: float) -> list[ControlPoint]:
        """Refuses a table that does not fit the clouds, which may be `drift` metres off. Adds a fact and warnings."""
        route: Floats = np.empty((0, 3))
        if self.trajectory:
            route = ground_under(self.trajectory.position, self._sample.seen_from(self.trajectory))
        bounds = np.array([cloud.bounds for cloud in self.clouds if cloud.count])
        extent = Extent(self.frame, bounds, self._sample.points, route)
        points, self.facts[path.name], warnings = checked_control(path, extent, inputs, drift)
        self.warnings += tuple(warnings)
        return points

    def trajectory_names(self) -> list[str]:
        """The names under which the corrected trajectory is written: the plain table, then the formats it came in."""
        if self._files is None:
            return []
        taken = [cloud.name.casefold() for cloud in self.clouds] + [TABLE_NAME]
        names = [TABLE_NAME]
        for track in self._files.own_formats():
            own = Path(track.recording.path.name)
            name, number = own.name, 0
            while name.casefold() in taken:
                number += 1
                name = f"{own.stem}-as-given{f'-{number}' * (number > 1)}{own.suffix}"
            names.append(name)
            taken.append(name.casefold())
        return names

    def stage_trajectory(self, outputs: Outputs, folder: PathLike) -> list[Path]:
        """Claim the trajectory's outputs before the long work, so that a refusal comes at once."""
        key = outputs, Path(folder)
        if key not in self._staged:
            self._staged[key] = [outputs.stage(Path(folder, name)) for name in self.trajectory_names()]
        return self._staged[key]

    def write_trajectory(self, corrected: Trajectory, outputs: Outputs, folder: PathLike) -> list[Path]:
        """`corrected` has the times of `trajectory`. Returns the paths that the files will have."""
        if self._files is not None:
            table, *others = self.stage_trajectory(outputs, folder)
            self._files.write_table(table, corrected)
            for path, track in zip(others, self._files.own_formats(), strict=True):
                self._files.write_own_format(path, track, corrected)
        return [Path(folder, name) for name in self.trajectory_names()]


@contextmanager
def open_survey(
    clouds: PathLike | Iterable[PathLike],
    trajectories: PathLike | Iterable[PathLike] | None = (),
    inputs: InputSettings = DETECT,
    tracker: Tracker = SILENT,
    clock: Mapping[str, Any] | None = None,
    *,
    rereads: bool = False,
) -> Iterator[Survey]:
    """Check the files and sample them, without reading any large LAS or LAZ file whole.

    `clock` is another survey's `clock_description`. For a job that `rereads` the clouds, LAZ is decoded only once.
    """
    with Scratch() as scratch, ExitStack() as stack:
        opened, frame, warnings = open_clouds(expand_paths(clouds), inputs, scratch, tracker.part("", 0, 0.2))
        if rereads and any(cloud.file.chunks for cloud in opened):
            decoded = stack.enter_context(DecodedChunks(spare=2 * sum(cloud.file.layout.size for cloud in opened)))
            opened = _decoded_once(opened, decoded, tracker.part("", 0.2, 0.4))
        recordings, trajectory_paths = read_recordings(trajectories or (), inputs, frame, tracker.part("", 0.4, 0.6))
        dated = [recording.time[has_values(recording)][::100] for recording in recordings]
        for effort in (1, THOROUGH):
            samples = sample_clouds(opened, tracker.part("", 0.6, 1), effort)
            spoiled = check_times(opened, samples, tracker)
            ticks, guessed = find_ticks(opened, samples, inputs.time_unit)
            maps, own_clock = on_one_clock(opened, samples, ticks, clock, [time for time in dated if len(time)])
            samples = [
                Sample(s.points[s.time != 0], own(s.time[s.time != 0])) for own, s in zip(maps, samples, strict=True)
            ]
            sample = Sample(np.concatenate([s.points for s in samples]), np.concatenate([s.time for s in samples]))
            try:
                files = fit_to_clouds(recordings, frame, own_clock, sample, inputs) if recordings else None
                break
            except InputError:
                if effort == THOROUGH:
                    raise
        facts = {"CRS": crs_name(frame), "Units": frame.unit_names}
        facts["Cloud time"] = _time_fact(own_clock, files.clock_bases if files else own_clock.bases, maps)
        warnings += spoiled + guessed + clashing_times(opened, samples)
        trajectory = files.trajectory if files else None
        known = np.union1d(own_clock.known, trajectory.time[::100]) if trajectory else own_clock.known
        drives = np.array([trajectory.time[drive][[0, -1]] for drive in trajectory.drives()]) if trajectory else None
        yield Survey(
            [replace(cloud, time_map=own, drives=drives) for cloud, own in zip(opened, maps, strict=True)],
            frame,
            trajectory,
            facts | (files.facts if files else {}),
            (*warnings, *(files.warnings if files else ())),
            [*(file for cloud in opened for file in with_files_read(cloud.path)), *trajectory_paths],
            describe_clock(own_clock, maps),
            Clock(own_clock.bases, known),
            files,
            sample,
        )


def open_clouds(
    paths: list[Path], inputs: InputSettings, scratch: Scratch, tracker: Tracker, timed: bool = True
) -> tuple[list[SurveyCloud], Frame, list[str]]:
    """On one grid, but each on its own clock. Unless `timed`, they need no times."""
    if not paths:
        raise InputError("No cloud was given. Name at least one file.")
    clouds, warnings = [], []
    for path, name in tracker.over(list(zip(paths, unique_names(map(output_name, paths)), strict=True))):
        cloud, found = open_cloud(path, name, inputs, scratch, tracker.part("", 0, 0), timed)
        clouds.append(cloud)
        warnings += found + [f"{path.name} holds no points."] * (not cloud.count)
    if not any(cloud.count for cloud in clouds):
        raise InputError(f"{paths[0]} holds no points. Check how it was exported.")
    if len(warnings) > 5:
        warnings[5:] = [f"There are {len(warnings) - 5:,} more such remarks. `scanweld info` shows them all."]
    frame, assumed = common_frame({cloud.path: cloud.frame for cloud in clouds})
    return [replace(cloud, frame=frame) for cloud in clouds], frame, warnings + assumed


def _decoded_once(clouds: list[SurveyCloud], decoded: DecodedChunks, tracker: Tracker) -> list[SurveyCloud]:
    clouds = [replace(cloud, file=replace(cloud.file, decoded=decoded)) for cloud in clouds]
    if sum(cloud.count for cloud in clouds) <= _DECODED_AHEAD:
        blocks = [(cloud.file, block) for cloud in clouds if cloud.file.chunks for block in cloud.blocks()]
        for file, block in tracker.over(blocks):
            file.rows(*block, layers_of(get_args(Column)) | COORDINATES, again=True)
    return clouds


def _time_fact(clock: Clock, bases: tuple[Base, ...], maps: list[TimeMap]) -> str:
    first, last = clock.known[[0, -1]]
    fact = f"{name_of(bases)}, about {first:,.0f} to {last:,.0f}"
    fact += week_and_second(first, bases)
    if Base.WEEK in bases and first < WEEK < last:
        fact += ", across the end of a week"
    if converted := sum(own.offset != 0 or own.scale != 1 for own in maps):
        fact += f"; {converted} of {len(maps)} clouds converted from another time base"
    return fact
