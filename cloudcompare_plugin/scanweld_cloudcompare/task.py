"""Long work, with a progress dialog that can cancel it."""

from __future__ import annotations

import threading
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor, wait
from typing import TypeVar

import pycc

from scanweld import Cancelled
from scanweld.host import Progress
from scanweld_cloudcompare import console

Result = TypeVar("Result")

_REFRESH = 0.05  # seconds


class Task:
    """Within the `with` block the window is redrawn but frozen, so no cloud can be deleted while it is in use."""

    def __init__(self, title: str) -> None:
        self._title = title
        self._stage, self._fraction = "Starting", 0.0
        self._stop = threading.Event()

    def __enter__(self) -> Task:
        self._dialog = pycc.ccProgressDialog(True)
        self._dialog.setMethodTitle(self._title)
        self._dialog.setInfo(self._stage)
        pycc.GetInstance().freezeUI(True)
        self._dialog.start()
        return self

    def __exit__(self, *_: object) -> None:
        self._dialog.stop()
        del self._dialog  # or a traceback may keep it until another thread collects it
        pycc.GetInstance().freezeUI(False)
        pycc.GetInstance().updateUI()
        pycc.GetInstance().redrawAll()

    def run(self, work: Callable[[Progress], Result]) -> Result:
        """Do `work` on another thread, where it must not touch pycc. The runtime's own RunInThread crashes."""
        with ThreadPoolExecutor(1) as executor:
            future = executor.submit(work, self._note)
            try:
                self._refresh()
                while not wait([future], _REFRESH).done:
                    self._refresh()
            except BaseException:
                self._stop.set()
                raise
        return future.result()

    def pause(self, stage: str, fraction: float) -> None:
        """The `Progress` of work that must stay on the main thread."""
        self._note(stage, fraction)
        self._refresh()
        if self._stop.is_set():
            raise Cancelled("Cancelled. No cloud was added.")

    def _note(self, stage: str, fraction: float) -> bool:
        self._stage, self._fraction = stage or self._stage, fraction
        return self._stop.is_set()

    def _refresh(self) -> None:
        self._dialog.setInfo(self._stage)
        self._dialog.update(min(100 * self._fraction, 99))  # at 100 the dialog closes and forgets a cancel
        pycc.ProcessEvents()
        if self._dialog.isCancelRequested():
            self._stop.set()


class BatchTask(Task):
    """The command line has no window, so each stage is printed."""

    def __enter__(self) -> Task:
        return self

    def __exit__(self, *_: object) -> None:
        pass

    def _refresh(self) -> None:
        if self._stage != self._title:
            self._title = self._stage
            console.say(self._stage)
