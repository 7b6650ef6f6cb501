"""Where bulky values wait between tasks, and where those tasks run.

A task loads what it needs, puts its bulky results in a drawer, and returns only sums. So the same code serves a small
survey in memory, a long one on disk, and a cluster that shares that disk.
"""

from __future__ import annotations

import pickle
import secrets
import shutil
import weakref
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Executor, ThreadPoolExecutor
from dataclasses import dataclass
from functools import partial
from itertools import chain
from pathlib import Path
from typing import Generic, TypeVar, cast

from scanweld.parallel import core_count, ordered_map
from scanweld.progress import Tracker

Value = TypeVar("Value")
Item = TypeVar("Item")
Result = TypeVar("Result")

_CLUSTER_TASKS = 128  # for one step: each is sent the whole correction
_MOST_THREADS = 8  # each holds a district, and more only wait for Python's lock


@dataclass(frozen=True, eq=False)
class Kept(Generic[Value]):
    """A value, or the `path` of the file that this job wrote it to. It holds on to that file's `drawer`."""

    value: Value | None = None
    path: Path | None = None
    drawer: Drawer | None = None

    def load(self) -> Value:
        if self.path is None:
            return cast(Value, self.value)
        with self.path.open("rb") as file:
            return cast(Value, pickle.load(file))


@dataclass(frozen=True, eq=False)
class Drawer:
    """Its files last as long as the object that `Shelf.drawer` gave. Copies on other machines do not count."""

    folder: Path | None = None

    def keep(self, value: Value) -> Kept[Value]:
        if self.folder is None:
            return Kept(value)
        with (path := self.folder / secrets.token_hex(8)).open("xb") as file:
            pickle.dump(value, file, protocol=5)
        return Kept(path=path, drawer=self)


@dataclass(frozen=True)
class Shelf:
    """Without a `folder`, values stay in memory. Without a `cluster`, tasks run on threads."""

    folder: Path | None = None
    cluster: Executor | None = None

    def drawer(self) -> Drawer:
        if self.folder is None:
            return Drawer()
        (folder := self.folder / secrets.token_hex(8)).mkdir()
        weakref.finalize(drawer := Drawer(folder), shutil.rmtree, folder, ignore_errors=True)
        return drawer

    def map(self, task: Callable[[Item], Result], items: Sequence[Item], tracker: Tracker) -> Iterator[Result]:
        """The results in the order of the items, so that sums do not depend on the machine."""
        if self.cluster:
            size = len(items) // _CLUSTER_TASKS + 1
            runs = [items[start : start + size] for start in range(0, len(items), size)]
            yield from chain.from_iterable(ordered_map(partial(_each, task), runs, tracker, self.cluster, len(runs)))
        elif len(items) == 1:
            tracker.check()
            yield task(items[0])
        else:
            with ThreadPoolExecutor(threads := min(core_count(), _MOST_THREADS)) as pool:
                yield from ordered_map(task, items, tracker, pool, 4 * threads)


def _each(task: Callable[[Item], Result], items: Sequence[Item]) -> list[Result]:
    return [task(item) for item in items]
