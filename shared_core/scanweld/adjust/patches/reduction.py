"""The first pass over the clouds: stream the points into patches, and note where the scanner was and when."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field, replace
from functools import lru_cache
from itertools import repeat

import numpy as np

from scanweld.adjust.districts.parcels import inside
from scanweld.adjust.model.scanners import SCANNER_COLUMNS, Scanners, labels_of
from scanweld.adjust.patches.blocks import Block, BlockCloud
from scanweld.adjust.patches.dividing import Portion
from scanweld.adjust.patches.moments import SliceMoments, accumulate, merge
from scanweld.adjust.patches.paint import NO_PAINT, PaintGatherer, PaintPlan, PaintSample
from scanweld.adjust.patches.planes import Patches, PatchScale, fit_patches
from scanweld.adjust.patches.sample import PointSample, Sampler
from scanweld.adjust.patches.sightings import find_sightings
from scanweld.arrays import Floats, Ints
from scanweld.geometry.columns import PointColumns
from scanweld.parallel import core_count
from scanweld.progress import SILENT, Tracker

_RUN = 65_536  # points accumulated at a time, so that the temporaries stay in the cache
_MERGE_VOXELS = 500_000  # so many may wait to be merged, which bounds the memory for points in any order
_LATEST_TIME = 1e11  # seconds; no clock gets there, so a larger time is a mark for none


@dataclass(frozen=True, eq=False)
class TimeSlices:
    """Per slice of time that has points: the first and last time, and the count and mean position of the points."""

    first_time: Floats
    last_time: Floats
    count: Floats
    centre: Floats


@dataclass(frozen=True, eq=False)
class Reduction:
    """`sightings` has a row (landmark, time, distance, scanner) for each slice in which a point lay near a landmark."""

    patches: Patches
    slices: TimeSlices
    blocks: list[Block]
    sightings: Floats
    sample: PointSample
    markings: PaintSample = field(default_factory=PaintSample.join)
    targets: PaintSample = field(default_factory=PaintSample.join)


@dataclass(frozen=True, eq=False)
class ReduceTask:
    """Reduces a portion of one cloud. It can be sent to another machine."""

    cloud: BlockCloud
    portion: Portion
    scale: PatchScale
    landmarks: Floats
    paint: PaintPlan = NO_PAINT

    def __call__(self, tracker: Tracker = SILENT) -> Reduction:
        blocks, slices, sampler = [], [], Sampler(self.scale)
        sightings: list[Floats] = [np.empty((0, 4))]
        paint = PaintGatherer(self.paint, self.scale.split_by, self.portion.count)

        def read() -> Iterator[PointColumns]:
            for start, stop in self.portion.blocks:
                tracker.check()
                points = self.cloud.read(start, stop, Scanners(self.scale.split_by).columns + self.paint.columns)
                blocks.append(Block.around(self.cloud, start, stop, points))
                if (box := self.portion.box) is not None:
                    points = points.take(np.flatnonzero(inside(points.xyz.T, box)))
                points = with_real_times(points)
                if len(points):
                    slices.append(_slices_of(points.xyz, points.time, self.scale.slice_length))
                    sightings.append(find_sightings(self.landmarks, points, blocks[-1], self.scale.split_by))
                    sampler.add(points)
                    paint.add(points, blocks[-1])
                    yield points

        patches = reduce_points(read(), self.scale)
        return Reduction(
            patches,
            join_slices(slices, self.scale.slice_length),
            blocks,
            np.vstack(sightings),
            sampler.sample(),
            paint.markings(),
            paint.targets(),
        )


def with_real_times(points: PointColumns) -> PointColumns:
    is_real = np.abs(points.time) < _LATEST_TIME  # false for NaN too
    return points if is_real.all() else points.select(is_real)


def reduce_points(blocks: Iterable[PointColumns], scale: PatchScale) -> Patches:
    """The patches of a stream of points."""
    running: dict[int, list[_RunningMoments]] = {}
    with ThreadPoolExecutor(min(scale.grids, core_count())) as threads:
        each = threads.map if scale.grids > 1 else map  # several grids come with too few points to fill several tasks
        for points in blocks:
            if scale.share < 1:
                points = points.take(_chosen(len(points), scale.share))
            for label, own in split(points, scale.split_by):
                grids = running.setdefault(label, [_RunningMoments(scale, number) for number in range(scale.grids)])
                list(each(_RunningMoments.add, grids, repeat(own)))
        found = [(label, own) for label in sorted(running) for own in each(_RunningMoments.patches, running[label])]
    return Patches.join([replace(own, scanner=np.full(len(own), label, np.uint16)) for label, own in found])


def split(points: PointColumns, by: str) -> Iterator[tuple[int, PointColumns]]:
    """The points of each label."""
    labels = labels_of(points, SCANNER_COLUMNS.get(by))
    present = np.flatnonzero(np.bincount(labels))
    for label in present:
        own = PointColumns(points.xyz, points.time)
        yield int(label), own if len(present) == 1 else own.take(np.flatnonzero(labels == label))


class _RunningMoments:
    """The moments so far, on one of the grids that lie evenly offset against each other."""

    def __init__(self, scale: PatchScale, number: int) -> None:
        self._scale, self._number = scale, number
        self._parts: list[SliceMoments] = []

    def add(self, points: PointColumns) -> None:
        scale, parts = self._scale, self._parts
        for start in range(0, len(points), _RUN):
            run = points.select(slice(start, start + _RUN))
            parts.append(accumulate(run, scale.voxel, scale.slice_length, scale.cuts, self._number))
        if parts and sum(map(len, parts[1:])) > max(_MERGE_VOXELS, 2 * len(parts[0])):
            self._parts = [merge(parts)]

    def patches(self) -> Patches:
        """Ends the run, and frees its memory."""
        return fit_patches(self._taken(), self._scale) if self._parts else Patches.join([])

    def _taken(self) -> SliceMoments:
        parts, self._parts = self._parts, []
        return merge(parts)


@lru_cache(maxsize=4)
def _chosen(count: int, share: float) -> Ints:
    """A random choice. Every n-th point would always be the same beams of a spinning scanner."""
    return np.flatnonzero(np.random.default_rng(0).random(count, np.float32) < share)


def _slices_of(points: Floats, time: Floats, slice_length: float) -> TimeSlices:
    number = np.floor(time / slice_length)
    if (number[1:] < number[:-1]).any():
        order = np.argsort(number)
        points, time, number = points[order], time[order], number[order]
    starts = np.r_[0, np.flatnonzero(number[1:] != number[:-1]) + 1]
    count = np.diff(starts, append=len(time)).astype(float)
    centre = (np.add.reduceat(points.T, starts, axis=1) / count).T
    return TimeSlices(np.minimum.reduceat(time, starts), np.maximum.reduceat(time, starts), count, centre)


def join_slices(parts: Sequence[TimeSlices], slice_length: float) -> TimeSlices:
    parts = [part for part in parts if len(part.count)]
    if not parts:
        return TimeSlices(np.empty(0), np.empty(0), np.empty(0), np.empty((0, 3)))
    table = np.vstack([np.c_[p.first_time, p.last_time, p.count, p.centre * p.count[:, None]] for p in parts])
    table = table[np.argsort(table[:, 0], kind="stable")]
    starts = np.unique(np.floor(table[:, 0] / slice_length), return_index=True)[1]
    sums = np.add.reduceat(table[:, 2:], starts)
    return TimeSlices(table[starts, 0], np.maximum.reduceat(table[:, 1], starts), sums[:, 0], sums[:, 1:] / sums[:, :1])
