"""Step 5: move the points."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import scanweld

from .. import parameters
from ..settings import file_parameters
from .base import Algorithm

if TYPE_CHECKING:
    from ..run import Run


class ApplyCorrections(Algorithm):
    ID, TITLE, GROUP = "applycorrections", "5. Apply corrections", "steps"
    HELP = """Moves each point by the correction at its GPS time, and writes each cloud under its own name.

    The corrections come from "Solve corrections" or from "Adjust survey". They fit any clouds of the same drive, such
    as a second scanner's or a classified copy. Only x, y and z change."""

    def initAlgorithm(self, configuration: Any = None) -> None:
        self.add(
            parameters.file("CORRECTIONS", "Corrections", "A corrections.json file.", parameters.JSON),
            *parameters.clouds_or_folder(help="As they were before any correction."),
            *file_parameters(),
            parameters.load_clouds(),
            parameters.new_folder("OUTPUT", "Corrected clouds"),
            *parameters.numbers(POINT_COUNT="Number of points", UNCORRECTED_COUNT="Points without a correction"),
        )

    def work(self, run: Run) -> dict[str, Any]:
        corrections, clouds = run.sources.path("CORRECTIONS"), run.sources.clouds_or_folder("CLOUDS")
        result = run.job(scanweld.apply_corrections, corrections, clouds, run.folder("OUTPUT"))
        run.load_clouds(result.clouds)
        return {"POINT_COUNT": result.points, "UNCORRECTED_COUNT": result.uncorrected_points}
