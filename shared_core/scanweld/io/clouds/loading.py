"""A cloud of any format in memory, in file coordinates, with the user's options applied to its frame."""

from __future__ import annotations

from dataclasses import replace
from pathlib import Path

import numpy as np

from scanweld.arrays import Floats, Mask
from scanweld.errors import InputError
from scanweld.geometry.columns import Column
from scanweld.geometry.sampling import sample
from scanweld.io.clouds.flags import FLAGS
from scanweld.io.clouds.kinds import STREAMED, cloud_format, read_contents
from scanweld.io.clouds.las_access import Scratch, open_las, sampled_points, trusted_bounds
from scanweld.io.formats.contents import Contents, Fields, check_count
from scanweld.io.las.georeference import stated_frame
from scanweld.io.las.reader import LasFile
from scanweld.io.las.rewrite import BLOCK_POINTS
from scanweld.io.systems.crs import settle_frame
from scanweld.io.systems.frame import Frame
from scanweld.io.systems.plausibility import may_be_millimetres, refuse_millimetres, rounding_warning, scale_warning
from scanweld.parallel import ordered_map
from scanweld.progress import Tracker
from scanweld.settings.inputs import InputSettings

FIRST_POINTS = 2000  # enough to see how coordinates were rounded, and quick to decode


def las_frame(path: Path, file: LasFile, inputs: InputSettings) -> tuple[Frame, list[str]]:
    """The frame of a LAS file with the user's options applied, and warnings."""
    stated, problems = stated_frame(file.layout)
    bounds = trusted_bounds(file)
    frame, warnings = settle_frame(path, stated, bounds, inputs)
    if may_be_millimetres(bounds, frame, inputs):
        refuse_millimetres(path, sampled_points(file), frame, inputs)
    first = file.read(0, FIRST_POINTS, np.ones(3)).xyz
    warnings += rounding_warning(path, first, frame, file.layout.scales[:2].max()) + scale_warning(path, bounds, frame)
    return frame, warnings + ([] if inputs.crs else problems)


def usable_points(points: Floats) -> Mask:
    x, y, z = points.T
    return np.isfinite(x) & np.isfinite(y) & np.isfinite(z) & ((x != 0) | (y != 0) | (z != 0))


def load(
    path: Path, inputs: InputSettings, tracker: Tracker, scan: int | None, attributes: bool, intensity: bool = False
) -> tuple[Contents, list[str]]:
    if cloud_format(path) not in STREAMED:
        return load_whole(path, inputs, tracker, scan)
    columns: list[Column] = [*FLAGS, "intensity"] if intensity else [*FLAGS]
    with Scratch() as scratch:
        file = open_las(path, scratch, tracker)
        check_count(path, file.layout.count)
        frame, warnings = las_frame(path, file, inputs)
        try:
            points = np.empty((file.layout.count, 3))
            fields: Fields = {} if file.layout.time_at is None else {"gps_time": np.empty(len(points))}
            fields |= {name: np.empty(len(points), np.uint8) for name in FLAGS}
            fields |= {"intensity": np.empty(len(points), np.uint16)} if intensity else {}
        except MemoryError:
            raise InputError(
                f"{path} does not fit in memory. Crop or thin it, for example with a PDAL pipeline."
            ) from None

        def fill(block: tuple[int, int]) -> None:
            part = file.read(*block, np.ones(3), columns)
            points[slice(*block)] = part.xyz
            for name in columns:
                fields[name][slice(*block)] = part.columns[name]
            if "gps_time" in fields:
                fields["gps_time"][slice(*block)] = part.time

        blocks = file.blocks(BLOCK_POINTS)
        for done, _ in enumerate(ordered_map(fill, blocks, tracker), 1):
            tracker.report(done / len(blocks))
        if attributes:
            from scanweld.io.clouds.las_attributes import read_fields

            fields = read_fields(file)
    return Contents(points, fields, frame), warnings


def load_whole(
    path: Path, inputs: InputSettings, tracker: Tracker, scan: int | None = None
) -> tuple[Contents, list[str]]:
    """A cloud that is not streamed, with the user's options applied to its frame, and warnings."""
    contents = read_contents(path, inputs, tracker, scan)
    bounds, some = bounds_of(contents.points), sample(contents.points, 10 * FIRST_POINTS)
    frame, warnings = settle_frame(path, contents.frame, bounds, inputs)
    refuse_millimetres(path, some[usable_points(some)], frame, inputs)
    warnings += rounding_warning(path, some, frame) + scale_warning(path, bounds, frame)
    return replace(contents, frame=frame), [*contents.warnings, *warnings]


def bounds_of(points: Floats) -> Floats:
    points = points[usable_points(points)]
    return np.array([points.min(axis=0), points.max(axis=0)]) if len(points) else np.zeros((2, 3))
