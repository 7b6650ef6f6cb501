"""Known errors of the scanners come back, within their stated uncertainty."""

from dataclasses import replace

import numpy as np
import pytest

from scanweld.geometry.trajectory import attitude_to_rotation, interpolate
from scanweld.simulate.spec import NO_DRIFT, Drift
from scanweld.verdict.assessment import assess
from scanweld.verdict.scanners import mountings_of
from support.adjusting import adjusted, simulated
from support.calibration import FLAWED, true_corrections

DRONE = {"scanner": "drone", "scene": "village", "passes": 3, "length": 120, "points": 350_000, "noise": 0.02}


def standardised_errors(survey, outcome):
    """Of the values that the report calls fixed."""
    return {
        (mounting.scanner, name): (stated.value - truth[name]) / stated.sigma
        for mounting, truth in zip(mountings_of(outcome.calibration), true_corrections(survey), strict=True)
        for name, stated in mounting.values.items()
        if stated.fixed == "yes" and name in truth
    }


@pytest.mark.parametrize(
    ("seed", "changes", "limit"),
    [
        (0, {}, 0.003),
        (
            1,
            {"scene": "town", "length": 250, "points": 1_000_000, "traffic": 8, "drift": Drift(pace=8, jumps=2)},
            0.005,
        ),
        (2, {"scanner": "spinning", "points": 500_000}, 0.004),
        (3, {"drift": Drift(0.04, 0.03, pace=8), **DRONE}, 0.015),
    ],
    ids=["two-scanners", "jumps-and-traffic", "one-scanner", "drone"],
)
def test_the_values_come_back_within_their_uncertainty(tmp_path, seed, changes, limit):
    survey = simulated(seed, **FLAWED, **changes)
    outcome, points = adjusted(survey, tmp_path)
    errors = standardised_errors(survey, outcome)
    assert survey.mismatch(points) < limit
    assert {(1, "roll"), (1, "pitch"), (1, "range")} <= set(errors)
    assert {key: error for key, error in errors.items() if abs(error) > 3.5} == {}


def test_one_pass_brings_two_scanners_together_and_names_what_it_cannot_fix(tmp_path):
    survey = simulated(passes=1, drift=NO_DRIFT, **FLAWED)
    outcome, points = adjusted(survey, tmp_path)
    assessment, (first, second) = assess(outcome, 0.02), mountings_of(outcome.calibration)
    (pair,) = assessment.scanner_pairs
    assert pair.after.median < 0.002 < 0.01 < pair.before.median
    assert survey.absolute_error(points) < survey.absolute_error(survey.points)
    assert "The scanners agree within 20 mm" in assessment.verdict.headline
    assert first.values["down"].fixed == second.values["down"].fixed == "relative"
    assert abs(first.values["down"].value + second.values["down"].value) < 0.02


def test_sound_scanners_stay_as_they_are(tmp_path):
    outcome, _ = adjusted(simulated(boresight=1e-9), tmp_path)
    assert (len(outcome.scanners), outcome.calibration.status, outcome.corrections.calibration) == (2, "sound", None)


def test_without_a_trajectory_the_direction_of_travel_serves(tmp_path):
    survey = simulated(**FLAWED)
    outcome, points = adjusted(survey, tmp_path, with_trajectory=False)
    assert outcome.calibration.calibration.frame.basis == "points"
    assert survey.mismatch(points) < 0.015


def test_each_day_has_its_own_mounting(tmp_path):
    sound, flawed = (
        simulated(passes=4, days=2, length=80, points=600_000, **flaws) for flaws in ({"boresight": 1e-9}, FLAWED)
    )
    survey = replace(flawed, points=np.where(flawed.pass_index[:, None] < 2, sound.points, flawed.points))
    outcome, points = adjusted(survey, tmp_path)
    rolls = [mounting.values["roll"].value for mounting in mountings_of(outcome.calibration)]
    assert rolls == pytest.approx([0, 0, *(truth["roll"] for truth in true_corrections(flawed))], abs=0.01)
    assert survey.mismatch(points) < 0.003


def test_the_scan_angle_scale_of_an_airborne_scanner(tmp_path):
    survey = simulated(drift=Drift(0.04, 0.03, pace=8), **DRONE)
    route = survey.trajectory
    vehicle = attitude_to_rotation(interpolate(survey.time, route.time, np.unwrap(route.attitude, axis=0)))
    _, left, up = vehicle.apply(survey.points - route.position_at(survey.time), inverse=True).T
    wider = 0.002 * np.arctan2(left, -up)[:, None] * np.c_[0 * up, -up, left]
    outcome, _ = adjusted(replace(survey, points=survey.points + vehicle.apply(wider)), tmp_path)
    (mounting,) = mountings_of(outcome.calibration)
    assert mounting.values["angle_scale"].value == pytest.approx(-0.002, abs=0.0002)


def test_a_time_lag_shows_where_the_speed_changes(tmp_path):
    survey = simulated(scene="town", length=200, points=500_000, drift=Drift(0.01, 0.005))
    route, poses = survey.true_trajectory, []
    for time in (survey.time, survey.time - 0.005):
        vehicle = attitude_to_rotation(interpolate(time, route.time, np.unwrap(route.attitude, axis=0)))
        poses.append((vehicle, route.position_at(time)))
    (true, here), (early, before) = poses
    late = replace(survey, points=early.apply(true.apply(survey.points - here, inverse=True)) + before)
    outcome, points = adjusted(late, tmp_path)
    lag = mountings_of(outcome.calibration)[0].values["time_lag"]
    assert lag.value == pytest.approx(0.005, abs=min(3.5 * lag.sigma, 0.002))
    assert survey.mismatch(points) < survey.mismatch(late.points) / 10


def test_a_held_day_keeps_its_scanners(tmp_path):
    survey = simulated(**FLAWED)
    outcome, points = adjusted(survey, tmp_path, hold="1")
    assert outcome.corrections.calibration is None
    is_held = survey.time < outcome.passes.end[0]
    assert np.array_equal(points[is_held], survey.points[is_held])
