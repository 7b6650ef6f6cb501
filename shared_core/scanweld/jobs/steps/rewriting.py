"""Run the last pass over a survey on the workers: move every point, and write each cloud."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

import numpy as np

from scanweld.adjust.model.corrections import Corrections
from scanweld.adjust.model.scanners import ANY
from scanweld.arrays import Floats
from scanweld.compare.sections import Place, cut_sections
from scanweld.geometry.columns import PointColumns
from scanweld.io.clouds.flags import FLAGS, is_rejected
from scanweld.io.files.outputs import Outputs
from scanweld.io.results.calibration import calibration_numbers
from scanweld.io.results.corrections import Witnesses
from scanweld.io.survey.cloud import SurveyCloud
from scanweld.jobs.steps.resume import ResumeStore, digest
from scanweld.jobs.steps.witnesses import refuse_corrected
from scanweld.jobs.steps.workers import Workers
from scanweld.progress import Tracker

_SMALL = 1_000_000  # points; a larger cloud keeps all cores busy by itself
_MOST_WARNINGS = 5


@dataclass(frozen=True, eq=False)
class Rewritten:
    """`path` is in the store. `uncovered` counts the points at times for which there is no correction."""

    path: Path
    warnings: list[str]
    cuts: Floats
    uncovered: int


def rewrite_clouds(
    clouds: Sequence[SurveyCloud],
    corrections: Corrections,
    places: Sequence[Place],
    workers: Workers,
    store: ResumeStore,
    tracker: Tracker,
    witnesses: Witnesses | None = None,
) -> list[Rewritten]:
    """Also cuts the report's cross-sections at `places` and looks for `witnesses`, while the points pass by."""
    recipe = digest(corrections.time, corrections.pivot, corrections.state, places)
    if calibration := corrections.calibration:
        recipe = digest(recipe, calibration.scanners, calibration_numbers(calibration))
    tasks = [_RewriteTask(cloud, corrections, places, store, store.key(cloud, recipe), witnesses) for cloud in clouds]
    shared = [task for task in tasks if workers.cluster or task.cloud.count <= _SMALL]
    sizes, total = [task.cloud.count for task in shared], max(sum(cloud.count for cloud in clouds), 1)
    done = sum(sizes)
    results = dict(zip(shared, workers.run(shared, sizes, tracker.part("", 0, done / total)), strict=True))
    for task in tasks:
        if task not in results:
            results[task] = task(tracker.part("", done / total, (done + task.cloud.count) / total))
            done += task.cloud.count
    return [results[task] for task in tasks]


def deliver(results: Sequence[Rewritten], staged: Sequence[Path], outputs: Outputs) -> None:
    """Move the clouds from the store to their outputs, as the very last step."""
    for result, path in zip(results, staged, strict=True):
        outputs.adopt(result.path, path)


def remarks_on(results: Sequence[Rewritten]) -> list[str]:
    warnings = [warning for result in results for warning in result.warnings]
    if len(warnings) > _MOST_WARNINGS + 1:
        warnings[_MOST_WARNINGS:] = [f"There are {len(warnings) - _MOST_WARNINGS:,} more such remarks on the outputs."]
    if uncovered := sum(result.uncovered for result in results):
        warnings.append(f"{uncovered:,} points have a time for which there is no correction. They were left in place.")
    return warnings


@dataclass(frozen=True, eq=False)
class _RewriteTask:
    cloud: SurveyCloud
    corrections: Corrections
    places: Sequence[Place]
    store: ResumeStore
    key: Path
    witnesses: Witnesses | None

    def __call__(self, tracker: Tracker) -> Rewritten:
        stored = self.store.load(self.key)
        if stored and self.key.exists() and self.key.stat().st_size == stored["size"]:
            return Rewritten(self.key, stored["warnings"].tolist(), stored["cuts"], int(stored["uncovered"]))
        mover = _Mover(self.cloud, self.corrections, self.places, self.witnesses)
        with self.store.writing(self.key, Path(self.cloud.name).suffix) as partial:
            columns = {*(FLAGS if self.places else ()), *self.corrections.scanners.columns}
            warnings = self.cloud.rewrite(partial, mover, tracker, columns, mover.turn)
        notes = [mover.notes[name] for name in sorted(mover.notes)]
        cuts = np.concatenate([note.cuts for note in notes] or [np.empty((0, 6))])
        uncovered = sum(note.uncovered for note in notes)
        if outside := sum(note.outside_trajectory for note in notes):
            warnings.append(
                f"{outside:,} of the {self.cloud.count:,} points of {self.cloud.name} lie outside the trajectory's "
                "time span. They are kept."
            )
        if strangers := sum(note.of_unknown_scanner for note in notes):
            warnings.append(
                f"{strangers:,} points of {self.cloud.name} are of a scanner that was not calibrated. They get the "
                "mean calibration of the others."
            )
        size = self.key.stat().st_size
        self.store.save(self.key, warnings=np.array(warnings, str), cuts=cuts, uncovered=uncovered, size=size)
        return Rewritten(self.key, warnings, cuts, uncovered)


class _BlockNote(NamedTuple):
    cuts: Floats
    uncovered: int
    outside_trajectory: int
    of_unknown_scanner: int


@dataclass(frozen=True, eq=False)
class _Mover:
    """Notes each block once, although a block is moved again when the file's offset has to change."""

    cloud: SurveyCloud
    corrections: Corrections
    places: Sequence[Place]
    witnesses: Witnesses | None
    notes: dict[str, _BlockNote] = field(default_factory=dict)

    def turn(self, directions: Floats, time: Floats) -> Floats:
        covered = self.corrections.covers(time)[:, None]
        return np.where(covered, self.corrections.rotate(directions, np.nan_to_num(time)), directions)

    def __call__(self, points: PointColumns) -> Floats:
        xyz, time = points.xyz, points.time
        if self.witnesses:
            refuse_corrected(self.cloud, points, self.witnesses)
        scanner = self.corrections.scanners.of(points, self.cloud.name)
        moved = self.corrections.correct(xyz, time, scanner)
        rejected = is_rejected(points.columns, len(points))
        shown = ~rejected if rejected.any() else slice(None)
        self.notes[digest(len(time), time[::997], xyz[::997])] = _BlockNote(
            cut_sections(self.places, xyz[shown], moved[shown], time[shown]),
            self.corrections.count_uncovered(time),
            self.cloud.count_outside_trajectory(time),
            int(np.count_nonzero(scanner == ANY)),
        )
        return moved
