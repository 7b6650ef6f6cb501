"""Replay stored corrections on clouds of the same drive."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from scanweld.adjust.model.corrections import Corrections
from scanweld.arrays import Floats
from scanweld.errors import InputError
from scanweld.io.files.folder import APPLIED, ResultFolder, corrected_by, write_applied
from scanweld.io.files.outputs import PathLike
from scanweld.io.results.corrections import StoredCorrections, read_corrections
from scanweld.io.survey.cloud import SurveyCloud
from scanweld.io.survey.opening import open_survey
from scanweld.io.systems.crs import common_frame
from scanweld.jobs.steps.calibrating import check_scanners
from scanweld.jobs.steps.resume import open_resume_store
from scanweld.jobs.steps.rewriting import deliver, remarks_on, rewrite_clouds
from scanweld.jobs.steps.witnesses import already_corrected
from scanweld.jobs.steps.workers import open_workers, reachable
from scanweld.progress import Progress, Tracker
from scanweld.settings.inputs import DETECT, InputSettings
from scanweld.summary import summary_of
from scanweld.words import length, listed

_FARTHEST = 10_000.0  # metres from the scanner, beyond any airborne range
_USUAL_REACH = 100.0  # metres that a vehicle's other scanner may see beyond the one that was adjusted
_TOO_FAR = 3  # times that reach
_MOST_NAMED = 5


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
        ResultFolder(folder, [corrections, *survey.input_paths], APPLIED) as outputs,
    ):
        frame, assumed = common_frame({Path(corrections): stored.frame, survey.clouds[0].path: survey.frame})
        sources = [replace(cloud, frame=frame) for cloud in survey.clouds]
        staged = [outputs.stage(folder / cloud.name) for cloud in sources]
        write_applied(outputs.stage(folder / APPLIED), Path(corrections))
        corrected = {place: corrected_by(Path(corrections), place) for place in {c.path.parent for c in sources}}
        unseen, far = [], []
        for cloud in opening.over([cloud for cloud in sources if cloud.count]):
            if cloud.path.name in corrected[cloud.path.parent]:
                raise already_corrected(cloud)
            points, time = _sample(cloud)
            check_scanners(cloud, stored.corrections.scanners, Path(corrections))
            far += _check_place(cloud, points, time, stored, corrections)
            if (stored.corrections.covers(time) & ~stored.scanned[stored.corrections.nearest(time)]).any():
                unseen.append(cloud.name)
        results = rewrite_clouds(
            sources,
            stored.corrections,
            [],
            workers,
            store,
            tracker.part("Writing the clouds", 0.03, 1),
            stored.witnesses,
        )
        count, uncovered = sum(cloud.count for cloud in sources), sum(done.uncovered for done in results)
        if uncovered == count:
            raise _other_time(sources, stored.corrections, corrections)
        deliver(results, staged, outputs)
    warnings = (
        *stored.warnings,
        *survey.warnings,
        *assumed,
        *far[:_MOST_NAMED],
        *remarks_on(results),
        *_unseen_warning(unseen),
        *outputs.warnings,
    )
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


def _check_place(
    cloud: SurveyCloud, points: Floats, time: Floats, stored: StoredCorrections, path: PathLike
) -> list[str]:
    """Week seconds repeat, so the right times do not prove the right drive. Returns a warning, or refuses."""
    corrections, reach = stored.corrections, stored.witnesses.reach if stored.witnesses else None
    covered = corrections.covers(time)
    if not covered.any():
        return []
    distance = float(
        np.median(np.linalg.norm(points[covered] - corrections.at(corrections.pivot, time[covered]), axis=1))
    )
    finding = (
        f"{cloud.path} lies {length(distance)} from where {path} has the scanner at its times. "
        "Use the corrections of this drive, and clouds in the same coordinate system."
    )
    if distance > (_FARTHEST if reach is None else min(_FARTHEST, _TOO_FAR * (_USUAL_REACH + reach))):
        raise InputError(finding)
    return [finding] * (distance > _USUAL_REACH + 2 * (_USUAL_REACH if reach is None else reach))


def _other_time(clouds: list[SurveyCloud], corrections: Corrections, path: PathLike) -> InputError:
    cloud = next(cloud for cloud in clouds if cloud.count)
    return InputError(
        f"{path} corrects the times {corrections.time[0]:.1f} to {corrections.time[-1]:.1f}, but no point was scanned "
        f"then: {cloud.path} starts at {cloud.read_all(0, 1).time[0]:.1f}. Use the corrections of this drive."
    )
