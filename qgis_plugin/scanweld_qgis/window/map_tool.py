"""Clicking on the map, or drawing a line on it."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

from qgis.core import QgsGeometry
from qgis.gui import QgsMapTool, QgsRubberBand
from qgis.PyQt.QtCore import Qt
from qgis.PyQt.QtGui import QColor

from ..compat import LINE_GEOMETRY

_CLICK = 5  # pixels that the mouse may slip
_COLOUR = "#ff2bd6"  # in no layer's legend


class PointOrLineTool(QgsMapTool):
    """A drag draws a line, if there is an `on_line`. The tool also marks a line of its owner's choice."""

    def __init__(
        self, canvas: Any, on_click: Callable[[Any], None], on_line: Callable[[Any, Any], None] | None = None
    ) -> None:
        super().__init__(canvas)
        self._on_click, self._on_line = on_click, on_line
        self._pressed: Any = None
        self._band = QgsRubberBand(canvas, LINE_GEOMETRY)
        self._band.setColor(QColor(_COLOUR))
        self._band.setWidth(3)
        self.setCursor(Qt.CursorShape.CrossCursor)

    def mark(self, points: list[Any]) -> None:
        self._band.setToGeometry(QgsGeometry.fromPolylineXY(points), None)

    def show_mark(self, is_shown: bool) -> None:
        self._band.setVisible(is_shown)

    def remove(self) -> None:
        self.canvas().unsetMapTool(self)
        self.canvas().scene().removeItem(self._band)

    def canvasPressEvent(self, event: Any) -> None:
        self._pressed = (event.pixelPoint(), event.mapPoint()) if event.button() == Qt.MouseButton.LeftButton else None

    def canvasMoveEvent(self, event: Any) -> None:
        if self._pressed and self._on_line:
            self.mark([self._pressed[1], event.mapPoint()])

    def canvasReleaseEvent(self, event: Any) -> None:
        pressed, self._pressed = self._pressed, None
        if pressed and self._on_line and (event.pixelPoint() - pressed[0]).manhattanLength() > _CLICK:
            self._on_line(pressed[1], event.mapPoint())
        elif pressed:
            self._on_click(event.mapPoint())
