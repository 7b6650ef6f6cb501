"""Windows: the points of a short stretch of one pass, cut by GPS time. Section 2.4.1 of Takai et al."""

from __future__ import annotations

import threading
from collections import OrderedDict
from collections.abc import Sequence
from concurrent.futures import Future
from dataclasses import dataclass

import numpy as np

from scanweld.adjust.patches.blocks import Block
from scanweld.adjust.ties.route import Route
from scanweld.arrays import Floats
from scanweld.geometry.columns import PointColumns
from scanweld.progress import SILENT, Tracker

SCANNER_RANGE = 200.0  # metres; blocks farther from a window's path are not read
_STOP = 15.0  # seconds from one station to the next, over which drift would bend a window
_MOST_POINTS = 2_000_000
_CACHED_POINTS = 10_000_000


@dataclass(frozen=True, eq=False)
class Window:
    """From `start` to `end` around the moment `time`, when the scanner was at `place`."""

    time: float
    start: float
    end: float
    place: Floats
    reach: float


def window_at(route: Route, distance: float, reach: float) -> Window:
    """The times from d_p before to d_p after. Of a stretch with a long stop in it, only the longer side is taken."""
    low, high = route.stretch(distance, reach)
    inner = route.distance[np.searchsorted(route.distance, low, "right") : np.searchsorted(route.distance, high)]
    stations = np.r_[low, inner, high]
    times, time = route.time_at(stations), float(route.time_at(np.array(distance)))
    stops = np.flatnonzero(np.diff(times) > _STOP)
    firsts, lasts = np.r_[0, stops + 1], np.r_[stops, len(times) - 1]
    longest = np.argmax(stations[lasts] - stations[firsts])
    start, end = float(times[firsts[longest]]), float(times[lasts[longest]])
    if start == end:
        start, end = time - _STOP, time + _STOP
    return Window(min(max(time, start), end), start, end, route.position_at(np.array(distance)), reach)


def blocks_of(window: Window, times: Floats, boxes: Floats) -> list[int]:
    """Which blocks may hold a window's points. A tile's times span all its passes, so its place counts too."""
    during = np.flatnonzero((times[:, 0] <= window.end) & (times[:, 1] >= window.start))
    outside = np.maximum(boxes[during, 0, :2] - window.place[:2], window.place[:2] - boxes[during, 1, :2])
    return during[outside.max(axis=1, initial=0) <= window.reach + SCANNER_RANGE].tolist()


class WindowReader:
    """Reads windows for several threads, and keeps the last blocks, which the next window often needs too."""

    def __init__(self, blocks: Sequence[Block]) -> None:
        self._blocks = blocks
        self._times = np.reshape([(block.first_time, block.last_time) for block in blocks], (-1, 2))
        self._boxes = np.reshape([(block.low, block.high) for block in blocks], (-1, 2, 3))
        self._cache: OrderedDict[int, Future[PointColumns]] = OrderedDict()
        self._lock = threading.Lock()

    def blocks(self, window: Window) -> list[Block]:
        return [self._blocks[index] for index in blocks_of(window, self._times, self._boxes)]

    def read(self, window: Window, tracker: Tracker = SILENT) -> tuple[Floats, Floats]:
        """The points and their times, thinned at random to at most two million."""
        rng, share = np.random.default_rng(0), 1.0
        parts = [np.empty((0, 4))]
        for index in blocks_of(window, self._times, self._boxes):
            tracker.check()
            block = self._block(index)
            points, time = block.xyz, block.time
            inside = np.flatnonzero((time >= window.start) & (time <= window.end))
            inside = inside[rng.random(len(inside)) < share]
            parts.append(np.c_[points[inside], time[inside]])
            while sum(map(len, parts)) > _MOST_POINTS:
                parts, share = [part[rng.random(len(part)) < 0.5] for part in parts], share / 2
        rows = np.vstack(parts)
        return np.ascontiguousarray(rows[:, :3]), rows[:, 3].copy()

    def _block(self, index: int) -> PointColumns:
        with self._lock:
            is_new = index not in self._cache
            content = self._cache.setdefault(index, Future())
            self._cache.move_to_end(index)
            while len(self._cache) > 1 and self._cached_points() > _CACHED_POINTS:
                self._cache.popitem(last=False)
        if is_new:
            try:
                content.set_result(self._blocks[index].read())
            except BaseException as error:  # other threads wait for this block
                content.set_exception(error)
        return content.result()

    def _cached_points(self) -> int:
        return sum(self._blocks[index].stop - self._blocks[index].start for index in self._cache)
