"""The section and picking tools, worked with the mouse, and the algorithms that draw."""

import csv
import json
import re

import laspy
import numpy as np
import pyproj
import pytest

from scanweld.io.results.corrections import read_corrections
from scanweld.report.figures.style import SERIES
from support.painted_road import ALONG, LIFT, PAINT_AT, on_map, write_road

FIRST, SECOND = SERIES[:2]


@pytest.fixture(scope="module")
def road(tmp_path_factory):
    return write_road(tmp_path_factory.mktemp("road"))


def place(along, left):
    return on_map(float(along), float(left)).tolist()


@pytest.mark.runs("map")
@pytest.mark.parametrize("crs", ["EPSG:25832", "+proj=tmerc +lon_0=9.25 +x_0=500000 +ellps=GRS80 +units=m"])
def test_gdal_reads_the_maps_in_their_place(qgis, tmp_path, crs):
    road = write_road(tmp_path, count=60_000, crs=crs)
    qgis.run("scanweld:map", CLOUDS=road.clouds, CORRECTIONS=road.corrections, OUTPUT=tmp_path / "maps")
    layers = {layer["name"]: layer["id"] for layer in qgis.layers()}
    assert list(layers) == ["Heights after", "Heights before", "Intensity"]
    paint, asphalt = qgis.raster_values(layers["Intensity"], [place(9, PAINT_AT), place(9, 0)])
    assert paint > 200 > 120 > asphalt > 0
    assert qgis.raster_values(layers["Heights before"], [place(9, 0)]) == pytest.approx([LIFT], abs=0.003)
    stated = qgis.evaluate(f"project.mapLayer({layers['Intensity']!r}).crs().toProj()")
    assert ("+zone=32" if "EPSG" in crs else "+lon_0=9.25") in stated


@pytest.mark.runs("section")
def test_the_section_algorithm_takes_its_ends_in_any_crs(qgis, road, tmp_path):
    ends = [pyproj.Transformer.from_crs(25832, 4326, always_xy=True).transform(*place(9, left)) for left in (4, -4)]
    start, end = (f"{x},{y} [EPSG:4326]" for x, y in ends)
    out = tmp_path / "cut.las"
    results = qgis.run(
        "scanweld:section", CLOUDS=road.clouds, CORRECTIONS=road.corrections, FROM=start, TO=end, OUTPUT=out
    )
    assert results["DIFFERENCE_BEFORE"] == pytest.approx(LIFT, abs=0.001) and results["DIFFERENCE_AFTER"] < 0.001
    assert np.abs((laspy.read(out).xyz[:, :2] - place(9, 0)) @ ALONG).max() < 0.11


def test_the_section_tool_from_a_saved_project_in_another_crs(qgis, road, tmp_path):
    qgis.choose_in_menu("Section")
    assert "There is no survey to show" in qgis.message_bar()["text"]
    qgis.run("scanweld:map", CLOUDS=road.clouds, CORRECTIONS=road.corrections, OUTPUT=tmp_path / "maps")
    qgis.settle()
    saved = str(tmp_path / "job.qgz")
    qgis.execute(f"project.setCrs(qgis.core.QgsCoordinateReferenceSystem('EPSG:3857')); project.write({saved!r})")
    qgis.execute(f"project.clear(); project.read({saved!r})")
    assert list(qgis.choose_in_menu("Section")) == ["Section: maps"]

    def drag(*ends):
        to_map = pyproj.Transformer.from_crs(25832, 3857, always_xy=True)
        return qgis.drag_on_map(*(to_map.transform(*end) for end in ends))["Section: maps"]

    assert "m thick" in drag(place(10, 4), place(10, -4))
    shown = qgis.section()
    assert np.allclose(shown["line"], [place(10, 4), place(10, -4)], atol=0.15)
    before, after = (float(re.search(r": ([\d.]+) mm apart", title)[1]) for title in shown["titles"])
    assert before == pytest.approx(1000 * LIFT, abs=1) and after < 1
    rises = [rows[FIRST] - rows[SECOND] for rows in shown["rows"]]
    assert rises[0] > 15 and abs(rises[1]) < rises[0] / 3

    qgis.turn_wheel(2)
    assert np.allclose(qgis.section()["half"], np.array(shown["half"]) / 1.3**2)
    for key in ("PageUp", "PageUp", "PageDown"):
        qgis.press_key(key)
    assert np.allclose(qgis.section()["line"], [place(15, 4), place(15, -4)], atol=0.4)

    drag(place(25, 1), place(25, 1))
    start, end = np.array(qgis.section()["line"])
    assert np.allclose((start + end) / 2, place(25, 1), atol=0.15) and abs((end - start) @ ALONG) < 1.5
    assert "No point lies on this line" in drag(place(10, 50), place(20, 50))
    qgis.clear_project()
    assert qgis.settle() == {}


def test_picks_mend_the_position_and_adjust_again(qgis, survey, tmp_path):
    """The first run has control without picks, which fixes only the height."""
    with survey.control.open() as file:
        marks = list(csv.DictReader(file))
    control = tmp_path / "control.txt"
    control.write_text("Site control\n" + "".join("{name},{y},{x},{z},nail\n".format(**mark) for mark in marks))
    first, second = tmp_path / "fixed", tmp_path / "fixed-2"
    qgis.run("scanweld:adjust", CLOUDS=survey.clouds, TRAJECTORY=survey.trajectory, CONTROL=control, OUTPUT=first)
    given, stored = control.read_bytes(), read_corrections(first / "corrections.json")
    qgis.settle()
    qgis.choose_in_menu("Pick control and ties")
    qgis.choose_in_list("Picks", "2 m wide")

    for row, mark in enumerate(marks):
        time = np.array([float(mark["time"])])
        shown = stored.corrections.move(np.array([[float(mark[f"cloud_{axis}"]) for axis in "xyz"]]), time)[0]
        qgis.click_in_table(row)
        qgis.click_in_picture(f"Pass {stored.passes.at(time)[0] + 1}", *shown[:2])
    qgis.click_in_table(2, 1)
    qgis.press("New tie")
    qgis.drag_on_map(shown[:2].tolist(), shown[:2].tolist())
    qgis.click_in_picture("Pass 1", *shown[:2])
    assert "The tie is saved" in qgis.click_in_picture("Pass 2", *shown[:2])["Control and ties: fixed"]
    assert [(picks, is_check) for _, _, picks, is_check in qgis.table()] == [
        *(("1", row == 2) for row in range(len(marks))),
        ("2", False),
    ]

    assert list(qgis.press("Adjust again")) == ["Control and ties: fixed-2"]
    report = json.loads((second / "report.json").read_text())
    assert [point["role"] for point in report["control"]] == [
        "check" if n == 2 else "control" for n in range(len(marks))
    ]
    assert len(report["ties"]) == 1 and report["ties"][0]["after"] < 0.01
    assert survey.score(second).absolute < 0.02 < survey.score(first).absolute
    assert control.read_bytes() == given
    assert {layer["group"] for layer in qgis.layers() if layer["visible"]} == {"Scanweld: fixed-2"}

    qgis.click_in_table(len(marks))
    qgis.press("Remove picks")
    assert len(qgis.table()) == len(marks)
