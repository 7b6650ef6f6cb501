"""Find a survey's correction: read what comes with it, reduce its clouds, adjust and judge."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

import numpy as np

from scanweld.adjust.adjustment import AdjustmentInputs, adjust
from scanweld.adjust.calibration.initial import starting_calibration
from scanweld.adjust.control.points import Control
from scanweld.adjust.control.targets import with_target
from scanweld.adjust.districts.shelf import Shelf
from scanweld.adjust.joint.layout import lay_out
from scanweld.adjust.joint.reduced import ReducedReference
from scanweld.adjust.markings.districts import SurveyPaint
from scanweld.adjust.markings.rereading import SurveyBlocks
from scanweld.adjust.model.corrections import Corrections
from scanweld.adjust.model.holding import held_knots
from scanweld.adjust.model.outcome import Outcome
from scanweld.adjust.patches.sample import sample_spacing
from scanweld.adjust.solver.observations import Observations
from scanweld.adjust.ties.measurement import needed_trajectory
from scanweld.adjust.ties.tie import Tie
from scanweld.arrays import Mask
from scanweld.errors import InputError
from scanweld.geometry.control import ControlPoint
from scanweld.io.clouds.kinds import with_files_read
from scanweld.io.results.ties import place_ties, read_ties
from scanweld.io.survey.opening import Survey
from scanweld.jobs.steps.calibrating import read_known_calibration
from scanweld.jobs.steps.caution import adjust_without_harm
from scanweld.jobs.steps.reducing import reduce_reference, reduce_survey
from scanweld.jobs.steps.resume import ResumeStore
from scanweld.jobs.steps.workers import Workers
from scanweld.progress import Tracker
from scanweld.settings.adjust import AdjustSettings
from scanweld.settings.inputs import InputSettings
from scanweld.verdict.judge.judgement import JudgedOutcome
from scanweld.verdict.judge.readings import SampledSurvey

IN_MEMORY = 10_000_000  # points; the patches and matches of a larger survey wait on disk


@dataclass(frozen=True)
class Extras:
    """The files that come with a survey, by their role."""

    control: list[Path]
    reference: list[Path]
    ties: list[Path]
    calibration: Path | None = None

    def files(self) -> list[Path]:
        references = [file for path in self.reference for file in with_files_read(path)]
        return [*self.control, *self.ties, *references, *filter(None, [self.calibration])]


def find_corrections(
    survey: Survey,
    extras: Extras,
    settings: AdjustSettings,
    inputs: InputSettings,
    workers: Workers,
    store: ResumeStore,
    tracker: Tracker,
) -> JudgedOutcome:
    if settings.method != "joint":
        needed_trajectory(survey.trajectory, settings.method)
        if extras.reference:
            raise InputError(f"--method {settings.method} ties passes only to each other. Use joint with --reference.")
    if settings.method == "ties" and not extras.ties:
        raise InputError("The method ties has nothing to solve. Give --ties, or use the joint method.")
    points = [
        with_target(_on_clock(point, survey), settings.targets)
        for path in extras.control
        for point in survey.read_control(path, inputs, settings.max_drift)
    ]
    written_ties = read_ties(extras.ties, survey.frame, inputs) if extras.ties else []
    known, warnings = read_known_calibration(extras.calibration, settings) if extras.calibration else (None, [])
    survey.warnings += tuple(warnings)
    with _open_shelf(survey, workers, store) as shelf:
        reference, drawer = ReducedReference(), shelf.drawer()
        if extras.reference:
            reading = tracker.part("Reading the reference", 0, 0.1)
            reference = reduce_reference(
                extras.reference, survey, 2 * settings.max_drift, inputs, workers, drawer, reading
            )
        reading = tracker.part("Reading the clouds", 0.1 * bool(extras.reference), 0.6)
        reduced = reduce_survey(survey, points, settings, workers, store, drawer, reading)
        layout = lay_out(reduced, survey.trajectory, reference, settings, shelf, reading)
        blocks, control = reduced.blocks, Control(points, reduced.sightings, settings.control_sigma, settings.max_drift)
        sampled = SampledSurvey(reduced.sample, reference.sample, sample_spacing(reduced.scale), shelf)
        scanners, markings, targets = reduced.scanners, SurveyPaint(reduced.markings, shelf), reduced.targets
        del reduced, reference  # the patches now live in the layout
        ties = place_ties(written_ties, survey.clock, layout.knots)
        held = held_knots(settings.hold, layout.knots, layout.passes, survey.clock)

        def paper(held: Mask, control: Observations, part: Tracker) -> tuple[Corrections, list[Tie], list[str]]:
            from scanweld.methods.ties import adjust_by  # it loads all the rigid methods

            return adjust_by(
                settings.method,
                survey.trajectory,
                blocks,
                settings,
                knots=layout.knots,
                user_ties=ties,
                further=[control],
                held=held,
                tracker=part,
            )

        def adjusted(given: AdjustmentInputs, part: Tracker) -> Outcome:
            return adjust(layout, given, None if settings.method == "joint" else partial(paper, given.held), part)

        calibration = None
        if settings.method == "joint" and (settings.calibration or len(scanners) > 1):
            calibration = starting_calibration(
                layout, scanners, survey.trajectory, held, known, str(extras.calibration)
            )
        given = AdjustmentInputs(
            survey.trajectory, control, ties, held, settings, scanners, calibration, markings, targets
        )
        given = replace(given, blocks=SurveyBlocks(blocks, scanners, shelf))
        return adjust_without_harm(adjusted, given, sampled, layout.lever, tracker.part("", 0.6, 1))


@contextmanager
def _open_shelf(survey: Survey, workers: Workers, store: ResumeStore) -> Iterator[Shelf]:
    if not workers.cluster and sum(cloud.count for cloud in survey.clouds) <= IN_MEMORY:
        yield Shelf()
        return
    with store.scratch() as folder:
        yield Shelf(folder, workers.cluster)


def _on_clock(point: ControlPoint, survey: Survey) -> ControlPoint:
    return point if point.time is None else replace(point, time=float(survey.clock(np.array([point.time]))[0]))
