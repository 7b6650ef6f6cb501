"""The scenes in which an adjustment is tempted to harm a survey, or to leave what it could mend."""

from dataclasses import replace

import numpy as np
import pytest

from scanweld.adjust.joint.knots import affordable_spacing
from scanweld.adjust.model.corrections import Corrections
from scanweld.io.clouds.whole import write_points
from scanweld.io.systems.frame import Frame
from scanweld.simulate.spec import NO_DRIFT, ORIGIN, Drift
from scanweld.simulate.truth import rms_length
from scanweld.verdict.assessment import assess
from support.adjusting import adjusted, simulated

DRONE = {"scanner": "drone", "passes": 3, "length": 120, "points": 350_000, "noise": 0.02}
SMALL_DRIFT = Drift(0.04, 0.03, pace=8)


@pytest.mark.parametrize("with_trajectory", [True, False])
def test_the_walls_of_an_alley_stay_apart(tmp_path, with_trajectory):
    survey = simulated(scene="alleys", drift=SMALL_DRIFT, **DRONE)
    _, points = adjusted(survey, tmp_path, with_trajectory=with_trajectory)
    assert np.linalg.norm(points - survey.points, axis=1).max() < 0.4
    assert survey.mismatch(points) < 0.025 < survey.mismatch(survey.points) / 3


def test_a_bad_tail_does_not_loosen_the_sound_part(tmp_path):
    survey = simulated(passes=1, scanner="spinning", length=300, points=900_000, drift=replace(NO_DRIFT, bad_tail=0.25))
    outcome, points = adjusted(survey, tmp_path)
    is_sound = survey.time < survey.simulation.error.tail_time - 3
    assert rms_length((points - survey.points)[is_sound]) < 0.03
    assert assess(outcome, 0.02).verdict.grade != "good"


def test_a_block_that_the_model_does_not_fit_stays_where_it_was(tmp_path):
    survey = simulated(scene="farmland", drift=SMALL_DRIFT, boresight=0.15, lever=0.02, **DRONE)
    outcome, points = adjusted(survey, tmp_path, calibration=False, scanners="one")
    assert survey.absolute_error(points) < 1.2 * survey.absolute_error(survey.points)
    assert survey.mismatch(points) < survey.mismatch(survey.points)
    assert assess(outcome, 0.02).verdict.grade != "good"


def test_miscalibrated_scanners_do_not_pass_for_drift_when_calibration_is_off(tmp_path):
    survey = simulated(scene="village", drift=SMALL_DRIFT, boresight=0.15, lever=0.02, **DRONE)
    outcome, points = adjusted(survey, tmp_path, calibration=False)
    assert (outcome.calibration.status, outcome.corrections.calibration) == ("off", None)
    assert survey.absolute_error(points) < survey.absolute_error(survey.points)
    assert "was not to be corrected, but is wrong" in assess(outcome, 0.02).summary()


def test_a_forest_stays_on_its_reference(tmp_path):
    survey, earlier = (simulated(scene="forest", drift=drift, **DRONE) for drift in (SMALL_DRIFT, NO_DRIFT))
    write_points(tmp_path / "reference.las", earlier.true_points[::2], Frame())
    _, points = adjusted(survey, tmp_path / "survey", reference=tmp_path / "reference.las")
    assert survey.absolute_error(points) < survey.absolute_error(survey.points)
    assert np.linalg.norm(points - survey.points, axis=1).max() < 0.3


@pytest.mark.parametrize("scene", ["farmland", "village"])
def test_gentle_slopes_and_pitched_roofs_fix_the_position(tmp_path, scene):
    survey = simulated(scene=scene, drift=NO_DRIFT, **DRONE)
    shifted = replace(survey, points=survey.points + np.outer(survey.pass_index == 1, [0.25, -0.2, 0.1]))
    errors = adjusted(shifted, tmp_path, with_trajectory=False)[1] - survey.true_points
    left = errors[survey.pass_index == 1].mean(axis=0) - errors[survey.pass_index != 1].mean(axis=0)
    assert np.hypot(*left[:2]) < 0.04
    assert abs(left[2]) < 0.005


def test_what_rests_on_slopes_alone_is_not_called_good_beyond_its_accuracy(tmp_path):
    survey = simulated(1, scene="farmland", drift=SMALL_DRIFT, **DRONE)
    outcome, points = adjusted(survey, tmp_path)
    sigma = np.sqrt(np.nanmean(np.square(outcome.knots.relative_sigma[:, :3]).sum(axis=1)))
    assert sigma / 2 < survey.mismatch(points) < 1.6 * sigma
    assert assess(outcome, 0.02).verdict.grade == "check"


def test_position_jumps_are_corrected_as_steps(tmp_path):
    survey = simulated(1, length=200, points=1_000_000, drift=Drift(0.05, 0.03, pace=8, jumps=3))
    outcome, points = adjusted(survey, tmp_path)
    assert survey.mismatch(points) < 0.005
    corrected = outcome.corrections.move_trajectory(survey.trajectory)
    steps = np.diff(corrected.position - survey.true_trajectory.position, axis=0)[np.diff(corrected.time) < 1]
    assert np.abs(steps).max() < 0.02


def test_moving_traffic_does_not_pull(tmp_path):
    survey = simulated(traffic=5)
    outcome, points = adjusted(survey, tmp_path)
    assert survey.mismatch(points) < 0.004
    assert assess(outcome, 0.02).verdict.grade == "good"


def test_a_block_gets_wider_knots_than_a_road_of_its_length():
    step = np.arange(2000)
    line, along = np.divmod(step, 100)
    block = np.c_[5.0 * np.where(line % 2, 99 - along, along), 20.0 * line, 0 * step]
    road = np.c_[5.0 * np.abs(step - 1000), 0 * step, 0 * step]
    spacings = [
        affordable_spacing(0.5, Corrections.none(0.5 * step, 0 * step, route + ORIGIN), 45.0, 6e6)
        for route in (road, block)
    ]
    assert spacings[0] <= 1.0 < 1.5 < spacings[1]


@pytest.mark.parametrize(("speed", "scan_range", "spacing"), [(10, 15, 0.5), (25, 15, 0.25), (60, 300, 0.5)])
def test_only_a_fast_vehicle_gets_closer_knots(speed, scan_range, spacing):
    time = np.arange(0, 40, 0.5)
    knots = Corrections.none(time, np.zeros(len(time), int), ORIGIN + np.outer(speed * time, [0.6, 0.8, 0]))
    assert affordable_spacing(0.5, knots, scan_range, 6e6) == spacing
    assert affordable_spacing(0.5, knots, scan_range, 6e6, scanners=2) == 0.5
