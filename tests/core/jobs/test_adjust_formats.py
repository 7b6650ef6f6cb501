"""One survey, brought in other formats, clocks and units, comes out as accurate as from the plain files."""

import laspy
import numpy as np
import pytest

from scanweld import adjust_survey
from scanweld.io.trajectory.files import read_trajectory
from scanweld.simulate.spec import CRS, SurveySpec
from scanweld.simulate.survey import simulate_survey
from support.files import US_FOOT, WEEK, Drive, write_las, write_plain, write_sbet

GRID_IN_FEET = "+proj=utm +zone=32 +ellps=GRS80 +units=us-ft"


@pytest.fixture(scope="module")
def survey():
    return simulate_survey(SurveySpec(length=80, points=250_000), 3)


def route_of(survey):
    return Drive(survey.trajectory.time, survey.trajectory.position, survey.trajectory.attitude, None, None)


def adjusted(folder, survey, trajectory, time, crs=CRS, unit=1.0):
    cloud = write_las(folder / "drive.laz", survey.points / unit, time, crs=crs)
    result = adjust_survey(cloud, folder / "out", trajectory=trajectory)
    return laspy.read(result.clouds[0]).xyz * unit, result


@pytest.fixture(scope="module")
def plain(survey, tmp_path_factory):
    folder = tmp_path_factory.mktemp("plain")
    return adjusted(folder, survey, write_plain(folder / "t.csv", route_of(survey)), survey.time)


def assert_as_accurate(survey, points, plain):
    assert survey.mismatch(points) < min(survey.mismatch(plain[0]) + 0.001, survey.mismatch(survey.points) / 10)


def test_from_an_ellipsoidal_sbet_across_the_end_of_a_week(tmp_path, survey, plain):
    to_midnight = WEEK - (np.median(survey.time[survey.pass_index == 0]) + 1e9) % WEEK
    sbet = write_sbet(tmp_path / "sbet.out", route_of(survey)._replace(time=survey.trajectory.time + to_midnight), CRS)
    points, result = adjusted(tmp_path, survey, sbet, survey.time + to_midnight)
    assert_as_accurate(survey, points, plain)
    report = result.report_json.read_text("utf-8")
    assert "week seconds" in report and "another datum" in report
    change = read_trajectory(tmp_path / "out" / "sbet.out")[0].position - read_trajectory(sbet)[0].position
    expected = read_trajectory(plain[1].trajectory)[0].position - survey.trajectory.position
    assert np.abs(change - expected).max() < 0.01 < np.abs(expected).max()


def test_in_us_survey_feet(tmp_path, survey, plain):
    trajectory = write_plain(
        tmp_path / "t.csv", route_of(survey)._replace(position=survey.trajectory.position / US_FOOT)
    )
    points, result = adjusted(tmp_path, survey, trajectory, survey.time, GRID_IN_FEET, US_FOOT)
    assert_as_accurate(survey, points, plain)
    assert result.before == pytest.approx(plain[1].before, rel=0.1)


def test_from_a_semicolon_table_with_decimal_commas(tmp_path, survey, plain):
    trajectory = write_plain(tmp_path / "t.csv", route_of(survey), separator=";", mark=",", encoding="utf-16")
    assert np.array_equal(adjusted(tmp_path, survey, trajectory, survey.time)[0], plain[0])
