"""Vendors' tables, and guesses about them that the direction of travel confirms or refutes."""

from dataclasses import replace
from datetime import datetime, timezone

import numpy as np
import pytest

from scanweld import InputError, InputSettings, describe_files
from scanweld.geometry.trajectory import attitude_to_rotation
from scanweld.io.files import text
from scanweld.io.files.outputs import Outputs
from scanweld.io.survey.opening import open_survey
from scanweld.io.trajectory.files import read_alone
from scanweld.io.trajectory.formats import table
from support.files import WEEK, drive, in_degrees, write_las, write_plain, write_table

ROUTE = drive()
LONGITUDE, LATITUDE, TRUE = in_degrees(ROUTE)
SECONDS, UNIX = (ROUTE.time + 1e9) % WEEK, ROUTE.time + 1e9 + 315_964_800 - 18
XYZ, HEIGHT, DEGREES, ONES = ROUTE.position, ROUTE.position[:, 2], np.degrees(ROUTE.attitude), np.ones(401)
ROTATION = attitude_to_rotation(ROUTE.attitude)
XYZW, POSE = ROTATION.as_quat(), np.dstack([ROTATION.as_matrix(), XYZ]).reshape(-1, 12)
WXYZ, WANDERED = np.roll(XYZW, 1, axis=1), TRUE + np.array([0, 0, 0.4])
ROS = [
    f"field.pose.pose.{part}.{axis}" for part, axes in (("position", "xyz"), ("orientation", "xyzw")) for axis in axes
]
EXPORTS = {
    "heading first": ("", [SECONDS, XYZ, DEGREES[:, [2, 0, 1]]]),
    "w first": ("", [UNIX, XYZ, WXYZ]),
    "GeoSLAM": ("//world_time x y z q0 q1 q2 q3 r", [UNIX, XYZ, WXYZ, ONES]),
    "w as q3": ("time x y z q0 q1 q2 q3", [UNIX, XYZ, XYZW]),
    "HDMapping": ("timestamp_nanoseconds " + " ".join(f"pose{i // 4}{i % 4}" for i in range(12)), [UNIX * 1e9, POSE]),
    "ROS": (" ".join(["%time", "field.header.stamp", *ROS]), [UNIX * 1e9 + 8e7, UNIX * 1e9, XYZ, XYZW]),
    "radians": (
        "% Time Lat Lon Alt Roll Pitch Heading Wander",
        [SECONDS, np.radians([LATITUDE, LONGITUDE]).T, HEIGHT, WANDERED, 0.4 * ONES],
    ),
    "PDAL": (
        "GpsTime Y X Z Roll Pitch Azimuth WanderAngle",
        [SECONDS, LATITUDE, LONGITUDE, HEIGHT, np.degrees(np.c_[WANDERED, 0.4 * ONES])],
    ),
    "wander applied": (
        "Time Lat Lon Alt Roll Pitch Heading Wander",
        [SECONDS, LATITUDE, LONGITUDE, HEIGHT, np.degrees(TRUE), 25 * ONES],
    ),
    "true heading by name": ("Time E N H Roll Pitch TrueHeading", [SECONDS, XYZ, np.degrees(TRUE)]),
    "true heading by travel": ("Time E N H Roll Pitch Heading", [SECONDS, XYZ, np.degrees(TRUE)]),
    "grid heading by travel": ("Time Lat Lon H Roll Pitch Heading", [SECONDS, LATITUDE, LONGITUDE, HEIGHT, DEGREES]),
    "ticks": ("stamp x y z roll pitch heading", [np.round(SECONDS * 1e3), XYZ, DEGREES]),
    "UTC": ("UTCTime Week E N H-Ell Roll Pitch Heading", [SECONDS - 18, 2374 * ONES, XYZ, DEGREES]),
    "preamble": (
        "Project: a\n" + "Base 48 44 12.1 9 1 2.5\nx y z\n0.1 0.2 0.3\n" * 300 + "CorrTime E N H Roll Pitch Heading",
        [SECONDS, XYZ, DEGREES],
    ),
}


@pytest.fixture
def cloud(tmp_path):
    return write_las(tmp_path / "drive.las", ROUTE.points, ROUTE.point_time)


def assert_round_trip(cloud, path, has_attitude=True):
    with open_survey(cloud, path) as survey, Outputs() as outputs:
        own = survey.trajectory
        assert np.abs(np.c_[own.time, own.position] - np.c_[ROUTE.time, XYZ]).max() < 0.001
        assert not has_attitude or np.abs(own.attitude - ROUTE.attitude).max() < 1e-5
        assert not any("fits its points only" in warning for warning in survey.warnings)
        corrected = replace(own, position=own.position + 0.25, attitude=own.attitude + 0.001 if has_attitude else None)
        written = survey.write_trajectory(corrected, outputs, path.parent / "out")[-1]
    with open_survey(cloud, written) as again:
        assert np.abs(again.trajectory.position - corrected.position).max() < 0.001
        assert not has_attitude or np.abs(again.trajectory.attitude - corrected.attitude).max() < 1e-5
    assert "a trajectory of 401" in describe_files(path).files[0].facts["Holds"]
    return own


@pytest.mark.parametrize("name", EXPORTS)
def test_exports_give_the_same_trajectory_and_take_a_correction(tmp_path, cloud, name):
    header, columns = EXPORTS[name]
    assert_round_trip(cloud, write_table(tmp_path / "route.txt", header, np.column_stack(columns), " ", digits=12))


@pytest.mark.parametrize(
    ("clock", "dated", "separator"),
    [
        ("GPST", True, " "),
        ("GPST", False, " "),
        ("UTC", True, " "),
        ("UTC", False, ","),
        ("JST", True, ","),
        ("", True, " "),
    ],
)
def test_rtklib_solutions(tmp_path, cloud, clock, dated, separator):
    ahead = {"UTC": 0, "JST": 9 * 3600}.get(clock, 18)
    names = "latitude(deg) longitude(deg) height(m) Q ns sdn(m) sde(m) sdu(m) sdne(m) sdeu(m) sdun(m) age(s) ratio"
    lines = ["% ref pos : 48.1 9.5 130.0", f"%  {clock} {names}".replace(" ", separator).replace("%,,", "% ")] * bool(
        clock
    )
    for unix, second, *place in zip(UNIX + ahead, SECONDS + ahead - 18, LATITUDE, LONGITUDE, HEIGHT, strict=True):
        stamp = datetime.fromtimestamp(unix, timezone.utc).strftime("%Y/%m/%d %H:%M:%S.%f")
        rest = " {:.9f} {:.9f} {:.4f} 1 14 0.011 0.009 0.025 0.002 -0.003 0.004 0.00 25.3".format(*place)
        lines.append((stamp if dated else f"2374{separator}{second:.3f}") + rest.replace(" ", separator))
    (tmp_path / "rover.pos").write_text("\n".join(lines))
    assert assert_round_trip(cloud, tmp_path / "rover.pos", False).sigma[0].tolist() == [0.009, 0.011, 0.025]


def test_names_that_the_travel_refutes_are_refused_or_doubted(tmp_path):
    with pytest.raises(InputError, match=r"roll follows the direction of travel.*--trajectory-columns"):
        read_alone(write_plain(tmp_path / "t.csv", ROUTE._replace(attitude=ROUTE.attitude[:, [2, 0, 1]])))
    named = write_table(tmp_path / "q.csv", "time,x,y,z,qx,qy,qz,qw", np.c_[SECONDS, XYZ, WXYZ])
    assert "only with w first" in read_alone(named).warnings[0]


def test_gon_are_noticed_though_they_never_pass_360(tmp_path):
    rows = np.c_[SECONDS, XYZ, DEGREES / 0.9]
    files = read_alone(write_table(tmp_path / "t.csv", "time,x,y,z,roll,pitch,heading", rows))
    assert np.allclose(files.trajectory.attitude, ROUTE.attitude, atol=1e-6) and "only in gon" in files.warnings[0]


def test_millimetres_on_a_map_grid_are_named_and_their_remedy_works(tmp_path):
    rows = np.c_[SECONDS, 1000 * XYZ]
    with pytest.raises(InputError, match=r"too large for metres.*x \[mm\]"):
        read_alone(write_table(tmp_path / "t.csv", "time,x,y,z", rows))
    stated = read_alone(write_table(tmp_path / "t.csv", "time,x [mm],y [mm],z [mm]", rows))
    assert np.abs(stated.trajectory.position - XYZ).max() < 1e-6


def test_accuracies_in_words_are_used_and_other_columns_named(tmp_path):
    names = (
        "Time,X,Y,Z,Velocity north,Position accuracy north (m),Position accuracy east (m),Position accuracy down (m)"
    )
    files = read_alone(write_table(tmp_path / "t.csv", names, np.c_[SECONDS, XYZ, np.outer(ONES, [9, 0.1, 0.2, 0.3])]))
    assert (
        files.trajectory.sigma[0].tolist() == [0.2, 0.1, 0.3]
        and "not used: Velocity north" in files.facts["Trajectory"]
    )


def test_a_long_table_is_thinned_in_memory_but_written_whole(tmp_path, cloud, monkeypatch):
    monkeypatch.setattr(table, "MOST_BYTES", 8000)
    monkeypatch.setattr(text, "BLOCK_CHARACTERS", 5000)
    source = write_plain(tmp_path / "t.csv", ROUTE)
    source.write_bytes(source.read_bytes().replace(b"\n", b"\r\n") + b"# end")
    with open_survey(cloud, source, InputSettings()) as survey, Outputs() as outputs:
        own = survey.trajectory
        assert len(own.time) < 110 and own.time[-1] == pytest.approx(ROUTE.time[-1], abs=1e-5)
        written = survey.write_trajectory(replace(own, position=own.position + 1), outputs, tmp_path / "out")[-1]
    assert np.allclose(np.loadtxt(written, delimiter=",", skiprows=1)[:, 1:4] - XYZ, 1, atol=1e-4)
    assert written.read_bytes().count(b"\r\n") == 402 and written.read_bytes().endswith(b"# end")
