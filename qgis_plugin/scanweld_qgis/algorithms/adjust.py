"""Adjust survey: the whole job in one dialog."""

from __future__ import annotations

import threading
from pathlib import Path
from typing import TYPE_CHECKING, Any

import qgis.utils
from qgis.core import (
    QgsApplication,
    QgsProcessing,
    QgsProcessingOutputFile,
    QgsProcessingOutputHtml,
    QgsProcessingOutputString,
    QgsProcessingOutputVectorLayer,
    QgsProcessingParameterBoolean,
    QgsProcessingParameterString,
)
from qgis.gui import QgsProcessingAlgorithmDialogBase

import scanweld
from scanweld import AdjustSettings, Cancelled, InputSettings, ScanweldError
from scanweld.host import PaperSettings, describe

from .. import loading, parameters, styles
from ..job import Job, changed_fields
from ..notice import Notice
from ..settings import file_parameters, setting_parameters
from .base import Algorithm
from .views import difference_views, street_view

if TYPE_CHECKING:
    from scanweld import MapResult

    from ..run import Run


BIG_JOB = 200e6  # bytes of clouds, whose adjustment takes minutes
MAPS_FROM = 0.65  # of the progress bar
LAYERS = {
    "trajectory": "Trajectory with its corrections",
    "dmps": "DMPs",
    "differences": "Differences before and after",
    "control": "Control residuals",
    "stretches": "Stretches to check",
    "markings": "Matched markings",
}


class Adjust(Algorithm):
    ID, TITLE, GROUP = "adjust", "Adjust survey", "survey"
    HELP = """Removes the drift from a mobile survey, so that its passes agree.

    Give the clouds, with GPS times, and the trajectory if you have it. Nothing needs tuning. Control points also fix
    the survey's absolute position.

    <b>Choose an output folder</b>: QGIS deletes its temporary one when it closes. The folder gets each cloud under its
    own name, the corrected trajectory and a report. The inputs are never changed.

    The message bar gives the verdict. If the result would be worse than the input, the run fails and writes
    nothing."""

    def initAlgorithm(self, configuration: Any = None) -> None:
        scheduler = QgsProcessingParameterString("SCHEDULER", "Address of a Dask scheduler", optional=True)
        known = "An earlier corrections.json, whose calibration is taken as it is."
        of_papers = {declared.name.upper() for declared in describe(PaperSettings)}
        more = [
            parameters.clouds("REFERENCE", "Reference cloud", "A trusted cloud that does not move.", optional=True),
            parameters.tables(
                "TIES", "Ties", "Tie layers or files, as picked or saved in CloudCompare.", optional=True
            ),
            parameters.file("KNOWN_CALIBRATION", "Known calibration", known, parameters.JSON, optional=True),
            QgsProcessingParameterBoolean("LOAD_LAYERS", "Load the quality layers into the project", True),
            parameters.explained(
                QgsProcessingParameterBoolean("MAKE_MAPS", "Load maps of the street with them", True, True),
                "They take another reading of the clouds.",
            ),
            parameters.load_clouds(),
        ]
        self.add(
            *parameters.clouds_or_folder(help="All passes of the survey."),
            parameters.trajectories(optional=True),
            parameters.control(),
            *map(parameters.advanced, more),
            *(parameters.hidden(p) if p.name() in of_papers else p for p in setting_parameters(AdjustSettings)),
            *file_parameters(trajectory=True, control=True),
            parameters.advanced(parameters.explained(scheduler, "Spreads the work over a cluster. It needs Dask.")),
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

    def checkParameterValues(self, parameters: dict[str, Any], context: Any) -> tuple[bool, str]:
        """Scripts and models may mean their temporary folder. In the dialog it is only what was left as it is."""
        if parameters.get("OUTPUT") == QgsProcessing.TEMPORARY_OUTPUT and _has_open_dialog(self):
            from ..lookup import look_up

            given = look_up(self, parameters, context)
            paths = [Path(value.path) for name in ("CLOUDS", "CLOUDS_FOLDER") for value in given[name]]
            files = [file for path in paths for file in (path.glob("*.*") if path.is_dir() else [path])]
            if (size := sum(file.stat().st_size for file in files if file.is_file())) > BIG_JOB:
                return False, (
                    f'Choose an "Output folder". The result will take about {size / 1e6:,.0f} MB, and QGIS deletes '
                    "its temporary folder when it closes."
                )
        accepted, complaint = super().checkParameterValues(parameters, context)
        return accepted, complaint

    def work(self, run: Run) -> dict[str, Any]:
        settings = run.settings(AdjustSettings)
        clouds, folder = run.sources.clouds_or_folder("CLOUDS"), Path(run.folder("OUTPUT"))
        lists = {
            "trajectory": run.sources.trajectories(),
            "reference": run.sources.clouds("REFERENCE"),
            "ties": run.sources.features("TIES"),
        }
        control, known = run.sources.control("CONTROL"), run.sources.path("KNOWN_CALIBRATION")
        scheduler = self.parameterAsString(run.parameters, "SCHEDULER", run.context) or None
        loading.refuse_loaded(run.context, folder / "layers")
        is_shown = run.flag("LOAD_LAYERS") and run.context.project() is not None
        has_maps = is_shown and run.flag("MAKE_MAPS")
        run.share = 0, MAPS_FROM if has_maps else 1
        extras = {"control": control, "scheduler": scheduler, "known_calibration": known}
        given = {name: value for name, value in {**lists, **extras}.items() if value}
        result = run.job(scanweld.adjust_survey, clouds, folder, settings=settings, **given)
        if result.verdict.grade != "good":
            run.feedback.pushWarning("The result is not confirmed throughout. Read the report before you use it.")
        if is_shown:
            copies = folder / "from-layers"
            job = Job(
                str(folder.absolute()),
                run.keep(clouds, copies),
                str(result.corrections.absolute()),
                str(result.report.absolute()),
                changed_fields(settings),
                changed_fields(run.input_settings()),
                control=control and run.keep([control], copies)[0],
                scheduler=scheduler,
                known_calibration=known,
                **{name: run.keep(paths, copies) for name, paths in lists.items()},
            )
            load_survey_layers(run, job, has_maps)
        self.notice = Notice(result.verdict, result.report, folder, has_tools=is_shown)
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


def _has_open_dialog(algorithm: Any) -> bool:
    if qgis.utils.iface is None or threading.current_thread() is not threading.main_thread():
        return False
    dialogs = [each for each in QgsApplication.topLevelWidgets() if isinstance(each, QgsProcessingAlgorithmDialogBase)]
    return any(dialog.isVisible() and dialog.algorithm().id() == algorithm.id() for dialog in dialogs)


def load_survey_layers(run: Run, job: Job, has_maps: bool = True) -> None:
    folder, tolerance = Path(job.folder, "layers"), AdjustSettings(**job.settings).tolerance
    files, maps = {name: folder / f"{name}.geojson" for name in LAYERS}, _maps(run, job) if has_maps else None
    before, after = (styles.by_distance(field, styles.square, tolerance) for field in ("before_mm", "after_mm"))
    route = styles.by_correction_or_uncertainty(tolerance)
    views = [
        loading.View("Control", files["control"], styles.control(tolerance), has_legend=False),
        loading.View(
            "Matched markings", files["markings"], styles.by_distance("after_mm", styles.dot, tolerance), visible=False
        ),
        loading.View("DMPs", files["dmps"], styles.dmps, visible=False),
        loading.View("Trajectory", files["trajectory"], route, has_legend=not maps),
        loading.View("Stretches to check", files["stretches"], styles.stretches),
        *(difference_views(maps, tolerance) if maps else []),
        loading.View("Differences after", files["differences"], after, visible=not maps),
        loading.View("Differences before", files["differences"], before, visible=False),
        *([street_view(maps)] if maps else []),
    ]
    loading.load_group(run.context, f"Scanweld: {folder.parent.name}", views, job)


def _maps(run: Run, job: Job) -> MapResult | None:
    """The adjustment is finished and written, and stays so whatever happens here."""
    run.share = MAPS_FROM, 1
    try:
        options = {"corrections": job.corrections, "inputs": InputSettings(**job.inputs)}
        return run.call(scanweld.make_maps, job.clouds, Path(job.folder, "layers"), **options)
    except (ScanweldError, MemoryError) as error:
        cause = "Cancelled." if isinstance(error, Cancelled) else str(error) or "There is not enough memory."
        run.log([f"Warning: the adjustment is complete, but has no maps. {cause}"])
        return None
