"""A window as a cloud to look at, and as a PDAL pipeline that cuts it at full density."""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path
from typing import cast

import numpy as np

from scanweld.adjust.patches.blocks import Block
from scanweld.adjust.ties.windows import Window
from scanweld.io.clouds.flags import FLAGS, is_rejected
from scanweld.io.clouds.las_attributes import read_records
from scanweld.io.clouds.whole import write_points
from scanweld.io.pdal.pipelines import window_pipeline
from scanweld.io.pdal.runner import Stage
from scanweld.io.survey.cloud import SurveyCloud
from scanweld.io.systems.clock import WEEK
from scanweld.io.systems.frame import Frame
from scanweld.progress import Tracker

_SHOWN = ("intensity", "red", "green", "blue", "classification")  # markings are often all there is to align by
_MOST_POINTS = 5_000_000


def write_window(path: Path, window: Window, blocks: Sequence[Block], frame: Frame, tracker: Tracker) -> int:
    """Returns the number of points. With none, nothing is written."""
    parts: list[dict[str, np.ndarray]] = []
    for block in tracker.over(blocks):
        read = _cloud_of(block).read_all(block.start, block.stop, FLAGS)
        inside = np.flatnonzero(
            (read.time >= window.start) & (read.time <= window.end) & ~is_rejected(read.columns, len(read))
        )
        if len(inside):
            records = read_records(_cloud_of(block).file, block.start, block.stop)
            fields = {name: np.array(records[name]) for name in _SHOWN if name in records.point_format.dimension_names}
            parts.append(
                {name: values[inside] for name, values in (fields | {"xyz": read.xyz, "time": read.time}).items()}
            )
        while sum(len(part["time"]) for part in parts) > _MOST_POINTS:
            kept = [np.random.default_rng(0).random(len(part["time"])) < 0.5 for part in parts]
            parts = [{name: v[keep] for name, v in part.items()} for part, keep in zip(parts, kept, strict=True)]
    if not parts:
        return 0
    joined = {name: np.concatenate([p[name] for p in parts]) for name in parts[0] if all(name in p for p in parts)}
    points, time = joined.pop("xyz"), joined.pop("time")
    write_points(path, points, frame, time, joined)
    return len(time)


def window_stages(window: Window, blocks: Sequence[Block], output: Path) -> list[Stage]:
    """PDAL sees the times as the files store them, which may be in several bases or across the end of a week."""
    clouds = list({_cloud_of(block).path: _cloud_of(block) for block in blocks}.values())
    spans = sorted({span for cloud in clouds for span in _stored_spans(cloud, window)})
    *readers, cut, writer = window_pipeline([cloud.path for cloud in clouds], spans[0], output)
    return [*readers, cut | {"limits": ",".join(f"GpsTime[{start!r}:{end!r}]" for start, end in spans)}, writer]


def _stored_spans(cloud: SurveyCloud, window: Window) -> list[tuple[float, float]]:
    own = cloud.time_map
    start, end = window.start - own.offset, window.end - own.offset
    weeks = (0.0, WEEK) if own.wrap_below and end > WEEK else (0.0,)
    return [((start - week) / own.scale, (end - week) / own.scale) for week in weeks]


def _cloud_of(block: Block) -> SurveyCloud:
    """Windows are cut from a survey's files, of which a block knows only how to read them."""
    return cast(SurveyCloud, block.cloud)
