"""What all algorithms share: their names, and how they start and fail."""

from __future__ import annotations

import threading
import traceback
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from typing import TYPE_CHECKING, Any

import qgis.utils
from qgis.core import QgsMessageLog, QgsProcessingAlgorithm, QgsProcessingException
from qgis.PyQt.QtCore import QTimer
from qgis.PyQt.QtGui import QIcon

from scanweld import ScanweldError

from .. import packages
from ..resources import ICON

if TYPE_CHECKING:
    from ..notice import Notice
    from ..run import Run

GROUPS = {
    "survey": "Mobile surveys",
    "steps": "Mobile surveys, step by step",
    "views": "Sections and maps",
    "scans": "Rigid scans",
    "features": "Features",
    "start": "Getting started",
}


class Algorithm(QgsProcessingAlgorithm):
    """Subclasses set the four texts, declare their parameters in `initAlgorithm`, and do their job in `work`."""

    ID: str
    TITLE: str
    GROUP: str
    HELP: str
    notice: Notice | None = None  # for the message bar, once the run has ended

    def work(self, run: Run) -> dict[str, Any]:
        """Do the job, and return the outputs other than the destinations."""
        raise NotImplementedError

    def add(self, *definitions: Any) -> None:
        """Add parameters and outputs."""
        for definition in definitions:
            (self.addParameter if hasattr(definition, "defaultValue") else self.addOutput)(definition)

    def prepareAlgorithm(self, parameters: dict[str, Any], context: Any, feedback: Any) -> bool:
        if not packages.check_python():
            from ..lookup import look_up

            self.given = look_up(self, parameters, context)
        return True

    def processAlgorithm(self, parameters: dict[str, Any], context: Any, feedback: Any) -> dict[str, Any]:
        with ThreadPoolExecutor(1) as pool:  # importing pyproj is already a use of it: see `Run.call`
            if problem := pool.submit(packages.prepare).result():
                raise QgsProcessingException(problem)
        from ..run import Run

        run = Run(self, parameters, context, feedback)
        try:
            with run:
                results = self.work(run)
            # An expression in a model can test for NULL, but not for NaN.
            return run.destinations | {name: None if value != value else value for name, value in results.items()}
        except QgsProcessingException:
            raise
        except ScanweldError as error:
            message = run.reword(str(error))
        except MemoryError:
            message = "There is not enough memory. Close other programs, or work on a part of the data."
        except Exception as error:
            QgsMessageLog.logMessage(traceback.format_exc(), "Scanweld")
            message = (
                f"Scanweld met a fault of its own ({type(error).__name__}: {error}). "
                "Please report it with the details from the Scanweld tab of the Log Messages panel."
            )
        raise QgsProcessingException(message)

    def postProcessAlgorithm(self, context: Any, feedback: Any) -> dict[str, Any]:
        """A model runs this on its own thread, and speaks for itself."""
        if self.notice and qgis.utils.iface is not None and threading.current_thread() is threading.main_thread():
            QTimer.singleShot(0, partial(self.notice.show, qgis.utils.iface))  # on top of "Task complete"
        return {}

    def createInstance(self) -> Algorithm:
        return type(self)()

    def name(self) -> str:
        return self.ID

    def displayName(self) -> str:
        return self.TITLE

    def groupId(self) -> str:
        return self.GROUP

    def group(self) -> str:
        return GROUPS[self.GROUP]

    def shortHelpString(self) -> str:
        return "\n".join(" ".join(paragraph.split()) for paragraph in self.HELP.split("\n\n"))

    def shortDescription(self) -> str:
        return self.shortHelpString().partition("\n")[0]

    def tags(self) -> list[str]:
        return ["lidar", "point cloud", "las", "laz", "registration"]

    def icon(self) -> QIcon:
        return QIcon(ICON)

    def svgIconPath(self) -> str:
        return ICON
