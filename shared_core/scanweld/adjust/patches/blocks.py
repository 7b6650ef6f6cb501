"""Where and when each block of a survey's files lies, so that a window reads only the blocks that it needs."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from scanweld.arrays import Floats
from scanweld.parallel import ordered_map
from scanweld.progress import SILENT, Tracker

if TYPE_CHECKING:
    from scanweld.io.survey.cloud import SurveyCloud
    from scanweld.io.survey.opening import Survey


@dataclass(frozen=True, eq=False)
class Block:
    """The points from `start` to `stop` of a cloud, with their range of times and their bounding box."""

    cloud: SurveyCloud
    start: int
    stop: int
    first_time: float
    last_time: float
    low: Floats
    high: Floats

    @classmethod
    def around(cls, cloud: SurveyCloud, start: int, points: Floats, time: Floats) -> Block:
        low, high = np.array([(axis.min(), axis.max()) for axis in points.T]).T
        return cls(cloud, start, start + len(time), float(np.fmin.reduce(time)), float(np.fmax.reduce(time)), low, high)

    def read(self) -> tuple[Floats, Floats]:
        return self.cloud.read(self.start, self.stop)


def index_blocks(survey: Survey, tracker: Tracker = SILENT) -> list[Block]:
    """Read the survey once, and describe each block."""

    def describe(task: tuple[SurveyCloud, int, int]) -> Block:
        cloud, start, stop = task
        return Block.around(cloud, start, *cloud.read(start, stop))

    tasks = [(cloud, start, stop) for cloud in survey.clouds for start, stop in cloud.blocks()]
    return list(ordered_map(describe, tracker.over(tasks), tracker))
