"""Sound adjustments of simulated surveys, and ways to damage their corrections."""

import tempfile
from dataclasses import replace
from functools import cache
from pathlib import Path

import numpy as np

from scanweld.adjust.districts.parcels import pack
from scanweld.adjust.districts.shelf import Drawer, Shelf
from scanweld.adjust.patches.planes import PatchScale
from scanweld.adjust.patches.sample import Sampler, sample_spacing
from scanweld.geometry.columns import PointColumns
from scanweld.verdict.judge.readings import SampledSurvey
from support.adjusting import adjusted, simulated


@cache
def sound(seed=0, **changes):
    """The survey, its outcome and its sample."""
    survey = simulated(seed, **changes)
    with tempfile.TemporaryDirectory() as folder:
        outcome, _ = adjusted(survey, Path(folder))
    scale = PatchScale(next(used.value for used in outcome.settings if used.name == "voxel"), 0.5)
    sampler = Sampler(scale)
    sampler.add(PointColumns(survey.points, survey.time))
    return survey, outcome, SampledSurvey(pack(sampler.sample(), Drawer()), [], sample_spacing(scale), Shelf())


def shifted(outcome, knots, shift):
    corrections = outcome.corrections
    return replace(outcome, corrections=replace(corrections, shift=corrections.shift + knots[:, None] * shift))


def in_pass(outcome, index):
    return outcome.passes.at(outcome.corrections.time) == index


def across(survey):
    return np.cross([0, 0, 1], survey.axis)
