"""Replay stored corrections on clouds of the same drive."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from scanweld.adjust.model.corrections import Corrections
from scanweld.arrays import Floats
from scanweld.errors import InputError
from scanweld.io.files.outputs import Outputs, PathLike
from scanweld.io.results.corrections import read_corrections
from scanweld.io.survey.cloud import SurveyCloud
from scanweld.io.survey.opening import open_survey
from scanweld.io.systems.crs import common_frame
from scanweld.jobs.steps.resume import open_resume_store
from scanweld.jobs.steps.rewriting import deliver, remarks_on, rewrite_clouds
from scanweld.jobs.steps.workers import open_workers, reachable
from scanweld.progress import Progress, Tracker
from scanweld.settings.inputs import DETECT, InputSettings
from scanweld.summary import summary_of
from scanweld.words import listed

_FARTHEST = 10_000.0  # metres from the scanner, beyond any airborne range


@dataclass(frozen=True)
class ApplyResult:
    """The corrected clouds, how many points they hold, and how many of those had no correction."""

    clouds: tuple[Path, ...]
    points: int
    uncorrected_points: int
    warnings: tuple[str, ...]

    def summary(self) -> str:
        moved = self.points - self.uncorrected_points
        lines = [f"Corrected {moved:,} points, and wrote them to {self.clouds[0].parent}."]
        return summary_of(lines, (), self.warnings)


def apply_corrections(
    corrections: PathLike,
    clouds: PathLike | Iterable[PathLike],
    out: PathLike,
    *,
    scheduler: str | None = None,
    inputs: InputSettings = DETECT,
    progress: Progress | None = None,
) -> ApplyResult:
    """Write each cloud to the folder `out`, moved by the `corrections.json` of an adjustment."""
    tracker, folder, stored = Tracker(progress), Path(out), read_corrections(corrections)
    opening = tracker.part("Opening the files", 0, 0.03)
    with (
        open_survey(reachable(clouds, scheduler), (), inputs, opening, stored.clock) as survey,
        open_workers(scheduler) as workers,
        open_resume_store(folder) as store,
        Outputs([corrections, *survey.input_paths]) as outputs,
    ):
        frame, assumed = common_frame({Path(corrections): stored.frame, survey.clouds[0].path: survey.frame})
        sources = [replace(cloud, frame=frame) for cloud in survey.clouds]
        staged = [outputs.stage(folder / cloud.name) for cloud in sources]
        unseen = []
        for cloud in opening.over([cloud for cloud in sources if cloud.count]):
            points, time = _sample(cloud)
            _refuse_other_place(cloud, points, time, stored.corrections, corrections)
            if (stored.corrections.covers(time) & ~stored.scanned[stored.corrections.nearest(time)]).any():
                unseen.append(cloud.name)
        results = rewrite_clouds(
            sources, stored.corrections, [], workers, store, tracker.part("Writing the clouds", 0.03, 1)
        )
        count, uncovered = sum(cloud.count for cloud in sources), sum(done.uncovered for done in results)
        if uncovered == count:
            raise _other_time(sources, stored.corrections, corrections)
        deliver(results, staged)
    warnings = (*survey.warnings, *assumed, *remarks_on(results), *_unseen_warning(unseen))
    return ApplyResult(tuple(folder / cloud.name for cloud in sources), count, uncovered, warnings)


def _sample(cloud: SurveyCloud) -> tuple[Floats, Floats]:
    starts = {0} if cloud.count < 1_000_000 else {0, cloud.count // 2, cloud.count - 1000}
    runs = [cloud.read_all(start, min(cloud.count, start + 1000)) for start in sorted(starts)]
    return np.vstack([run.xyz for run in runs]), np.concatenate([run.time for run in runs])


def _unseen_warning(names: list[str]) -> list[str]:
    if not names:
        return []
    return [
        f"{listed(names)}: the adjustment had no points from some of these times, so their correction is only carried "
        "on from others. Include these clouds in `adjust` to make them agree."
    ]


def _refuse_other_place(
    cloud: SurveyCloud, points: Floats, time: Floats, corrections: Corrections, path: PathLike
) -> None:
    """Week seconds repeat, so the right times do not prove the right drive."""
    covered = corrections.covers(time)
    distance = np.linalg.norm(points - corrections.at(corrections.pivot, time), axis=1)[covered]
    if len(distance) and np.median(distance) > _FARTHEST:
        raise InputError(
            f"{cloud.path} lies {np.median(distance) / 1000:,.0f} km from where {path} has the scanner at its times. "
            "Use the corrections of this drive, and clouds in the same coordinate system."
        )


def _other_time(clouds: list[SurveyCloud], corrections: Corrections, path: PathLike) -> InputError:
    cloud = next(cloud for cloud in clouds if cloud.count)
    return InputError(
        f"{path} corrects the times {corrections.time[0]:.1f} to {corrections.time[-1]:.1f}, but no point was scanned "
        f"then: {cloud.path} starts at {cloud.read_all(0, 1).time[0]:.1f}. Use the corrections of this drive."
    )
