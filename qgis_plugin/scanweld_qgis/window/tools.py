"""The tools' entries in the menu. Their docks, and numpy with them, load when one is first chosen."""

from __future__ import annotations

import html
from functools import partial
from typing import Any

from qgis.core import QgsProject
from qgis.PyQt.QtCore import Qt, QTimer

from .. import packages
from ..job import Job
from ..notice import SECTION_ACTION

_NO_RESULT = 'There is no survey to show. Run "Adjust survey" or "Make maps" first, and keep the group that it loads.'


class Tools:
    def __init__(self, iface: Any, menu: Any) -> None:
        self._iface = iface
        self._session: Any = None
        self._docks: dict[str, Any] = {}
        menu.addAction("Section", partial(self._open, "section")).setObjectName(SECTION_ACTION)
        menu.addAction("Pick control and ties", partial(self._open, "picks"))
        self._root = QgsProject.instance().layerTreeRoot()
        self._known: set[str] = set()
        self._timer = QTimer()  # by the time it fires, a new group has its layers
        self._timer.setSingleShot(True)
        self._timer.timeout.connect(self._follow_project)
        for signal in (self._root.addedChildren, self._root.removedChildren):
            signal.connect(self._note_change)
        self._follow_project()

    def _note_change(self, *_: Any) -> None:
        self._timer.start(0)

    def close(self) -> None:
        for signal in (self._root.addedChildren, self._root.removedChildren):
            signal.disconnect(self._note_change)
        self._timer.stop()
        self._end_session()

    def _open(self, name: str, group: Any = None) -> None:
        group = self._chosen_group() if group is None else group
        job = None if group is None else Job.of(group)
        if (problem := packages.prepare()) or job is None:
            self._iface.messageBar().pushWarning("Scanweld", html.escape(problem or _NO_RESULT))
            return
        from .picks_dock import PicksDock
        from .section_dock import SectionDock
        from .session import Session

        if self._session is None or self._session.group is not group:
            self._end_session()
            self._session = Session(group, job, self._iface.mapCanvas())
        if name not in self._docks:
            dock: Any = {"section": SectionDock, "picks": PicksDock}[name](self._iface, self._session)
            dock.hide()  # until it is a tab: beside the other, it would widen the window
            self._iface.mainWindow().addDockWidget(Qt.DockWidgetArea.BottomDockWidgetArea, dock)
            for other in self._docks.values():
                self._iface.mainWindow().tabifyDockWidget(other, dock)
            self._docks[name] = dock
        self._docks[name].setUserVisible(True)
        self._docks[name].start()

    def _results(self) -> list[Any]:
        groups, found = list(self._root.findGroups()), []
        while groups:
            group = groups.pop(0)
            found += [group] * (Job.of(group) is not None)
            groups += group.findGroups()
        return found

    def _chosen_group(self) -> Any:
        """That of the current layer, or else the topmost."""
        node, results = self._iface.layerTreeView().currentNode(), self._results()
        while node is not None and node not in results:
            node = node.parent()
        return next(iter(results), None) if node is None else node

    def _follow_project(self) -> None:
        """An open dock must not go on showing a result that was removed, or the old one beside a new one's layers."""
        results = {job.folder: group for group in self._results() if (job := Job.of(group))}
        new, self._known = [group for folder, group in results.items() if folder not in self._known], set(results)
        if self._session and (new or self._session.group not in results.values()):
            shown = [name for name, dock in self._docks.items() if dock.isUserVisible()]
            self._end_session()
            for name in shown if new else ():
                self._open(name, new[0])

    def _end_session(self) -> None:
        for dock in self._docks.values():
            dock.stop()
            self._iface.removeDockWidget(dock)
            dock.deleteLater()
        if self._session:
            self._session.close()
        self._session, self._docks = None, {}
