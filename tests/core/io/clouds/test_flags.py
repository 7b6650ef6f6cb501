"""Withheld and noise points are moved, but never matched or measured."""

import laspy
import numpy as np
import pytest

import scanweld
from scanweld.adjust.patches.blocks import index_blocks
from scanweld.io.clouds.whole import read_cloud, stream_points, write_moved
from scanweld.io.survey.opening import open_survey
from support.adjusting import outcome_of, simulated
from support.files import ORIGIN, START, write_las

GROUND = ORIGIN + np.c_[np.random.default_rng(0).uniform(0, 10, (6000, 2)), np.zeros(6000)]


def flag(path, rows, name="withheld", value=1):
    cloud = laspy.read(path)
    cloud[name] = np.where(rows, value, 0)
    cloud.write(path)
    return path


@pytest.mark.parametrize(("point_format", "suffix"), [(1, ".las"), (6, ".laz"), (6, ".ply")])
@pytest.mark.parametrize(("name", "value"), [("withheld", 1), ("classification", 7), ("classification", 18)])
def test_no_reader_offers_them(tmp_path, point_format, suffix, name, value):
    rejected, path = np.arange(6000) % 3 > 0, tmp_path / f"cloud{suffix}"
    points = GROUND + np.outer(rejected, [0, 0, 0.06])
    source = write_las(tmp_path / "in.las", points, START + np.arange(6000) / 1e3, point_format=point_format)
    write_moved(flag(source, rejected, name, value), path, np.eye(4))
    assert np.array_equal(read_cloud(path).usable, ~rejected)
    assert sum(map(len, stream_points(path)[1])) == 2000
    with open_survey(path) as survey:
        (block,) = index_blocks(survey.clouds)
        assert len(block.read()) == 2000 and block.high[2] == pytest.approx(ORIGIN[2])
    scanweld.compare_files(path, write_las(tmp_path / "flat.las", GROUND), out=tmp_path / "out.las")
    distance = laspy.read(tmp_path / "out.las").distance
    assert np.isnan(distance[rejected]).all() and np.nanmax(np.abs(distance)) < 0.002


def test_a_rejected_strip_does_not_pull_and_still_moves(tmp_path):
    survey = simulated()
    files, part = survey.write(tmp_path), slice(None, len(survey.time) // 2, 2)
    strip = write_las(tmp_path / "strip.las", survey.points[part] + np.array([0, 0, 0.06]), survey.time[part], crs=None)
    flag(strip, np.ones(len(survey.time[part]), bool))
    corrections = outcome_of([*files.clouds, strip], files.trajectory).corrections
    alone = outcome_of(files.clouds, files.trajectory).corrections
    points, time = survey.points[::50], survey.time[::50]
    assert np.abs(corrections.move(points, time) - alone.move(points, time)).mean() < 0.002
    with open_survey(strip) as opened:
        opened.clouds[0].rewrite(tmp_path / "moved.las", lambda points: points.xyz + 1)
    assert np.allclose(laspy.read(tmp_path / "moved.las").xyz - laspy.read(strip).xyz, 1)
    with pytest.raises(scanweld.InputError, match="withheld or classed as noise"):
        read_cloud(strip)
