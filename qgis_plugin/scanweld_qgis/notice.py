"""The verdict in the message bar, and the warning that a result lies in a temporary folder."""

from __future__ import annotations

import html
import re
import shutil
from dataclasses import dataclass
from itertools import chain, count
from pathlib import Path
from typing import TYPE_CHECKING, Any

from qgis.core import Qgis, QgsApplication, QgsProcessingUtils, QgsTask
from qgis.PyQt.QtCore import QUrl
from qgis.PyQt.QtGui import QDesktopServices
from qgis.PyQt.QtWidgets import QAction, QFileDialog, QPushButton

from .wording import reworded

if TYPE_CHECKING:
    from scanweld import Verdict

SECTION_ACTION = "scanweldSection"

_copies: list[Any] = []  # QGIS keeps only the C++ half of a task alive


@dataclass(frozen=True)
class Notice:
    """`folder` holds the whole result."""

    verdict: Verdict
    report: Path
    folder: Path
    has_tools: bool = False

    def show(self, iface: Any) -> None:
        """It stays until it is closed."""
        bar, is_temporary = iface.messageBar(), self.folder.is_relative_to(QgsProcessingUtils.tempFolder())
        finding = next(iter(self.verdict.reasons), ". ".join(self.verdict.headline.split(". ")[:2]).rstrip(".") + ".")
        text = "This result is temporary: QGIS deletes it when it closes. " * is_temporary + reworded(finding)
        message = bar.createMessage(self.verdict.title, html.escape(text))
        actions = {"Open the report": self._open_report}
        actions |= (
            {"Cut a section": iface.mainWindow().findChild(QAction, SECTION_ACTION).trigger} if self.has_tools else {}
        )
        actions |= {"Save a copy…": lambda: self._save_copy(iface)} if is_temporary else {}
        for label, action in actions.items():
            button = QPushButton(label)
            button.clicked.connect(lambda _, action=action: action())
            message.layout().addWidget(button)
        is_calm = self.verdict.grade == "good" and not is_temporary
        bar.pushWidget(message, Qgis.MessageLevel.Success if is_calm else Qgis.MessageLevel.Warning, 0)

    def _open_report(self) -> None:
        QDesktopServices.openUrl(QUrl.fromLocalFile(str(self.report)))

    def _save_copy(self, iface: Any) -> None:
        if not (parent := QFileDialog.getExistingDirectory(iface.mainWindow(), "Save a copy of the result in")):
            return
        copy = free_folder(Path(parent, "adjusted"))

        def finish(error: Exception | None, result: object = None) -> None:
            _copies.remove(task)
            if error:
                iface.messageBar().pushCritical("Scanweld", html.escape(f"{copy} is not complete: {error}"))
            else:
                iface.messageBar().pushSuccess("Scanweld", html.escape(f"The result is saved in {copy}."))

        task = QgsTask.fromFunction(
            "Saving the result", lambda _: shutil.copytree(self.folder, copy), on_finished=finish
        )
        _copies.append(task)
        QgsApplication.taskManager().addTask(task)


def free_folder(folder: Path) -> Path:
    """`folder` or, if that is taken, NAME-2, NAME-3 and so on."""
    name = re.sub(r"-\d{1,2}$", "", folder.name)
    numbered = (folder.with_name(f"{name}-{number}") for number in count(2))
    return next(path for path in chain([folder], numbered) if not path.exists())
