"""Where a job's tasks run: on this machine's threads, or on a Dask cluster that shares its storage."""

from __future__ import annotations

import asyncio
import threading
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import Executor, ThreadPoolExecutor
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import TypeVar

from scanweld.errors import InputError, ScanweldError
from scanweld.io.files.outputs import PathLike
from scanweld.io.files.paths import expand_paths
from scanweld.jobs.steps.cluster import WatchedCluster
from scanweld.parallel import core_count, ordered_map
from scanweld.progress import SILENT, Tracker

Result = TypeVar("Result")
Task = Callable[[Tracker], Result]

_PATIENCE = 30  # seconds to wait for the scheduler, and for a worker
_WORTH_THREADS = 50_000  # points in a mean task; on smaller ones, threads only fight for Python's lock


@dataclass(frozen=True)
class Workers:
    """`cluster` is None on one machine."""

    cluster: Executor | None

    def run(self, tasks: Sequence[Task[Result]], sizes: Sequence[int] | None, tracker: Tracker) -> list[Result]:
        """The results in the order of the tasks. `sizes` are their numbers of points, if those are known."""
        stop, sizes = threading.Event(), sizes or [_WORTH_THREADS] * len(tasks)
        with ThreadPoolExecutor(core_count() if sum(sizes) >= _WORTH_THREADS * len(sizes) else 1) as threads:
            try:
                watch = Tracker(lambda stage, fraction: stop.is_set())
                calls = [(task, None if self.cluster else watch) for task in tasks]
                results, done, total = [], 0, max(sum(sizes), 1)
                running = ordered_map(_call, calls, tracker, self.cluster or threads, ahead=max(len(tasks), 1))
                for result, size in zip(running, sizes, strict=True):
                    results.append(result)
                    done += size
                    tracker.report(done / total)
                return results
            finally:
                stop.set()  # the threads end at their next block rather than at the end of their files
                threads.shutdown(cancel_futures=True)


@contextmanager
def open_workers(scheduler: str | None) -> Iterator[Workers]:
    if not scheduler:
        yield Workers(None)
        return
    try:
        from distributed import Client, KilledWorker
    except ImportError:
        raise InputError("--scheduler needs Dask. Install Scanweld with its `dask` extra.") from None
    try:
        client = Client(scheduler, timeout=_PATIENCE, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(
            f"No Dask scheduler answers at {scheduler} ({error}). Check the address, or leave --scheduler out."
        ) from None
    with client:
        try:
            client.wait_for_workers(1, timeout=_PATIENCE)
        except (TimeoutError, asyncio.TimeoutError):  # two classes before Python 3.11
            raise InputError(f"The Dask scheduler at {scheduler} has no worker. Start one: `dask worker`.") from None
        try:
            with WatchedCluster(client, scheduler, _PATIENCE) as cluster:
                yield Workers(cluster)
        except KilledWorker as error:
            raise ScanweldError(
                f"Workers of {scheduler} died again and again on one task, most likely for want of memory. "
                "Give them more, and run the same command to resume."
            ) from error
        except ModuleNotFoundError as error:
            raise InputError(f"A worker of {scheduler} lacks {error.name}. Install Scanweld on every worker.") from None


def reachable(clouds: PathLike | Iterable[PathLike], scheduler: str | None) -> list[Path]:
    """A cluster's workers have other working folders, and need whole paths."""
    return [path.absolute() if scheduler else path for path in expand_paths(clouds)]


def _call(call: tuple[Task[Result], Tracker | None]) -> Result:
    task, tracker = call
    return task(tracker or SILENT)
