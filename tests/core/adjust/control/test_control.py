"""Control points and a reference cloud tie a survey to the ground."""

import numpy as np
import pytest

from scanweld import InputError
from scanweld.io.clouds.whole import write_points
from scanweld.io.systems.frame import Frame
from scanweld.simulate.truth import rms_length
from scanweld.verdict.assessment import assess
from support.adjusting import adjusted, outcome_of, simulated, write_control


def rows_of(survey):
    return [[mark.name, *mark.surveyed, *mark.picked, mark.time] for mark in survey.control]


def roles(outcome):
    return {point.name: point.role for point in outcome.control if point.role != "control"}


@pytest.fixture(scope="module")
def controlled(tmp_path_factory):
    folder = tmp_path_factory.mktemp("controlled")
    return adjusted(simulated(), folder, control=write_control(folder / "marks.csv", rows_of(simulated())))


def test_picked_points_fix_all_axes(controlled):
    outcome, points = controlled
    assert simulated().absolute_error(points) < 0.01 < 0.1 < simulated().absolute_error(simulated().points)
    assert not roles(outcome)
    assert max(np.linalg.norm(point.after) for point in outcome.control) < 0.01


def test_a_point_that_is_a_metre_wrong_is_named_and_does_no_harm(controlled, tmp_path):
    rows = rows_of(simulated())
    rows[5][3] += 1
    outcome, points = adjusted(simulated(), tmp_path, control=write_control(tmp_path / "marks.csv", rows))
    assert roles(outcome) == {"P6": "blunder"}
    assert rms_length(points - controlled[1]) < 0.002


def test_two_points_cannot_vouch_for_each_other(tmp_path):
    rows = rows_of(simulated())[2::7]
    rows[0][3] += 1
    outcome, _ = adjusted(simulated(), tmp_path, control=write_control(tmp_path / "marks.csv", rows))
    assert any("fewer than three" in reason for reason in assess(outcome, 0.02).verdict.reasons)


def test_swapped_axes_and_wrong_names_are_diagnosed(tmp_path):
    rows = rows_of(simulated())
    rows[2][1:3] = rows[2][2:0:-1]
    rows[8][1:4] = rows[9][1:4]
    rows[9][1:4] = simulated().control[8].surveyed
    outcome, points = adjusted(simulated(), tmp_path, control=write_control(tmp_path / "marks.csv", rows))
    notes = {point.name: point.note for point in outcome.control if point.role == "blunder"}
    assert notes.keys() == {"P3", "P9", "P10"}
    assert "swapped" in notes["P3"] and "that of P10" in notes["P9"]
    assert simulated().absolute_error(points) < 0.015


def test_a_pick_without_a_time_finds_its_pass(tmp_path):
    survey = simulated()
    chosen = [np.linalg.norm(survey.true_points - mark.surveyed, axis=1).argmin() for mark in survey.control]
    rows = [[f"P{i}", *survey.true_points[i], *survey.points[i]] for i in chosen]
    control = write_control(tmp_path / "marks.csv", rows, "name,x,y,z,cloud_x,cloud_y,cloud_z")
    outcome, points = adjusted(survey, tmp_path, control=control)
    assert [point.time for point in outcome.control] == pytest.approx(survey.time[chosen], abs=1e-3)
    assert survey.absolute_error(points) < 0.01


def test_points_on_the_road_fix_height_and_one_in_the_air_is_named(tmp_path):
    survey = simulated()
    rows = [[mark.name, *mark.surveyed] for mark in survey.control]
    rows[4][3] += 0.4
    rows.append(["elsewhere", *(survey.control[0].surveyed + 500)])
    outcome, points = adjusted(survey, tmp_path, control=write_control(tmp_path / "marks.csv", rows, "name,x,y,z"))
    assert roles(outcome) == {"P5": "blunder", "elsewhere": "missing"}
    assert rms_length((points - survey.true_points)[:, 2:]) < 0.01
    assert np.abs((points - survey.points).mean(axis=0)[:2]).max() < 0.05


def test_check_points_are_reported_but_not_used(tmp_path):
    rows = [[*row, "check" if row[0] == "P6" else "control"] for row in rows_of(simulated())]
    rows[5][3] += 0.04
    control = write_control(tmp_path / "marks.csv", rows, "name,x,y,z,cloud_x,cloud_y,cloud_z,time,role")
    outcome, _ = adjusted(simulated(), tmp_path, control=control)
    assert roles(outcome) == {"P6": "check"}
    assert outcome.control[5].after[2] == pytest.approx(-0.04, abs=0.005)


def test_a_shift_of_the_whole_survey_is_no_blunder(tmp_path):
    survey, shift = simulated(), np.array([0.9, -0.6, 0.5])
    rows = [[mark.name, *(mark.surveyed + shift), *mark.picked, mark.time] for mark in survey.control]
    outcome, points = adjusted(survey, tmp_path, control=write_control(tmp_path / "marks.csv", rows))
    assert not roles(outcome)
    assert survey.absolute_error(points - shift) < 0.01


def test_control_alone_adjusts_a_single_pass(tmp_path):
    survey = simulated(passes=1, scanner="single-profile", points=300_000)
    outcome, points = adjusted(survey, tmp_path, control=write_control(tmp_path / "marks.csv", rows_of(survey)))
    assert not roles(outcome)
    assert survey.absolute_error(points) < 0.03 < 0.08 < survey.absolute_error(survey.points)


def test_a_reference_pulls_a_pass_to_the_truth(tmp_path):
    survey = simulated()
    files, is_second = survey.write(tmp_path), survey.pass_index == 1
    write_points(tmp_path / "true.ply", survey.true_points[~is_second], Frame())
    outcome = outcome_of(files.clouds[1], files.trajectory, reference=tmp_path / "true.ply")
    errors = (outcome.corrections.move(survey.points, survey.time) - survey.true_points)[is_second]
    assert rms_length(errors) < 0.005
    assert outcome.has_reference and len(outcome.differences) > 100


def test_a_reference_of_another_place_is_refused(tmp_path):
    survey = simulated()
    write_points(tmp_path / "far.las", survey.true_points + 5000, Frame())
    with pytest.raises(InputError, match=r"far\.las has no flat surface where the survey is"):
        adjusted(survey, tmp_path, reference=tmp_path / "far.las")
