"""Parallel work on a `concurrent.futures.Executor`: threads, since `sys.executable` may be the host program."""

from __future__ import annotations

import os
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Executor, Future, ThreadPoolExecutor, wait
from contextlib import ExitStack
from typing import TypeVar

from scanweld.progress import SILENT, Tracker

Item = TypeVar("Item")
Result = TypeVar("Result")


def core_count() -> int:
    """The cores that this process may use."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def ordered_map(
    function: Callable[[Item], Result],
    items: Iterable[Item],
    tracker: Tracker = SILENT,
    executor: Executor | None = None,
    ahead: int | None = None,
) -> Iterator[Result]:
    """Yield `function(item)` in the order of `items`, with at most `ahead` results waiting in memory.

    The fixed order keeps sums, and so results, the same from run to run. While it waits, it lets the user cancel.
    """
    pending: deque[Future[Result]] = deque()

    def oldest() -> Result:
        tracker.check()
        while not wait([pending[0]], timeout=0.2).done:
            tracker.check()
        return pending.popleft().result()

    with ExitStack() as stack:
        pool = executor or stack.enter_context(ThreadPoolExecutor(core_count()))
        try:
            for item in items:
                pending.append(pool.submit(function, item))
                if len(pending) > (ahead or core_count()):
                    yield oldest()
            while pending:
                yield oldest()
        finally:
            for future in pending:
                future.cancel()
