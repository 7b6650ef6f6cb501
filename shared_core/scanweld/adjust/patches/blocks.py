"""Where and when each block of a survey's files lies, so that a window reads only the blocks that it needs."""

from __future__ import annotations

from collections.abc import Collection, Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from scanweld.arrays import Floats
from scanweld.geometry.columns import Column, PointColumns
from scanweld.parallel import ordered_map
from scanweld.progress import SILENT, Tracker


class BlockCloud(Protocol):
    """A cloud that can be read by the block, from any thread or process."""

    @property
    def name(self) -> str: ...

    @property
    def count(self) -> int: ...

    def blocks(self) -> list[tuple[int, int]]:
        """The start and stop of ranges that are cheap to read, and that together are the cloud."""

    def read(self, start: int, stop: int, columns: Collection[Column] = ()) -> PointColumns:
        """Points in metres, their times on the survey's clock, and those of `columns` that the cloud has.

        Withheld and noise points are left out, so there may be fewer than asked for, or none.
        """


@dataclass(frozen=True, eq=False)
class Block:
    """The points from `start` to `stop` of a cloud, with their range of times and their bounding box."""

    cloud: BlockCloud
    start: int
    stop: int
    first_time: float
    last_time: float
    low: Floats
    high: Floats

    @classmethod
    def around(cls, cloud: BlockCloud, start: int, stop: int, points: PointColumns) -> Block:
        if not len(points):
            return cls(cloud, start, stop, np.nan, np.nan, np.full(3, np.nan), np.full(3, np.nan))
        time = points.time
        low, high = np.array([(axis.min(), axis.max()) for axis in points.xyz.T]).T
        return cls(cloud, start, stop, float(np.fmin.reduce(time)), float(np.fmax.reduce(time)), low, high)

    def read(self, columns: Collection[Column] = ()) -> PointColumns:
        return self.cloud.read(self.start, self.stop, columns)


def index_blocks(clouds: Sequence[BlockCloud], tracker: Tracker = SILENT) -> list[Block]:
    """Read the clouds once, and describe each block."""

    def describe(task: tuple[BlockCloud, int, int]) -> Block:
        cloud, start, stop = task
        return Block.around(cloud, start, stop, cloud.read(start, stop))

    tasks = [(cloud, start, stop) for cloud in clouds for start, stop in cloud.blocks()]
    return list(ordered_map(describe, tracker.over(tasks), tracker))
