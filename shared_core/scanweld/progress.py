"""The one progress-and-cancel callback, and how nested steps share it."""

from __future__ import annotations

import threading
from collections.abc import Callable, Iterator, Sequence
from typing import TypeVar

from scanweld.errors import Cancelled

Progress = Callable[[str, float], "bool | None"]
"""Called with the stage's name and the share of the whole job that is done. Returning True cancels the job."""

Item = TypeVar("Item")


class Tracker:
    """One step's share of a job's progress. It is a `Progress` itself, so a job can run inside another."""

    def __init__(self, callback: Progress | None = None, stage: str = "", start: float = 0.0, end: float = 1.0) -> None:
        self._callback, self._stage, self._start, self._end = callback, stage, start, end
        self._done = 0.0
        self._lock = threading.Lock()

    def __call__(self, stage: str, fraction: float) -> None:
        if self._callback is None:
            return
        with self._lock:
            self._done = min(max(fraction, self._done), 1.0)
            if self._callback(stage or self._stage, self._start + self._done * (self._end - self._start)) is True:
                raise Cancelled("Cancelled. No result was written.")

    def part(self, stage: str, start: float, end: float) -> Tracker:
        """A step that takes this one from `start` to `end`. An empty `stage` keeps the current name."""
        return Tracker(self, stage, start, end)

    def report(self, fraction: float) -> None:
        """Say how much of this step is done. Raises `Cancelled` when the user asks to stop."""
        self("", fraction)

    def check(self) -> None:
        """Give the user a chance to cancel, without advancing."""
        self("", 0.0)

    def over(self, items: Sequence[Item]) -> Iterator[Item]:
        """Iterate, and advance with each item."""
        for index, item in enumerate(items):
            self.report(index / len(items))
            yield item
        self.report(1.0)


SILENT = Tracker()
