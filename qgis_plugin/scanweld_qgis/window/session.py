"""One result's clouds, held open on a thread of their own for as long as the tools show them."""

from __future__ import annotations

import traceback
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import ExitStack, suppress
from dataclasses import dataclass
from typing import Any

from pyproj import Transformer
from pyproj.exceptions import ProjError
from qgis.core import QgsCoordinateTransform, QgsCsException, QgsMessageLog, QgsPointXY, QgsProject, QgsVectorLayer
from qgis.PyQt.QtCore import QTimer

from scanweld import AdjustSettings, Cancelled, InputSettings, ScanweldError
from scanweld.host import Floats, Tracker, Viewer, open_viewer

from ..job import Job
from ..settings import crs_text
from ..wording import reworded

_POLL = 30  # milliseconds


@dataclass
class _Request:
    done: Callable[[Any], None]
    say: Callable[[str], None]
    future: Future[Any] | None = None
    is_stale: bool = False


class Session:
    """`group` is the result's in the layer tree."""

    def __init__(self, group: Any, job: Job, canvas: Any) -> None:
        self.group, self.job, self._canvas = group, job, canvas
        self.inputs, self.tolerance = InputSettings(**job.inputs), AdjustSettings(**job.settings).tolerance
        self._crs = next((node.layer().crs() for node in group.findLayers() if node.layer()), None)
        self._pool, self._stack = ThreadPoolExecutor(1), ExitStack()
        self._viewer: Viewer | None = None
        self._requests: dict[Callable[[str], None], _Request] = {}
        self._progress, self._is_closed = "", False
        self._timer = QTimer()
        self._timer.timeout.connect(self._poll)

    @property
    def is_busy(self) -> bool:
        return bool(self._requests)

    def request(
        self, work: Callable[[Viewer, Tracker], Any], done: Callable[[Any], None], say: Callable[[str], None]
    ) -> None:
        """Do `work` in the background, in place of any that `say`, which shows progress and errors, still waits for."""
        if earlier := self._requests.get(say):
            earlier.is_stale = True
        self._requests[say] = request = _Request(done, say)
        request.future = self._pool.submit(lambda: work(self._opened(), Tracker(lambda *_: request.is_stale)))
        self._timer.start(_POLL)

    def update(self, job: Job) -> None:
        self.job = job
        job.store_in(self.group)
        QgsProject.instance().setDirty(True)

    def close(self) -> None:
        self._is_closed = True
        self._timer.stop()
        for request in self._requests.values():
            request.is_stale = True
        self._pool.submit(self._stack.close)
        self._pool.shutdown(wait=False)

    def features(self, name: str) -> list[Any]:
        """Those of the group's layer from the file `name`.geojson."""
        layers = [node.layer() for node in self.group.findLayers() if isinstance(node.layer(), QgsVectorLayer)]
        return [each for layer in layers if f"{name}.geojson" in layer.source() for each in layer.getFeatures()]

    def from_map(self, point: Any) -> tuple[float, float]:
        """In the clouds' own coordinates."""
        point = self._transformed(point, self._canvas.mapSettings().destinationCrs(), self._crs)
        return point.x(), point.y()

    def to_map(self, metres: Floats) -> Any:
        point = QgsPointXY(*(metres[:2] / (self._viewer.frame.horizontal_unit if self._viewer else 1)))
        return self._transformed(point, self._crs, self._canvas.mapSettings().destinationCrs())

    def _transformed(self, point: Any, source: Any, target: Any) -> Any:
        """As QGIS draws the layers. Without a CRS or a way between the two, it draws them untransformed."""
        if self._crs is None:
            return point
        with suppress(QgsCsException):
            if (moved := QgsCoordinateTransform(source, target, QgsProject.instance()).transform(point)) != point:
                return moved
        names = [crs.authid() if crs.authid().startswith("EPSG:") else crs_text(crs) for crs in (source, target)]
        if names[0] and names[1] and names[0] != names[1]:  # QGIS 3.22 now and then hands a point back as it was
            with suppress(ProjError):
                change = Transformer.from_crs(names[0], names[1], always_xy=True)
                return QgsPointXY(*change.transform(point.x(), point.y(), errcheck=True))
        return point

    def _opened(self) -> Viewer:
        def note(stage: str, fraction: float) -> bool:
            self._progress = f"{stage}: {fraction:.0%}"
            return self._is_closed

        if self._viewer is None:
            try:
                self._viewer = self._stack.enter_context(
                    open_viewer(self.job.clouds, self.job.corrections, self.inputs, note)
                )
            finally:
                self._progress = ""
        return self._viewer

    def _poll(self) -> None:
        for say, request in list(self._requests.items()):
            if request.future is None or not request.future.done():
                say(self._progress or "Reading…")
                continue
            del self._requests[say]
            try:
                request.done(request.future.result())
            except Cancelled:
                pass
            except ScanweldError as error:
                say(reworded(str(error)))
            except MemoryError:
                say("There is not enough memory. Choose a smaller piece.")
            except Exception as error:
                QgsMessageLog.logMessage(traceback.format_exc(), "Scanweld")
                say(f"Scanweld met a fault of its own ({error!r}). The details are in the Log Messages panel.")
        if not self._requests:
            self._timer.stop()
