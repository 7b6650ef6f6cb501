"""What is installed. This algorithm is there even where the core cannot run."""

from __future__ import annotations

import platform
from importlib import import_module
from typing import TYPE_CHECKING, Any

from qgis.core import QgsProcessingOutputString

from .. import packages
from .base import Algorithm

if TYPE_CHECKING:
    from ..run import Run


class CheckInstallation(Algorithm):
    ID, TITLE, GROUP = "checkinstallation", "Check the installation", "start"
    HELP = """Lists the packages that Scanweld uses, and says what to do about any that is missing."""

    def initAlgorithm(self, configuration: Any = None) -> None:
        self.add(QgsProcessingOutputString("LAZ", "What reads LAZ: lazrs, PDAL or nothing"))

    def work(self, run: Run) -> dict[str, Any]:
        from scanweld.host import has_lazrs, has_pdal

        modules = [import_module(name) for name in ("scanweld", *packages.REQUIRED, "laspy")]
        run.log([f"Python {platform.python_version()}"])
        run.log([f"{module.__name__} {module.__version__} in {module.__path__[0]}" for module in modules])
        reader = "lazrs" if has_lazrs() else "PDAL" if has_pdal() else "nothing"
        findings = {
            "lazrs": "LAS and LAZ files work.",
            "PDAL": f"LAS and LAZ files work. LAZ goes through PDAL, and is faster with lazrs. {packages.LAZ_REMEDY}",
            "nothing": f"Warning: LAS files work, but LAZ files do not. {packages.LAZ_REMEDY}",
        }
        run.log([findings[reader]])
        return {"LAZ": reader}
