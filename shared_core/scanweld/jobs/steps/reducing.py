"""Run the first pass over a survey and its reference on the workers."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, fields, replace
from functools import partial
from operator import methodcaller
from pathlib import Path
from typing import Any

import numpy as np

from scanweld.adjust.calibration.telling import Visits, tell_scanners, visits_of
from scanweld.adjust.control.points import landmarks_of
from scanweld.adjust.districts.parcels import Parcel, pack
from scanweld.adjust.districts.shelf import Drawer
from scanweld.adjust.joint.reduced import ReducedReference, ReducedSurvey
from scanweld.adjust.patches.blocks import Block
from scanweld.adjust.patches.dividing import divide
from scanweld.adjust.patches.paint import PaintSample, plan_paint
from scanweld.adjust.patches.planes import PLANE, Patches
from scanweld.adjust.patches.reduction import ReduceTask, Reduction, TimeSlices, join_slices
from scanweld.adjust.patches.sample import PointSample
from scanweld.adjust.patches.scale import choose_scale
from scanweld.adjust.ties.jumps import find_jumps
from scanweld.errors import InputError
from scanweld.geometry.control import ControlPoint
from scanweld.geometry.sampling import scramble
from scanweld.io.survey.cloud import SurveyCloud
from scanweld.io.survey.opening import Survey
from scanweld.jobs.steps.reference import ReferenceTask
from scanweld.jobs.steps.resume import ResumeStore
from scanweld.jobs.steps.workers import Task, Workers
from scanweld.progress import Tracker
from scanweld.settings.adjust import AdjustSettings
from scanweld.settings.inputs import InputSettings

WORTH_KEEPING = 200_000_000  # points; a smaller survey is read again within a minute
_ALL_SHOWN = 2_000_000  # points up to which the client sees all patches; of a larger survey it sees as many


def reduce_survey(
    survey: Survey,
    control: Sequence[ControlPoint],
    settings: AdjustSettings,
    workers: Workers,
    store: ResumeStore,
    drawer: Drawer,
    tracker: Tracker,
) -> ReducedSurvey:
    """The parcels go in the `drawer`."""
    targets, landmarks = [point.surveyed for point in control if point.target], landmarks_of(control)
    markings, jumps = settings.markings and settings.method == "joint", find_jumps(survey.trajectory)
    probes: list[Task[Any]] = [
        partial(choose_scale, survey.clouds, settings.voxel, settings.knot_spacing, settings.scanners),
        partial(plan_paint, survey.clouds, markings, targets, settings.max_drift),
    ]
    scale, paint = workers.run(probes, None, tracker.part("", 0, 0.02))
    scale = replace(scale, cuts=tuple(time for jump in jumps for time in (jump.source_time, jump.target_time)))
    mapping = partial(workers.run, sizes=None, tracker=tracker.part("", 0.02, 0.02))
    planned = [
        (cloud, ReduceTask(cloud, portion, scale, landmarks, paint))
        for cloud in survey.clouds
        for portion in divide(cloud, mapping)
    ]
    sizes = [task.portion.count for _, task in planned]
    tasks = [_Stored(cloud, task, store) if sum(sizes) > WORTH_KEEPING else task for cloud, task in planned]
    parts = workers.run(
        [partial(_packed, task, sum(sizes), drawer) for task in tasks], sizes, tracker.part("", 0.02, 1)
    )
    named = [(cloud.name, part) for (cloud, _), part in zip(planned, parts, strict=True)]
    visits = [(file, own) for file, part in named for own in part.visits]
    scanners = tell_scanners(visits, scale.split_by, insist=settings.scanners != "auto")
    for file, part in named:
        part.rest.sightings[:, 3] = scanners.of_labels(part.rest.sightings[:, 3].astype(np.int64), file)

    def numbering(file: str) -> Callable[[Any], Any]:
        return methodcaller("numbered", scanners, file)

    return ReducedSurvey(
        scale=scale,
        scanners=scanners,
        jumps=jumps,
        patches=[own.finished_by(numbering(file)) for file, part in named for own in part.patches],
        some=Patches.join([part.rest.patches for part in parts]),
        planes=sum(part.planes for part in parts),
        slices=join_slices([part.rest.slices for part in parts], scale.slice_length),
        blocks=list({(file, block.start): block for file, part in named for block in part.rest.blocks}.values()),
        sightings=np.vstack([part.rest.sightings for part in parts]),
        sample=[own.finished_by(numbering(file)) for file, part in named for own in part.sample],
        markings=[own.finished_by(numbering(file)) for file, part in named for own in part.markings],
        targets=PaintSample.join([part.rest.targets.numbered(scanners, file) for file, part in named]),
    )


def reduce_reference(
    paths: Sequence[Path],
    survey: Survey,
    margin: float,
    inputs: InputSettings,
    workers: Workers,
    drawer: Drawer,
    tracker: Tracker,
) -> ReducedReference:
    corners = np.vstack([cloud.bounds for cloud in survey.clouds if cloud.count])
    bounds = np.array([corners.min(axis=0) - margin, corners.max(axis=0) + margin])
    example = survey.clouds[0].path
    tasks = [ReferenceTask(path.absolute(), example, survey.frame, bounds, inputs, drawer) for path in paths]
    parts = [part for part in workers.run(tasks, None, tracker) if part.patches]
    if not parts:
        raise InputError(
            f"The reference {paths[0]} has no flat surface where the survey is. "
            "Check that both are in the same coordinate system, heights included."
        )
    patches, sample = ([own for part in parts for own in getattr(part, name)] for name in ("patches", "sample"))
    return ReducedReference(patches, sample, float(np.median([part.noise for part in parts])))


@dataclass(frozen=True, eq=False)
class _Packed:
    """The `rest` of a reduction has only some of its patches, and none of its sample or markings."""

    patches: list[Parcel[Patches]]
    sample: list[Parcel[PointSample]]
    markings: list[Parcel[PaintSample]]
    planes: int
    visits: list[Visits]
    rest: Reduction


def _packed(task: Task[Reduction], points: int, drawer: Drawer, tracker: Tracker) -> _Packed:
    """`points` is the whole survey's number."""
    found = task(tracker)
    patches, planes = found.patches, np.flatnonzero(found.patches.kind == PLANE)
    is_shown = scramble(patches.time.view(np.int64) + np.arange(len(patches))) < _ALL_SHOWN / points
    is_shown[planes[:1]] = True
    rest = replace(found, patches=patches.select(is_shown), sample=PointSample.join([]), markings=PaintSample.join())
    parcels = pack(patches, drawer), pack(found.sample, drawer), pack(found.markings, drawer)
    return _Packed(*parcels, len(planes), visits_of(patches, points), rest)


@dataclass(frozen=True, eq=False)
class _Stored:
    """A task whose result is taken from the store, or put there."""

    cloud: SurveyCloud
    task: ReduceTask
    store: ResumeStore

    def __call__(self, tracker: Tracker) -> Reduction:
        task = self.task
        key = self.store.key(
            self.cloud,
            task.portion.blocks,
            task.portion.box,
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
