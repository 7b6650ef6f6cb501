"""Adjust survey: the whole job in one dialog."""

from __future__ import annotations

from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

from qgis.core import (
    QgsProcessingOutputFile,
    QgsProcessingOutputHtml,
    QgsProcessingOutputString,
    QgsProcessingOutputVectorLayer,
    QgsProcessingParameterBoolean,
    QgsProcessingParameterString,
)

import scanweld
from scanweld import AdjustSettings

from .. import loading, parameters, styles
from ..settings import file_parameters, setting_parameters
from .base import Algorithm

if TYPE_CHECKING:
    from ..run import Run


LAYERS = {
    "trajectory": "Trajectory with its corrections",
    "dmps": "DMPs",
    "differences": "Differences before and after",
    "control": "Control residuals",
    "stretches": "Stretches to check",
}


class Adjust(Algorithm):
    ID, TITLE, GROUP = "adjust", "Adjust survey", "survey"
    HELP = """Removes the drift from a mobile survey, so that its passes agree.

    Give the clouds, with GPS times, and the trajectory if you have it. Nothing needs tuning. Control points or a
    reference cloud also fix the survey's absolute position.

    The output folder gets each cloud under its own name, the corrected trajectory, the corrections and a report. The
    inputs are never changed.

    <b>Read the verdict</b> in the log or the report. "Check before use" comes with a layer of the stretches to check.
    If nothing can be matched, or the result would be worse than the input, the run fails and writes nothing."""

    def initAlgorithm(self, configuration: Any = None) -> None:
        control = "A table or a point layer with name, x, y, z and, if picked, cloud_x, cloud_y, cloud_z and time."
        scheduler = QgsProcessingParameterString("SCHEDULER", "Address of a Dask scheduler", optional=True)
        self.add(
            *parameters.clouds_or_folder(help="All passes of the survey."),
            parameters.trajectories(optional=True),
            parameters.table("CONTROL", "Control points", control, optional=True),
            parameters.clouds("REFERENCE", "Reference cloud", "A trusted cloud that does not move.", optional=True),
            parameters.tables("TIES", "Ties", "Tie layers or files, as saved in CloudCompare.", optional=True),
            *setting_parameters(AdjustSettings),
            *file_parameters(trajectory=True, control=True),
            parameters.advanced(parameters.explained(scheduler, "Spreads the work over a cluster. It needs Dask.")),
            QgsProcessingParameterBoolean("LOAD_LAYERS", "Load the quality layers into the project", True),
            parameters.load_clouds(),
            parameters.new_folder("OUTPUT", "Output folder"),
            QgsProcessingOutputHtml("REPORT", "Report"),
            QgsProcessingOutputFile("CORRECTIONS", "Corrections"),
            QgsProcessingOutputFile("CORRECTED_TRAJECTORY", "Corrected trajectory"),
            *(QgsProcessingOutputVectorLayer(f"{name.upper()}_LAYER", label) for name, label in LAYERS.items()),
            QgsProcessingOutputString("VERDICT", "Verdict: good or check"),
            *parameters.numbers(
                DIFFERENCE_BEFORE="Median difference before (m)",
                DIFFERENCE_AFTER="Median difference after (m)",
                LARGEST_CORRECTION="Largest correction (m)",
                STRETCHES_TO_CHECK="Number of stretches to check",
            ),
        )

    def work(self, run: Run) -> dict[str, Any]:
        settings = run.settings(AdjustSettings)
        extras = {
            "trajectory": run.sources.trajectories() or None,
            "control": run.sources.control("CONTROL"),
            "reference": run.sources.clouds("REFERENCE") or None,
            "ties": run.sources.features("TIES") or None,
            "scheduler": self.parameterAsString(run.parameters, "SCHEDULER", run.context) or None,
        }
        clouds, folder = run.sources.clouds_or_folder("CLOUDS"), run.folder("OUTPUT")
        loading.refuse_loaded(run.context, Path(folder, "layers"))
        result = run.job(scanweld.adjust_survey, clouds, folder, settings=settings, **extras)
        if result.verdict.grade != "good":
            run.feedback.pushWarning("The result is not confirmed throughout. Read the report before you use it.")
        if run.flag("LOAD_LAYERS"):
            load_survey_layers(run, result.layers, settings.tolerance)
        run.load_clouds(result.clouds)
        return {
            "REPORT": str(result.report),
            "CORRECTIONS": str(result.corrections),
            "CORRECTED_TRAJECTORY": result.trajectory and str(result.trajectory),
            **{f"{name.upper()}_LAYER": str(result.layers[name]) for name in LAYERS},
            "VERDICT": result.verdict.grade,
            "DIFFERENCE_BEFORE": result.before,
            "DIFFERENCE_AFTER": result.after,
            "LARGEST_CORRECTION": result.largest_shift,
            "STRETCHES_TO_CHECK": result.stretches_to_check,
        }


def load_survey_layers(run: Run, files: Mapping[str, Path], tolerance: float) -> None:
    before, after = (styles.by_distance(field, styles.square, tolerance) for field in ("before_mm", "after_mm"))
    views = [
        loading.View("Control", files["control"], styles.control),
        loading.View("DMPs", files["dmps"], styles.dmps, visible=False),
        loading.View("Trajectory", files["trajectory"], styles.by_correction_or_uncertainty(tolerance)),
        loading.View("Stretches to check", files["stretches"], styles.stretches),
        loading.View("Differences after", files["differences"], after),
        loading.View("Differences before", files["differences"], before, visible=False),
    ]
    loading.load_group(run.context, f"Scanweld: {files['trajectory'].parents[1].name}", views)
