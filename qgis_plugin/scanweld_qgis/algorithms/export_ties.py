"""The way out of the round trip with CloudCompare."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import scanweld

from .. import parameters
from ..settings import file_parameters
from .base import Algorithm

if TYPE_CHECKING:
    from ..run import Run


class ExportTies(Algorithm):
    ID, TITLE, GROUP = "exportties", "Export ties to CloudCompare", "steps"
    HELP = """Cuts the two windows of each tie out of the survey, so that you can check or align them by hand.

    Select the doubtful ties on the map, and tick "Selected features only". Each window is written as a LAS file, and
    as a PDAL pipeline that cuts it from the survey.

    Open the folder with Scanweld's plugin in CloudCompare, and save the alignments as ties there. Then run "Take back
    saved ties", or give the saved file to "Adjust survey"."""

    def initAlgorithm(self, configuration: Any = None) -> None:
        self.add(
            parameters.ties(),
            *parameters.clouds_or_folder(help="As they were before any correction."),
            *file_parameters(),
            parameters.new_folder("OUTPUT", "Folder for the windows"),
            *parameters.numbers(TIE_COUNT="Number of ties"),
        )

    def work(self, run: Run) -> dict[str, Any]:
        ties, clouds = run.sources.features("TIES"), run.sources.clouds_or_folder("CLOUDS")
        return {"TIE_COUNT": len(run.job(scanweld.export_tie_windows, ties, clouds, run.file("OUTPUT")).windows)}
