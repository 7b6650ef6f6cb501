"""A Dask cluster as an executor whose tasks fail, rather than wait for ever, when the cluster is gone."""

from __future__ import annotations

import threading
import time
import weakref
from collections.abc import Callable
from concurrent.futures import CancelledError, Executor, Future, InvalidStateError
from contextlib import suppress
from functools import partial
from typing import Any

from scanweld.errors import ScanweldError

POLL = 1.0  # seconds


class WatchedCluster(Executor):
    """Waits `patience` seconds for a lost worker to be replaced."""

    def __init__(self, client: Any, address: str, patience: float) -> None:
        self._client, self._address, self._patience = client, address, patience
        self._executor = client.get_executor(pure=False)
        self._open: set[Future[Any]] = set()
        self._loss: ScanweldError | None = None
        self._closed = threading.Event()
        threading.Thread(target=self._watch, daemon=True).start()

    def submit(self, function: Callable[..., Any], /, *arguments: Any, **keywords: Any) -> Future[Any]:
        if self._loss or self._client.status != "running":
            raise self._loss or self._lost("stopped answering")
        ours: Future[Any] = Future()
        theirs = self._executor.submit(function, *arguments, **keywords)
        self._open.add(ours)
        ours.add_done_callback(self._open.discard)
        # The cluster keeps a task and its result as long as `theirs` lives, so no circle of references may hold it.
        ours.add_done_callback(partial(_cancel_too, weakref.ref(theirs)))
        theirs.add_done_callback(partial(self._pass_on, ours))
        return ours

    def shutdown(self, wait: bool = True, *, cancel_futures: bool = False) -> None:
        self._closed.set()

    def _pass_on(self, ours: Future[Any], theirs: Future[Any]) -> None:
        with suppress(InvalidStateError):
            error = CancelledError() if theirs.cancelled() else theirs.exception()
            if error is None:
                ours.set_result(theirs.result())
            else:
                is_lost = isinstance(error, CancelledError) or self._client.status != "running"
                ours.set_exception(self._lost("stopped answering") if is_lost else error)

    def _watch(self) -> None:
        last_seen = time.monotonic()
        while not self._closed.wait(POLL):
            cause = "stopped answering"
            with suppress(Exception):  # each layer of the connection has errors of its own
                if self._client.sync(self._client.scheduler.ncores, callback_timeout=self._patience):
                    last_seen = time.monotonic()
                cause = "lost its last worker"
            if self._loss or time.monotonic() - last_seen > self._patience:
                self._loss = self._loss or self._lost(cause)
                for future in self._open.copy():
                    with suppress(InvalidStateError):
                        future.set_exception(self._loss)

    def _lost(self, cause: str) -> ScanweldError:
        return ScanweldError(
            f"The Dask scheduler at {self._address} {cause}. Start it again, and run the same command to resume."
        )


def _cancel_too(theirs: weakref.ref[Future[Any]], ours: Future[Any]) -> None:
    if ours.cancelled() and (running := theirs()):
        running.cancel()
