"""Points marked as withheld or as noise. They move with the others, but are never matched or measured."""

from __future__ import annotations

from collections.abc import Callable, Collection
from dataclasses import replace

import numpy as np

from scanweld.arrays import Floats, Mask
from scanweld.geometry.columns import Column, Columns, PointColumns
from scanweld.io.las.reader import LasFile

FLAGS: tuple[Column, ...] = ("withheld", "classification")
LOW_NOISE, HIGH_NOISE = 7, 18


def is_rejected(columns: Columns, count: int) -> Mask:
    rejected = columns["withheld"] == 1 if "withheld" in columns else np.zeros(count, bool)
    if "classification" in columns:
        rejected |= (columns["classification"] == LOW_NOISE) | (columns["classification"] == HIGH_NOISE)
    return rejected


def without_rejected(points: PointColumns, columns: Collection[Column] = ()) -> PointColumns:
    """`points` were read with `FLAGS`. Only `columns` are passed on."""
    rejected = is_rejected(points.columns, len(points))
    points = replace(points, columns={name: values for name, values in points.columns.items() if name in columns})
    return points.take(np.flatnonzero(~rejected)) if rejected.any() else points


def blanked(read: Callable[[Collection[Column]], PointColumns]) -> PointColumns:
    """Every point that `read` gives, in its place, but with NaN for the coordinates of those that are rejected."""
    points = read(FLAGS)
    points.xyz[is_rejected(points.columns, len(points))] = np.nan
    return points


def read_accepted(file: LasFile, start: int, stop: int, units: Floats) -> PointColumns:
    return without_rejected(file.read(start, stop, units, FLAGS))
