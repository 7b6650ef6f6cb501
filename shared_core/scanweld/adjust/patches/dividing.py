"""Divide a cloud into portions that are reduced one by one, so that memory does not follow the size of a file."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from scanweld.adjust.districts.parcels import cut_map, inside, overlapping
from scanweld.adjust.patches.blocks import BlockCloud
from scanweld.arrays import Floats
from scanweld.progress import Tracker

PORTION_POINTS = 4_000_000  # few enough to share a cloud among workers, and enough that few voxels are cut in two
_WORTH_MAPPING = 4  # portions; a smaller cloud fits in memory, and is not worth reading once more
_MOST_READS = 3.0  # of the average block; where more portions would share it, they are made larger
_NARROWEST = 30.0  # metres, so that borders cut few surfaces
_RUNS = 128  # in a block, each with its own box: the points jump where one tile or node ends and the next begins
_ORDER_POINTS = 5000  # in each run that shows whether a cloud follows time
_ORDERED_SPAN = 0.05  # of the cloud's time; a run of shuffled or tiled points covers far more

RunAll = Callable[[Sequence[Callable[[Tracker], Floats]]], list[Floats]]


@dataclass(frozen=True, eq=False)
class Portion:
    """About `count` points of a cloud: all of some `blocks`, or those of them in a `box` of the map."""

    blocks: Sequence[tuple[int, int]]
    count: int
    box: Floats | None = None

    @classmethod
    def of(cls, blocks: Sequence[tuple[int, int]]) -> Portion:
        return cls(blocks, blocks[-1][1] - blocks[0][0])


def divide(cloud: BlockCloud, run_all: RunAll) -> list[Portion]:
    """Each point is in one portion. Unless they follow time, a voxel's points may be anywhere in the file."""
    blocks, count = cloud.blocks(), round(cloud.count / PORTION_POINTS)
    if count >= 2 and follows_time(cloud):
        step = -(-len(blocks) // count)
        return [Portion.of(blocks[first : first + step]) for first in range(0, len(blocks), step)]
    if count >= _WORTH_MAPPING:
        found = _by_place(blocks, run_all([partial(_runs_of, cloud, *block) for block in blocks]))
        if len(found) > 1:
            return found
    return [Portion.of(blocks)] if blocks else []


def follows_time(cloud: BlockCloud) -> bool:
    """Whether runs of points from the start, the middle and the end each cover little of the cloud's time."""
    length = min(_ORDER_POINTS, cloud.count // 3)
    runs = [cloud.read(start, start + length).time for start in (0, cloud.count // 2, cloud.count - length)]
    runs = [run for run in runs if len(run)]
    return bool(runs and max(np.ptp(run) for run in runs) <= _ORDERED_SPAN * np.ptp(np.concatenate(runs)))


def _runs_of(cloud: BlockCloud, start: int, stop: int, tracker: Tracker) -> Floats:
    """A column for each run of the block: its number of points, and in plan its first one and its two corners."""
    tracker.check()
    plan = cloud.read(start, stop).xyz.T[:2]
    firsts = np.arange(0, count := plan.shape[1], count // _RUNS + 1)
    corners = (extreme.reduceat(plan, firsts, axis=1) for extreme in (np.minimum, np.maximum))
    return np.vstack([np.diff(firsts, append=count), plan[:, firsts], *corners])


def _by_place(blocks: Sequence[tuple[int, int]], runs: Sequence[Floats]) -> list[Portion]:
    block = np.repeat(np.arange(len(blocks)), [own.shape[1] for own in runs])
    (counts,), spots, low, high = np.split(np.hstack(runs), [1, 3, 5])
    size = PORTION_POINTS
    while True:
        boxes = cut_map(spots, counts, 3 * size // 2, 1.0, _NARROWEST)  # halving then leaves about `size`
        read = [np.unique(block[overlapping(low.T, high.T, box)]) for box in boxes]
        if sum(map(len, read)) <= _MOST_READS * len(blocks):
            break
        size *= 2
    return [
        Portion([blocks[number] for number in own], int(counts[inside(spots, box)].sum()), box)
        for own, box in zip(read, boxes, strict=True)
        if len(own)
    ]
