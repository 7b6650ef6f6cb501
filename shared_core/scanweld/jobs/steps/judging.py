"""Solve ties with the clouds at hand, which brings control, a verdict and a report."""

from __future__ import annotations

import tempfile
from collections.abc import Iterator
from pathlib import Path

from scanweld.adjust.model.corrections import Corrections
from scanweld.arrays import Floats
from scanweld.compare.sections import Place, cut_sections
from scanweld.errors import FitError
from scanweld.io.survey.opening import Survey
from scanweld.jobs.steps.finding import Extras, find_corrections
from scanweld.jobs.steps.resume import open_resume_store
from scanweld.jobs.steps.workers import open_workers
from scanweld.progress import Tracker
from scanweld.report.survey_report import SurveyReport
from scanweld.settings.adjust import AdjustSettings
from scanweld.settings.inputs import InputSettings
from scanweld.verdict.assessment import assess
from scanweld.verdict.grade import Verdict
from scanweld.verdict.judge.judgement import JudgedOutcome


def solve_and_judge(
    survey: Survey,
    extras: Extras,
    tolerance: float,
    inputs: InputSettings,
    report: SurveyReport | None,
    tracker: Tracker,
) -> tuple[JudgedOutcome, Verdict]:
    settings = AdjustSettings(method="ties", tolerance=tolerance)
    with (
        tempfile.TemporaryDirectory(prefix="scanweld-") as scratch,
        open_workers(None) as workers,
        open_resume_store(Path(scratch)) as store,
    ):
        outcome = find_corrections(survey, extras, settings, inputs, workers, store, tracker.part("", 0, 0.7))
    assessment = assess(outcome, tolerance)
    if assessment.verdict.failed:
        raise FitError(f"{assessment.verdict.text()}\nNothing was written.")
    if report:
        trajectories = [track.recording.path for track in files.tracks] if (files := survey.trajectory_files) else []
        writing = tracker.part("Writing the report", 0.7, 1)
        report.write(
            outcome,
            assessment,
            survey,
            other_inputs={"Trajectory": trajectories, "Control": extras.control, "Ties": extras.ties},
            cuts=list(_cuts(survey, outcome.corrections, assessment.places, writing.part("", 0, 0.6))),
            warnings=survey.warnings,
            tracker=writing.part("", 0.6, 1),
        )
    return outcome, assessment.verdict


def _cuts(survey: Survey, corrections: Corrections, places: list[Place], tracker: Tracker) -> Iterator[Floats]:
    blocks = [(cloud, span) for cloud in survey.clouds for span in cloud.blocks()]
    for cloud, span in tracker.over(blocks):
        if len(points := cloud.read(*span)):
            yield cut_sections(places, points.xyz, corrections.move(points.xyz, points.time), points.time)
