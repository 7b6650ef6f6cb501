"""Rigid scans and their features, against the simulation's truth and against the command line."""

import json
from dataclasses import replace

import laspy
import numpy as np
import pytest
from scipy.spatial import cKDTree

from scanweld import compare_files, extract_ground
from scanweld.cli.main import main
from scanweld.geometry.rigid import transform
from scanweld.settings.align import METHODS
from scanweld.simulate.rigid import simulate_pair, simulate_stations
from scanweld.simulate.solids import Kind
from support.files import write_las

LIMITS = {"auto": 0.005, "edge-icp": 0.2, "edge-phase": 0.3}  # metres; 0.03 for the other methods


def written(folder, scans):
    paths = [folder / f"scan-{number}.las" for number in range(len(scans))]
    for path, scan in zip(paths, scans, strict=True):
        write_las(path, scan.points)
    return paths


@pytest.fixture(scope="module")
def pair(tmp_path_factory):
    scans = simulate_pair(seed=1, length=50, points=80_000, shift=0.35, turn=0.5, tilt=0.05)
    return scans, written(tmp_path_factory.mktemp("pair"), scans)


@pytest.mark.parametrize("method", METHODS)
def test_every_method_aligns(qgis, pair, method, tmp_path):
    (source, _), paths = pair
    if method in ("icp", "deletion-mask"):  # they pair points with points, so give them one scan twice
        source = simulate_pair("garage", scanner="single-profile", length=20, points=30_000, shift=0.05, turn=0.2)[0]
        paths = written(tmp_path, [source, replace(source, points=transform(source.matrix, source.points))])
    qgis.run("scanweld:align", SOURCE=paths[0], TARGET=paths[1], METHOD=method, MATRIX=tmp_path / "matrix.txt")
    assert any(f"Aligned with {method}" in line for line in qgis.log)
    assert source.error(np.loadtxt(tmp_path / "matrix.txt")) < LIMITS.get(method, 0.03) < source.error(np.eye(4))


@pytest.mark.runs("align")
def test_align_writes_what_the_command_line_does(qgis, pair, tmp_path):
    (source, _), paths = pair
    outputs = {"OUTPUT": "out.las", "MATRIX": "m.txt", "REPORT": "r.html", "PIPELINE": "p.json"}
    outputs = {name: tmp_path / file for name, file in outputs.items()}
    results = qgis.run("scanweld:align", SOURCE=paths[0], TARGET=paths[1], **outputs)
    assert not main(["align", *map(str, paths), "--matrix", str(tmp_path / "shell.txt")])
    expected = transform(np.loadtxt(tmp_path / "shell.txt"), source.points)
    assert np.abs(laspy.read(outputs["OUTPUT"]).xyz - expected).max() < 0.002
    assert all(results[name] == str(path) and path.stat().st_size for name, path in outputs.items())
    assert results["RESIDUAL_AFTER"] < 0.02 < results["RESIDUAL_BEFORE"] and results["WEAK_DIRECTIONS"] == 0


def test_search_anywhere_is_a_tick_box_of_both_algorithms(qgis, tmp_path):
    source, target = simulate_pair(seed=1, length=40, points=30_000, shift=70, turn=130, tilt=3)
    paths = written(tmp_path, [target, source])
    qgis.run("scanweld:align", SOURCE=paths[1], TARGET=paths[0], ANYWHERE=True, MATRIX=tmp_path / "matrix.txt")
    qgis.run("scanweld:network", SCANS=paths, ANYWHERE=True, OUTPUT=tmp_path / "all")
    for matrix in ("matrix.txt", "all/scan-1.txt"):
        assert source.error(np.loadtxt(tmp_path / matrix)) < 0.005


def test_a_batch_aligns_each_row(qgis, pair, tmp_path):
    (source, _), paths = pair
    rows = [
        {"SOURCE": paths[0], "TARGET": paths[1], "MATRIX": tmp_path / "there.txt"},
        {"SOURCE": paths[1], "TARGET": paths[0], "MATRIX": tmp_path / "back.txt"},
    ]
    log = qgis.run_batch("scanweld:align", rows)
    assert log.count("Aligned with auto") == 2, log
    there, back = (np.loadtxt(row["MATRIX"]) for row in rows)
    assert source.error(there) < 0.005 and source.error(np.linalg.inv(back)) < 0.005


@pytest.mark.runs("network")
def test_a_network_is_adjusted(qgis, tmp_path):
    scans = simulate_stations(6, seed=1, points=25_000)[:3]
    paths = written(tmp_path, scans)
    results = qgis.run("scanweld:network", SCANS=paths, OUTPUT=tmp_path / "qgis")
    assert not main(["network", *map(str, paths), "--out", str(tmp_path / "shell")])
    assert results["UNCONNECTED"] == 0 and results["MISCLOSURE"] < 0.03
    for scan, path in zip(scans, paths, strict=True):
        ours, theirs = (np.loadtxt(tmp_path / side / f"{path.stem}.txt") for side in ("qgis", "shell"))
        assert scan.error(ours) < 0.015
        assert np.abs(transform(ours, scan.points) - transform(theirs, scan.points)).max() < 0.002


@pytest.mark.runs("compare")
def test_compare_finds_a_known_lift(qgis, pair, tmp_path):
    (_, target), paths = pair
    write_las(tmp_path / "lifted.las", target.points[target.kind == Kind.GROUND] + [0, 0, 0.07])
    clouds = {"CLOUDS": tmp_path / "lifted.las", "REFERENCE": paths[1]}
    results = qgis.run("scanweld:compare", **clouds, OUTPUT=tmp_path / "d.gpkg", DISTANCES=tmp_path / "copies")
    assert results["MEDIAN"] == pytest.approx(0.07, abs=0.003)
    assert results["P95"] == pytest.approx(compare_files(*clouds.values()).p95, abs=1e-4)
    assert np.nanmedian(laspy.read(tmp_path / "copies" / "lifted.las").distance) == pytest.approx(0.07, abs=0.003)
    (layer,) = qgis.layers()
    assert layer["styled_by"] == ["distance_mm"] and "50 to 100 mm" in layer["legend"] and layer["crs"] == "EPSG:25832"


@pytest.mark.runs("Align to an airborne reference")
def test_the_model_places_a_scan_in_an_airborne_cloud(qgis, tmp_path):
    scans = simulate_pair(seed=1, target_scanner="airborne", length=100, points=120_000, shift=6, turn=4, tilt=0.1)
    scan, reference = written(tmp_path, scans)
    outputs = {"fine:cloud": "a.las", "fine:matrix": "m.txt", "fine:report": "r.html", "compare:differences": "d.gpkg"}
    outputs = {name: tmp_path / file for name, file in outputs.items()}
    qgis.run("scanweld:Align to an airborne reference", SCAN=scan, REFERENCE=reference, **outputs)
    assert scans[0].error(np.loadtxt(tmp_path / "m.txt")) < 0.05
    assert [layer["styled_by"] for layer in qgis.layers()] == [["distance_mm"]]
    assert any("within 50 mm" in line for line in qgis.log) and not any("may be wrong" in line for line in qgis.log)


@pytest.mark.runs("extractground")
def test_the_ground_is_extracted(qgis, pair, tmp_path):
    (_, scan), paths = pair
    count = qgis.run("scanweld:extractground", CLOUD=paths[1], OUTPUT=tmp_path / "ground.las")["COUNT"]
    kinds = scan.kind[cKDTree(scan.points).query(laspy.read(tmp_path / "ground.las").xyz)[1]]
    assert len(kinds) == count == pytest.approx(extract_ground(paths[1], tmp_path / "api.las").count, rel=0.001)
    assert np.mean(kinds == Kind.GROUND) > 0.9 and count > 0.8 * np.sum(scan.kind == Kind.GROUND)


@pytest.mark.runs("extractpoles")
def test_poles_are_found_where_they_stand(qgis, pair, tmp_path):
    (_, scan), paths = pair
    count = qgis.run("scanweld:extractpoles", CLOUD=paths[1], OUTPUT=tmp_path / "poles.geojson")["COUNT"]
    feet = [
        pole["geometry"]["coordinates"][:2] for pole in json.loads((tmp_path / "poles.geojson").read_text())["features"]
    ]
    assert len(feet) == count >= 3
    assert cKDTree(scan.points[np.isin(scan.kind, [Kind.POLE, Kind.TRUNK]), :2]).query(feet)[0].max() < 0.4
    assert [(layer["crs"], len(layer["colours"])) for layer in qgis.layers()] == [("EPSG:25832", count)]


@pytest.mark.runs("edgemap")
def test_the_edge_map_lies_on_the_walls(qgis, pair, tmp_path):
    (_, scan), paths = pair
    count = qgis.run("scanweld:edgemap", CLOUD=paths[1], EDGE_PIXEL=0.5, OUTPUT=tmp_path / "edges.tif")["COUNT"]
    (layer,) = qgis.layers()
    pixels = qgis.lit_pixels(layer["id"])
    assert layer["crs"] == "EPSG:25832" and len(pixels) == count > 50
    assert np.median(cKDTree(scan.points[scan.kind == Kind.BUILDING, :2]).query(pixels)[0]) < 0.4
