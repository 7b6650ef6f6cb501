"""Run the first pass over a survey and its reference on the workers."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, fields, replace
from functools import partial
from pathlib import Path

import numpy as np

from scanweld.adjust.calibration.telling import tell_scanners
from scanweld.adjust.control.points import landmarks_of
from scanweld.adjust.model.scanners import Scanners
from scanweld.adjust.patches.blocks import Block
from scanweld.adjust.patches.paint import PaintSample, plan_paint
from scanweld.adjust.patches.planes import Patches, PatchScale
from scanweld.adjust.patches.reduction import ReduceTask, Reduction, TimeSlices, join_reductions, plan_tasks
from scanweld.adjust.patches.sample import PointSample
from scanweld.adjust.patches.scale import choose_scale
from scanweld.adjust.ties.jumps import find_jumps
from scanweld.errors import InputError
from scanweld.geometry.control import ControlPoint
from scanweld.io.survey.cloud import SurveyCloud
from scanweld.io.survey.opening import Survey
from scanweld.jobs.steps.reference import ReferenceTask
from scanweld.jobs.steps.resume import ResumeStore
from scanweld.jobs.steps.workers import Workers
from scanweld.progress import Tracker
from scanweld.settings.adjust import AdjustSettings
from scanweld.settings.inputs import InputSettings

WORTH_KEEPING = 200_000_000  # points; a smaller survey is read again within a minute


def reduce_survey(
    survey: Survey,
    control: Sequence[ControlPoint],
    settings: AdjustSettings,
    workers: Workers,
    store: ResumeStore,
    tracker: Tracker,
) -> tuple[Reduction, PatchScale, Scanners]:
    probe = partial(choose_scale, survey.clouds, settings.voxel, settings.knot_spacing, settings.scanners)
    (scale,) = workers.run([probe], [1], tracker.part("", 0, 0.02))
    scale = replace(
        scale,
        cuts=tuple(time for jump in find_jumps(survey.trajectory) for time in (jump.source_time, jump.target_time)),
    )
    targets, landmarks = [point.surveyed for point in control if point.target], landmarks_of(control)
    markings = settings.markings and settings.method == "joint"
    planning = partial(plan_paint, survey.clouds, markings, targets, settings.max_drift)
    (paint,) = workers.run([planning], [1], tracker.part("", 0.02, 0.02))
    planned = [(cloud, task) for cloud in survey.clouds for task in plan_tasks(cloud, scale, landmarks, paint)]
    tasks = [task for _, task in planned]
    sizes = [task.blocks[-1][1] - task.blocks[0][0] for task in tasks]
    kept = [_Kept(cloud, task, store) for cloud, task in planned] if sum(sizes) > WORTH_KEEPING else None
    parts: list[Reduction] = workers.run(kept or tasks, sizes, tracker.part("", 0.02, 1))
    files = [cloud.name for cloud, _ in planned]
    labelled = [(file, part.patches) for file, part in zip(files, parts, strict=True)]
    scanners = tell_scanners(labelled, scale.split_by, insist=settings.scanners != "auto")
    parts = [part.numbered(scanners, file) for file, part in zip(files, parts, strict=True)]
    return join_reductions(parts, scale), scale, scanners


def reduce_reference(
    paths: Sequence[Path], survey: Survey, margin: float, inputs: InputSettings, workers: Workers, tracker: Tracker
) -> tuple[Patches, PointSample]:
    corners = np.vstack([cloud.bounds for cloud in survey.clouds if cloud.count])
    bounds = np.array([corners.min(axis=0) - margin, corners.max(axis=0) + margin])
    tasks = [ReferenceTask(path.absolute(), survey.clouds[0].path, survey.frame, bounds, inputs) for path in paths]
    parts = workers.run(tasks, [1] * len(tasks), tracker)
    patches = Patches.join([own for own, _ in parts])
    if not len(patches):
        raise InputError(
            f"The reference {paths[0]} has no flat surface where the survey is. "
            "Check that both are in the same coordinate system, heights included."
        )
    return patches, PointSample.join([sample for _, sample in parts])


@dataclass(frozen=True, eq=False)
class _Kept:
    """A task whose result is taken from the store, or put there."""

    cloud: SurveyCloud
    task: ReduceTask
    store: ResumeStore

    def __call__(self, tracker: Tracker) -> Reduction:
        task = self.task
        key = self.store.key(
            self.cloud,
            task.blocks,
            task.scale,
            task.landmarks,
            task.paint,
            [field.name for field in (*fields(Patches), *fields(PointSample))],
        )
        if stored := self.store.load(key):
            return Reduction(
                Patches(*(stored[f"patch_{field.name}"] for field in fields(Patches))),
                TimeSlices(*(stored[f"slice_{field.name}"] for field in fields(TimeSlices))),
                [Block(task.cloud, int(b[0]), int(b[1]), b[2], b[3], b[4:7], b[7:]) for b in stored["blocks"]],
                stored["sightings"],
                PointSample(*(stored[f"sample_{field.name}"] for field in fields(PointSample))),
                *(PaintSample.from_arrays(stored, prefix) for prefix in ("marking_", "target_")),
            )
        found = task(tracker)
        self.store.save(
            key,
            blocks=[np.r_[b.start, b.stop, b.first_time, b.last_time, b.low, b.high] for b in found.blocks],
            sightings=found.sightings,
            **{f"patch_{name}": values for name, values in vars(found.patches).items()},
            **{f"slice_{name}": values for name, values in vars(found.slices).items()},
            **{f"sample_{name}": values for name, values in vars(found.sample).items()},
            **found.markings.arrays("marking_"),
            **found.targets.arrays("target_"),
        )
        return found
