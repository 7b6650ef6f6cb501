"""Running "Adjust survey" again in the background. Its dialog would drop the files that QGIS cannot open."""

from __future__ import annotations

import html
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

from qgis.core import QgsApplication, QgsProcessingAlgRunnerTask, QgsProcessingFeedback
from qgis.PyQt.QtCore import QModelIndex

from ..job import Job
from ..notice import free_folder

_running: list[Any] = []  # the task uses them, but does not keep them alive


class _Errors(QgsProcessingFeedback):
    def __init__(self) -> None:
        super().__init__()
        self.errors: list[str] = []

    def reportError(self, error: str, fatalError: bool = False) -> None:
        self.errors.append(error)


def adjust_again(iface: Any, job: Job, group: Any, ended: Callable[[str], None]) -> None:
    """The new result replaces the `group` on the map, which stays in the project. `ended` gets any problem."""
    from processing.gui.Postprocessing import handleAlgorithmResults
    from processing.tools.dataobjects import createContext

    algorithm, feedback = QgsApplication.processingRegistry().createAlgorithmById("scanweld:adjust"), _Errors()
    context = createContext(feedback)
    parameters = job.adjust_parameters(str(free_folder(Path(job.folder))))
    task = QgsProcessingAlgRunnerTask(algorithm, parameters, context, feedback)
    _running.append(parts := (algorithm, context, feedback, task))

    def finish(succeeded: bool, results: Any) -> None:
        problem = "" if succeeded else " ".join(feedback.errors[:1]) or "Cancelled."
        with suppress(RuntimeError):  # the user has removed the group meanwhile, and the dock with it
            ended(problem)
            if succeeded:
                group.setItemVisibilityChecked(False)
                iface.layerTreeView().setCurrentIndex(QModelIndex())  # or the new layers would open it again
                group.setExpanded(False)
        if succeeded:
            handleAlgorithmResults(algorithm, context, feedback)
        else:
            iface.messageBar().pushCritical("Not adjusted", html.escape(problem))
        _running.remove(parts)

    task.executed.connect(finish)
    QgsApplication.taskManager().addTask(task)
