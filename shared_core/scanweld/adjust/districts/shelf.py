"""Where bulky values wait between tasks, and where those tasks run.

A task loads what it needs, puts its bulky results in a drawer, and returns only sums. So the same code serves a small
survey in memory, a long one on disk, and a cluster that shares that disk.
"""

from __future__ import annotations

import io
import pickle  # nosec B403
import secrets
import shutil
import weakref
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Executor, ThreadPoolExecutor
from dataclasses import dataclass, replace
from functools import partial
from itertools import chain
from pathlib import Path
from typing import Any, Generic, TypeVar, cast

import numpy as np

from scanweld.errors import OutputError
from scanweld.parallel import core_count, ordered_map
from scanweld.progress import SILENT, Tracker

Value = TypeVar("Value")
Item = TypeVar("Item")
Result = TypeVar("Result")

_CLUSTER_TASKS = 128  # for one step: each reads the whole correction
_MOST_THREADS = 8  # each holds a district, and more only wait for Python's lock


@dataclass(frozen=True, eq=False)
class Kept(Generic[Value]):
    """A value, or one whose arrays wait in a file of its `drawer`, which it holds on to.

    The `outline`, a pickle of all else, never goes to disk. So whoever can write there cannot make a job run code.
    """

    value: Value | None = None
    drawer: Drawer | None = None
    path: Path | None = None
    outline: bytes = b""
    sizes: tuple[int, ...] = ()

    def load(self) -> Value:
        if self.path is None:
            return cast(Value, self.value)
        with self.path.open("rb") as file:
            arrays = [np.fromfile(file, np.uint8, size) for size in self.sizes]
        if tuple(map(len, arrays)) != self.sizes:
            raise OutputError(f"{self.path} was cut short while the job ran. Check the disk, and run the job again.")
        return cast(Value, pickle.loads(self.outline, buffers=arrays))  # nosec B301


@dataclass(frozen=True, eq=False)
class Drawer:
    """Its files last as long as the object that `Shelf.drawer` gave. Copies on other machines do not count."""

    folder: Path | None = None

    def keep(self, value: Value) -> Kept[Value]:
        if self.folder is None:
            return Kept(value)
        arrays: list[pickle.PickleBuffer] = []
        _Outliner(outline := io.BytesIO(), protocol=5, buffer_callback=arrays.append).dump(value)
        with (path := self.folder / secrets.token_hex(8)).open("xb") as file:
            sizes = tuple(file.write(array.raw()) for array in arrays)
        return Kept(None, self, path, outline.getvalue(), sizes)

    def adopt(self, kept: Kept[Value]) -> Kept[Value]:
        """Let what a worker put in its copy of this drawer hold on to the drawer itself."""
        return replace(kept, drawer=self)


class _Outliner(pickle.Pickler):
    def reducer_override(self, value: object) -> Any:
        """An array with gaps would stay in the outline."""
        if isinstance(value, np.ndarray) and not value.flags.forc:
            return value.copy().__reduce_ex__(5)
        return NotImplemented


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
            each = partial(_each, self.drawer().keep(task))  # its arrays span the survey, too much to send to each
            yield from chain.from_iterable(ordered_map(each, runs, tracker, self.cluster, len(runs)))
        elif len(items) == 1:
            tracker.check()
            yield task(items[0])
        else:
            with ThreadPoolExecutor(threads := min(core_count(), _MOST_THREADS)) as pool:
                yield from ordered_map(task, items, tracker, pool, 4 * threads)

    def starmap(self, task: Callable[..., Result], calls: Sequence[tuple[Any, ...]]) -> Iterator[Result]:
        """For short tasks of several arguments, which are not worth cancelling."""
        return self.map(partial(_applied, task), calls, SILENT)


def _applied(task: Callable[..., Result], arguments: tuple[Any, ...]) -> Result:
    return task(*arguments)


def _each(task: Kept[Callable[[Item], Result]], items: Sequence[Item]) -> list[Result]:
    return list(map(task.load(), items))
