"""Scanners are told apart by whatever marks them, and flight lines, tiles and lasers are not taken for scanners."""

from functools import cache

import laspy
import numpy as np
import pytest

from scanweld import AdjustSettings, InputError
from scanweld.adjust.districts.parcels import EVERYWHERE
from scanweld.adjust.districts.shelf import Drawer
from scanweld.adjust.model.scanners import Scanners
from scanweld.io.survey.opening import open_survey
from scanweld.jobs.steps.reducing import reduce_survey
from scanweld.jobs.steps.resume import ResumeStore
from scanweld.jobs.steps.workers import Workers
from scanweld.progress import SILENT
from support.adjusting import simulated


@cache
def survey():
    return simulated(length=80, points=250_000, boresight=0.1)


def told(folder, files=None, scanners="auto", **columns):
    points, time = survey().points, survey().time
    files = np.full(len(time), "all") if files is None else files
    for name in np.unique(files):
        cloud, rows = laspy.create(point_format=6, file_version="1.4"), files == name
        cloud.header.offsets, cloud.header.scales = points[0].round(), np.full(3, 0.001)
        cloud.x, cloud.y, cloud.z = points[rows].T
        cloud.gps_time = time[rows]
        for column, values in columns.items():
            cloud[column] = values[rows]
        cloud.write(folder / f"{name}.las")
    with open_survey(folder) as opened:
        settings = AdjustSettings(scanners=scanners)
        reduced = reduce_survey(opened, [], settings, Workers(None), ResumeStore(folder), Drawer(), SILENT)
    for parcels in (reduced.patches, reduced.sample):
        numbers = np.concatenate([parcel.load(EVERYWHERE).scanner for parcel in parcels])
        assert set(numbers) == set(range(len(reduced.scanners)))
    return reduced.scanners


def test_the_channel_comes_first(tmp_path):
    head = survey().channel
    assert told(tmp_path, scanner_channel=2 * head, user_data=head) == Scanners("channel", ((0,), (2,)))


def test_user_data(tmp_path):
    found = told(tmp_path, user_data=7 + survey().channel, point_source_id=survey().pass_index)
    assert found == Scanners("user-data", ((7,), (8,)))


def test_point_sources_that_count_runs_and_scanners(tmp_path):
    sources = 100 * (1 + survey().pass_index) + survey().channel
    assert told(tmp_path, point_source_id=sources) == Scanners("point-source", ((100, 200), (101, 201)))


def test_a_file_for_each_run_and_scanner(tmp_path):
    files = np.array([["1-left", "1-right"], ["2-left", "2-right"]])[survey().pass_index, survey().channel]
    assert told(tmp_path, files) == Scanners("file", (("1-left.las", "2-left.las"), ("1-right.las", "2-right.las")))


def test_tiles_flight_lines_and_lasers_are_one_scanner(tmp_path):
    tiles = (survey().points[:, :2] // 25 @ [1, 1e5]).astype(np.int64).astype(str)
    lasers = np.arange(len(tiles)) % 16
    assert told(tmp_path, tiles, point_source_id=survey().pass_index + 1, user_data=lasers) == Scanners()


def test_the_option_overrides_what_the_data_show(tmp_path):
    columns = {"scanner_channel": survey().channel, "point_source_id": survey().pass_index + 1}
    assert told(tmp_path, scanners="point-source", **columns) == Scanners("point-source", ((1,), (2,)))
    assert told(tmp_path, scanners="one", **columns) == Scanners()
    with pytest.raises(InputError, match=r"user data gives 20 of them.*--scanners"):
        told(tmp_path, scanners="user-data", user_data=(survey().time // 0.7 % 20).astype(int))
