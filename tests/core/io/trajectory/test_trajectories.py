"""Every format gives the same trajectory on the clouds' clock, grid and heights, and takes a correction back."""

from dataclasses import replace
from datetime import datetime, timezone

import numpy as np
import pyproj
import pytest
from scipy.spatial.transform import Rotation

from scanweld import InputError, InputSettings
from scanweld.io.files.outputs import Outputs
from scanweld.io.survey.opening import open_survey
from scanweld.io.systems.crs import crs_name
from scanweld.io.trajectory.files import read_trajectory
from scanweld.io.trajectory.formats import recording
from support import files
from support.files import WEEK, drive, in_degrees, write_las, write_plain, write_sbet, write_table

ROUTE = drive()
LONGITUDE, LATITUDE, TRUE_ATTITUDE = in_degrees(ROUTE)
WEEK_SECONDS, UNIX = (ROUTE.time + 1e9) % WEEK, ROUTE.time + 1e9 + 315_964_800 - 18
ROLL, PITCH, HEADING = ROUTE.attitude.T
HEIGHT = ROUTE.position[:, 2]


def tum(path):
    turned = Rotation.from_euler("ZYX", np.c_[np.pi / 2 - HEADING, -PITCH, ROLL])
    return write_table(path, "# pose graph", np.c_[UNIX, ROUTE.position, turned.as_quat()], " ", digits=9)


def pospac(path):
    header = (
        "POSPac MMS 8.7 export of 17/05/2024\nMission 3 4 5\n\n"
        "TIME, DISTANCE, EASTING, NORTHING, ELLIPSOID HEIGHT, LATITUDE, LONGITUDE, ELLIPSOID HEIGHT, ROLL, PITCH, "
        "HEADING, EAST VELOCITY, NORTH VELOCITY, UP VELOCITY, EAST SD, NORTH SD, HEIGHT SD, ROLL SD, PITCH SD, "
        "HEADING SD\n\n"
        "(time in Sec, distance in Meters, position in Meters, lat, long in Degrees, orientation angles and SD in "
        "Degrees, velocity in Meter/Sec, position SD in Meters)\n"
    )
    rest = np.tile([1, 2, 0, 0.02, 0.03, 0.05, 0.1, 0.1, 0.2], (len(UNIX), 1))
    rows = np.c_[WEEK_SECONDS, HEADING, ROUTE.position, LATITUDE, LONGITUDE, HEIGHT, np.degrees(TRUE_ATTITUDE), rest]
    return write_table(path, header, rows, "   ", digits=9)


def inertial_explorer(path):
    def dms(angle):
        return f"{int(angle):3} {int(angle * 60 % 60):02} {angle * 3600 % 60:08.5f}"

    lines = [
        "Project:     Ring road",
        "Program:     Inertial Explorer Version 8.90",
        "Master 1:    48 44 12.1, 9 1 2.5",
        "",
    ]
    lines += ["  UTCTime   Latitude  Longitude   H-Ell  Heading  Pitch  Roll Q"]
    lines += ["    (sec)  (+/-D M S) (+/-D M S)    (m)    (deg)  (deg) (deg)"]
    for time, north, east, up, angles in zip(WEEK_SECONDS, LATITUDE, LONGITUDE, HEIGHT, TRUE_ATTITUDE, strict=True):
        roll, pitch, heading = np.degrees(angles)
        lines.append(f"{time - 18:.3f} {dms(north)} {dms(east)} {up:.4f} {heading:.6f} {pitch:.6f} {roll:.6f} 1")
    path.write_text("\n".join(lines))
    return path


def gpx(path):
    stamps = (datetime.fromtimestamp(time, timezone.utc).isoformat(timespec="microseconds") for time in UNIX)
    points = "".join(
        f'<trkpt lat="{north:.9f}" lon="{east:.9f}"><ele>{up:.4f}</ele><time>{stamp}</time></trkpt>'
        for stamp, north, east, up in zip(stamps, LATITUDE, LONGITUDE, HEIGHT, strict=True)
    )
    path.write_text(
        f'<?xml version="1.0"?><gpx xmlns="urn:gpx"><trk><name>é</name><trkseg>{points}</trkseg></trk></gpx>', "utf-8"
    )
    return path


def robot(path):
    rows = np.c_[UNIX * 1e6, ROUTE.position, ROLL, -PITCH, np.pi / 2 - HEADING]
    return write_table(path, "GPSTime,easting,northing,altitude,roll,pitch,yaw", rows, digits=8)


def spreadsheet(path):
    rows = np.c_[ROUTE.position[:, [1, 0]], HEIGHT / 0.3048, ROUTE.attitude * 200 / np.pi, WEEK_SECONDS]
    header = "Befahrung Süd;;;;;;\n;;;;;;\nHOCHWERT;Rechtswert;Höhe;Roll;Pitch;Azimut;Zeit\n[m];[m];[ft];gon;gon;gon;s"
    shuffled = np.random.default_rng(0).permutation(np.vstack([rows, rows[:9]]))
    return write_table(path, header, shuffled, ";", ",", "utf-16")


FORMATS = {
    "table": lambda path: write_plain(path, ROUTE, separator="\t"),
    "SBET": lambda path: write_sbet(path, ROUTE),
    "TerraScan": lambda path: files.write_trj(path, ROUTE, header_size=1400, record_size=72),
    "TUM": tum,
    "POSPac": pospac,
    "Inertial Explorer": inertial_explorer,
    "GPX": gpx,
    "radians, yaw": robot,
    "gon": spreadsheet,
}


@pytest.fixture
def cloud(tmp_path):
    return write_las(tmp_path / "drive.las", ROUTE.points, ROUTE.point_time)


def assert_same(trajectory, time, position, attitude, height_tolerance=0.001):
    assert np.abs(trajectory.time - time).max() < 1e-5
    assert (np.abs(trajectory.position - position) < (0.001, 0.001, height_tolerance)).all()
    assert attitude is None or np.abs(trajectory.attitude - attitude).max() < 1e-6


@pytest.mark.parametrize("name", FORMATS)
def test_formats_are_recognised_by_content_and_written_back(tmp_path, cloud, name):
    with open_survey(cloud, FORMATS[name](tmp_path / "route.dat")) as survey, Outputs() as outputs:
        own = survey.trajectory
        assert name in survey.facts["Trajectory"]
        assert_same(
            own, ROUTE.time, ROUTE.position, None if name == "GPX" else ROUTE.attitude, 0.2 if name == "SBET" else 0.001
        )
        change = np.outer(np.sin(own.time - own.time[0]), [0.5, -0.3, 0.2])
        corrected = replace(
            own, position=own.position + change, attitude=None if name == "GPX" else own.attitude + change / 50
        )
        written = survey.write_trajectory(corrected, outputs, tmp_path / "out")
        inputs = InputSettings(height_offset=round(own.position[0, 2] - HEIGHT[0] - 47.6, 1) if name == "SBET" else 0)
    assert [path.name for path in written] == ["trajectory.csv", "route.dat"]
    for path in written:
        with open_survey(cloud, path, inputs) as again:
            assert_same(again.trajectory, corrected.time, corrected.position, corrected.attitude)


def test_a_long_sbet_is_thinned_in_memory_but_written_whole(tmp_path, cloud, monkeypatch):
    monkeypatch.setattr(recording, "MOST_RECORDS", 100)
    monkeypatch.setattr(recording, "RECORDS_AT_ONCE", 64)
    source = write_sbet(tmp_path / "a.out", ROUTE)
    with open_survey(cloud, source) as survey, Outputs() as outputs:
        own = survey.trajectory
        assert len(own.time) <= 101 and own.time[-1] == pytest.approx(ROUTE.time[-1], abs=1e-5)
        survey.write_trajectory(replace(own, position=own.position + np.array([0, 0, 0.25])), outputs, tmp_path / "out")
    change = (np.fromfile(tmp_path / "out" / "a.out") - np.fromfile(source)).reshape(-1, 17)
    assert np.allclose(change[:, 3], 0.25)
    assert not np.delete(change, 3, axis=1).any()


def test_pospac_grid_and_degrees_are_corrected_alike(tmp_path, cloud):
    with open_survey(cloud, pospac(tmp_path / "export.txt")) as survey, Outputs() as outputs:
        own = survey.trajectory
        assert own.sigma[0].tolist() == [0.02, 0.03, 0.05]
        survey.write_trajectory(replace(own, position=own.position + 0.3), outputs, tmp_path / "out")
    rows = np.loadtxt(tmp_path / "out" / "export.txt", skiprows=7)
    assert np.abs(rows[:, [2, 3, 7]] - ROUTE.position - 0.3).max() < 0.002


@pytest.mark.parametrize("names", [("sbet_Mission 1.out",), ("sbet_Mission 1.out", "other.out")])
def test_an_sbet_finds_its_accuracy(tmp_path, names):
    write_sbet(tmp_path / names[0], ROUTE)
    accuracy = tmp_path / (names[1] if len(names) > 1 else "smrmsg_Mission 1.out")
    np.c_[WEEK_SECONDS[::10], np.tile([0.01, 0.02, 0.03, *[0.1] * 6], (41, 1))].tofile(accuracy)
    trajectory, frame = read_trajectory([tmp_path / name for name in names])
    assert np.allclose(trajectory.sigma, [0.02, 0.01, 0.03])
    assert "32632" in crs_name(frame) and np.abs(trajectory.position - ROUTE.position)[:, :2].max() < 0.001
    with pytest.raises(InputError, match="accuracy file"):
        read_trajectory(accuracy)


def test_several_files_make_one_trajectory(tmp_path, cloud):
    def part(rows):
        return files.Drive(ROUTE.time[rows], ROUTE.position[rows], ROUTE.attitude[rows], None, None)

    paths = [
        write_sbet(tmp_path / "b.out", part(slice(180, None)), geoid_height=0),
        write_plain(tmp_path / "a.csv", part(slice(200))),
    ]
    with open_survey(cloud, paths) as survey:
        assert_same(survey.trajectory, ROUTE.time, ROUTE.position, ROUTE.attitude)
    other_car = write_plain(tmp_path / "c.csv", ROUTE._replace(position=ROUTE.position + 9))
    with pytest.raises(InputError, match="same times"):
        read_trajectory([paths[1], other_car])


def test_a_trajectory_in_another_grid_is_reprojected_with_its_headings(tmp_path, cloud):
    projection = pyproj.Proj("EPSG:25833")
    convergence = np.radians(projection.get_factors(LONGITUDE, LATITUDE).meridian_convergence)
    there = np.c_[np.transpose(projection(LONGITUDE, LATITUDE)), HEIGHT]
    path = write_plain(
        tmp_path / "t.csv", ROUTE._replace(position=there, attitude=TRUE_ATTITUDE - np.outer(convergence, [0, 0, 1]))
    )
    with open_survey(cloud, path, InputSettings(trajectory_crs="EPSG:25833")) as survey:
        assert_same(survey.trajectory, ROUTE.time, ROUTE.position, ROUTE.attitude)
    with pytest.raises(InputError, match=r"nowhere near.*--trajectory-crs"), open_survey(cloud, path):
        pass


@pytest.mark.parametrize(
    ("position", "cause"),
    [
        (ROUTE.position[:, [1, 0, 2]], "swapped"),
        (ROUTE.position / 0.3048, "feet"),
        (ROUTE.position / [1, 1, 0.3048], "above"),
    ],
)
def test_a_misplaced_trajectory_is_caught_with_its_cause(tmp_path, cloud, position, cause):
    path = write_plain(tmp_path / "t.csv", ROUTE._replace(position=position))
    with pytest.raises(InputError, match=cause), open_survey(cloud, path):
        pass


@pytest.mark.parametrize("geoid_height", [-32.0, 0.0, 12.0, 47.6])
def test_ellipsoidal_heights_come_down_to_the_vehicle(tmp_path, cloud, geoid_height):
    with open_survey(cloud, write_sbet(tmp_path / "a.out", ROUTE, geoid_height=geoid_height)) as survey:
        assert np.abs(survey.trajectory.position[:, 2] - HEIGHT).max() < 0.2
        assert ("Trajectory heights" in survey.facts) == bool(geoid_height)


@pytest.mark.parametrize("altitude", [45.0, 900.0])
def test_an_aircraft_stays_aloft(tmp_path, altitude):
    swath = np.random.default_rng(0).uniform(-0.6, 0.6, (len(ROUTE.points), 1)) * altitude * [1, 0, 0]
    cloud = write_las(tmp_path / "a.las", ROUTE.points + swath - [0, 0, altitude], ROUTE.point_time)
    with open_survey(cloud, write_sbet(tmp_path / "a.out", ROUTE, geoid_height=0)) as survey:
        assert np.allclose(survey.trajectory.position[:, 2], HEIGHT) and not survey.warnings


def test_degrees_over_clouds_without_a_crs(tmp_path):
    path = write_sbet(tmp_path / "a.out", ROUTE)
    with open_survey(write_las(tmp_path / "utm.las", ROUTE.points, ROUTE.point_time, crs=None), path) as survey:
        assert "UTM zone 32N" in survey.warnings[0]
    local = write_las(tmp_path / "local.las", ROUTE.points - [6e5, 5e6, 0], ROUTE.point_time, crs=None)
    with pytest.raises(InputError, match="Give --crs"), open_survey(local, path):
        pass


def test_angles_that_could_be_either_unit_need_the_option(tmp_path):
    path = write_table(tmp_path / "t.csv", "t,x,y,z,heading", [[second, 0, 0, 0, 1.5] for second in range(9)])
    with pytest.raises(InputError, match="--angle-unit"):
        read_trajectory(path)
    assert read_trajectory(path, InputSettings(angle_unit="radians"))[0].attitude[0, 2] == 1.5


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (b"", "is empty"),
        (b"PK\3\4\0\0\0", "save the sheet as CSV"),
        (b"time,x,y\n1,2,3\n2,3,4\n", "no column for the position.*--trajectory-columns"),
        (b"1 2 3 4 5\n2 3 4 5 6\n", "5 columns.*--trajectory-columns"),
        (b"time,x,y,z\n1,2,3,4\n", "fewer than two"),
        (b"time,x,y,z\n4.36E+08,0,0,0\n4.36E+08,9,0,0\n4.37E+08,19,0,0\n", "rounded"),
        (b"time,x,y,z\n1,9.1001,48.7,240\n2,9.1002,48.7,241\n", "seem to be degrees"),
        (b"<gpx><trk><trkseg><trkpt lat='1' lon='2'/></trkseg></trk></gpx>", "no track points with a time"),
        (b"<!DOCTYPE g [<!ENTITY a 'b'>]><gpx >&a;</gpx>", "entities"),
        (bytes(range(256)) * 9, "not a trajectory"),
    ],
)
def test_unusable_files_are_refused_with_the_cause(tmp_path, content, cause):
    (tmp_path / "route").write_bytes(content)
    with pytest.raises(InputError, match=cause):
        read_trajectory(tmp_path / "route")


@pytest.mark.parametrize("name", ["SBET", "TerraScan", "GPX", "TUM"])
def test_a_truncated_file_is_refused(tmp_path, name):
    path = FORMATS[name](tmp_path / "route")
    path.write_bytes(path.read_bytes()[:-30])
    with pytest.raises(InputError, match="route"):
        read_trajectory(path)
