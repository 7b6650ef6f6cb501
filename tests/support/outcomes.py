"""A made-up outcome of an adjustment, whose faults a test chooses."""

from dataclasses import replace

import numpy as np

from scanweld.adjust.model.corrections import Corrections
from scanweld.adjust.model.outcome import ControlResidual, KnotQuality
from scanweld.adjust.model.passes import Passes
from scanweld.verdict.judge.gaps import Differences
from scanweld.verdict.judge.harm import NONE
from scanweld.verdict.judge.judgement import JudgedOutcome

START = np.array([412_300.0, 5_652_700.0, 84.0])
FIRST_TIME, SECOND_TIME, SPEED = 1000.0, 90_000.0, 10.0


def sound_outcome(length=400.0, per_metre=20, seed=0, knot_spacing=1.0):
    """Two passes due east on two days, which were 0.2 m apart and now agree to 2 mm."""
    random = np.random.default_rng(seed)
    along = np.arange(0, length + 1, SPEED * knot_spacing)
    count, samples = 2 * len(along), int(length * per_metre)
    time = np.r_[FIRST_TIME + along / SPEED, SECOND_TIME + along / SPEED]
    drive = np.repeat([0, 1], len(along))
    pivot = START + np.c_[np.tile(along, 2), np.zeros(count), np.full(count, 2.0)]
    corrections = Corrections(time, drive, pivot, (0.2 * drive[:, None] - 0.1) * np.ones(3), np.zeros((count, 3)))
    no = np.zeros(count, bool)
    sigma = np.full((count, 6), 0.002)
    knots = KnotQuality(25 * sigma, sigma, ~no, np.full(count, 100), no, np.zeros((count, 6), bool), no.copy())

    east = random.uniform(0, length, samples)
    differences = Differences(
        position=START + np.c_[east, random.uniform(-10, 10, samples), np.zeros(samples)],
        normal=np.eye(3)[random.choice(3, samples, p=[0.06, 0.3, 0.64])],
        time=FIRST_TIME + east / SPEED,
        other_time=SECOND_TIME + east / SPEED,
        own_pass=np.zeros(samples, int),
        other_pass=np.ones(samples, int),
        scanner=np.zeros(samples, int),
        other_scanner=np.zeros(samples, int),
        before=random.normal(0.2, 0.002, samples),
        after=random.normal(0, 0.002, samples),
        noise=np.full(samples, 0.002),
    )
    passes = Passes(time[[0, len(along)]], time[[len(along) - 1, -1]])
    harmless = np.full(count, NONE)
    judged = {"harm": harmless, "put_back": harmless.copy(), "roughness": 0.004, "largest_move": 0.18}
    return JudgedOutcome("joint", corrections, passes, knots, np.zeros(count), differences=differences, **judged)


def between(points, start, end):
    """Which points lie from `start` to `end` metres along the street."""
    return (points[:, 0] - START[0] >= start) & (points[:, 0] - START[0] <= end)


def keep_differences(outcome, kept):
    return replace(outcome, differences=outcome.differences.select(kept))


def control_point(name, role, miss=0.003):
    return ControlResidual(name, START, role, False, FIRST_TIME, np.full(3, 0.1), np.array([miss, 0, 0]))
