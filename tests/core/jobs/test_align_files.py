import json

import laspy
import numpy as np
import pytest
from PIL import Image
from pyproj import CRS

import scanweld
from scanweld.cli.main import main
from scanweld.geometry.rigid import transform, translation
from scanweld.io.clouds.whole import read_attributes, write_points
from scanweld.io.systems.frame import Frame
from scanweld.io.tables.matrix import write_matrix
from support import rigid_scenes as scenes
from support.rigid_scenes import ORIGIN, misplace, room

UTM = Frame(CRS(32632).to_wkt())
FOOT = 1200 / 3937
SOURCE = misplace(room(1, 8000))


def save(path, points, frame=UTM):
    write_points(path, points, frame, fields={"intensity": np.arange(len(points)).astype(np.uint16)})
    return str(path)


@pytest.fixture
def files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return save(tmp_path / "source.las", SOURCE.points), save(tmp_path / "target.las", room(2, 8000) + ORIGIN)


def test_the_command_writes_matrix_cloud_pipeline_and_report(files, tmp_path, capsys):
    picked = SOURCE.points[0]
    values = ",".join(map(str, np.r_[transform(SOURCE.matrix, picked), picked]))
    (tmp_path / "checks.csv").write_text(f"name,x,y,z,cloud_x,cloud_y,cloud_z\nBolt 7,{values}\n")
    flags = "--matrix m.txt --out moved.laz --pipeline p.json --report r.html --check-points checks.csv"
    assert main(["align", *files, *flags.split()]) == 0
    matrix, before, after = np.loadtxt("m.txt"), laspy.read(files[0]), laspy.read("moved.laz")
    assert SOURCE.error(matrix) < 0.002
    assert np.abs(after.xyz - transform(matrix, before.xyz)).max() < 0.001
    assert np.array_equal(after.intensity, before.intensity)
    assert (tmp_path / "m.txt").read_text().split()[3] in (tmp_path / "p.json").read_text()
    assert "Bolt 7" in capsys.readouterr().out and "Bolt 7" in (tmp_path / "r.html").read_text(encoding="utf-8")


def test_matrices_are_in_the_files_units_and_the_motion_in_metres(tmp_path):
    feet = Frame(CRS(2263).to_wkt(), FOOT, FOOT)
    source = save(tmp_path / "a.las", SOURCE.points + np.array([30, 0, 0]), feet)
    target = save(tmp_path / "b.las", room(2, 8000) + ORIGIN, feet)
    write_matrix(tmp_path / "start.txt", translation([-30 / FOOT, 0, 0]))
    result = scanweld.align_files(source, target, initial=tmp_path / "start.txt")
    moved = transform(result.matrix, laspy.read(source).xyz) * FOOT
    assert np.abs(moved - transform(SOURCE.matrix, SOURCE.points)).max() < 0.004
    assert result.motion[0] == pytest.approx(-30.4, abs=0.005) and not result.warnings


def test_a_failed_fit_names_the_files_and_writes_nothing(files, tmp_path, capsys):
    far = save(tmp_path / "far.las", room(3) + ORIGIN + 500)
    assert main(["align", files[0], far, "--matrix", "new/m.txt"]) == 1
    assert "far.las" in capsys.readouterr().err and not (tmp_path / "new").exists()


def test_an_input_is_never_replaced(files):
    with pytest.raises(scanweld.InputError, match="replace the input"):
        scanweld.align_files(*files, out=files[1])


def test_check_points_need_their_place_in_the_source(files, tmp_path):
    (tmp_path / "checks.csv").write_text("name,x,y,z\nA,431000,5210000,300\n")
    with pytest.raises(scanweld.InputError, match="cloud_x"):
        scanweld.align_files(*files, check_points="checks.csv")


def test_the_masked_points_and_both_edge_maps_can_be_seen(tmp_path):
    passes = [scenes.corridor_by_profiles(n, per_turn=300, beams=(3, 7), side=n, length=10) + ORIGIN for n in (1, 0)]
    source, target = (save(tmp_path / f"{n}.las", points) for n, points in enumerate(passes))
    rows = "".join(f"{t},{ORIGIN[0] + t},{ORIGIN[1] + 1},{ORIGIN[2]}\n" for t in np.arange(0, 10, 0.1))
    (tmp_path / "path.csv").write_text("time,x,y,z\n" + rows)
    result = scanweld.align_files(
        source, target, masked=tmp_path / "masked.las", edge_maps=tmp_path, source_trajectory=tmp_path / "path.csv"
    )
    assert 0.01 < np.mean(laspy.read(tmp_path / "masked.las")["masked"]) < 0.4
    assert [path.name for path in result.outputs] == ["masked.las", "source-edges.tif", "target-edges.tif"]


def test_network_writes_each_connected_scan_with_its_matrix(files, tmp_path, capsys):
    np.savetxt("third.txt", (third := misplace(room(3, 8000), (0, -0.3, 0, 0, 0, 0.03))).points - [40, 0, 0], "%.4f")
    (tmp_path / "rough").mkdir()
    write_matrix(tmp_path / "rough/third.txt", translation([40, 0, 0]))
    lost = save(tmp_path / "lost.las", room(4) + ORIGIN + 500)
    assert main(["network", files[1], files[0], "third.txt", lost, "--initial", "rough", "--out", "out"]) == 0
    assert np.array_equal(np.loadtxt("out/target.txt"), np.eye(4))
    assert SOURCE.error(np.loadtxt("out/source.txt")) < 0.002
    assert np.abs(read_attributes("out/third.xyz").points - transform(third.matrix, third.points)).max() < 0.004
    assert {"report.html", "source.las", "source.pipeline.json"} < {path.name for path in (tmp_path / "out").iterdir()}
    assert "lost.las is not connected" in capsys.readouterr().out and not list(tmp_path.glob("out/lost*"))


def test_the_posed_scans_of_one_e57_file_form_a_network(tmp_path):
    pye57 = pytest.importorskip("pye57")
    with pye57.E57(str(tmp_path / "site.e57"), "w") as file:
        for seed, off in ((1, 0.0), (2, 0.3)):
            columns = dict(zip(("cartesianX", "cartesianY", "cartesianZ"), room(seed, 8000).T.copy(), strict=True))
            file.write_scan_raw(columns, rotation=np.array([1.0, 0, 0, 0]), translation=ORIGIN + off)
    result = scanweld.align_network_files(tmp_path / "site.e57", tmp_path / "out")
    assert result.stations[1].motion[:3] == pytest.approx([-0.3] * 3, abs=0.002)
    assert np.abs(read_attributes(tmp_path / "out/site-2.e57").points - ORIGIN - room(2, 8000)).max() < 0.004


def test_ground_and_poles_are_extracted(tmp_path):
    cloud = save(tmp_path / "field.las", scenes.poles_from_one_side(1, 1) + ORIGIN)
    ground = scanweld.extract_ground(cloud, tmp_path / "ground.laz")
    assert ground.count > 28_000 and np.abs(laspy.read(tmp_path / "ground.laz").z - ORIGIN[2]).max() < 0.3
    assert scanweld.extract_poles(cloud, tmp_path / "poles.geojson").count == 6
    features = json.loads((tmp_path / "poles.geojson").read_text())["features"]
    assert [feature["properties"]["radius_m"] for feature in features] == pytest.approx([0.12] * 6, abs=0.005)
    assert [feature["geometry"]["coordinates"][2] for feature in features] == pytest.approx([300] * 6, abs=0.1)
    assert scanweld.extract_poles(cloud, tmp_path / "poles.las").count > 4000


def test_the_edge_map_lies_on_the_walls(tmp_path):
    points = room(1, half=(15, 10, 5))
    cloud = save(tmp_path / "hall.las", points[(points[:, 0] < 14) & (points[:, 1] > -9)] + ORIGIN)
    result = scanweld.make_edge_map(cloud, tmp_path / "edges.tif")
    with Image.open(tmp_path / "edges.tif") as image:
        rows, columns = np.nonzero(np.asarray(image))
        size, corner, keys = image.tag_v2[33550][0], image.tag_v2[33922][3:5], image.tag_v2[34735]
    x, y = (corner + size * np.c_[columns + 0.5, -rows - 0.5] - ORIGIN[:2]).T
    assert len(x) == result.count > 100 and keys[-1] == 32632
    assert np.minimum(np.abs(x + 15), np.abs(y - 10)).max() < 2 * size


def test_a_symmetric_room_gets_a_file_for_each_candidate_and_no_result(files, tmp_path, capsys):
    assert main(["align", *files, "--anywhere", "--matrix", "m.txt"]) == 1
    assert "m-candidate-2.txt" in capsys.readouterr().err and not (tmp_path / "m.txt").exists()
    assert min(SOURCE.error(np.loadtxt(path)) for path in tmp_path.glob("m-candidate-*.txt")) < 0.02


@pytest.mark.parametrize("command", ["align", "network"])
def test_strict_exits_with_3_unless_the_verdict_is_good(files, command):
    arguments = [command, *files, "--out", "moved.las" if command == "align" else "moved"]
    assert main([*arguments, "--strict"]) == 0
    save(files[0], misplace(scenes.ground(1, 8000)).points)
    save(files[1], scenes.ground(2, 8000) + ORIGIN)
    assert (main(arguments), main([*arguments, "--strict"])) == (0, 3)
