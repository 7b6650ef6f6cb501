"""The demo."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING, Any

from qgis.core import QgsProcessingOutputFolder, QgsProcessingOutputHtml

from .. import loading, parameters
from ..job import Job
from ..notice import Notice
from .adjust import MAPS_FROM, load_survey_layers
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
        run.share = 0, MAPS_FROM
        demo = run.call(run_demo, folder)
        run.log(demo.text.splitlines())
        out, adjusted = folder / "adjusted", demo.adjusted
        clouds, route = list(map(str, demo.survey.clouds)), [str(demo.survey.trajectory)]
        job = Job(str(out), clouds, str(adjusted.corrections), str(adjusted.report), trajectory=route)
        load_survey_layers(run, job)
        self.notice = Notice(adjusted.verdict, adjusted.report, folder, has_tools=True)
        return {"REPORT": str(adjusted.report), "SURVEY": str(folder / "survey")}
