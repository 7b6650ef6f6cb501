"""Reading any range of a LAS or LAZ file's points, from any thread or process."""

from __future__ import annotations

from collections.abc import Collection
from dataclasses import dataclass
from itertools import pairwise
from pathlib import Path

import numpy as np

from scanweld.arrays import Floats, Ints
from scanweld.geometry.columns import Column, PointColumns
from scanweld.io.files.paths import damaged, open_input
from scanweld.io.las import laz
from scanweld.io.las.columns import layers_of, unpack_columns
from scanweld.io.las.decoded import DecodedChunks
from scanweld.io.las.layout import LasLayout, read_layout

CACHED_POINTS = 16_384  # so many points stay in the processor's cache while their columns are taken apart


@dataclass(frozen=True, eq=False)
class LasFile:
    """Holds no open file, and can be pickled."""

    layout: LasLayout
    chunks: laz.Chunks | None
    decoded: DecodedChunks | None = None

    @classmethod
    def open(cls, path: Path) -> LasFile:
        layout = read_layout(path)
        return cls(layout, laz.read_chunks(layout) if layout.compressed else None)

    def blocks(self, size: int) -> list[tuple[int, int]]:
        """Ranges of about `size` points. In LAZ they are whole chunks, so that nothing is decoded twice."""
        count = self.layout.count
        edges = np.arange(0, count, size, dtype=np.int64)
        if self.chunks is not None:
            edges = np.unique(self.chunks.points[np.searchsorted(self.chunks.points, edges, side="right") - 1])
        return list(pairwise([*edges.tolist(), count]))

    def rows(self, start: int, stop: int, wanted: laz.Layers = laz.ALL, *, again: bool = False) -> Ints:
        """The bytes of some points, a row each. Those that may be wanted `again` must not be changed."""
        layout = self.layout
        if self.chunks is not None and stop > start:
            if self.decoded:
                return self.decoded.rows(layout, self.chunks, start, stop, wanted, again=again)
            return laz.decode(layout, self.chunks, start, stop, wanted)
        rows = np.empty((stop - start, layout.point_size), np.uint8)
        with open_input(layout.path) as file:
            file.seek(layout.points_at + start * layout.point_size)
            if file.readinto(rows.reshape(-1)) < rows.size:  # type: ignore[attr-defined]
                raise damaged(layout.path, f"it ends before point {stop:,}")
        return rows

    def read(self, start: int, stop: int, units: Floats, columns: Collection[Column] = ()) -> PointColumns:
        """The coordinates times `units`, the stored times, and `columns`. No other layer of LAZ is decoded."""
        rows = self.rows(start, min(stop, self.layout.count), laz.COORDINATES | layers_of(columns), again=True)
        return unpack(self.layout, rows, units, columns)


def stored_coordinates(rows: Ints) -> Ints:
    """A (3, n) view of X, Y and Z in the points' bytes."""
    return rows[:, :12].view("<i4").T


def unpack(layout: LasLayout, rows: Ints, units: Floats, columns: Collection[Column]) -> PointColumns:
    """The coordinates come as a transposed (3, n) array, so that x, y and z are each contiguous."""
    stored, at = stored_coordinates(rows), layout.time_at
    scales, offsets = layout.scales * units, layout.offsets * units
    points = np.empty(stored.shape)
    time = np.broadcast_to(np.nan, len(rows)) if at is None else np.empty(len(rows))
    for start in range(0, len(rows), CACHED_POINTS):
        part = slice(start, start + CACHED_POINTS)
        axes = points[:, part]
        axes[:] = stored[:, part]
        axes *= scales[:, None]
        axes += offsets[:, None]
        if at is not None:
            time[part] = rows[part, at : at + 8].view("<f8")[:, 0]
    return PointColumns(points.T, time, unpack_columns(layout.point_format, rows, columns))
