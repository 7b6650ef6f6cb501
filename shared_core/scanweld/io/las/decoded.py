"""Decoded LAZ chunks in a temporary file, so that a job which reads its clouds several times decodes them once.

It is only a short cut: a chunk for which the disk has no room, or no time, is decoded again.
"""

from __future__ import annotations

import shutil
import tempfile
import threading
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, closing, suppress
from itertools import groupby
from pathlib import Path

import numpy as np

from scanweld.arrays import Ints
from scanweld.io.files.spill import SpillFile
from scanweld.io.las import laz
from scanweld.io.las.layout import LasLayout

_MOST_BYTES, _SHARE_OF_FREE = 8 << 30, 0.25
_MOST_WAITING = 3  # blocks that wait for the disk


class DecodedChunks:
    """For any number of files and threads, until the end of the `with` block. A pickled copy keeps nothing.

    It leaves `spare` bytes alone, since the job's outputs may go to the same disk.
    """

    def __init__(self, spare: int = 0) -> None:
        self._spare = spare
        self._places: dict[tuple[Path, int], tuple[int, laz.Layers]] = {}
        self._room = 0
        self._turns = threading.Semaphore(_MOST_WAITING)
        self._stack = ExitStack()

    def __reduce__(self) -> tuple[Callable[[], DecodedChunks], tuple[()]]:
        return DecodedChunks, ()

    def __enter__(self) -> DecodedChunks:
        with suppress(OSError):
            self._file = self._stack.enter_context(closing(SpillFile()))
            self._writer = self._stack.enter_context(ThreadPoolExecutor(1))
            free = shutil.disk_usage(tempfile.gettempdir()).free - self._spare
            self._room = min(_MOST_BYTES, int(_SHARE_OF_FREE * free))
        return self

    def __exit__(self, *error: object) -> None:
        self._room = 0
        self._stack.close()
        self._places.clear()

    def rows(
        self, layout: LasLayout, chunks: laz.Chunks, start: int, stop: int, wanted: laz.Layers, *, again: bool
    ) -> Ints:
        """As `laz.decode`. If they are wanted `again`, whole chunks are kept, and the rows must not be changed."""
        first = int(np.searchsorted(chunks.points, start, side="right")) - 1
        numbers = range(first, int(np.searchsorted(chunks.points, stop)))
        size, parts = layout.point_size, []

        def file_start(number: int) -> int | None:
            """Where the file's first point would be. That is the same for chunks which follow each other."""
            place, layers = self._places.get((layout.path, number), (None, laz.ALL))
            holds = layers >= laz.ALL or wanted <= layers
            return place - size * int(chunks.points[number]) if place is not None and holds else None

        for origin, group in groupby(numbers, file_start):
            run = list(group)
            begin, end = max(start, int(chunks.points[run[0]])), min(stop, int(chunks.points[run[-1] + 1]))
            rows = None if origin is None else self._read(origin + size * begin, end - begin, size)
            if rows is None:
                keeps = again and self._has_room(size * (end - begin))
                layers = wanted | _to_rewrite(layout, chunks) if keeps else wanted
                rows = laz.decode(layout, chunks, begin, end, layers)
                if keeps and self._turns.acquire(blocking=False):
                    self._writer.submit(self._write, layout.path, chunks, begin, rows, layers)
            parts.append(rows)
        return parts[0] if len(parts) == 1 else np.concatenate(parts)

    def _has_room(self, count: int) -> bool:
        return self._room > 0 and self._file.size + count <= self._room

    def _read(self, place: int, count: int, size: int) -> Ints | None:
        with suppress(OSError):
            return self._file.read(place, count * size).reshape(count, size)
        return None

    def _write(self, path: Path, chunks: laz.Chunks, start: int, rows: Ints, layers: laz.Layers) -> None:
        """Keep the chunks that `rows` hold whole."""
        first = int(np.searchsorted(chunks.points, start))
        last = int(np.searchsorted(chunks.points, start + len(rows), side="right")) - 1
        edges = chunks.points[first : last + 1].tolist()
        try:
            if first < last and self._has_room(rows.size):
                place = self._file.append(rows[edges[0] - start : edges[-1] - start].reshape(-1))
                for number, edge in enumerate(edges[:-1], first):
                    self._places[path, number] = place + (edge - edges[0]) * rows.shape[1], layers
        except OSError:
            self._room = 0
        finally:
            self._turns.release()


def _to_rewrite(layout: LasLayout, chunks: laz.Chunks) -> laz.Layers:
    """The layers that writing the file will need. Older formats have none, and COPC's chunks are not spliced."""
    return laz.MOVING if layout.point_format >= 6 and chunks.fixed_size else laz.ALL
