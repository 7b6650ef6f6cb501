"""The demo."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING, Any

from qgis.core import QgsProcessingOutputFolder, QgsProcessingOutputHtml

from scanweld import AdjustSettings

from .. import loading, parameters
from .adjust import LAYERS, load_survey_layers
from .base import Algorithm

if TYPE_CHECKING:
    from ..run import Run


class Demo(Algorithm):
    ID, TITLE, GROUP = "demo", "Run the demo", "start"
    HELP = """Simulates a street that was driven twice with drift, adjusts it, and loads the result.

    It needs no data, and takes under a minute. The log compares the result with the simulation's truth.

    The folder "survey" then holds two clouds, a trajectory and control points on which to try the other algorithms."""

    def initAlgorithm(self, configuration: Any = None) -> None:
        self.add(
            parameters.new_folder("OUTPUT", "Folder for the demo"),
            QgsProcessingOutputHtml("REPORT", "Report"),
            QgsProcessingOutputFolder("SURVEY", "The simulated survey"),
        )

    def work(self, run: Run) -> dict[str, Any]:
        from scanweld.host import run_demo

        folder = Path(run.folder("OUTPUT"))
        loading.refuse_loaded(run.context, folder / "adjusted" / "layers")
        run.log(run.call(run_demo, folder).splitlines())
        layers = {name: folder / "adjusted" / "layers" / f"{name}.geojson" for name in LAYERS}
        load_survey_layers(run, layers, AdjustSettings().tolerance)
        return {"REPORT": str(folder / "adjusted" / "report.html"), "SURVEY": str(folder / "survey")}
