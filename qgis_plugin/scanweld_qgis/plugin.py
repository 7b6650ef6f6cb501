"""What QGIS loads: it registers the provider, and adds a menu when there is a window."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

from qgis.core import QgsApplication

from . import packages
from .compat import date_batch_results
from .provider import Provider
from .resources import model_files


class Plugin:
    def __init__(self, iface: Any) -> None:
        self._iface = iface
        self._provider: Provider | None = None
        self._menu: Any = None
        self._undo: list[Callable[[], None]] = []

    def initProcessing(self) -> None:
        if self._provider is None:
            packages.attach()
            self._provider = Provider()
            QgsApplication.processingRegistry().addProvider(self._provider)
            self._provider.add_models()

    def initGui(self) -> None:
        self.initProcessing()
        if self._iface is None or self._provider is None:
            return
        if problem := packages.check_present():
            self._iface.messageBar().pushWarning("Scanweld", problem)
        if packages.check_python():
            return
        self._menu = self._iface.pluginMenu().addMenu(self._provider.icon(), "Scanweld")
        self._menu.addAction("Adjust survey…", partial(_open_dialog, "scanweld:adjust"))
        self._menu.addAction("Run the demo…", partial(_open_dialog, "scanweld:demo"))
        self._menu.addSeparator()
        from .window.tools import Tools

        self._undo += [Tools(self._iface, self._menu).close, date_batch_results()]
        self._menu.addSeparator()
        for path in model_files():
            self._menu.addAction(f"Edit the model “{path.stem.replace('-', ' ')}”…", partial(edit_model, path))

    def unload(self) -> None:
        while self._undo:
            self._undo.pop()()
        if self._menu is not None:
            self._iface.pluginMenu().removeAction(self._menu.menuAction())
            self._menu.deleteLater()
        if self._provider is not None:
            QgsApplication.processingRegistry().removeProvider(self._provider)
        self._provider = self._menu = None
        packages.detach()


def _open_dialog(algorithm: str) -> None:
    import processing

    processing.execAlgorithmDialog(algorithm)


def edit_model(path: Path) -> None:
    """Open a copy in the Model Designer. Saving it asks for a new file, since an update replaces the plugin's."""
    from processing.modeler.ModelerDialog import ModelerDialog
    from qgis.core import QgsProcessingModelAlgorithm

    model = QgsProcessingModelAlgorithm()
    model.fromFile(str(path))
    model.setSourceFilePath("")
    model.setProvider(QgsApplication.processingRegistry().providerById("model"))
    ModelerDialog.create(model).show()
