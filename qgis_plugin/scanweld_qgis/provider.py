"""The Processing provider `scanweld`."""

from __future__ import annotations

from qgis.core import QgsApplication, QgsProcessingModelAlgorithm, QgsProcessingProvider
from qgis.PyQt.QtGui import QIcon

from . import packages
from .resources import ICON, LAYER_DRIVERS, model_files


class Provider(QgsProcessingProvider):
    def id(self) -> str:
        return "scanweld"

    def name(self) -> str:
        return "Scanweld"

    def icon(self) -> QIcon:
        return QIcon(ICON)

    def svgIconPath(self) -> str:
        return ICON

    def versionInfo(self) -> str:
        import scanweld

        return scanweld.__version__

    def warningMessage(self) -> str:
        return packages.check_present() or ""

    def supportedOutputVectorLayerExtensions(self) -> list[str]:
        return list(LAYER_DRIVERS)  # a shapefile would cut the names of the fields that later steps read

    def supportedOutputRasterLayerExtensions(self) -> list[str]:
        return ["tif"]

    def supportsNonFileBasedOutput(self) -> bool:
        return False

    def loadAlgorithms(self) -> None:
        from .algorithms.check_installation import CheckInstallation

        self.addAlgorithm(CheckInstallation())
        if packages.check_python():
            return
        from .algorithms.catalogue import ALGORITHMS

        for algorithm in ALGORITHMS:
            self.addAlgorithm(algorithm())
        self.add_models()

    def add_models(self) -> None:
        """A model looks its steps up in the registry, so it can only be added once the provider is there."""
        if QgsApplication.processingRegistry().algorithmById("scanweld:adjust") is None:
            return
        for path in model_files():
            model = QgsProcessingModelAlgorithm()
            if model.fromFile(str(path)):
                self.addAlgorithm(model)
        self.algorithmsLoaded.emit()
