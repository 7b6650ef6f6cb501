"""The joint method recovers known drift."""

from dataclasses import replace

import laspy
import numpy as np
import pytest

from scanweld import InputError
from scanweld.adjust.model.outcome import DIRECTIONS
from scanweld.io.clouds.whole import write_points
from scanweld.io.systems.frame import Frame
from scanweld.simulate.spec import NO_DRIFT, Drift
from scanweld.simulate.truth import rms_length
from scanweld.verdict.assessment import assess
from support.adjusting import adjusted, outcome_of, simulated


@pytest.mark.parametrize("with_trajectory", [True, False])
def test_passes_agree_to_millimetres(tmp_path, with_trajectory):
    survey = simulated()
    outcome, points = adjusted(survey, tmp_path, with_trajectory=with_trajectory)
    assert survey.mismatch(survey.points) > 0.1
    assert survey.mismatch(points) < 0.005
    assert survey.absolute_error(points) < survey.absolute_error(survey.points)
    assert len(outcome.passes) == 2
    assert np.median(np.abs(outcome.differences.after)) < 0.003 < 0.03 < np.median(np.abs(outcome.differences.before))


@pytest.mark.parametrize(
    ("changes", "limit"),
    [
        ({"scanner": "spinning", "points": 1_500_000}, 0.005),
        ({"scanner": "airborne", "scene": "town", "length": 300, "noise": 0.03, "drift": Drift()}, 0.02),
        ({"passes": 5, "days": 2, "length": 80, "points": 800_000}, 0.005),
        ({"length": 300, "points": 1_200_000, "drift": Drift(0.03, 0.01, outage=3.0, outage_duration=12)}, 0.015),
        ({"length": 200, "points": 800_000, "drift": Drift(1.2, 2.2)}, 0.01),
        ({"length": 250, "points": 1_000_000, "drift": Drift(0.05, 0.02, heading_rate=2)}, 0.015),
        ({"stop": 20, "points": 1_200_000}, 0.01),  # with a surface across the road in its scan plane
    ],
    ids=["spinning", "airborne", "many-passes", "outage", "metres-and-degrees", "heading-drift", "long-stop"],
)
def test_other_scanners_routes_and_drifts(tmp_path, changes, limit):
    survey = simulated(**changes)
    _, points = adjusted(survey, tmp_path)
    assert survey.mismatch(points) < limit < survey.mismatch(survey.points) / 5


def test_a_stop_that_nothing_fixes_along_the_road_is_mended_across_it_and_not_called_good(tmp_path):
    survey = simulated(1, stop=20, points=1_200_000)
    outcome, points = adjusted(survey, tmp_path)
    gaps = survey.mismatch_vectors(points)
    assert rms_length(gaps - np.outer(gaps @ survey.axis, survey.axis)) < 0.002
    assert 0.02 < rms_length(gaps) < survey.mismatch(survey.points) / 3
    assert assess(outcome, 0.02).verdict.grade == "check"


def test_a_survey_without_drift_stays_in_place(tmp_path):
    survey = simulated(drift=NO_DRIFT)
    assert survey.absolute_error(adjusted(survey, tmp_path)[1]) < 0.001


def test_the_pass_with_the_better_stated_accuracy_wins(tmp_path):
    survey = simulated(length=300, points=1_200_000, drift=Drift(0.01, 0.01, outage=2, outage_duration=12, stated=True))
    _, points = adjusted(survey, tmp_path)
    assert survey.absolute_error(points) < 0.04 < 0.3 < survey.absolute_error(survey.points)


def test_one_file_of_all_passes_in_no_order(tmp_path):
    survey = simulated()
    first, second = (laspy.read(path) for path in survey.write(tmp_path).clouds)
    records = np.random.default_rng(0).permutation(np.concatenate([first.points.array, second.points.array]))
    laspy.LasData(first.header, laspy.PackedPointRecord(records, first.point_format)).write(tmp_path / "mixed.las")
    outcome = outcome_of(tmp_path / "mixed.las")
    assert survey.mismatch(outcome.corrections.move(survey.points, survey.time)) < 0.005


def test_a_tunnel_stays_put_along_its_axis_and_says_so(tmp_path):
    survey = simulated(scene="tunnel")
    outcome, points = adjusted(survey, tmp_path)
    gaps = survey.mismatch_vectors(points)
    assert rms_length(gaps - np.outer(gaps @ survey.axis, survey.axis)) < 0.003
    assert np.abs((points - survey.points) @ survey.axis).max() < 0.02
    named = outcome.knots.unconstrained[outcome.knots.matches > 0].mean(axis=0)
    assert [name for name, share in zip(DIRECTIONS, named, strict=True) if share > 0.5] == ["along the route"]
    assert assess(outcome, 0.02).verdict.grade == "check"


def test_bare_ground_corrects_height_alone(tmp_path):
    survey = simulated(scene="field")
    outcome, points = adjusted(survey, tmp_path)
    assert rms_length(survey.mismatch_vectors(points)[:, 2:]) < 0.005
    assert np.abs(points - survey.points)[:, :2].max() < 0.01
    assert outcome.knots.unconstrained[outcome.knots.matches > 0][:, [0, 1, 5]].mean() > 0.95


def test_an_overpass_does_not_pull_and_a_stretch_scanned_once_has_no_seam(tmp_path):
    survey = simulated(scene="overpass", length=500, passes=1, points=1_200_000, drift=Drift())
    outcome, points = adjusted(survey, tmp_path)
    assert survey.mismatch(points) < 0.01
    assert np.abs(points - survey.points).max() < 0.6
    assert (outcome.knots.matches == 0).any()
    assert np.abs(np.diff(outcome.corrections.shift, 2, axis=0)).max() < 0.002


def test_a_poor_calibration_does_not_stretch_the_survey(tmp_path):
    survey = simulated(length=500, points=1_000_000, drift=Drift(0.03, 0.01))
    sight = survey.points - survey.trajectory.position_at(survey.time)
    flawed = replace(survey, points=survey.points + 0.01 * sight / np.linalg.norm(sight, axis=1)[:, None])
    assert flawed.absolute_error(adjusted(flawed, tmp_path, calibration=False)[1]) < flawed.absolute_error(
        flawed.points
    )


def test_drift_beyond_reach_is_not_called_good(tmp_path):
    survey = simulated()
    slid = survey.points + np.outer(survey.pass_index, 11 * survey.axis)
    outcome, _ = adjusted(replace(survey, points=slid), tmp_path, with_trajectory=False)
    assert assess(outcome, 0.02).verdict.grade != "good"


@pytest.mark.parametrize(("along", "up"), [(0, 0), (0, 8), (9, 0)])
def test_two_days_that_each_agree_must_also_agree_with_each_other(tmp_path, along, up):
    survey = simulated(passes=4, days=2, points=1_000_000)
    offset = along * survey.axis + np.array([0, 0, up])
    shifted = replace(survey, points=survey.points + np.outer(survey.pass_index >= 2, offset))
    outcome, _ = adjusted(shifted, tmp_path, with_trajectory=False)
    assert (assess(outcome, 0.02).verdict.grade == "good") == (not offset.any())


def test_many_points_without_a_time_spoil_the_verdict(tmp_path):
    survey = simulated()
    write_points(
        tmp_path / "cloud.las", survey.points, Frame(), time=survey.time * (np.arange(len(survey.time)) % 20 > 0)
    )
    assert (
        "5.0% of the points have no usable GPS time" in assess(outcome_of(tmp_path / "cloud.las"), 0.02).verdict.text()
    )


@pytest.mark.parametrize("by_time", [False, True])
def test_a_held_pass_stays_and_the_other_comes_to_it(tmp_path, by_time):
    survey = simulated(days=2)
    is_first = survey.pass_index == 0
    survey = replace(survey, points=np.where(is_first[:, None], survey.true_points, survey.points))
    hold = f"{survey.time[0]:.2f}-{survey.time[is_first][-1]:.2f}" if by_time else "1"
    _, points = adjusted(survey, tmp_path, hold=hold)
    assert np.abs(points - survey.points)[is_first].max() == 0
    assert survey.absolute_error(points) < 0.005


@pytest.mark.parametrize(("hold", "cause"), [("7", "passes 1 to 2"), ("1,2", "whole survey"), ("first", "cannot use")])
def test_a_wrong_hold_is_explained(tmp_path, hold, cause):
    with pytest.raises(InputError, match=cause):
        adjusted(simulated(), tmp_path, hold=hold)


def test_settings_override_the_data_and_are_reported(tmp_path):
    given = {"voxel": 1.2, "noise": 0.006, "gate": 0.02, "knot_spacing": 0.8, "drift_size": 0.2, "drift_time": 9.0}
    survey = simulated()
    outcome, points = adjusted(survey, tmp_path, **given)
    used = {setting.name: setting for setting in outcome.settings}
    assert {name: used[name].value for name in given} == given
    assert [name for name, setting in used.items() if setting.from_data] == ["drift_angle"]
    assert np.median(np.diff(outcome.corrections.time)) == pytest.approx(0.8, abs=0.03)
    assert survey.mismatch(points) < 0.01


@pytest.mark.parametrize("junk", [0.0, np.nan, 1e300, "random"])
def test_points_with_junk_times_stay_in_place_and_do_no_harm(tmp_path, junk):
    survey, rng = simulated(), np.random.default_rng(0)
    time, is_junk = survey.time.copy(), rng.random(len(survey.time)) < 2e-4
    time[is_junk] = rng.uniform(0, 4e8, is_junk.sum()) if junk == "random" else junk
    write_points(tmp_path / "cloud.las", survey.points, Frame(), time=time)
    outcome = outcome_of(tmp_path / "cloud.las")
    assert len(outcome.passes) == 2
    assert survey.mismatch(outcome.corrections.move(survey.points, survey.time)) < 0.005
    assert np.array_equal(outcome.corrections.move(survey.points, time)[is_junk], survey.points[is_junk])


def test_poles_fix_the_position_along_a_road_whose_cross_walls_are_not_seen(tmp_path):
    survey = simulated(1, scanner="single-profile", length=200, points=1_000_000, drift=Drift())
    _, points = adjusted(survey, tmp_path)
    assert survey.mismatch(points) < 0.015 < 0.05 < np.std(survey.mismatch_vectors(survey.points) @ survey.axis)
