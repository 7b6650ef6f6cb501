"""The main job: remove drift from a survey, from files to files."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from scanweld.adjust.model.holding import parse_hold
from scanweld.adjust.ties.route import trace_route
from scanweld.errors import FitError, InputError
from scanweld.io.clouds.kinds import with_files_read
from scanweld.io.files.folder import ResultFolder
from scanweld.io.files.outputs import PathLike
from scanweld.io.files.paths import expand_paths
from scanweld.io.results.corrections import write_corrections
from scanweld.io.results.residuals import write_residuals
from scanweld.io.results.ties import tie_paths
from scanweld.io.survey.opening import Survey, open_survey
from scanweld.jobs.steps.finding import Extras, find_corrections
from scanweld.jobs.steps.resume import open_resume_store
from scanweld.jobs.steps.rewriting import deliver, remarks_on, rewrite_clouds
from scanweld.jobs.steps.witnesses import witnesses_of
from scanweld.jobs.steps.workers import open_workers, reachable
from scanweld.papers.takai.dmp import Dmps, find_dmps
from scanweld.progress import Progress, Tracker
from scanweld.report.survey_report import SurveyReport
from scanweld.settings.adjust import AdjustSettings
from scanweld.settings.inputs import DETECT, InputSettings
from scanweld.summary import summary_of
from scanweld.verdict.assessment import assess
from scanweld.verdict.grade import Verdict

Paths = PathLike | Iterable[PathLike]


@dataclass(frozen=True)
class AdjustResult:
    """The files that were written, and the verdict.

    `before` and `after` are the median difference between passes in metres, on a sample of the raw points, or NaN
    without overlap. `largest_shift` is the scanner's, and `largest_move` that of the points.
    `layers` are GeoJSON files by name: trajectory, dmps, differences, control, stretches and markings.
    """

    clouds: tuple[Path, ...]
    trajectory: Path | None
    corrections: Path
    report: Path
    report_json: Path
    layers: Mapping[str, Path]
    verdict: Verdict
    before: float
    after: float
    largest_shift: float
    stretches_to_check: int
    warnings: tuple[str, ...]
    _findings: str
    largest_move: float

    def summary(self) -> str:
        return f"{summary_of([self._findings], (), self.warnings)}\nReport: {self.report}"


def adjust_survey(
    clouds: Paths,
    out: PathLike,
    *,
    trajectory: Paths | None = None,
    control: PathLike | None = None,
    reference: Paths | None = None,
    ties: Paths | None = None,
    known_calibration: PathLike | None = None,
    scheduler: str | None = None,
    settings: AdjustSettings | None = None,
    inputs: InputSettings = DETECT,
    progress: Progress | None = None,
) -> AdjustResult:
    """Make the passes of a survey agree, and write the clouds, the correction and the report to the folder `out`.

    `known_calibration` is the `corrections.json` of an earlier survey, whose calibration is then applied as it is.
    Raises `FitError`, and writes nothing, when there is nothing to match or the result is worse than the input.
    """
    settings, tracker, folder = settings or AdjustSettings(), Tracker(progress), Path(out)
    parse_hold(settings.hold)
    extras = Extras(
        [Path(control)] if control else [],
        expand_paths(reference) if reference else [],
        tie_paths(ties) if ties else [],
        Path(known_calibration) if known_calibration else None,
    )
    opening = tracker.part("Opening the files", 0, 0.02)
    with (
        open_survey(reachable(clouds, scheduler), trajectory, inputs, opening, rereads=not scheduler) as survey,
        open_workers(scheduler) as workers,
        open_resume_store(folder) as store,
        ResultFolder(folder, [*survey.input_paths, *extras.files()]) as outputs,
    ):
        staged_clouds = [outputs.stage(folder / cloud.name) for cloud in survey.clouds]
        staged_corrections, report = outputs.stage(folder / "corrections.json"), SurveyReport(outputs, folder)
        residuals = outputs.stage(folder / "residuals.csv") if control else None
        survey.stage_trajectory(outputs, folder)

        outcome = find_corrections(survey, extras, settings, inputs, workers, store, tracker.part("", 0.02, 0.5))
        corrections, assessment = outcome.corrections, assess(outcome, settings.tolerance)
        if assessment.verdict.failed:
            raise FitError(f"{assessment.verdict.text()}\nNothing was written.")

        writing = tracker.part("Writing the clouds", 0.5, 0.94)
        results = rewrite_clouds(survey.clouds, corrections, assessment.places, workers, store, writing)
        scanned, witnesses = outcome.knots.scanned, witnesses_of(survey.clouds, corrections)
        clock = survey.clock_description
        write_corrections(staged_corrections, corrections, survey.frame, clock, scanned, witnesses, outcome.passes)
        if residuals:
            write_residuals(residuals, outcome.control, survey.frame)
        tables = []
        if survey.trajectory:
            tables = survey.write_trajectory(corrections.move_trajectory(survey.trajectory), outputs, folder)
        warnings = (*survey.warnings, *outcome.warnings, *remarks_on(results))
        others = {"Control": extras.control, "Reference": extras.reference, "Ties": extras.ties}
        others["Known calibration"] = [extras.calibration] if extras.calibration else []
        report.write(
            outcome,
            assessment,
            survey,
            other_inputs={"Trajectory": _trajectory_paths(survey), **others},
            cuts=[result.cuts for result in results],
            dmps=_dmps(survey, settings),
            warnings=warnings,
            tracker=tracker.part("Writing the report", 0.94, 1),
        )
        deliver(results, staged_clouds, outputs)
    return AdjustResult(
        clouds=tuple(folder / cloud.name for cloud in survey.clouds),
        trajectory=tables[0] if tables else None,
        corrections=folder / "corrections.json",
        report=report.html,
        report_json=report.json,
        layers=report.layers,
        verdict=assessment.verdict,
        before=assessment.before.median,
        after=assessment.after.median,
        largest_shift=outcome.largest_shift,
        stretches_to_check=len(assessment.stretches),
        warnings=(*warnings, *outputs.warnings),
        largest_move=outcome.largest_move,
        _findings=assessment.summary(),
    )


def _trajectory_paths(survey: Survey) -> Sequence[Path]:
    clouds = {file for cloud in survey.clouds for file in with_files_read(cloud.path)}
    return [path for path in survey.input_paths if path not in clouds]


def _dmps(survey: Survey, settings: AdjustSettings) -> Dmps | None:
    with suppress(InputError):  # a scanner that never moves has none
        if survey.trajectory:
            return find_dmps(trace_route(survey.trajectory), settings)
    return None
