"""One panel of a section, which the mouse zooms and pans. Before and after share their view."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
from qgis.PyQt.QtCore import QPointF, QRectF, Qt
from qgis.PyQt.QtGui import QColor, QImage, QPainter, QPen
from qgis.PyQt.QtWidgets import QSizePolicy, QWidget

from scanweld.host import INK, RULE, SOFT, Floats, Ints, distance

_LEFT, _BOTTOM = 58, 16  # pixels for the axes' numbers
_ZOOM = 1.3  # for a notch of the wheel
_LIMITS = 0.002, 1e5  # metres from the middle of a view to its edge
_MOST_DRAWN = 300_000


class SharedView:
    """The `centre` and the `half` sides of what some plots show, in metres along the line and in height."""

    def __init__(self, is_true_to_scale: bool) -> None:
        self.is_true_to_scale = is_true_to_scale
        self.centre: Floats = np.zeros(2)
        self.half: Floats = np.ones(2)
        self.watchers: list[Any] = []

    def show(self, centre: Floats, half: Floats) -> None:
        self.centre, self.half = np.array(centre, float), np.clip(half, *_LIMITS)
        for widget in self.watchers:
            widget.update()


class Plot(QWidget):
    """`boxed` is another view to outline. `on_click` gets the place of a click."""

    def __init__(
        self, view: SharedView, tolerance: float, boxed: SharedView | None, on_click: Callable[[Floats], None]
    ) -> None:
        super().__init__()
        self.view, self._tolerance, self._boxed, self._on_click = view, tolerance, boxed, on_click
        self._flat: Floats = np.empty((0, 2))
        self._colours: Ints = np.empty(0, np.uint32)
        self._drag: tuple[Floats, Floats] | None = None
        for watched in filter(None, (view, boxed)):
            watched.watchers.append(self)
        self.setMinimumSize(200, 90)
        self.setSizePolicy(QSizePolicy.Policy.Expanding, QSizePolicy.Policy.Expanding)
        self.setFocusPolicy(Qt.FocusPolicy.StrongFocus)

    def set_points(self, flat: Floats, label: Ints, colours: Mapping[int, str]) -> None:
        """Shuffled, so that no pass hides another."""
        order = np.random.default_rng(0).permutation(len(flat))
        palette = np.zeros(max(colours, default=0) + 1, np.uint32)
        palette[list(colours)] = [QColor(colour).rgba() for colour in colours.values()]
        self._flat, self._colours = flat[order], palette[label[order]]
        self.update()

    def paintEvent(self, event: Any) -> None:
        painter = QPainter(self)
        painter.fillRect(self.rect(), QColor("white"))
        if len(self._flat):
            font = painter.font()
            font.setPointSizeF(8)
            painter.setFont(font)
            self._draw_grid(painter)
            self._draw_points(painter)
            self._draw_marks(painter)
        painter.end()

    def wheelEvent(self, event: Any) -> None:
        """With Shift, a close-up is stretched in height alone."""
        turn = event.angleDelta().y() or event.angleDelta().x()
        is_stretch = event.modifiers() & Qt.KeyboardModifier.ShiftModifier and not self.view.is_true_to_scale
        factor = _ZOOM ** (-turn / 120 * np.array([not is_stretch, True]))
        held = self._place(event.position())
        self.view.show(held + (self.view.centre - held) * factor, self.view.half * factor)

    def mousePressEvent(self, event: Any) -> None:
        self._drag = np.array([event.pos().x(), event.pos().y()], float), self.view.centre

    def mouseMoveEvent(self, event: Any) -> None:
        if self._drag:
            moved = np.array([event.pos().x(), event.pos().y()]) - self._drag[0]
            self.view.show(self._drag[1] - moved / self._scale, self.view.half)

    def mouseReleaseEvent(self, event: Any) -> None:
        if self._drag and np.abs(self._drag[0] - [event.pos().x(), event.pos().y()]).max() < 3:
            self._on_click(self._place(event.pos()))
        self._drag = None

    @property
    def _size(self) -> Floats:
        return np.array([self.width() - _LEFT, self.height() - _BOTTOM], float)

    @property
    def _scale(self) -> Floats:
        """Pixels for a metre. Those of the height run down."""
        scale = self._size / 2 / self.view.half
        return (np.full(2, scale.min()) if self.view.is_true_to_scale else scale) * [1, -1]

    def _pixel(self, flat: Floats) -> Floats:
        return (flat - self.view.centre) * self._scale + self._size / 2 + [_LEFT, 0]

    def _place(self, pixel: Any) -> Floats:
        return (np.array([pixel.x() - _LEFT, pixel.y()]) - self._size / 2) / self._scale + self.view.centre

    def _draw_grid(self, painter: Any) -> None:
        """An axis counts metres or, once it is narrow, millimetres from its middle."""
        (width, height), reach = self._size, self._size / 2 / np.abs(self._scale)
        for axis, pixels in enumerate((70, 22)):
            step = _round_above(pixels / abs(self._scale[axis]))
            zero = round(self.view.centre[axis] / step) * step
            low, high = self.view.centre[axis] + np.array([-1, 1]) * reach[axis]
            for value in np.arange(math.ceil(low / step), math.floor(high / step) + 1, dtype=float) * step:
                x, y = self._pixel(np.array([value, value]))
                ends = [QPointF(_LEFT + side * width, y) if axis else QPointF(x, side * height) for side in (0, 1)]
                painter.setPen(QColor(RULE))
                painter.drawLine(*ends)
                painter.setPen(QColor(SOFT))
                text = f"{round(1000 * (value - zero), 2) + 0:g} mm" if step < 0.5 else f"{round(value, 4):g} m"
                box = QRectF(0, max(y - 8, 0), _LEFT - 4, 16) if axis else QRectF(x - 40, height, 80, _BOTTOM)
                across = Qt.AlignmentFlag.AlignRight if axis else Qt.AlignmentFlag.AlignHCenter
                painter.drawText(box, across | Qt.AlignmentFlag.AlignVCenter, text)

    def _draw_points(self, painter: Any) -> None:
        pixels, size = self._pixel(self._flat) - [_LEFT, 0], self._size.astype(int)
        dot = 2 if self.view.is_true_to_scale else 3
        shown = np.flatnonzero(((pixels >= 1) & (pixels < size - dot)).all(axis=1))[:_MOST_DRAWN]
        x, y = (pixels[shown] - dot / 2 + 0.5).astype(int).T
        image = np.zeros(size[::-1], np.uint32)
        down, right = np.divmod(np.arange(dot * dot), dot)
        image[y[:, None] + down, x[:, None] + right] = self._colours[shown, None]
        data = image.tobytes()
        painter.drawImage(_LEFT, 0, QImage(data, int(size[0]), int(size[1]), QImage.Format.Format_ARGB32))

    def _draw_marks(self, painter: Any) -> None:
        painter.setPen(QColor(INK))
        if self._boxed:
            middle, half = self._pixel(self._boxed.centre), np.maximum(self._boxed.half * np.abs(self._scale), 3)
            painter.drawRect(QRectF(*(middle - half), *(2 * half)))
        lengths = self._tolerance * np.abs(self._scale)
        if lengths.max() >= 2:  # along the axis that is stretched
            corner = QPointF(_LEFT + 8, self._size[1] - 6)
            bar = QPointF(lengths[0], 0) if lengths[0] > lengths[1] else QPointF(0, -lengths[1])
            painter.drawText(corner + QPointF(8, -6 * bool(bar.x())), f"Tolerance, {distance(self._tolerance)}")
            painter.setPen(QPen(QColor(INK), 4, Qt.PenStyle.SolidLine, Qt.PenCapStyle.FlatCap))
            painter.drawLine(corner, corner + bar)


def _round_above(value: float) -> float:
    power = 10.0 ** math.floor(math.log10(value))
    return next(step * power for step in (1, 2, 5, 10) if step * power >= value)
