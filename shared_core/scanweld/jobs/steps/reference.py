"""A trusted cloud as patches that never move, and as a sample to judge the result on."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import chain
from pathlib import Path

import numpy as np

from scanweld.adjust.districts.parcels import pack
from scanweld.adjust.districts.shelf import Drawer
from scanweld.adjust.joint.reduced import ReducedReference
from scanweld.adjust.patches.planes import PLANE, typical_noise
from scanweld.adjust.patches.reduction import reduce_points
from scanweld.adjust.patches.sample import Sampler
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
    drawer: Drawer

    def __call__(self, tracker: Tracker = SILENT) -> ReducedReference:
        own_frame, blocks = stream_points(self.path, self.inputs, tracker.part("", 0, 0))
        common_frame({self.example: self.frame, self.path: own_frame})
        in_metres = map(self.frame.to_metres, blocks) if own_frame == Frame() else blocks
        near = (points[((points >= self.bounds[0]) & (points <= self.bounds[1])).all(axis=1)] for points in in_metres)
        timeless = (PointColumns(points, np.zeros(len(points))) for points in near if len(points))
        if (first := next(timeless, None)) is None:
            return ReducedReference()
        scale = scale_for([(first, 1.0)], None, SLICE_LENGTH)
        sampler = Sampler(scale)

        def sampled() -> Iterator[PointColumns]:
            for block in chain([first], timeless):
                sampler.add(block)
                yield block

        patches = reduce_points(sampled(), scale)
        if not len(patches := patches.select(patches.kind == PLANE)):
            return ReducedReference()
        parcels = pack(replace(patches, scanner=patches.scanner.astype(np.int8)), self.drawer)
        return ReducedReference(parcels, pack(sampler.sample(), self.drawer), typical_noise(patches))
