"""A trusted cloud as patches that never move."""

from __future__ import annotations

from dataclasses import dataclass
from itertools import chain
from pathlib import Path

import numpy as np

from scanweld.adjust.patches.planes import Patches
from scanweld.adjust.patches.reduction import reduce_points
from scanweld.adjust.patches.scale import SLICE_LENGTH, scale_for
from scanweld.arrays import Floats
from scanweld.geometry.columns import PointColumns
from scanweld.io.clouds.whole import stream_points
from scanweld.io.systems.crs import common_frame
from scanweld.io.systems.frame import Frame
from scanweld.progress import SILENT, Tracker
from scanweld.settings.inputs import InputSettings


@dataclass(frozen=True, eq=False)
class ReferenceTask:
    """One file of the reference, within the `bounds` of the survey, of which `example` is one file."""

    path: Path
    example: Path
    frame: Frame
    bounds: Floats
    inputs: InputSettings

    def __call__(self, tracker: Tracker = SILENT) -> Patches:
        own_frame, blocks = stream_points(self.path, self.inputs, tracker.part("", 0, 0))
        common_frame({self.example: self.frame, self.path: own_frame})
        in_metres = map(self.frame.to_metres, blocks) if own_frame == Frame() else blocks
        near = (points[((points >= self.bounds[0]) & (points <= self.bounds[1])).all(axis=1)] for points in in_metres)
        timeless = (PointColumns(points, np.zeros(len(points))) for points in near if len(points))
        if (first := next(timeless, None)) is None:
            return Patches.join([])
        return reduce_points(chain([first], timeless), scale_for([(first, 1.0)], None, SLICE_LENGTH))
