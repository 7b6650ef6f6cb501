"""Step 4: from ties to a correction over time."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

from qgis.core import QgsProcessingOutputHtml, QgsProcessingOutputString

import scanweld
from scanweld import AdjustSettings

from .. import parameters, styles
from ..compat import LINES
from ..notice import Notice
from ..settings import file_parameters, tolerance_parameter
from .base import Algorithm

if TYPE_CHECKING:
    from ..run import Run


class SolveCorrections(Algorithm):
    ID, TITLE, GROUP = "solvecorrections", "4. Solve corrections", "steps"
    HELP = """Finds the correction of the trajectory that best satisfies the ties.

    Without clouds it takes seconds, so edit the ties and solve again as often as you like. The residual layer
    shows each tie's misfit afterwards: a tie that stands out contradicts the others.

    Between ties the correction is interpolated, not checked. Give the clouds too for a verdict, and with them control
    points and a folder for the report. That takes about as long as an adjustment."""

    def initAlgorithm(self, configuration: Any = None) -> None:
        self.add(
            parameters.ties(),
            parameters.trajectory(),
            *parameters.clouds_or_folder(help="As they were before any correction."),
            parameters.control(),
            tolerance_parameter(),
            *file_parameters(trajectory=True, control=True),
            parameters.new_file("OUTPUT", "Corrections", parameters.JSON),
            parameters.new_layer("RESIDUALS", "Tie residuals", optional=True),
            parameters.new_layer("TRAJECTORY_LAYER", "Trajectory with its corrections", LINES, optional=True),
            parameters.new_file("CORRECTED_TRAJECTORY", "Corrected trajectory", parameters.CSV, optional=True),
            parameters.new_folder("REPORT_FOLDER", "Folder for the report", optional=True),
            QgsProcessingOutputHtml("REPORT", "Report"),
            QgsProcessingOutputString("VERDICT", "Verdict: good or check"),
            *parameters.numbers(
                TIE_COUNT="Number of ties",
                RMS_BEFORE="RMS misfit of the ties before (m)",
                RMS_AFTER="RMS misfit of the ties after (m)",
                LARGEST_CORRECTION="Largest correction (m)",
            ),
        )

    def work(self, run: Run) -> dict[str, Any]:
        result = run.job(
            scanweld.solve_corrections,
            run.sources.features("TIES"),
            run.sources.trajectories(),
            run.file("OUTPUT"),
            residuals=run.layer("RESIDUALS", styles.ties),
            layer=run.layer("TRAJECTORY_LAYER", styles.by_correction),
            corrected=run.file("CORRECTED_TRAJECTORY"),
            clouds=run.sources.clouds("CLOUDS") + run.sources.clouds("CLOUDS_FOLDER") or None,
            control=run.sources.control("CONTROL"),
            report=run.file("REPORT_FOLDER"),
            tolerance=run.settings(AdjustSettings).tolerance,
        )
        if result.verdict and result.report:
            self.notice = Notice(result.verdict, result.report, result.report.parent)
        return {
            "REPORT": result.report and str(result.report),
            "VERDICT": result.verdict and result.verdict.grade,
            "TIE_COUNT": result.tie_count,
            "RMS_BEFORE": result.rms_before,
            "RMS_AFTER": result.rms_after,
            "LARGEST_CORRECTION": result.largest_correction,
        }
