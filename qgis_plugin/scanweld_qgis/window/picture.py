"""One pass from above, in which a click picks a spot."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np
from qgis.PyQt.QtCore import QPointF, QRectF, Qt
from qgis.PyQt.QtGui import QColor, QImage, QPainter, QPen
from qgis.PyQt.QtWidgets import QWidget

from scanweld.host import Floats, Ints, PlanView

SIDE = 300  # pixels
_SURVEYED, _PICKED = "#00d0ff", "#ff2bd6"


class Picture(QWidget):
    """A circle marks where the spot should be, and a cross where it was `picked`."""

    def __init__(self, view: PlanView, grey: Ints, on_click: Callable[[Picture, Floats], None]) -> None:
        super().__init__()
        self.view, self._on_click = view, on_click
        self.picked: Floats | None = None
        self._image = QImage(grey.tobytes(), SIDE, SIDE, SIDE, QImage.Format.Format_Grayscale8).copy()
        self.setFixedSize(SIDE, SIDE)
        self.setCursor(Qt.CursorShape.CrossCursor)

    def mouseReleaseEvent(self, event: Any) -> None:
        if event.button() == Qt.MouseButton.LeftButton and self.rect().contains(event.pos()):
            share = (np.array([event.pos().x(), event.pos().y()]) + 0.5) / SIDE - 0.5
            self._on_click(self, self.view.centre + share * [1, -1] * self.view.size)

    def paintEvent(self, event: Any) -> None:
        painter = QPainter(self)
        painter.drawImage(0, 0, self._image)
        painter.setRenderHint(QPainter.RenderHint.Antialiasing)
        painter.setPen(QPen(QColor(_SURVEYED), 1.2))
        painter.drawEllipse(QPointF(SIDE / 2, SIDE / 2), 9, 9)
        if self.picked is not None:
            x, y = ((self.picked[:2] - self.view.centre) / self.view.size * [1, -1] + 0.5) * SIDE
            painter.setPen(QPen(QColor(_PICKED), 1.6))
            painter.drawLine(QPointF(x - 14, y), QPointF(x + 14, y))
            painter.drawLine(QPointF(x, y - 14), QPointF(x, y + 14))
        heading = QRectF(0, 0, SIDE, 20)
        painter.fillRect(heading, QColor(255, 255, 255, 210))
        painter.setPen(QColor("black"))
        painter.drawText(heading, Qt.AlignmentFlag.AlignCenter, f"{self.view.name}, {self.view.size:g} m wide")
        painter.end()
