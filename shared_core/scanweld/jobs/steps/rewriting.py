"""Run the last pass over a survey on the workers: move every point, and write each cloud."""

from __future__ import annotations

import os
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from scanweld.adjust.model.corrections import Corrections
from scanweld.arrays import Floats
from scanweld.compare.sections import Place, cut_sections
from scanweld.io.survey.cloud import SurveyCloud
from scanweld.jobs.steps.resume import ResumeStore, digest
from scanweld.jobs.steps.workers import Workers
from scanweld.progress import Tracker

_SMALL = 1_000_000  # points; a larger cloud keeps all cores busy by itself
_MOST_WARNINGS = 5


@dataclass(frozen=True, eq=False)
class Rewritten:
    """`path` is on the shelf. `uncovered` counts the points at times for which there is no correction."""

    path: Path
    warnings: list[str]
    cuts: Floats
    uncovered: int


def rewrite_clouds(
    clouds: Sequence[SurveyCloud],
    corrections: Corrections,
    places: Sequence[Place],
    workers: Workers,
    shelf: ResumeStore,
    tracker: Tracker,
) -> list[Rewritten]:
    """Also cuts the report's cross-sections at `places`, while the points pass by."""
    recipe = digest(corrections.time, corrections.pivot, corrections.state, places)
    tasks = [_RewriteTask(cloud, corrections, places, shelf, shelf.key(cloud, recipe)) for cloud in clouds]
    shared = [task for task in tasks if workers.cluster or task.cloud.count <= _SMALL]
    sizes, total = [task.cloud.count for task in shared], max(sum(cloud.count for cloud in clouds), 1)
    done = sum(sizes)
    results = dict(zip(shared, workers.run(shared, sizes, tracker.part("", 0, done / total)), strict=True))
    for task in tasks:
        if task not in results:
            results[task] = task(tracker.part("", done / total, (done + task.cloud.count) / total))
            done += task.cloud.count
    return [results[task] for task in tasks]


def deliver(results: Sequence[Rewritten], staged: Sequence[Path]) -> None:
    """Move the clouds from the shelf to their outputs, as the very last step."""
    for result, path in zip(results, staged, strict=True):
        os.replace(result.path, path)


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
    shelf: ResumeStore
    key: Path

    def __call__(self, tracker: Tracker) -> Rewritten:
        stored = self.shelf.load(self.key)
        if stored and self.key.exists() and self.key.stat().st_size == stored["size"]:
            return Rewritten(self.key, stored["warnings"].tolist(), stored["cuts"], int(stored["uncovered"]))
        mover = _Mover(self.corrections, self.places)
        with self.shelf.writing(self.key, Path(self.cloud.name).suffix) as partial:
            warnings = self.cloud.rewrite(partial, mover, tracker)
        blocks = [mover.blocks[name] for name in sorted(mover.blocks)]
        cuts = np.concatenate([cut for cut, _ in blocks] or [np.empty((0, 6))])
        uncovered = sum(count for _, count in blocks)
        size = self.key.stat().st_size
        self.shelf.save(self.key, warnings=np.array(warnings, str), cuts=cuts, uncovered=uncovered, size=size)
        return Rewritten(self.key, warnings, cuts, uncovered)


@dataclass(frozen=True, eq=False)
class _Mover:
    """Notes each block once, although a block is moved again when the file's offset has to change."""

    corrections: Corrections
    places: Sequence[Place]
    blocks: dict[str, tuple[Floats, int]] = field(default_factory=dict)

    def __call__(self, points: Floats, time: Floats) -> Floats:
        moved = self.corrections.move(points, time)
        name = digest(len(time), time[::997], points[::997])
        self.blocks[name] = cut_sections(self.places, points, moved, time), self.corrections.count_uncovered(time)
        return moved
