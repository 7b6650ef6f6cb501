"""Records that cannot be true are skipped and counted, true jumps stay, and the file is written back whole."""

from dataclasses import replace

import numpy as np
import pytest

from scanweld.io.files.outputs import Outputs
from scanweld.io.survey.opening import open_survey
from scanweld.io.trajectory.files import read_alone
from scanweld.io.trajectory.formats import recording
from support.files import drive, write_las, write_plain, write_sbet, write_table, write_trj

ROUTE = drive()
TABLE = np.c_[ROUTE.time, ROUTE.position]
NOISE = np.random.default_rng(0).normal(size=(30, 3))
FAULTS = {  # the columns, and their false values from the true ones
    "no height": (slice(3, 4), lambda true: -9999),
    "zero height": (slice(3, 4), lambda true: 0),
    "largest float": (slice(1, 4), lambda true: 3.4e38),
    "origin": (slice(1, 4), lambda true: 0),
    "all zero": (slice(0, 4), lambda true: 0),
    "far spike": (slice(1, 2), lambda true: true + 800),
    "scatter": (slice(1, 4), lambda true: true + 3000 * NOISE[: len(true)]),
    "no time": (slice(0, 1), lambda true: -9999),
    "zero time": (slice(0, 1), lambda true: 0),
}


def read(tmp_path, table):
    return read_alone(write_table(tmp_path / "t.csv", "time,x,y,z", table))


def assert_skips(tmp_path, table, rows):
    files, true = read(tmp_path, table), np.delete(table, rows, axis=0)
    assert np.allclose(np.c_[files.trajectory.time, files.trajectory.position], true, rtol=0, atol=1e-5)
    assert f"skipped {len(rows)} record" in files.warnings[0]


@pytest.mark.parametrize("rows", [[0], [200], [400], [50, 52, 54, 300], range(3), range(100, 130), range(397, 401)])
@pytest.mark.parametrize("fault", FAULTS)
def test_false_records_are_skipped_and_counted(tmp_path, fault, rows):
    (columns, false), table = FAULTS[fault], TABLE.copy()
    table[list(rows), columns] = false(table[list(rows), columns])
    assert_skips(tmp_path, table, list(rows))


@pytest.mark.parametrize("rows", [[200], [200, 201, 202]])
@pytest.mark.parametrize("change", [(0, 0, 0, 1), (0, 2, -2, 0), (3, 0, 0, 0), (-7.05, 0, 0, 0), (1e6, 0, 0, 0)])
def test_small_spikes_and_spikes_in_time_are_skipped(tmp_path, change, rows):
    table = TABLE.copy()
    table[rows] += change
    assert_skips(tmp_path, table, rows)


def test_most_of_a_file_may_be_blank(tmp_path):
    table = TABLE.copy()
    table[:300, 1:] = 0
    assert_skips(tmp_path, table, list(range(300)))


@pytest.mark.parametrize("size", [0.03, 0.5, 8.0])
@pytest.mark.parametrize("rows", [slice(200, None), slice(2, None), slice(400, None), slice(100, 200)])
def test_a_jump_that_persists_is_kept_exactly(tmp_path, size, rows):
    table = TABLE.copy()
    table[rows, 1:] += size * np.array([0.6, 0, -0.8])
    files = read(tmp_path, table)
    assert np.abs(files.trajectory.position - table[:, 1:]).max() < 1e-6 and not files.warnings


def test_a_local_route_may_wait_at_zero_and_drives_may_come_in_any_order(tmp_path):
    table = TABLE - TABLE[0]
    table = np.vstack([np.c_[np.arange(50) / 10, np.zeros((50, 3))], table + np.array([5, 0, 0, 0])])
    table[:, 3] = 0
    files = read(tmp_path, np.vstack([table[:100], table[300:], table[100:300]]))
    assert len(files.trajectory.time) == len(table) and not files.warnings


@pytest.mark.parametrize("most", [500_000, 150])
@pytest.mark.parametrize(("write", "start", "width"), [(write_sbet, 0, 17), (write_trj, 172, 8)])
def test_a_binary_file_is_written_back_whole(tmp_path, monkeypatch, write, start, width, most):
    monkeypatch.setattr(recording, "MOST_RECORDS", most)
    source = write(tmp_path / "route.bin", ROUTE)
    numbers = np.fromfile(source)
    records, false = numbers[start:].reshape(-1, width), [*range(40), 99, 200]
    records[:40], records[99, 1:4], records[200, 3] = 0, 1e38, -9999
    numbers.tofile(source)
    cloud = write_las(tmp_path / "a.las", ROUTE.points, ROUTE.point_time)
    with open_survey(cloud, source) as survey, Outputs() as outputs:
        assert "cannot be true" in survey.warnings[0]
        own = survey.trajectory
        survey.write_trajectory(replace(own, position=own.position + np.array([0, 0, 0.25])), outputs, tmp_path / "out")
    written = np.fromfile(tmp_path / "out" / "route.bin")[start:].reshape(-1, width)
    assert np.array_equal(written[false], records[false])
    assert np.allclose(np.delete(written - records, false, axis=0)[:, 3], 0.25)


def test_a_plain_table_with_false_records_is_also_written_whole(tmp_path):
    position, attitude = ROUTE.position.copy(), ROUTE.attitude.copy()
    position[7, 2], attitude[9] = -9999, np.radians(-9999)
    source = write_plain(tmp_path / "route.csv", ROUTE._replace(position=position, attitude=attitude))
    cloud = write_las(tmp_path / "a.las", ROUTE.points, ROUTE.point_time)
    with open_survey(cloud, source) as survey, Outputs() as outputs:
        own = survey.trajectory
        assert np.abs(own.attitude - np.delete(ROUTE.attitude, 7, axis=0)).max() < 1e-3 and len(survey.warnings) == 2
        survey.write_trajectory(replace(own, position=own.position + 1), outputs, tmp_path / "out")
    before, after = (np.loadtxt(path, delimiter=",", skiprows=1) for path in (source, tmp_path / "out" / "route.csv"))
    assert np.allclose(after - before, np.outer(np.arange(401) != 7, [0, 1, 1, 1, 0, 0, 0]), atol=1e-4)


@pytest.mark.parametrize("rows", [range(60), range(350, 401)])
def test_a_long_end_that_lies_elsewhere_is_skipped(tmp_path, rows):
    table = TABLE.copy()
    table[list(rows), 1] += 40_000
    assert_skips(tmp_path, table, list(rows))
