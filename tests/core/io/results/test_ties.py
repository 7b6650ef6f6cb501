import json

import numpy as np
import pytest
from pyproj import CRS

from scanweld.adjust.ties.tie import Tie
from scanweld.errors import InputError
from scanweld.io.results.ties import frame_of_ties, place_ties, read_ties, write_ties
from scanweld.io.systems.crs import frame_of
from scanweld.io.systems.frame import Frame
from scanweld.papers.takai.least_squares import knots_along
from support.routes import ORIGIN, START, shuttle

HEADER = "name,source_time,target_time,x,y,z,dx,dy,dz"
ROW = "kerb,405200.5,405100.25,650010.5,4900020.25,120.5,0.125,-0.25,0.5"


def random_tie(random, name="a"):
    rows = random.normal(size=(random.integers(1, 7), 6)) * [100, 100, 100, 1e4, 1e4, 1e4]
    motion = random.normal(0, [0.3] * 3 + [0.002] * 3)
    return Tie(name, *(START + random.uniform(0, 900, 2)), ORIGIN + random.normal(0, 500, 3), motion, rows.T @ rows)


def table(tmp_path, text, encoding="utf-8"):
    (tmp_path / "mine.csv").write_text(text, encoding=encoding)
    return read_ties(tmp_path / "mine.csv", Frame())


def edited(tmp_path, **changes):
    path = tmp_path / "ties.geojson"
    write_ties(path, [Tie("a", START + 99, START, ORIGIN, np.full(6, 0.01), np.eye(6) * 1e4)], Frame())
    content = json.loads(path.read_text())
    content["features"][0]["properties"] |= changes
    path.write_text(json.dumps(content))
    return read_ties(path, Frame())[0]


@pytest.mark.parametrize("seed", range(5))
@pytest.mark.parametrize("frame", [Frame(), Frame(None, 0.3048, 1.0), frame_of(CRS("EPSG:2263"))])
def test_ties_come_back_as_they_were_written(tmp_path, seed, frame):
    random, path = np.random.default_rng(seed), tmp_path / "ties.geojson"
    ties = [random_tie(random, name) for name in ("a", 'Straße "1"', "=1+1")]
    write_ties(path, ties, frame)
    assert np.array_equal(frame_of_ties(path).units, frame.units)
    for tie, again in zip(ties, read_ties(path, frame), strict=True):
        assert (again.name, again.source_time, again.target_time) == (tie.name, tie.source_time, tie.target_time)
        for field in ("centre", "motion", "information"):
            np.testing.assert_allclose(getattr(again, field), getattr(tie, field), rtol=1e-13)


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        (f"{HEADER}\n{ROW}\n", "utf-8"),
        (f"Ties of May\n{HEADER.upper()}\n\n{ROW}\n".replace(",", ";").replace(".", ","), "utf-16"),
        (
            "Name,Source time,Target time,Easting,Northing,Height,dx (mm),dy_mm,dz [cm]\n"
            "kerb,405200.5,405100.25,650010.5,4900020.25,120.5,125,-250,50\n",
            "utf-8-sig",
        ),
        (
            "name,source_time,source_x,source_y,source_z,target_time,target_x,target_y,target_z\n"
            "kerb,405200.5,650010.5,4900020.25,120.5,405100.25,650010.625,4900020,121\n",
            "utf-8",
        ),
    ],
)
def test_a_table_reads_the_same_however_it_is_typed(tmp_path, text, encoding):
    (tie,) = table(tmp_path, text, encoding)
    assert (tie.name, tie.source_time, tie.target_time) == ("kerb", 405200.5, 405100.25)
    np.testing.assert_allclose([*tie.centre, *tie.motion], [650010.5, 4900020.25, 120.5, 0.125, -0.25, 0.5, 0, 0, 0])
    np.testing.assert_allclose(tie.information, np.diag([1e4, 1e4, 1e4, 0, 0, 0]))


def test_a_blank_is_not_measured_and_a_sigma_is_taken(tmp_path):
    (tie,) = table(tmp_path, f"{HEADER},sigma\nroad,405200.5,405100.25,650010.5,4900020.25,120.5,,,0.5,0.002\n")
    np.testing.assert_allclose(tie.information, np.diag([0, 0, 250_000, 0, 0, 0]))


def test_along_only_measures_one_direction(tmp_path):
    (tie,) = table(tmp_path, f"{HEADER},along_only\njoint,405200.5,405100.25,650010.5,4900020.25,120.5,0.3,0.4,0,yes\n")
    direction = np.array([0.6, 0.8, 0, 0, 0, 0])
    np.testing.assert_allclose(tie.information, 1e4 * np.outer(direction, direction))


def test_edits_in_a_gis_count(tmp_path):
    assert edited(tmp_path, dz=0.5).motion[2] == 0.5
    assert edited(tmp_path, sigma=0.5).information[0, 0] == 4
    assert np.diag(edited(tmp_path, dx=None).information).tolist() == [0, *[1e4] * 5]
    np.testing.assert_allclose(edited(tmp_path, x=None, y=None, z=None).centre, ORIGIN)


def test_a_later_file_replaces_by_name_but_one_file_keeps_its_namesakes(tmp_path):
    random, paths = np.random.default_rng(0), [tmp_path / "1.geojson", tmp_path / "2.geojson"]
    newer = random_tie(random, "b")
    write_ties(paths[0], [random_tie(random, name) for name in "aab"], Frame())
    write_ties(paths[1], [newer], Frame())
    ties = read_ties(paths, Frame())
    assert [tie.name for tie in ties] == ["a", "a (2)", "b"] and ties[2].source_time == newer.source_time


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"version": 2}, "newer Scanweld"),
        ({"source_time": None}, "GPS times of two passes"),
        ({"dx": "left"}, "dx is 'left'"),
        ({"dx": 650_000}, "would be 650000 m apart"),
        ({"sigma": 0}, "above zero"),
        ({"information": "1 2 3"}, "21 numbers"),
        ({"information": " ".join(["-1"] * 21)}, "21 numbers"),
        (dict.fromkeys(["dx", "dy", "dz", "rx", "ry", "rz"]), "nothing is measured"),
    ],
)
def test_a_bad_tie_is_refused_with_its_file(tmp_path, changes, message):
    with pytest.raises(InputError, match=rf"ties\.geojson.*{message}"):
        edited(tmp_path, **changes)


def test_a_table_of_something_else_is_refused(tmp_path):
    with pytest.raises(InputError, match="not a table of ties"):
        table(tmp_path, "name,x,y,z\nP1,1.5,2.5,3.5\n")


@pytest.mark.parametrize(("time", "away", "message"), [(60, 0, "nothing was recorded"), (110, 900, "m from where")])
def test_a_tie_from_another_time_or_place_is_refused(time, away, message):
    tie = Tie("a", START + time, START + 10, ORIGIN + np.array([100, away, 0]), np.zeros(6), np.eye(6))
    with pytest.raises(InputError, match=message):
        place_ties([tie], lambda times: times, knots_along(shuttle(2)))
