"""Picking control points and ties in each pass's picture, and adjusting again with them."""

from __future__ import annotations

from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from qgis.gui import QgsDockWidget
from qgis.PyQt.QtCore import Qt
from qgis.PyQt.QtWidgets import (
    QFileDialog,
    QHBoxLayout,
    QScrollArea,
    QTreeWidget,
    QTreeWidgetItem,
    QVBoxLayout,
    QWidget,
)

from scanweld import ScanweldError
from scanweld.host import ControlMark, Floats, Ints, Pick, PlanView, Tracker, Viewer, distance, with_picked_ties

from ..job import Job
from ..wording import reworded
from .map_tool import PointOrLineTool
from .picked import Picked
from .picture import SIDE, Picture
from .rerun import adjust_again
from .session import Session
from .widgets import button, choice, plain_label, row

_HINT = 'Choose a control point, or press "New tie" and click on the map near a mark that two passes have seen.'
_NAME, _CHECK, _RESIDUAL, _PICKS = range(4)
_MOST_PICTURES = 12


class PicksDock(QgsDockWidget):
    def __init__(self, iface: Any, session: Session) -> None:
        super().__init__(f"Control and ties: {session.group.name().removeprefix('Scanweld: ')}")
        self.setObjectName("scanweldPicksDock")
        self._iface, self._session = iface, session
        self._tool = PointOrLineTool(iface.mapCanvas(), self._new_tie)
        self._picked: Picked | None = None
        self._mark: ControlMark | None = None  # whose pictures are shown; None for a tie
        self._centre: Floats | None = None
        self._spot: dict[str, Pick] = {}
        self._ties_before: list[Any] = []  # as they were before the spot that is being picked
        self._pictures: list[Picture] = []
        self._status = plain_label(_HINT, "status")
        self._size = choice({f"{size} m wide": size for size in (1, 2, 4, 8, 16, 32)}, self._load_pictures, 2)
        self._table = QTreeWidget()
        self._table.setHeaderLabels(["Point", "Check", "Residual", "Picks"])
        self._table.setRootIsDecorated(False)
        self._table.setFixedWidth(320)
        self._table.currentItemChanged.connect(self._choose)
        self._table.itemChanged.connect(self._switch_role)
        self._again = button("Adjust again", self._adjust_again, "Into a new folder beside this result")
        self.setWidget(self._page())
        self.visibilityChanged.connect(self._tool.show_mark)
        self.closed.connect(lambda: iface.mapCanvas().unsetMapTool(self._tool))
        self._read(session.job)

    def start(self) -> None:
        self._table.setFocus()

    def stop(self) -> None:
        self._tool.remove()

    def _page(self) -> Any:
        page, strip, area = QWidget(), QWidget(), QScrollArea()
        self._strip = QHBoxLayout(strip)
        self._strip.setContentsMargins(0, 0, 0, 0)
        self._strip.addStretch()
        area.setWidget(strip)
        area.setWidgetResizable(True)
        area.setMinimumHeight(SIDE + 20)
        layout = QVBoxLayout(page)
        layout.addLayout(
            row(
                button("Control table…", self._browse, "Take the control points from another file"),
                button("New tie", lambda: self._iface.mapCanvas().setMapTool(self._tool), "Then click on the map"),
                button("Remove picks", self._remove, "Of the chosen point or tie"),
                *(self._size, None, self._again),
            )
        )
        layout.addLayout(row(self._table, area), 1)
        layout.addWidget(self._status)
        return page

    def _say(self, text: str) -> None:
        self._status.setText(text)

    def _browse(self) -> None:
        start = str(Path(self._session.job.clouds[0]).parent)
        if path := QFileDialog.getOpenFileName(self, "Control points", start)[0]:
            self._read(replace(self._session.job, control=path))

    def _read(self, job: Job) -> None:
        def show(picked: Picked) -> None:
            self._picked, self._mark, self._centre = picked, None, None
            if job != self._session.job:
                self._session.update(job)
            self._show_pictures([])
            self._fill_table()
            self._say(_HINT)

        self._session.request(lambda viewer, _: Picked(viewer, job), show, self._say)

    def _fill_table(self) -> None:
        if self._picked is None:
            return
        measured = [point for point in self._session.features("control") if isinstance(point["after_mm"], int | float)]
        residuals = [(str(point["name"]), point["after_mm"]) for point in measured]
        self._table.blockSignals(True)
        self._table.clear()
        for mark in self._picked.marks:
            own = [mm for name, mm in residuals if name == mark.point.name or name.startswith(f"{mark.point.name} (")]
            size = distance(max(own) / 1000) if own else ""
            item = QTreeWidgetItem(self._table, [mark.point.name, "", size, str(len(mark.picks))])
            item.setCheckState(_CHECK, Qt.CheckState.Checked if mark.is_check else Qt.CheckState.Unchecked)
            if mark is self._mark:
                self._table.setCurrentItem(item)
        for number, _ in enumerate(self._picked.ties, 1):
            QTreeWidgetItem(self._table, [f"Tie {number}", "", "", "2"])
        for column in (_NAME, _CHECK, _RESIDUAL, _PICKS):
            self._table.resizeColumnToContents(column)
        self._table.blockSignals(False)

    def _choose(self, item: Any) -> None:
        if item is not None and self._picked:
            index, marks = self._table.indexOfTopLevelItem(item), self._picked.marks
            self._mark = marks[index] if index < len(marks) else None
            self._look_at(self._mark.point.surveyed if self._mark else self._picked.ties[index - len(marks)].centre)

    def _new_tie(self, point: Any) -> None:
        if self._picked:
            self._mark = None
            self._table.setCurrentItem(None)
            self._look_at(np.array(self._session.from_map(point)) * self._picked.frame.horizontal_unit)

    def _look_at(self, place: Floats) -> None:
        if self._picked is None:
            return
        self._centre, self._spot, self._ties_before = place[:2], {}, self._picked.ties
        self._load_pictures()

    def _load_pictures(self) -> None:
        if (centre := self._centre) is None:
            return
        size = self._size.currentData()

        def work(viewer: Viewer, tracker: Tracker) -> list[tuple[PlanView, Ints]]:
            views = viewer.plans(centre, size, tracker)[:_MOST_PICTURES]
            return [(view, view.picture(SIDE)) for view in tracker.over(views)]

        self._show_pictures([])  # a click on the old ones would go to the new point
        corners = centre + size / 2 * np.array([[-1, -1], [1, -1], [1, 1], [-1, 1], [-1, -1]])
        self._tool.mark([self._session.to_map(corner) for corner in corners])
        self._session.request(work, self._show_pictures, self._say)

    def _show_pictures(self, pictures: list[tuple[PlanView, Ints]]) -> None:
        for old in self._pictures:
            old.setParent(None)
            old.deleteLater()
        self._pictures = [Picture(view, grey, self._pick) for view, grey in pictures]
        for place, picture in enumerate(self._pictures):
            self._strip.insertWidget(place, picture)
        self._show_picks()
        what = (
            f"the mark of {self._mark.point.name} in each"
            if self._mark
            else "the same spot in two passes or more, in each"
        )
        self._say(f"Click on {what} picture that shows it. North is up.")

    def _show_picks(self) -> None:
        for picture in self._pictures:
            picture.picked = picture.view.find(self._mark.picks if self._mark else list(self._spot.values()))
            picture.update()

    def _pick(self, picture: Picture, place: Floats) -> None:
        if self._picked is None:
            return
        try:
            pick = picture.view.pick(place)
            if self._mark:
                self._mark.add(pick)
                gap = distance(float(np.linalg.norm(pick.shown - self._mark.point.surveyed)))
                self._save(f"{self._mark.point.name} is picked in {pick.name}, {gap} from where it was surveyed.")
            elif len(spot := self._spot | {pick.name: pick}) > 1:
                self._picked.ties = with_picked_ties(self._ties_before, list(spot.values()), self._picked.frame)
                self._spot = spot
                self._save("The tie is saved.")
            else:
                self._spot = spot
                self._say("Now click on the same spot in another pass.")
        except ScanweldError as error:
            self._say(reworded(str(error)))
        self._show_picks()

    def _switch_role(self, item: Any) -> None:
        if self._picked is None:
            return
        mark = self._picked.marks[self._table.indexOfTopLevelItem(item)]
        mark.is_check = item.checkState(_CHECK) == Qt.CheckState.Checked
        self._save(f"{mark.point.name} is now a {'check' if mark.is_check else 'control'} point.", refill=False)

    def _remove(self) -> None:
        if self._picked is None:
            return
        index = self._table.indexOfTopLevelItem(self._table.currentItem()) - len(self._picked.marks)
        if self._mark:
            self._mark.picks = []
        elif self._spot or index < 0:
            self._picked.ties = self._ties_before if self._spot else self._picked.ties
        else:
            self._ties_before = self._picked.ties = [tie for n, tie in enumerate(self._picked.ties) if n != index]
        self._spot = {}
        self._save("The picks are removed.")
        self._show_picks()

    def _save(self, news: str, refill: bool = True) -> None:
        if self._picked is None:
            return
        try:
            self._session.update(self._picked.save(self._session.job))
            self._say(f'{news} Press "Adjust again" when you have finished.')
        except (ScanweldError, OSError) as error:
            self._say(f"The picks are not saved. {reworded(str(error))}")
        if refill:
            self._fill_table()

    def _adjust_again(self) -> None:
        self._again.setEnabled(False)
        self._say("Adjusting. The status bar shows how far it is, and can cancel it.")
        adjust_again(self._iface, self._session.job, self._session.group, self._adjusted)

    def _adjusted(self, problem: str) -> None:
        self._again.setEnabled(True)
        self._say(problem)
