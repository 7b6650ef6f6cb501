"""Replay stored corrections on clouds of the same drive."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from scanweld.adjust.corrections import Corrections
from scanweld.adjust.corrections_file import read_corrections
from scanweld.errors import InputError
from scanweld.io.crs import common_frame
from scanweld.io.outputs import Outputs, PathLike
from scanweld.io.settings import DETECT, InputSettings
from scanweld.io.survey import SurveyCloud, open_survey
from scanweld.jobs.resume import open_shelf, sweep_killed_run
from scanweld.jobs.rewriting import deliver, remarks_on, rewrite_clouds
from scanweld.jobs.workers import open_workers, reachable
from scanweld.progress import Progress, Tracker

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
        return "\n".join(lines + [f"Warning: {warning}" for warning in self.warnings])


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
    ):
        frame, assumed = common_frame({Path(corrections): stored.frame, survey.clouds[0].path: survey.frame})
        sources = [replace(cloud, frame=frame) for cloud in survey.clouds]
        sweep_killed_run(folder)
        with Outputs([corrections, *survey.input_paths]) as outputs:
            staged = [outputs.stage(folder / cloud.name) for cloud in sources]
            for cloud in sources:
                opening.check()
                _refuse_other_place(cloud, stored.corrections, corrections)
            with open_shelf(folder) as shelf:
                writing = tracker.part("Writing the clouds", 0.03, 1)
                results = rewrite_clouds(sources, stored.corrections, [], workers, shelf, writing)
                points, uncovered = sum(cloud.count for cloud in sources), sum(done.uncovered for done in results)
                if uncovered == points:
                    raise _other_time(sources, stored.corrections, corrections)
                deliver(results, staged)
    warnings = (*survey.warnings, *assumed, *remarks_on(results))
    return ApplyResult(tuple(folder / cloud.name for cloud in sources), points, uncovered, warnings)


def _refuse_other_place(cloud: SurveyCloud, corrections: Corrections, path: PathLike) -> None:
    """Week seconds repeat, so the right times do not prove the right drive."""
    if not cloud.count:
        return
    points, time = cloud.read(0, min(cloud.count, 1000))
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
        f"then: {cloud.path} starts at {cloud.read(0, 1)[1][0]:.1f}. Use the corrections of this drive."
    )
