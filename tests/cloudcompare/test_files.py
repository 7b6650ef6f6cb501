import json

import laspy
import numpy as np
import pytest

from scanweld.geometry.rigid import transform, translation
from scanweld.io.clouds.whole import read_cloud, write_points
from scanweld.io.pdal.runner import has_pdal
from scanweld.io.systems.frame import Frame
from scanweld.io.tables.matrix import read_matrix
from support.cloudcompare import SHIFT, distance, field, global_points, shift_and_scale
from support.pdal import run_pipeline

PAIR, OPEN, APPLY = "Align the selected pair", "Open a PDAL pipeline", "Apply the alignment to a file"
MATRIX, PIPELINE = "Save the alignment as a matrix", "Save the alignment as a PDAL pipeline"

needs_pdal = pytest.mark.skipif(not has_pdal(), reason="PDAL is not installed")


@pytest.fixture
def aligned(host, loaded):
    return host.run(PAIR, loaded.source, loaded.target)[0]


def test_the_alignment_is_saved_and_applied_on_defaults(host, aligned, loaded, pair, tmp_path):
    host.without_qt()
    for action in (MATRIX, APPLY, APPLY):
        host.run(action)

    matrix = read_matrix(tmp_path / "source (west)-aligned-matrix.txt")
    assert distance(transform(matrix, pair.source), pair.truth) < 0.005
    for name in ("source (west)-aligned.las", "source (west)-aligned-2.las"):
        assert distance(read_cloud(tmp_path / name).points, pair.truth) < 0.005
    assert distance(read_cloud(loaded.source_file).points, pair.source) < 0.001


@needs_pdal
def test_the_saved_pipeline_moves_the_whole_file_and_opens_again(host, aligned, pair, tmp_path):
    host.run(PIPELINE, pipeline=tmp_path / "move.json", out=tmp_path / "moved.laz")
    host.without_qt()
    (opened,) = host.run(OPEN)
    assert not (tmp_path / "moved.laz").exists()
    run_pipeline(tmp_path / "move.json")

    assert distance(read_cloud(tmp_path / "moved.laz").points, pair.truth) < 0.005
    assert distance(global_points(opened), pair.truth) < 0.005


def test_later_moves_by_hand_count_even_with_another_shift(host, aligned, pair, tmp_path):
    """CloudCompare's own registration tools give the moved cloud the shift of the other."""
    host.move_by_hand(aligned, translation(np.array([100.25, 0, 0])))
    aligned.setGlobalShift(SHIFT[0] + 100, *SHIFT[1:])

    host.run(MATRIX, matrix=tmp_path / "matrix.txt")

    moved = transform(read_matrix(tmp_path / "matrix.txt"), pair.source)
    assert distance(moved[::2], global_points(aligned)) < 0.001
    assert distance(moved, pair.truth + np.array([0.25, 0, 0])) < 0.005


def test_a_shift_that_was_changed_before_is_found_out(host, loaded, tmp_path):
    host.move_by_hand(loaded.source, translation(np.array([100.0, 0, 0])))
    loaded.source.setGlobalShift(SHIFT[0] + 100, *SHIFT[1:])
    host.run(PAIR, loaded.source, loaded.target)
    assert any("does not hold" in warning for warning in host.console.warnings)
    for action in (MATRIX, PIPELINE, APPLY):
        assert "does not hold for" in host.refusal(action)
    assert not list(tmp_path.glob("*aligned*"))


def test_no_loaded_file_is_replaced_and_no_other_file_is_moved(host, aligned, loaded, pair, tmp_path):
    write_points(tmp_path / "elsewhere.las", pair.source + 500, Frame())
    before = {path: path.read_bytes() for path in tmp_path.glob("*.las")}
    for file in (loaded.source_file, loaded.target_file):
        assert "would replace the input" in host.refusal(APPLY, out=file)
        assert "would replace the input" in host.refusal(PIPELINE, out=file)
        assert "would replace the input" in host.refusal(MATRIX, matrix=file)
    assert "does not hold for" in host.refusal(APPLY, source=tmp_path / "elsewhere.las")
    assert {path: path.read_bytes() for path in tmp_path.iterdir() if path.is_file()} == before


@needs_pdal
def test_a_pipeline_opens_with_its_colours_and_fields(host, pair, tmp_path):
    count = len(pair.target)
    time, level = 401_450_400.0 + np.linspace(0, 4, count), (np.arange(count) % 256).astype(np.uint16)
    fields = {"intensity": level, "red": level << 8, "green": level * 0, "blue": level[::-1] << 8}
    write_points(tmp_path / "street.las", pair.target, Frame(), time, fields)
    stages = ["street.las", {"type": "filters.decimation", "step": 4}]
    (tmp_path / "thin.json").write_text(json.dumps(stages))

    (cloud,) = host.run(OPEN, pipeline=tmp_path / "thin.json")

    assert cloud.getName() == "thin"
    assert np.abs(global_points(cloud) - laspy.read(tmp_path / "street.las").xyz[::4]).max() < 0.0005
    assert np.abs(field(cloud, "Gps Time") - time[::4]).max() < 1e-5
    assert np.array_equal(field(cloud, "Intensity"), level[::4])
    assert np.array_equal(cloud.colors()[:, :3], np.column_stack([level, level * 0, level[::-1]])[::4])
    assert shift_and_scale(cloud)[0] != (0, 0, 0)


def test_what_is_no_pipeline_is_refused(host, loaded, tmp_path):
    assert "is not a PDAL pipeline" in host.refusal(OPEN, pipeline=loaded.source_file)
    host.without_qt()
    assert "scanweld_cloudcompare.open_pipeline(path)" in host.refusal(OPEN)


def test_moving_all_scans_of_an_e57_file_is_pointed_out(host, aligned, pair, tmp_path):
    with pytest.importorskip("pye57").E57(str(tmp_path / "both.e57"), mode="w") as file:
        for points in (pair.source, pair.target):
            file.write_scan_raw({f"cartesian{axis}": points[:, index].copy() for index, axis in enumerate("XYZ")})
    host.run(APPLY, source=tmp_path / "both.e57", out=tmp_path / "moved.e57")
    assert "All 2 scans of both.e57" in host.console.warnings[-1]
