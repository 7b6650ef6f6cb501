"""Clouds that are to be shown, with the correction that moves them, if there is one."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from scanweld.adjust.model.scanners import Scanners
from scanweld.arrays import Floats, Ints
from scanweld.errors import InputError
from scanweld.geometry.columns import Column, PointColumns
from scanweld.io.clouds.kinds import with_files_read
from scanweld.io.clouds.las_access import Scratch
from scanweld.io.files.folder import corrected_by
from scanweld.io.files.outputs import PathLike
from scanweld.io.files.paths import expand_paths
from scanweld.io.results.corrections import StoredCorrections, read_corrections
from scanweld.io.survey.cloud import SurveyCloud
from scanweld.io.survey.opening import Survey, open_clouds, open_survey
from scanweld.io.systems.crs import common_frame
from scanweld.io.systems.frame import Frame
from scanweld.jobs.steps.calibrating import check_scanners
from scanweld.jobs.steps.witnesses import already_corrected
from scanweld.progress import Tracker
from scanweld.settings.inputs import InputSettings
from scanweld.view.itinerary import Itinerary


@dataclass(frozen=True, eq=False)
class ShownClouds:
    """`survey` is None for clouds without usable times, such as static scans."""

    clouds: list[SurveyCloud]
    frame: Frame
    survey: Survey | None
    stored: StoredCorrections | None
    input_paths: list[Path]
    warnings: list[str]

    @property
    def scanners(self) -> Scanners:
        """Those that the correction tells apart. `move` needs their columns."""
        return self.stored.corrections.scanners if self.stored else Scanners()

    def move(self, cloud: SurveyCloud, points: PointColumns) -> Floats:
        if not self.stored:
            return points.xyz
        return self.stored.corrections.correct(points.xyz, points.time, self.scanners.of(points, cloud.name))

    def itinerary(self, sample: Floats) -> Itinerary | None:
        """The adjustment's own, or else one from a `sample` of x, y, z and time on the survey's clock."""
        stored = self.stored
        if stored and len(sample) and not stored.corrections.covers(sample[:, 3]).any():
            raise InputError(
                f"{self.input_paths[-1]} corrects no time at which {self.clouds[0].path} was scanned. "
                "Use the corrections of this drive."
            )
        if stored and stored.passes:
            return Itinerary.of_corrections(stored.corrections, stored.scanned, stored.passes)
        return Itinerary.of_points(sample[:, :3], sample[:, 3]) if self.survey else None


@contextmanager
def open_shown(
    clouds: PathLike | Iterable[PathLike], corrections: PathLike | None, inputs: InputSettings, tracker: Tracker
) -> Iterator[ShownClouds]:
    paths, stored = expand_paths(clouds), read_corrections(corrections) if corrections else None
    read = [file for path in paths for file in with_files_read(path)]
    with ExitStack() as stack:
        try:
            survey = stack.enter_context(open_survey(paths, (), inputs, tracker, stored.clock if stored else None))
        except InputError:
            if stored:
                raise
            survey = None  # any fault but one of the times is raised again below
        if survey is None:
            opened, frame, warnings = open_clouds(paths, inputs, stack.enter_context(Scratch()), tracker, timed=False)
        else:
            opened, frame, warnings = survey.clouds, survey.frame, list(survey.warnings)
        if stored and corrections:
            frame, assumed = common_frame({Path(corrections): stored.frame, paths[0]: frame})
            opened, warnings = [replace(cloud, frame=frame) for cloud in opened], stored.warnings + warnings + assumed
            read.append(Path(corrections))
            _refuse_corrected(opened, Path(corrections))
            for cloud in (cloud for cloud in opened if cloud.count):
                check_scanners(cloud, stored.corrections.scanners, Path(corrections))
        yield ShownClouds(opened, frame, survey, stored, read, warnings)


def number_the_points(path: Path, corrections: Path, inputs: InputSettings, tracker: Tracker) -> Ints:
    """For each point of a file that an adjustment read or wrote, its pass as the report numbers it."""
    stored = read_corrections(corrections)
    with open_survey([path], (), inputs, tracker.part("", 0, 0.1), stored.clock) as survey:
        (cloud,) = survey.clouds
        times = [cloud.read_all(*span).time for span in tracker.part("", 0.1, 1).over(cloud.blocks())]
    time = np.concatenate(times)
    return stored.passes.at(time) + 1 if stored.passes else np.ones(len(time), np.int64)


def _refuse_corrected(clouds: list[SurveyCloud], corrections: Path) -> None:
    corrected = {folder: corrected_by(corrections, folder) for folder in {cloud.path.parent for cloud in clouds}}
    for cloud in clouds:
        if cloud.path.name in corrected[cloud.path.parent]:
            raise already_corrected(cloud)


def column_or_zeros(points: PointColumns, name: Column) -> Floats:
    return np.nan_to_num(points.columns[name]) if name in points.columns else np.zeros(len(points))
