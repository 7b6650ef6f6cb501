"""Control is read as surveyors write it, and checked against the clouds before the long work."""

import numpy as np
import pytest

from scanweld import InputError, InputSettings, describe_files
from scanweld.io.survey.opening import open_survey
from scanweld.io.trajectory.files import read_trajectory
from support.files import ORIGIN, drive, write_las, write_workbook

ROUTE = drive()
PLACES = ROUTE.points[np.abs(ROUTE.points[:, 2] - ORIGIN[2]) < 1][[50, 300, 1400, 1500, 2500]].round(3)


@pytest.fixture
def read(tmp_path):
    def read(header, row, places=PLACES, extra=("",) * 5, origin=0, **options):
        lines = [row.format(n=101 + n, x=x, y=y, z=z, more=extra[n]) for n, (x, y, z) in enumerate(places)]
        (tmp_path / "c.csv").write_text("\n".join([header, *lines]), "utf-8")
        with open_survey(write_las(tmp_path / "a.las", ROUTE.points - origin, ROUTE.point_time, None)) as survey:
            return survey.read_control(tmp_path / "c.csv", InputSettings(**options), 3), survey

    return read


def checks(points):
    return [point.is_check for point in points]


@pytest.mark.parametrize("title", ["Type", "Point Role", "GCP Type", "Class", "Status", "Code", "Remarks", "Art"])
@pytest.mark.parametrize(
    ("control", "check"),
    [
        ("Control Pt", "Check Shot"),
        ("GCP", "CP"),
        ("CP", "CHKPT"),
        ("", "NVA"),
        ("GCP checkerboard", "QC"),
        ("Passpunkt", "Kontrollpunkt"),
        ("3D GCP", "Validation Point"),
    ],
)
def test_check_points_are_found_in_any_column(read, title, control, check):
    points, _ = read(
        f"Point ID,E,N,H,{title}", "P{n},{x},{y},{z},{more}", extra=[control, check, control, control, check]
    )
    assert checks(points) == [False, True, False, False, True]


def test_check_points_by_tick_heading_and_name(read):
    assert checks(read("name,x,y,z,Used", "{n},{x},{y},{z},{more}", extra=["x", "x", "", "x", "x"])[0]).index(True) == 2
    assert checks(read("name,x,y,z", "{more}{n},{x},{y},{z}", extra=["", "", "", "Check points\n", ""])[0]) == [
        0,
        0,
        0,
        1,
        1,
    ]
    points, survey = read("name,x,y,z", "{more}{n},{x},{y},{z}", extra=["GCP", "CHK", "GCP", "GCP", "GCP"])
    assert checks(points) == [0, 1, 0, 0, 0] and "CHK102" in survey.warnings[0]
    with pytest.raises(InputError, match=r"line 3.*'Spare' in 'Type'"):
        read("name,x,y,z,Type", "{n},{x},{y},{z},{more}", extra=["Control", "Spare", "Control", "Control", "Control"])


@pytest.mark.parametrize("row", ["{n},{x},{y},{z},{more}", "{n},{y},{x},{z},{more}", "{n} {y} {x} {z} {more}"])
def test_penzd_and_pnezd_are_told_apart_by_the_clouds(read, tmp_path, row):
    points, _ = read("Site control" + "," * row.count(","), row, extra=["MAG NAIL 2", "PK", "", "CHK X CUT", "PK"])
    assert np.array_equal([point.surveyed for point in points], PLACES) and checks(points) == [0, 0, 0, 1, 0]
    assert "5 of 5 points" in describe_files([tmp_path / "a.las", tmp_path / "c.csv"]).together.summary()


def test_an_order_that_the_clouds_leave_open_is_asked_for(read):
    with pytest.raises(InputError, match="--control-columns name,y,x,z"):
        read("", "{n},{x},{y},{z},PK", (PLACES - PLACES[2]) / 10, origin=PLACES[2])


@pytest.mark.parametrize(
    ("places", "cause"),
    [
        (PLACES[:, [1, 0, 2]], "swapped"),
        (PLACES + np.array([0, 0, 47.6]), "about 48 m above"),
        (PLACES - np.array([0, 0, 30.0]), "about 30 m below"),
        (PLACES / 0.3048006096, "in feet"),
        (PLACES * 1000, "millimetres"),
        (PLACES + np.array([9000, 0, 0]), "--control-crs"),
    ],
)
def test_misplaced_control_is_refused_with_the_cause(read, places, cause):
    with pytest.raises(InputError, match=cause):
        read("name,x,y,z", "{n},{x},{y},{z}", places)


def test_accuracies_are_not_taken_for_picks(read):
    points, survey = read("", "{n},{x},{y},{z},0.004,0.005,0.015")
    assert points[0].picked is None and points[0].sigma.tolist() == [0.004, 0.005, 0.015]
    assert "standard deviations" in survey.warnings[0]


def test_unused_columns_and_skipped_rows_are_named(read):
    header = "Point Id,Easting,Northing,Ortho. Height,Code,SD Easting,SD Northing,SD Ortho. Height [mm]"
    points, survey = read(header, "{more},{x},{y},{z},T,0.004,0.005,15", extra=["A", "#B", "RMS", "C", "D"])
    assert points[0].sigma.tolist() == [0.004, 0.005, 0.015] and "not used: Code" in survey.facts["c.csv"]
    assert "skipped 2 rows" in survey.warnings[0] and "line 3 and 4" in survey.warnings[0]


@pytest.mark.parametrize(
    ("header", "row"),
    [("", "{n},{x},{y},{z}"), ("name,x,y,z", "P{n},{x},{y},{z}"), ("id,x,y,z,time", "{n},{x},{y},{z},{n}00")],
)
def test_control_is_control_to_every_command(read, tmp_path, header, row):
    read(header, row)
    assert describe_files(tmp_path / "c.csv").files[0].facts["Holds"] == "5 control points"
    with pytest.raises(InputError, match="control points, not a trajectory"):
        read_trajectory(tmp_path / "c.csv")


def test_a_workbook_gives_its_control_and_check_sheets(tmp_path):
    with open_survey(write_las(tmp_path / "a.las", ROUTE.points, ROUTE.point_time)) as survey:
        points = survey.read_control(write_workbook(tmp_path / "c.xlsx", PLACES), InputSettings(), 3)
    assert np.array_equal([point.surveyed for point in points], PLACES) and checks(points) == [0, 0, 0, 1, 1]
    assert points[0].name == "P;0" and "not from 'Old'" in survey.warnings[0]
