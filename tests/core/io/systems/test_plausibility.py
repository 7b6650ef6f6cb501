"""Clocks and coordinates that are not what they seem."""

import numpy as np
import pytest

from scanweld import InputError, InputSettings, describe_files
from scanweld.io.clouds.whole import read_cloud
from scanweld.io.survey.opening import open_survey
from support.files import ORIGIN, START, drive, write_las, write_table

ROUTE = drive()
ELAPSED = ROUTE.point_time - START


@pytest.mark.parametrize("tick", [1e-3, 1e-6, 1e-9])
@pytest.mark.parametrize("running", [3, 620, 200_000])
def test_ticks_since_start_up_become_seconds(tmp_path, tick, running):
    path = write_las(tmp_path / "a.las", ROUTE.points, np.round((ELAPSED + running) / tick))
    with open_survey(path) as survey:
        assert np.abs(survey.clouds[0].read(0, 4000).time - ELAPSED - running).max() < 0.001
    assert f"about {running:,.1f} to" in describe_files(path).files[0].facts["Time"]
    with open_survey(path, inputs=InputSettings(time_unit="ms")) as survey:
        assert survey.clouds[0].time_map.scale == 1e-3


@pytest.mark.parametrize("time", [np.floor(ELAPSED * 5), ELAPSED * 80, ELAPSED + 86_400 * np.floor(ELAPSED / 5)])
def test_whole_seconds_slow_scanners_and_many_days_stay_seconds(tmp_path, time):
    with open_survey(write_las(tmp_path / "a.las", ROUTE.points, START + time)) as survey:
        assert survey.clouds[0].time_map.scale == 1


def test_coordinates_that_passed_through_32_bits_draw_a_warning(tmp_path):
    rounded = ROUTE.points.astype("f4").astype(float)
    for path in (write_las(tmp_path / "a.las", rounded), write_table(tmp_path / "a.xyz", "", rounded, " ", digits=3)):
        assert "steps of 0.5 m" in read_cloud(path).warnings[0]
    for points in (ROUTE.points, np.round(ROUTE.points), (ROUTE.points - ORIGIN).astype("f4").astype(float)):
        assert not read_cloud(write_las(tmp_path / "b.las", points)).warnings


def test_millimetres_are_asked_about(tmp_path):
    path = write_table(tmp_path / "a.xyz", "", (ROUTE.points - ORIGIN) * 1000, " ", digits=1)
    with pytest.raises(InputError, match="--units millimetre"):
        read_cloud(path)
    assert np.abs(read_cloud(path, InputSettings(units="millimetre")).points + ORIGIN - ROUTE.points).max() < 1e-4
    birds = ROUTE.points - ORIGIN + np.outer(np.arange(4000) % 100 == 0, [0, 0, 3000])
    assert not read_cloud(write_las(tmp_path / "birds.las", birds, crs=None)).warnings


def test_a_grid_whose_metres_are_not_metres_is_named(tmp_path):
    assert "scale factor there is 1.38" in read_cloud(write_las(tmp_path / "a.las", ROUTE.points, crs=3857)).warnings[0]
