"""Adjust a simulated survey without writing clouds or a report."""

from dataclasses import replace
from functools import cache

import numpy as np

from scanweld import AdjustSettings, InputSettings
from scanweld.io.survey.opening import open_survey
from scanweld.jobs.steps.finding import Extras, find_corrections
from scanweld.jobs.steps.resume import ResumeStore
from scanweld.jobs.steps.workers import open_workers
from scanweld.progress import SILENT
from scanweld.simulate.spec import Drift, SurveySpec
from scanweld.simulate.survey import simulate_survey

STREET = SurveySpec(length=150, points=600_000, drift=Drift(pace=8), control_points=12)


@cache
def simulated(seed=0, **changes):
    return simulate_survey(replace(STREET, **changes), seed)


def outcome_of(clouds, trajectory=None, control=None, reference=None, known=None, **settings):
    extras = Extras([control] if control else [], [reference] if reference else [], [], known)
    with open_survey(clouds, trajectory) as survey, open_workers(None) as workers:
        store = ResumeStore(survey.clouds[0].path.parent)
        return find_corrections(survey, extras, AdjustSettings(**settings), InputSettings(), workers, store, SILENT)


def adjusted(survey, folder, *, with_trajectory=True, **options):
    """The outcome, and the survey's points under its correction."""
    files = survey.write(folder)
    outcome = outcome_of(files.clouds, files.trajectory if with_trajectory else None, **options)
    return outcome, outcome.corrections.correct(survey.points, survey.time, survey.channel)


def write_control(path, rows, names="name,x,y,z,cloud_x,cloud_y,cloud_z,time"):
    lines = [
        ",".join(f"{value:.4f}" if isinstance(value, float | np.floating) else value for value in row) for row in rows
    ]
    path.write_text("\n".join([names, *lines]) + "\n")
    return path
