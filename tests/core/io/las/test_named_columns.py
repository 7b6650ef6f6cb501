"""Named columns agree with laspy, in reading and in rewriting, and cost nothing unless they are asked for."""

from typing import get_args

import laspy
import numpy as np
import pytest

from scanweld.geometry.columns import Column
from scanweld.io.clouds.whole import write_points
from scanweld.io.las import laz
from scanweld.io.las.reader import LasFile
from scanweld.io.survey.opening import open_survey
from scanweld.io.systems.frame import Frame
from support.files import drive, write_noisy_las

NAMES = get_args(Column)
SUFFIXES = pytest.mark.parametrize("suffix", [".las", ".laz"])


def by_laspy(path):
    cloud = laspy.read(path)
    found = {name: np.array(cloud[name]) for name in NAMES if name in cloud.point_format.dimension_names}
    return found | {"scan_angle": cloud.scan_angle * 0.006 if cloud.point_format.id >= 6 else cloud.scan_angle_rank}


def assert_same(columns, expected, rows=slice(None)):
    assert set(columns) == set(expected)
    for name, values in expected.items():
        assert np.array_equal(columns[name], values[rows]), name


def seen_in_rewriting(cloud, destination):
    seen = []
    cloud.rewrite(destination, lambda points: seen.append(points.columns) or points.xyz + 1, columns=NAMES)
    (columns,) = seen
    return columns


@SUFFIXES
@pytest.mark.parametrize("point_format", range(11))
def test_columns_are_laspys_together_and_alone(tmp_path, point_format, suffix):
    path = write_noisy_las(tmp_path / f"in{suffix}", "1.4", point_format)
    file, expected = LasFile.open(path), by_laspy(path)
    assert ("scanner_channel" in expected) == (point_format >= 6)
    points = file.read(20, 250, np.ones(3), NAMES)
    assert_same(points.columns, expected, slice(20, 250))
    assert np.isnan(points.time).all() == (point_format in (0, 2))
    for name in expected:
        assert_same(file.read(0, 300, np.ones(3), [name]).columns, {name: expected[name]})


@SUFFIXES
@pytest.mark.parametrize("point_format", [1, 3, 6, 8])
def test_a_move_sees_the_columns_and_leaves_them_alone(tmp_path, point_format, suffix):
    path = write_noisy_las(tmp_path / f"in{suffix}", "1.4", point_format)
    with open_survey(path) as survey:
        assert_same(survey.clouds[0].read_all(0, 300, NAMES).columns, by_laspy(path))
        assert_same(seen_in_rewriting(survey.clouds[0], tmp_path / f"out{suffix}"), by_laspy(path))
    assert_same(by_laspy(tmp_path / f"out{suffix}"), by_laspy(path))


def test_only_the_layers_asked_for_are_decoded(tmp_path, monkeypatch):
    file, decode, asked = LasFile.open(write_noisy_las(tmp_path / "in.laz", "1.4", 6)), laz.decode, []
    monkeypatch.setattr(laz, "decode", lambda *arguments: asked.append(arguments[-1]) or decode(*arguments))
    assert file.read(0, 300, np.ones(3)).columns == {}
    file.read(0, 300, np.ones(3), ["intensity"])
    assert asked == [{"Z", "GPS_TIME"}, {"Z", "GPS_TIME", "INTENSITY"}]


@pytest.mark.parametrize("suffix", [".ply", ".pcd", ".csv"])
def test_other_formats_give_what_they_have_unrounded(tmp_path, suffix):
    route = drive()
    points, count = route.points.copy(), len(route.points)
    points[7] = 0  # no return, which the survey leaves out
    intensity, channel = np.arange(count) % 16 / 16, np.arange(count) % 7
    fields = {"scalar_Intensity": intensity, "ScanChannel": channel.astype("u1"), "range": intensity}
    write_points(tmp_path / f"in{suffix}", points, Frame(), route.point_time, fields)
    expected = {"intensity": np.delete(intensity, 7), "scanner_channel": np.delete(channel, 7)}
    with open_survey(tmp_path / f"in{suffix}") as survey:
        (cloud,) = survey.clouds
        assert cloud.read(0, 50).columns == {}
        assert_same(cloud.read(5, 50, NAMES).columns, expected, slice(5, 50))
        assert_same(seen_in_rewriting(cloud, tmp_path / f"out{suffix}"), expected)
