"""Where clouds with different global shifts start: as they are drawn, or where their coordinates put them."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from scanweld.host import Floats, Frame, transform, usable_points
from scanweld_cloudcompare import console, entities
from scanweld_cloudcompare.entities import Cloud
from scanweld_cloudcompare.origin import origin_of

_GAP = 3.0  # metres between two clouds' boxes that an alignment can still close


def starting_offsets(clouds: Sequence[Cloud], fixed: Cloud, frame: Frame) -> Floats:
    """For each cloud, what to add to its global coordinates, in metres.

    CloudCompare draws local coordinates, so a cloud that was placed by eye is not where its global ones say. But two
    georeferenced clouds that were given different shifts are right as they are, however they are drawn.
    """
    unmoved = np.zeros((len(clouds), 3))
    if all(entities.are_drawn_together(cloud, fixed) for cloud in clouds):
        return unmoved
    boxes, offsets = np.array([_box(cloud) for cloud in clouds]), []
    for cloud, centre in zip(clouds, boxes.mean(axis=1), strict=True):
        offsets.append(transform(entities.to_global(fixed) @ entities.to_local(cloud), centre) - centre)
    boxes, drawn = frame.to_metres(boxes), frame.to_metres(np.array(offsets))
    gain = _count_meeting(boxes + drawn[:, None]) - _count_meeting(boxes)
    by_eye = any(origin.by_hand and not origin.alignment for origin in map(origin_of, clouds))
    is_drawn = gain > 0 or (by_eye and gain == 0)
    how = "as they are drawn" if is_drawn else "from their global coordinates, and not as they are drawn"
    console.say(f"The clouds have different global shifts. They start {how}.")
    return drawn if is_drawn else unmoved


def _box(cloud: Cloud) -> Floats:
    """Without strays."""
    points = entities.global_points(cloud, cloud.size() // 20_000 + 1)
    usable = usable_points(points)
    return np.percentile(points[usable] if usable.any() else np.zeros((1, 3)), [1, 99], axis=0)


def _count_meeting(boxes: Floats) -> int:
    low, high = boxes[:, 0], boxes[:, 1]
    meets = ((low[:, None] <= high + _GAP) & (high[:, None] >= low - _GAP)).all(axis=2)
    return int(np.count_nonzero(meets.sum(axis=1) > 1))
