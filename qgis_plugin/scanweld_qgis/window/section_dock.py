"""The section tool: draw a line or click the route, and see the passes before and after."""

from __future__ import annotations

import html
import math
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from qgis.core import QgsGeometry, QgsPointXY, QgsRectangle
from qgis.gui import QgsDockWidget
from qgis.PyQt.QtCore import Qt
from qgis.PyQt.QtWidgets import QGridLayout, QLabel, QSizePolicy, QVBoxLayout, QWidget

from scanweld import SectionSettings
from scanweld.host import Floats, Line, Slice, Tracker, Viewer, describe, distance, label_colours

from .map_tool import PointOrLineTool
from .plot import Plot, SharedView
from .session import Session
from .widgets import button, choice, plain_label, row

_HINT = "Click on the map for a section across the route, or drag to draw one."
_KEYS = "Page Up and Page Down step along the route. Click to look closer; the wheel zooms."
_LENGTH = 30.0  # metres: a street from wall to wall
_REACH = 12  # pixels from a stretch, within which a click means it
_TALLEST = 0.15  # of the line's length: what the overview shows of the height, since a dock is wide and low
_STEPS = {Qt.Key.Key_PageUp: 1, Qt.Key.Key_Up: 1, Qt.Key.Key_PageDown: -1, Qt.Key.Key_Down: -1}


class SectionDock(QgsDockWidget):
    """`cut` is the section that it shows."""

    def __init__(self, iface: Any, session: Session) -> None:
        super().__init__(f"Section: {session.group.name().removeprefix('Scanweld: ')}")
        self.setObjectName("scanweldSectionDock")
        self._canvas, self._session = iface.mapCanvas(), session
        self._tool = PointOrLineTool(self._canvas, self._cut_across, self._cut_along)
        self.cut: Slice | None = None
        self._steps_waiting, self._remark = 0, ""
        self._status, self._legend = plain_label(_HINT, "status"), QLabel()
        by = next(declared for declared in describe(SectionSettings) if declared.name == "colour_by")
        self._colour_by = choice({f"By {name}": name for name in by.choices}, self._cut_again)
        sizes = {f"{size:g} m thick": size for size in (0.05, 0.1, 0.2, 0.5, 1.0, 2.0, 5.0)}
        self._thickness = choice({"Auto thickness": None, **sizes}, self._cut_again)
        self._step = choice({f"Steps of {size} m": size for size in (1, 2, 5, 10, 25, 100)}, lambda: None, 2)
        page = QWidget()
        layout = QVBoxLayout(page)
        layout.addLayout(
            row(
                button("Draw", self.start, _HINT),
                button("Back", partial(self._walk, -1), "Page Down"),
                button("Ahead", partial(self._walk, 1), "Page Up"),
                button("Turn", self._turn, "Turn the section by a right angle"),
                button("Fit", self._fit, "Home"),
                *(self._step, self._thickness, self._colour_by, None),
            )
        )
        layout.addLayout(self._panels(2 if session.job.corrections else 1), 1)
        layout.addLayout(row(self._status, self._legend))
        self._legend.setSizePolicy(QSizePolicy.Policy.Maximum, QSizePolicy.Policy.Preferred)
        self.setWidget(page)
        self.setMinimumHeight(400)
        self.visibilityChanged.connect(self._tool.show_mark)
        self.closed.connect(lambda: self._canvas.unsetMapTool(self._tool))

    def start(self) -> None:
        self._canvas.setMapTool(self._tool)

    def stop(self) -> None:
        self._tool.remove()

    def keyPressEvent(self, event: Any) -> None:
        if event.key() in _STEPS:
            self._walk(_STEPS[event.key()])
        elif event.key() == Qt.Key.Key_Home:
            self._fit()
        else:
            super().keyPressEvent(event)

    def _panels(self, count: int) -> Any:
        self._whole, self._close = SharedView(True), SharedView(False)
        grid, tolerance = QGridLayout(), self._session.tolerance
        self._titles = [plain_label(name="title") for _ in range(count)]
        self._plots = []
        for column, title in enumerate(self._titles):
            title.setStyleSheet("font-weight: bold")
            plots = [
                Plot(self._whole, tolerance, self._close, self._look_at),
                Plot(self._close, tolerance, None, self._look_at),
            ]
            for place, widget in enumerate([title, *plots]):
                grid.addWidget(widget, place, column)
            self._plots.append(plots)
        grid.setRowStretch(1, 2)
        grid.setRowStretch(2, 3)
        return grid

    def _cut_across(self, point: Any) -> None:
        place = self._session.from_map(point)
        aside = self._session.from_map(QgsPointXY(point.x() + _REACH * self._canvas.mapUnitsPerPixel(), point.y()))
        clicked = QgsGeometry.fromPointXY(QgsPointXY(*place))
        near = [
            s for s in self._session.features("stretches") if s.geometry().distance(clicked) < math.dist(place, aside)
        ]
        remark = " ".join(f"Stretch {stretch['number']}: {stretch['detail']}" for stretch in near[:2])
        self._request(lambda viewer: viewer.across(place, _LENGTH), remark)

    def _cut_along(self, start: Any, end: Any) -> None:
        ends = self._session.from_map(start), self._session.from_map(end)
        self._request(lambda viewer: viewer.line(*ends))

    def _cut_again(self) -> None:
        if cut := self.cut:
            self._request(lambda viewer: cut.line)

    def _turn(self) -> None:
        if cut := self.cut:
            self._request(lambda viewer: cut.line.turned())

    def _walk(self, steps: int) -> None:
        """Steps add up while one is being cut, and across a gap in the points."""
        if cut := self.cut:
            waiting = self._steps_waiting + steps
            metres = waiting * self._step.currentData()
            self._request(lambda viewer: viewer.stepped(cut.line, metres))
            self._steps_waiting = waiting

    def _request(self, line_in: Callable[[Viewer], Line], remark: str = "") -> None:
        self._steps_waiting, self._remark = 0, remark
        settings = SectionSettings(
            thickness=self._thickness.currentData() or None, colour_by=self._colour_by.currentData()
        )

        def work(viewer: Viewer, tracker: Tracker) -> Slice:
            return viewer.cut(line_in(viewer), settings, tracker)

        self._session.request(work, self._show, self._say)

    def _say(self, text: str) -> None:
        self._status.setText(text)

    def _show(self, cut: Slice) -> None:
        self.cut, self._steps_waiting = cut, 0
        colours = label_colours(list(cut.names))
        for (name, profile), title, plots in zip(cut.profiles.items(), self._titles, self._plots, strict=True):
            gap = f": {distance(profile.median_gap)} apart in height on the ground"
            title.setText(name + gap * math.isfinite(profile.median_gap))
            for plot in plots:
                plot.set_points(profile.flat, profile.label, colours)
        dots = [
            f'<span style="color: {colours[n]}">●</span> {html.escape(name[-20:])}' for n, name in cut.names.items()
        ]
        self._legend.setText(" ".join(dots[:6]) + " …" * (len(dots) > 6))
        self._say(self._remark or f"{len(cut.last.rows):,} points, {cut.thickness:g} m thick. {_KEYS}")
        self._fit()
        ends = [self._session.to_map(end) for end in (cut.line.start, cut.line.end)]
        self._tool.mark(ends)
        if not self._canvas.extent().contains(middle := QgsRectangle(*ends).center()):
            self._canvas.setCenter(middle)
            self._canvas.refresh()
        self._plots[-1][0].setFocus()

    def _fit(self) -> None:
        if cut := self.cut:
            (left, bottom), (right, top) = cut.extent
            top = min(top, max(bottom + _TALLEST * cut.line.length, cut.ground_top))
            self._whole.show(np.array([left + right, bottom + top]) / 2, np.array([right - left, top - bottom]) / 2)
            if close_up := cut.close_up(self._session.tolerance):
                self._close.show(*close_up)
            else:
                self._look_at(np.array([right / 2, bottom]))

    def _look_at(self, place: Floats) -> None:
        if self.cut and len(self.cut.last.flat):
            self._close.show(*self.cut.close_up_at(place, self._session.tolerance))
