"""Points sorted into square tiles in a scratch file, so that clouds of any size and order meet tile by tile."""

from __future__ import annotations

import threading
from collections import defaultdict
from collections.abc import Iterator
from itertools import product
from typing import IO

import numpy as np

from scanweld.arrays import Floats
from scanweld.geometry.voxels import cell_keys, group_keys

Tile = tuple[int, int]


class TileStore:
    """Holds points with named columns. A tile also holds its neighbours' points within `margin` of its edge.

    Points come back relative to their tile's corner at `base` height, where single precision is ample.
    """

    def __init__(self, file: IO[bytes], size: float, margin: float, base: float) -> None:
        self._file, self._size, self._margin, self._base = file, size, margin, base
        self._pieces: dict[Tile, list[tuple[int, int]]] = defaultdict(list)
        self._record = np.dtype([])
        self._lock = threading.Lock()

    @property
    def tiles(self) -> list[Tile]:
        return sorted(self._pieces)

    def count(self, tile: Tile) -> int:
        return sum(length for _, length in self._pieces.get(tile, ())) // max(self._record.itemsize, 1)

    def corner(self, tile: Tile) -> Floats:
        return np.array([tile[0] * self._size, tile[1] * self._size, self._base])

    def add(self, points: Floats, **columns: np.ndarray) -> None:
        """Every call must give the same columns, and come before the first read."""
        if not len(points):
            return
        low, high = (np.floor((points[:, :2] + m) / self._size).astype(np.int64) for m in (-self._margin, self._margin))
        steps = np.array(list(product((0, 1), repeat=2)))
        copies = [np.flatnonzero((low[:, 0] + x <= high[:, 0]) & (low[:, 1] + y <= high[:, 1])) for x, y in steps]
        cells = np.vstack([low[rows] + step for rows, step in zip(copies, steps, strict=True)])
        order, starts = group_keys(cell_keys(cells))
        rows = np.concatenate(copies)[order]
        self._record = np.dtype([("point", "f4", 3), *((name, c.dtype, c.shape[1:]) for name, c in columns.items())])
        for first, members in zip(order[starts], np.split(rows, starts[1:]), strict=True):
            tile, records = (int(cells[first, 0]), int(cells[first, 1])), np.empty(len(members), self._record)
            records["point"] = points[members] - self.corner(tile)
            for name, column in columns.items():
                records[name] = column[members]
            self._pieces[tile].append((self._file.tell(), records.nbytes))
            self._file.write(records.tobytes())

    def read(self, tile: Tile, most: int | None = None) -> Iterator[np.ndarray]:
        """The tile's records in the order in which they came: all at once, or in batches of about `most`."""
        batch = bytearray()
        for offset, length in self._pieces.get(tile, ()):
            with self._lock:
                self._file.seek(offset)
                batch += self._file.read(length)
            if most and len(batch) >= most * self._record.itemsize:
                yield np.frombuffer(batch, self._record)
                batch = bytearray()
        if batch:
            yield np.frombuffer(batch, self._record)
