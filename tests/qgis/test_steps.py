"""The adjustment step by step, with edits in between."""

import json
import re
from datetime import datetime, timedelta

import numpy as np
import pytest

from scanweld import open_tie_windows, save_tie
from scanweld.cli.main import main
from scanweld.simulate.spec import ORIGIN
from support import files
from support.qgis_host import AlgorithmFailed, selected

SPACING = {"DMP_SPACING": 30}


@pytest.fixture(scope="module")
def steps(running_qgis, survey, tmp_path_factory):
    """The folder of the first three steps' layers, and how they were loaded."""
    qgis, folder = running_qgis, tmp_path_factory.mktemp("steps")
    qgis.clear_project()
    qgis.run(
        "scanweld:importtrajectory", TRAJECTORY=survey.trajectory, CLOUDS=survey.folder, OUTPUT=folder / "path.gpkg"
    )
    path = qgis.find_layer(folder / "path.gpkg")
    qgis.run(
        "scanweld:extractdmps", TRAJECTORY=path, OUTPUT=folder / "dmps.gpkg", PAIRS=folder / "pairs.gpkg", **SPACING
    )
    dmps = qgis.find_layer(folder / "dmps.gpkg")
    qgis.run("scanweld:measureties", CLOUDS=survey.clouds, TRAJECTORY=path, DMPS=dmps, OUTPUT=folder / "ties.gpkg")
    return folder, qgis.layers()


def solve(qgis, steps, ties, out):
    return qgis.run("scanweld:solvecorrections", TIES=ties, TRAJECTORY=steps[0] / "path.gpkg", OUTPUT=out)


@pytest.mark.runs("solvecorrections", "applycorrections")
def test_the_steps_remove_the_drift_as_the_command_line_does(qgis, steps, survey, tmp_path):
    results = solve(qgis, steps, steps[0] / "ties.gpkg", tmp_path / "corrections.json")
    qgis.run("scanweld:applycorrections", CORRECTIONS=results["OUTPUT"], CLOUDS=survey.folder, OUTPUT=tmp_path / "qgis")
    assert results["RMS_AFTER"] < results["RMS_BEFORE"] / 5
    assert survey.score(tmp_path / "qgis").mismatch < survey.score().mismatch / 5

    path, ties, solved = ["--trajectory", survey.trajectory], tmp_path / "ties.geojson", tmp_path / "solved.json"
    for command in (
        ["ties", *survey.clouds, *path, "--dmp-spacing", SPACING["DMP_SPACING"], "--out", ties],
        ["solve", ties, *path, "--out", solved],
        ["apply", solved, *survey.clouds, "--out", tmp_path / "shell"],
    ):
        assert not main(list(map(str, command)))
    assert np.abs(survey.sample(tmp_path / "qgis")[0] - survey.sample(tmp_path / "shell")[0]).max() < 0.005


def test_their_layers_load_in_place_and_styled(steps):
    layers = steps[1]
    assert sorted(layer["styled_by"] for layer in layers) == [[], [], ["reason"], ["residual_mm"]]
    for layer in layers:
        assert layer["crs"] == "EPSG:25832" and layer["centre"] == pytest.approx(ORIGIN[:2], abs=150)
        assert layer["colours"] and None not in layer["colours"]


def test_a_deleted_tie_changes_the_result_before_it_is_saved(qgis, steps, tmp_path):
    ties = qgis.add_layer(steps[0] / "ties.gpkg")
    with_all = solve(qgis, steps, ties, tmp_path / "all.json")
    assert qgis.delete_features(ties, f"name = '{qgis.features(ties)[1]['name']}'") == 1
    assert solve(qgis, steps, ties, tmp_path / "fewer.json")["TIE_COUNT"] == with_all["TIE_COUNT"] - 1
    assert (tmp_path / "all.json").read_text() != (tmp_path / "fewer.json").read_text()


@pytest.mark.runs("measureties")
def test_an_added_dmp_gives_a_tie_there(qgis, steps, street, survey, tmp_path):
    dmps, ties = (qgis.add_layer(steps[0] / f"{name}.gpkg") for name in ("dmps", "ties"))
    old = np.array([[tie["x"], tie["y"]] for tie in qgis.features(ties)])
    route = street.trajectory.position[street.simulation.route.pass_index == 0, :2]
    place = route[np.linalg.norm(route[:, None] - old, axis=2).min(axis=1).argmax()]
    qgis.add_point(dmps, *place)
    out = tmp_path / "ties.geojson"
    qgis.run("scanweld:measureties", CLOUDS=survey.clouds, TRAJECTORY=survey.trajectory, DMPS=dmps, OUTPUT=out)
    new = np.array([feature["geometry"]["coordinates"][:2] for feature in json.loads(out.read_text())["features"]])
    assert len(new) == len(old) + 1
    assert np.linalg.norm(new - place, axis=1).min() < 4 < np.linalg.norm(old - place, axis=1).min()


@pytest.mark.runs("exportties", "mergeties")
def test_selected_ties_go_out_and_saved_ones_come_back(qgis, steps, survey, tmp_path):
    ties = qgis.add_layer(steps[0] / "ties.gpkg")
    before = {tie["name"]: tie["dz"] for tie in qgis.features(ties)}
    name = list(before)[1]
    qgis.select(ties, f"name = '{name}'")
    qgis.run("scanweld:exportties", TIES=selected(ties), CLOUDS=survey.clouds, OUTPUT=tmp_path / "windows")
    (windows,) = open_tie_windows(tmp_path / "windows")
    assert windows.name == name and windows.source.exists() and windows.target_pipeline.exists()

    lift = np.eye(4)
    lift[2, 3] = 0.25
    save_tie(windows, lift)
    qgis.run("scanweld:mergeties", TIES=ties, SAVED=windows.folder, OUTPUT=tmp_path / "merged.gpkg")
    after = {tie["name"]: tie["dz"] for tie in qgis.features(qgis.find_layer(tmp_path / "merged.gpkg"))}
    assert after == pytest.approx(before | {name: 0.25})


def test_layers_are_looked_up_only_on_the_main_thread(qgis, steps, tmp_path):
    """From a worker, that now and then crashes QGIS 3.44."""
    ties = qgis.add_layer(steps[0] / "ties.gpkg")
    qgis.execute(
        "import threading; from scanweld_qgis import lookup; look_up, threads = lookup.look_up, []\n"
        "lookup.look_up = lambda *values: threads.append(threading.get_ident()) or look_up(*values)"
    )
    try:
        solve(qgis, steps, ties, tmp_path / "corrections.json")
    finally:
        qgis.execute("lookup.look_up = look_up")
    assert qgis.evaluate("threads == [threading.get_ident()]")


def test_an_output_never_replaces_an_input_layer(qgis, steps):
    path = steps[0] / "path.gpkg"
    with pytest.raises(AlgorithmFailed, match="would replace an input"):
        qgis.run("scanweld:extractdmps", TRAJECTORY=qgis.add_layer(path), OUTPUT=path)


def test_a_failed_step_leaves_no_layer_file(qgis, steps, tmp_path):
    with pytest.raises(AlgorithmFailed, match='"pairs" holds LineString'):
        qgis.run("scanweld:extractdmps", TRAJECTORY=steps[0] / "pairs.gpkg", OUTPUT=tmp_path / "a.gpkg")
    with pytest.raises(AlgorithmFailed, match=r'"dmps" holds DMPs or ties\. Choose another as "Trajectory"'):
        qgis.run("scanweld:extractdmps", TRAJECTORY=steps[0] / "dmps.gpkg", OUTPUT=tmp_path / "a.gpkg")
    with pytest.raises(AlgorithmFailed, match="does not exist"):
        qgis.run("scanweld:extractdmps", TRAJECTORY=tmp_path / "none.csv", OUTPUT=tmp_path / "new" / "a.gpkg")
    assert list(tmp_path.iterdir()) == []


def test_a_layer_in_degrees_with_dates_serves_as_a_trajectory(qgis, tmp_path):
    route, start = files.drive(), datetime(2024, 6, 3, 9)
    features = [
        {
            "type": "Feature",
            "properties": {"time": (start + timedelta(seconds=time)).isoformat(timespec="milliseconds"), "x": 0},
            "geometry": {"type": "Point", "coordinates": place},
        }
        for time, *place in zip(
            route.time - route.time[0], *files.in_degrees(route)[:2], route.position[:, 2], strict=True
        )
    ]
    (tmp_path / "gps.geojson").write_text(json.dumps({"type": "FeatureCollection", "features": features}))
    layer, out = qgis.add_layer(tmp_path / "gps.geojson"), tmp_path / "path.gpkg"
    qgis.run("scanweld:importtrajectory", TRAJECTORY=[layer], CRS="EPSG:25832", OUTPUT=out)
    poses = qgis.features(qgis.find_layer(out))
    places = [re.findall(r"[\d.]+", pose["wkt"]) for pose in poses]
    assert np.abs(np.array(places, float) - route.position).max() < 0.001
    assert np.diff([pose["time"] for pose in poses]) == pytest.approx(0.1, abs=0.0011)  # QGIS 3.22 cuts to milliseconds


def test_a_batch_takes_files_and_layers(qgis, steps, survey, tmp_path):
    trajectories = [survey.trajectory, qgis.add_layer(steps[0] / "path.gpkg")]
    rows = [{"TRAJECTORY": each, "OUTPUT": tmp_path / f"{number}.geojson"} for number, each in enumerate(trajectories)]
    log = qgis.run_batch("scanweld:extractdmps", rows)
    assert log.count(" DMPs and ") == 2, log
    first, second = (json.loads(row["OUTPUT"].read_text())["features"] for row in rows)
    assert [dmp["properties"] for dmp in first] == [dmp["properties"] for dmp in second]


def test_an_sbet_lands_on_the_map(qgis, tmp_path):
    route = files.drive()
    files.write_sbet(tmp_path / "sbet.out", route)
    qgis.run("scanweld:importtrajectory", TRAJECTORY=tmp_path / "sbet.out", OUTPUT=tmp_path / "path.gpkg")
    (layer,) = qgis.layers()
    assert layer["crs"] == "EPSG:32632" and layer["centre"] == pytest.approx(files.ORIGIN[:2], abs=500)


@pytest.mark.parametrize("crs", [None, "EPSG:2263", "+proj=tmerc +lon_0=9.5 +x_0=400000 +ellps=GRS80 +units=m"])
@pytest.mark.runs("importtrajectory", "extractdmps")
def test_layers_keep_a_local_a_foot_and_a_custom_grid(qgis, survey, crs, tmp_path):
    qgis.run("scanweld:importtrajectory", TRAJECTORY=survey.trajectory, CRS=crs, OUTPUT=tmp_path / "path.gpkg")
    qgis.run("scanweld:extractdmps", TRAJECTORY=qgis.layers()[0]["id"], OUTPUT=tmp_path / "dmps.gpkg")
    dmps, path = sorted(qgis.layers(), key=lambda layer: len(layer["colours"]))
    assert dmps["centre"] == pytest.approx(path["centre"], abs=30) and path["centre"] == pytest.approx(
        ORIGIN[:2], abs=150
    )
    grids = qgis.evaluate("[layer.crs().toProj() for layer in project.mapLayers().values()]")
    assert grids[0] == grids[1] and "longlat" not in grids[0] and bool(grids[0]) == bool(crs)


@pytest.mark.runs("Adjust step by step")
def test_the_model_runs_all_steps_and_branches_on_quality(qgis, survey, tmp_path):
    outputs = {
        "apply:clouds": tmp_path / "out",
        "solve:corrections": tmp_path / "corrections.json",
        "solve:residuals": tmp_path / "ties.gpkg",
        "solve:trajectory": tmp_path / "path.gpkg",
        "dmps:dmps": tmp_path / "dmps.gpkg",
        "compare:differences": tmp_path / "differences.gpkg",
    }
    inputs = {"CLOUDS": survey.clouds, "TRAJECTORY": survey.trajectory}
    qgis.run("scanweld:Adjust step by step", CONTROL=survey.control, **inputs, **outputs, **{"solve:report": tmp_path})
    assert survey.score(tmp_path / "out").mismatch < 0.03 and survey.score(tmp_path / "out").absolute < 0.03
    assert len(json.loads((tmp_path / "report.json").read_text())["control"]) == 6
    assert sorted(layer["styled_by"][0] for layer in qgis.layers()) == [
        "correction_mm",
        "distance_mm",
        "reason",
        "residual_mm",
    ]
    assert not any("Less than 80%" in line for line in qgis.warnings)
    qgis.clear_project()
    qgis.run("scanweld:Adjust step by step", TOLERANCE=0.001, **inputs, **outputs)
    assert any("Less than 80%" in line for line in qgis.warnings)
