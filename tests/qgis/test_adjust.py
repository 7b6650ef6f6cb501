"""Adjust survey, against the simulation's truth and against the command line."""

import csv
import json
import re
import shutil

import numpy as np
import pyproj
import pytest

from scanweld.cli.main import main
from scanweld.simulate.files import WrittenSurvey
from scanweld.simulate.spec import ORIGIN, Paint
from support.adjusting import simulated
from support.calibration import FLAWED
from support.files import write_las
from support.qgis_host import AlgorithmFailed, selected


@pytest.fixture(scope="module")
def by_command_line(survey, tmp_path_factory):
    """The adjusted points, with control."""
    out = tmp_path_factory.mktemp("command-line")
    extras = ["--trajectory", survey.trajectory, "--control", survey.control, "--out", out]
    assert not main(["adjust", *map(str, [*survey.clouds, *extras])])
    return survey.sample(out)[0]


def differs_by(survey, folder, points):
    return np.abs(survey.sample(folder)[0] - points).max()


@pytest.mark.runs("adjust")
def test_it_removes_the_drift_and_loads_styled_layers(qgis, survey, by_command_line, tmp_path):
    results = qgis.run(
        "scanweld:adjust", CLOUDS=survey.clouds, TRAJECTORY=survey.trajectory, CONTROL=survey.control, OUTPUT=tmp_path
    )
    before, after = survey.score(), survey.score(tmp_path)
    assert before.mismatch > 0.1 and after.mismatch < 0.01 and after.absolute < 0.02
    assert differs_by(survey, tmp_path, by_command_line) < 0.0021  # each is rounded to 1 mm, on another numpy

    report = json.loads((tmp_path / "report.json").read_text())
    assert results["DIFFERENCE_AFTER"] < 0.005 and results["DIFFERENCE_BEFORE"] > 0.03
    assert results["STRETCHES_TO_CHECK"] == len(report["stretches"])
    assert results["VERDICT"] == report["verdict"]["grade"] == "good"
    assert results["REPORT"] == str(tmp_path / "report.html")
    assert qgis.progress == sorted(qgis.progress) and len(set(qgis.progress)) > 1

    bar = qgis.message_bar()
    assert bar["title"] == "Within tolerance" and bar["buttons"] == ["Open the report", "Cut a section"]
    assert [label.split(": ")[0] for label in qgis.labels_on_map()] == [point["name"] for point in report["control"]]
    assert all(re.fullmatch(r"P\d: \d+\.\d mm", label) for label in qgis.labels_on_map())
    shown = [layer["name"] for layer in qgis.layers() if layer["visible"]]
    assert shown == ["Control", "Trajectory", "Heights after", "Intensity"]

    layers = {layer["name"]: layer for layer in qgis.layers() if "legend" in layer}
    assert {name: layer["styled_by"] for name, layer in layers.items()} == {
        "Control": ["role"],
        "DMPs": ["reason"],
        "Trajectory": ["correction_mm"],
        "Differences after": ["after_mm"],
        "Differences before": ["before_mm"],
    }
    assert list(layers)[-2:] == ["Differences after", "Differences before"]
    for layer in layers.values():
        assert layer["crs"] == "EPSG:25832" and layer["centre"] == pytest.approx(ORIGIN[:2], abs=150)
        assert layer["group"] == f"Scanweld: {tmp_path.name}" and None not in layer["colours"]
    assert layers["Trajectory"]["styles"] == ["Size of correction", "Uncertainty"]
    assert layers["Differences after"]["legend"] == layers["Differences before"]["legend"]
    assert layers["Differences after"]["colours"] != layers["Differences before"]["colours"]
    qgis.execute(f"project.mapLayer({layers['Trajectory']['id']!r}).styleManager().setCurrentStyle('Uncertainty')")
    assert ["uncertainty_mm"] in [layer.get("styled_by") for layer in qgis.layers()]
    with pytest.raises(AlgorithmFailed, match="shows an earlier result"):
        qgis.run("scanweld:adjust", CLOUDS=survey.clouds, OUTPUT=tmp_path)


def test_layers_serve_as_trajectory_and_control(qgis, survey, by_command_line, tmp_path):
    """The control is in another CRS, with its heights in a field, and with a wrong point that is not selected."""
    with survey.control.open() as file:
        rows = list(csv.DictReader(file))
    rows.append(rows[0] | {"name": "wrong", "z": "0"})
    to_zone_33 = pyproj.Transformer.from_crs(25832, 25833, always_xy=True)
    for row in rows:
        row["x"], row["y"] = to_zone_33.transform(float(row["x"]), float(row["y"]))
    with (tmp_path / "control.csv").open("w", newline="") as file:
        writer = csv.DictWriter(file, rows[0])
        writer.writeheader()
        writer.writerows(rows)
    control = qgis.add_layer(f"{(tmp_path / 'control.csv').as_uri()}?xField=x&yField=y&crs=EPSG:25833", "delimitedtext")
    qgis.select(control, "name <> 'wrong'")
    qgis.run("scanweld:importtrajectory", TRAJECTORY=survey.trajectory, CRS="EPSG:25832", OUTPUT=tmp_path / "path.gpkg")
    trajectory, out = qgis.find_layer(tmp_path / "path.gpkg"), tmp_path / "out"

    qgis.run(
        "scanweld:adjust", CLOUDS_FOLDER=survey.folder, TRAJECTORY=[trajectory], CONTROL=selected(control), OUTPUT=out
    )

    assert differs_by(survey, out, by_command_line) < 0.0021
    assert len(json.loads((out / "report.json").read_text())["control"]) == len(rows) - 1


def test_qgis_process_runs_it_with_a_reference(qgis, street, survey, tmp_path):
    write_las(tmp_path / "reference.las", street.true_points[street.pass_index == 0])
    clouds = [f"--CLOUDS={path}" for path in survey.clouds]
    extras = [f"--REFERENCE={tmp_path / 'reference.las'}", "--METHOD=joint", f"--OUTPUT={tmp_path / 'out'}"]
    status, output, errors = qgis.process("--json", "run", "scanweld:adjust", *clouds, *extras)
    assert status == 0, errors
    assert json.loads(output[output.index("{") :])["results"]["DIFFERENCE_AFTER"] < 0.006
    assert survey.score(tmp_path / "out").absolute < 0.015


def test_it_calibrates_the_scanners_and_takes_a_known_calibration(qgis, tmp_path):
    files = simulated(length=80, points=300_000, **FLAWED).write(tmp_path)
    parameters = {"CLOUDS": files.clouds, "TRAJECTORY": files.trajectory, "LOAD_LAYERS": False}
    found = qgis.run("scanweld:adjust", OUTPUT=tmp_path / "found", SCANNERS="channel", **parameters)
    qgis.run("scanweld:adjust", OUTPUT=tmp_path / "given", KNOWN_CALIBRATION=found["CORRECTIONS"], **parameters)
    assert json.loads((tmp_path / "given" / "report.json").read_text())["calibration"]["status"] == "given"
    assert files.score(tmp_path / "given").mismatch < 0.004


def test_matched_markings_come_as_a_layer(qgis, tmp_path):
    files = simulated(scene="field", length=60, points=300_000, days=2, paint=Paint(1.5, 2.5)).write(tmp_path)
    results = qgis.run("scanweld:adjust", CLOUDS=files.clouds, TRAJECTORY=files.trajectory, OUTPUT=tmp_path / "out")
    (layer,) = (layer for layer in qgis.layers() if layer["name"] == "Matched markings")
    with open(results["MARKINGS_LAYER"], encoding="utf-8") as file:
        assert len(layer["colours"]) == len(json.load(file)["features"]) > 10


def test_a_paper_method_and_its_doubts_reach_the_user(qgis, survey, tmp_path):
    parameters = {"CLOUDS": survey.clouds, "TRAJECTORY": survey.trajectory, "OUTPUT": tmp_path}
    results = qgis.run("scanweld:adjust", METHOD="ccicp", TOLERANCE=0.001, **parameters)
    assert json.loads((tmp_path / "report.json").read_text())["method"] == "ccicp"
    assert survey.score(tmp_path).mismatch < survey.score().mismatch / 2
    assert results["VERDICT"] == "check" and results["STRETCHES_TO_CHECK"] > 0
    assert any("not confirmed" in line for line in qgis.warnings)
    (stretches,) = (layer for layer in qgis.layers() if layer["name"] == "Stretches to check")
    assert len(stretches["colours"]) == results["STRETCHES_TO_CHECK"]
    assert qgis.message_bar()["title"] == "Check before use"
    qgis.press("Cut a section")
    line = json.loads((tmp_path / "layers" / "stretches.geojson").read_text())["features"][0]["geometry"]["coordinates"]
    middle = line[len(line) // 2][:2]
    assert qgis.drag_on_map(middle, middle)[f"Section: {tmp_path.name}"].startswith("Stretch 1: ")


def test_the_dialog_leaves_control_files_to_the_core(qgis, survey, tmp_path):
    table = tmp_path / "control.csv"
    table.write_text("Job 4711\n101,5652689.838,412321.783,85.093,nail\n102,5652683.891,412347.702,85.172,nail\n")
    for control in (table, qgis.add_layer(table)):  # the second as if dropped on the window
        complaint, given = qgis.check_in_dialog("scanweld:adjust", {"CLOUDS_FOLDER": survey.folder, "CONTROL": control})
        assert not complaint and given["CONTROL"] == [str(table)]


def test_a_result_is_not_left_in_a_temporary_folder_unawares(qgis, survey, tmp_path):
    with (tmp_path / "big.las").open("wb") as file:
        file.truncate(300_000_000)
    assert 'Choose an "Output folder"' in qgis.check_in_dialog("scanweld:adjust", {"CLOUDS_FOLDER": tmp_path})[0]
    assert not qgis.check_in_dialog("scanweld:adjust", {"CLOUDS_FOLDER": tmp_path, "OUTPUT": tmp_path / "out"})[0]

    temporary = qgis.evaluate("qgis.core.QgsProcessingUtils.tempFolder()") + "/out"
    log = qgis.run_batch(
        "scanweld:adjust", [{"CLOUDS_FOLDER": survey.folder, "OUTPUT": temporary}]
    )  # with an HTML output
    assert "Within tolerance" in log and "This result is temporary" in qgis.message_bar()["text"]
    chooser = "qgis.PyQt.QtWidgets.QFileDialog.getExistingDirectory"
    qgis.execute(f"from unittest import mock; patch = mock.patch({chooser!r}, return_value={str(tmp_path)!r})")
    qgis.execute("patch.start()")
    qgis.press("Save a copy…")
    qgis.execute("patch.stop()")
    assert survey.score(tmp_path / "adjusted").mismatch < 0.01


def test_cancelling_leaves_no_file(qgis, survey, tmp_path):
    with pytest.raises(AlgorithmFailed, match=r"^Cancelled"):
        qgis.run("scanweld:adjust", cancel=True, CLOUDS=survey.clouds, OUTPUT=tmp_path / "out")
    assert list(tmp_path.iterdir()) == [] and qgis.layers() == []


def test_errors_are_messages_in_the_words_of_the_dialog(qgis, survey, tmp_path):
    def failure(**parameters):
        with pytest.raises(AlgorithmFailed) as caught:
            qgis.run("scanweld:adjust", **{"CLOUDS": survey.clouds, "OUTPUT": tmp_path / "out"} | parameters)
        assert "Traceback" not in str(caught.value) and " --" not in str(caught.value)
        assert not (tmp_path / "out").exists()
        return str(caught.value)

    (tmp_path / "cut.las").write_bytes(survey.clouds[0].read_bytes()[:5000])
    assert failure(CLOUDS=tmp_path / "cut.las").startswith(f"{tmp_path / 'cut.las'} is damaged")
    assert "METHOD" in failure(METHOD="best").upper()
    assert '"Reference cloud"' in failure(METHOD="ccicp", TRAJECTORY=survey.trajectory, REFERENCE=survey.clouds[0])
    assert "would replace" in failure(OUTPUT=survey.folder)

    bare = qgis.add_layer("Point?crs=EPSG:25832&field=note:string", "memory")
    assert 'The layer "Point" gives no features' in failure(TRAJECTORY=[bare])
    qgis.add_point(bare, *ORIGIN[:2])
    assert 'layer "Point"' in failure(TRAJECTORY=[bare])


def test_the_file_behind_a_layer_is_never_replaced(qgis, survey, tmp_path):
    table = shutil.copy(survey.trajectory, tmp_path)
    layer = qgis.add_layer(f"{(tmp_path / 'trajectory.csv').as_uri()}?xField=x&yField=y", "delimitedtext")
    with pytest.raises(AlgorithmFailed, match="lies in the output folder"):
        qgis.run("scanweld:adjust", CLOUDS=survey.clouds, TRAJECTORY=[layer], OUTPUT=tmp_path)
    assert [str(path) for path in tmp_path.iterdir()] == [str(table)]


@pytest.mark.runs("demo")
def test_the_demo(qgis, tmp_path):
    results = qgis.run("scanweld:demo", OUTPUT=tmp_path)
    assert WrittenSurvey(tmp_path / "survey").score(tmp_path / "adjusted").mismatch < 0.005
    assert results["REPORT"] == str(tmp_path / "adjusted" / "report.html")
    assert {"Trajectory", "Heights after", "Intensity"} <= {
        layer["name"] for layer in qgis.layers() if layer["visible"]
    }
