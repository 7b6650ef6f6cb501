"""Untidy tables read like clean ones, ambiguous ones are refused, and so for control and matrices."""

import numpy as np
import pyproj
import pytest

from scanweld import InputError, InputSettings
from scanweld.geometry.rigid import motion_to_matrix, transform
from scanweld.io.files.csv import as_text
from scanweld.io.systems.crs import frame_of
from scanweld.io.systems.frame import Frame
from scanweld.io.tables.columns import role_of
from scanweld.io.tables.control import read_control
from scanweld.io.tables.matrix import parse_matrix, read_matrix, write_matrix
from scanweld.io.tables.numbers import parse_sexagesimal
from scanweld.io.tables.reading import read_table
from support.files import ORIGIN, US_FOOT

UTM = frame_of(pyproj.CRS("EPSG:25832"))


def control(tmp_path, text, frame=UTM, **options):
    (tmp_path / "control.csv").write_text(text, encoding="utf-8")
    return read_control(tmp_path / "control.csv", frame, InputSettings(**options))


@pytest.mark.parametrize("seed", range(150))
def test_any_spreadsheet_dialect_gives_the_same_numbers(tmp_path, seed):
    rng = np.random.default_rng(seed)

    def pick(*options):
        return options[rng.integers(len(options))]

    values = np.round(np.r_[4.3e8, ORIGIN] * pick(0, 1) + rng.uniform(-900, 900, (pick(2, 12), 4)), pick(2, 3, 4))
    separator, mark, quote = pick(",", ";", "\t", "|", "   "), pick(".", ","), pick("", '"')
    quote = '"' if separator == mark else quote
    grouping = pick("", "", "\xa0" if separator.strip() else "", {".": ",", ",": "."}[mark] if quote else "")
    names = pick(["time", "x", "y", "z"], ["TIME", "X", "Y", "Z"], ["GPS Time (s)", "X [m]", "Y [m]", "Höhe [m]"])
    rows = [[f"{n:,.4f}".rstrip("0").rstrip(".").translate({44: grouping, 46: mark}) for n in row] for row in values]
    order = rng.permutation(4)
    lines = [
        separator.join(quote + row[i] + quote for i in order)
        for row in [names, *pick([], [["s", "m", "m", "m"]]), *rows]
    ]
    lines.insert(rng.integers(1, len(lines)), pick("", separator * 3))
    lines = pick([], ["Survey of 17.05.2024, run 2"], ["# exported", ""]) + lines + pick([], ["", "End of list"])
    encoding = pick("utf-8", "utf-8-sig", "utf-16", "utf-16-le", "cp1252")
    (tmp_path / "t.csv").write_bytes(pick("\n", "\r\n", "\r").join(lines).encode(encoding))
    table = read_table(tmp_path / "t.csv")
    assert np.array_equal(np.transpose([table.numbers(table.column(role)) for role in ("time", "x", "y", "z")]), values)


@pytest.mark.parametrize(
    ("rows", "cause"),
    [
        ("name,x,y,z\nA,1,5,2,5,3,5\nB,1,5,2,5,3,5", "line 2.*7 values for 4 columns.*semicolons"),
        ("name x y z\nA 1 2 3\nB 1 3\nC 1 2 3", "line 3.*3 values for 4 columns"),
        ("name,x,y,z\nA,1,2,3\nB,1,2o,3", "line 3.*'2o' in 'y'"),
        ("name,x,y,z\nA,1,,3\nB,1,2,3", "line 2.*'y' has no value"),
        ("name;x;y;z\nA;1.234;2,345;3", "--decimal-mark"),
        ("name;x;y;z\nA;1.5;2.5;3.5\nB;1,234;2.5;3.5", "line 3.*two ways.*--decimal-mark"),
        ("name;x;y;z\nA;1.5;2.5;3.5\nB;1,5;2.5;3.5", "line 3.*one decimal mark"),
        ("name,x,x,y,z\nA,1,2,3,4", "two columns for one value"),
        ("name,x (old),x (new),y,z\nA,1,2,3,4", "two columns for one value"),
        ("x,y,z\n1,2,3\n#REF!,2,3", "line 3.*'x' has no value"),
        ("A,1,2o,3\nB,1,2,3\nC,1,2,3", "line 1.*'2o'"),
        ("name,easting,northing,height,x,y,z\nA,1,2,3,4,5,6", "'easting' and 'x'.*cloud_x"),
        ("name,a,b,c\nA,1,2,3", "--control-columns"),
        ("name,x,y,z,cloud_x,cloud_y,cloud_z\nA,1,2,3,1,2,", "line 2.*all three or none"),
        ("name,x,y,z,check\nA,1,2,3,perhaps", "line 2.*check or control"),
        ("name,x,y,z,sigma\nA,1,2,3,-1", "line 2.*negative"),
        ("name,x,y,z", "no rows"),
    ],
)
def test_a_doubtful_table_names_the_line_and_the_cause(tmp_path, rows, cause):
    with pytest.raises(InputError, match=cause):
        control(tmp_path, rows)


def test_options_settle_what_the_file_leaves_open(tmp_path):
    assert control(tmp_path, "name;x;y;z\nA;1.234;2,345;3", decimal_mark="comma")[0].surveyed.tolist() == [
        1234,
        2.345,
        3,
    ]
    assert control(tmp_path, "7,2,1,3,kerb\n8,2,1,3,kerb", control_columns="name,y,x,z")[0].surveyed.tolist() == [
        1,
        2,
        3,
    ]
    (tmp_path / "c.csv").write_bytes("name,x,y,z\nШпиль,1,2,3".encode("cp1251"))
    with pytest.raises(InputError, match="--encoding"):
        read_control(tmp_path / "c.csv", UTM)
    assert read_control(tmp_path / "c.csv", UTM, InputSettings(encoding="cp1251"))[0].name == "Шпиль"


def test_line_breaks_in_a_cell_and_totals_make_no_points(tmp_path):
    points = control(tmp_path, 'name,x,y,z,note\nA,1,2,3,"nail\n1,5 m, 2, 3, 4"\nB,4,5,6,\nMean,2.5,3.5,4.5,')
    assert [point.name for point in points] == ["A", "B"]


def test_control_with_every_optional_column(tmp_path):
    picked, surface, check, twin = control(
        tmp_path,
        "Point ID,Easting,Northing,Elevation,cloud_x,cloud_y,cloud_z,time,sigma_xy (mm),sigma_z (mm),role\n"
        '007,1,2,3,4,5,6,229521.5,5,10,control\n"Kerb, north",1,2,3\n#3,1,2,3,4,5,6,,,,Check\n007,1,2,3,,,,,,,',
        frame=Frame(None, US_FOOT, 1),
    )
    assert [point.name for point in (picked, surface, check, twin)] == ["007", "Kerb, north", "#3", "007 (2)"]
    assert np.allclose([picked.surveyed, picked.picked], [[US_FOOT, 2 * US_FOOT, 3], [4 * US_FOOT, 5 * US_FOOT, 6]])
    assert (picked.time, picked.sigma.tolist(), picked.is_check) == (229521.5, [0.005, 0.005, 0.01], False)
    assert (surface.picked, surface.time, surface.sigma, check.is_check) == (None, None, None, True)


def test_control_in_another_crs_lands_on_the_grid(tmp_path):
    longitude, latitude = pyproj.Proj("EPSG:25832")(*ORIGIN[:2], inverse=True)
    east, north = pyproj.Proj("EPSG:25833")(longitude, latitude)
    for text, crs in [
        (f"name,x,y,z\nA,{east},{north},240", "EPSG:25833"),
        (f"name,lat,lon,h\nA,{latitude},{longitude},240", None),
        (f"name,x,y,z\nA,{longitude},{latitude},240", "EPSG:4326"),
    ]:
        assert np.abs(control(tmp_path, text, control_crs=crs)[0].surveyed - ORIGIN).max() < 0.001


def test_control_is_not_converted_roughly(tmp_path):
    with pytest.raises(InputError, match="exact enough"):
        control(tmp_path, "name,x,y,z\nA,690000,5403000,240", control_crs="EPSG:23032")


@pytest.mark.parametrize(
    ("text", "value"), [("-0 30 00", -0.5), ("48°12'36\"N", 48.21), ("11,5 W", -11.5), ("4 71 0", None)]
)
def test_degrees_minutes_and_seconds(text, value):
    assert parse_sexagesimal(text) == (value and pytest.approx(value))


@pytest.mark.parametrize(
    ("name", "role"),
    [
        ("X (cloud)", "cloud_x"),
        ("Easting_surveyed", "x"),
        ("x (s)", "x"),
        ("z_m", "z"),
        ("HRMS", "sigma_xy"),
        ("SD Height", "sigma_z"),
        ("acc_x", None),
        ("East [m/s]", None),
        ("Heading SD", None),
    ],
)
def test_column_names_mean_what_they_say(name, role):
    assert role_of(name) == role


def test_written_text_is_no_formula():
    assert [as_text(cell) for cell in ("=1+1", " @a", "\tb", "kerb-1")] == ["'=1+1", "' @a", "'\tb", "kerb-1"]


@pytest.mark.parametrize("seed", range(5))
def test_a_matrix_file_reproduces_the_motion_at_map_coordinates(tmp_path, seed):
    matrix = motion_to_matrix(np.random.default_rng(seed).normal(size=6), ORIGIN)
    write_matrix(tmp_path / "m.txt", matrix)
    assert np.array_equal(transform(np.loadtxt(tmp_path / "m.txt"), ORIGIN), transform(matrix, ORIGIN))
    assert np.array_equal(read_matrix(tmp_path / "m.txt"), matrix)


@pytest.mark.parametrize(
    "text",
    [
        "1,0,0,2.5\n0,1,0,0\n0,0,1,0\n0,0,0,1",
        "Matrix 1\n1;0;0;2,5\n0;1;0;0\n0;0;1;0",
        "[[1 0 0 25e-1] [0 1 0 0] [0 0 1 0] [0 0 0 1]]",
    ],
)
def test_matrices_in_other_spellings(text):
    assert parse_matrix(text, "m")[:, 3].tolist() == [2.5, 0, 0, 1]


@pytest.mark.parametrize("text", ["1 0 0\n0 1 0\n0 0 1", "1 0 0 0\n0 1 0 0\n0 0 1 0\n5 0 0 1", "nan " * 16])
def test_what_is_no_matrix_is_refused(text):
    with pytest.raises(InputError, match=r"m\.txt"):
        parse_matrix(text, "m.txt")
