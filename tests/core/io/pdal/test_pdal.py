"""Against the real PDAL program. Its Python module, which has no wheel, is played by a stand-in over that program."""

import json
import shutil
import subprocess
import sys
from types import SimpleNamespace

import laspy
import numpy as np
import pyproj
import pytest

from scanweld import Cancelled, InputError
from scanweld.geometry.rigid import motion_to_matrix, transform, translation
from scanweld.io.clouds.whole import read_cloud, with_files_read, write_moved
from scanweld.io.las import laz
from scanweld.io.pdal import runner as pdal
from scanweld.io.pdal.pipelines import window_pipeline, write_transform_pipeline
from scanweld.io.survey.opening import open_survey
from scanweld.io.systems.crs import crs_name
from scanweld.progress import Tracker
from support.files import ORIGIN, START, drive, patch, require_pdal, write_las
from support.pdal import run_pipeline

ROUTE = drive(count=600)
MATRIX = motion_to_matrix(np.array([1.2, -0.7, 0.3, 0.01, -0.02, 0.05]), ORIGIN)


def with_extra_dimension(path, **options):
    cloud = laspy.read(write_las(path, ROUTE.points, ROUTE.point_time, **options))
    cloud.add_extra_dim(laspy.ExtraBytesParams("Reflectance", "f4"))
    cloud["Reflectance"] = np.linspace(-9, 3, 600)
    cloud.write(path)
    return path


def pipeline(path, *stages):
    path.write_text(json.dumps({"pipeline": stages}))
    return path


@pytest.fixture
def no_pdal(monkeypatch):
    monkeypatch.setenv("SCANWELD_PDAL", "no-such-program")
    monkeypatch.setitem(sys.modules, "pdal", None)


@pytest.mark.parametrize(
    ("options", "matrix"),
    [
        ({}, MATRIX),
        ({"scale": 0.0001}, translation(-ORIGIN) @ MATRIX),
        ({"version": "1.2", "point_format": 3, "crs": "EPSG:2903"}, np.diag([1.0, -1, -1, 1])),
    ],
)
def test_pdal_reproduces_our_output_to_the_files_resolution(tmp_path, options, matrix):
    require_pdal()
    source = with_extra_dimension(tmp_path / "Straße 'a' $b.laz", **options)
    write_moved(source, tmp_path / "ours.laz", matrix)
    write_transform_pipeline(
        tmp_path / "p.json", source, read_cloud(source).frame.matrix_to_file(matrix), tmp_path / "theirs.laz"
    )
    subprocess.run(["pdal", "pipeline", tmp_path / "p.json"], check=True)
    ours, theirs = laspy.read(tmp_path / "ours.laz"), laspy.read(tmp_path / "theirs.laz")
    assert np.array_equal(theirs.header.scales, ours.header.scales)
    assert np.abs(theirs.xyz - ours.xyz).max() <= ours.header.scales[0] * 1.001
    assert all(np.array_equal(theirs[name], ours[name]) for name in ("gps_time", "intensity", "Reflectance"))
    assert theirs.header.parse_crs().to_epsg() == ours.header.parse_crs().to_epsg()


@pytest.mark.parametrize(
    ("given", "wanted"),
    [
        (".ply", ".ply"),
        (".xyz", ".laz"),
        (".csv", ".csv"),
        (".e57", ".las"),
        (".ply", ".pcd"),
    ],
)
def test_pipelines_for_other_formats(tmp_path, given, wanted):
    require_pdal()
    if given == ".e57":
        pytest.importorskip("pye57")
    source = tmp_path / f"in{given}"
    write_moved(write_las(tmp_path / "a.las", ROUTE.points, crs=None), source, np.eye(4))
    write_transform_pipeline(tmp_path / "p.json", source, MATRIX, tmp_path / f"out{wanted}")
    run_pipeline(tmp_path / "p.json")
    assert np.abs(read_cloud(tmp_path / f"out{wanted}").points - transform(MATRIX, ROUTE.points)).max() < 0.0012


def test_a_pipeline_is_a_cloud_and_its_writers_do_not_run(tmp_path):
    require_pdal()
    source = with_extra_dimension(tmp_path / "a.laz")
    crop = {"type": "filters.range", "limits": "Intensity[100:199]"}
    path = pipeline(tmp_path / "crop.json", "a.laz", crop, str(tmp_path / "unwanted.las"))
    assert np.abs(read_cloud(path).points - ROUTE.points[100:200]).max() <= 0.000501
    with open_survey(path) as survey:
        assert (survey.clouds[0].name, survey.input_paths) == ("crop.laz", [path, source])
        survey.clouds[0].rewrite(tmp_path / "out.laz", lambda points: points.xyz + 1)
    assert np.array_equal(laspy.read(tmp_path / "out.laz")["Reflectance"], laspy.read(source)["Reflectance"][100:200])
    assert not (tmp_path / "unwanted.las").exists()


def test_a_pipeline_reprojects_a_cloud_in_degrees(tmp_path):
    require_pdal()
    write_las(tmp_path / "a.las", np.array([[9.0, 48.7, 1], [9.001, 48.7, 2]]), crs="EPSG:4258", scale=1e-7)
    cloud = read_cloud(
        pipeline(tmp_path / "p.json", "a.las", {"type": "filters.reprojection", "out_srs": "EPSG:25832"})
    )
    assert "25832" in crs_name(cloud.frame)
    assert np.allclose(cloud.points[:, 0], pyproj.Proj("EPSG:25832")([9.0, 9.001], [48.7, 48.7])[0], rtol=0, atol=0.002)


def test_a_window_joins_files_of_different_offsets_at_full_resolution(tmp_path):
    require_pdal()
    parts = (slice(300), slice(300, None))
    paths = [write_las(tmp_path / f"{part.stop}.las", ROUTE.points[part], ROUTE.point_time[part]) for part in parts]
    run_pipeline(window_pipeline(paths, (START + 15.25, START + 25.75), tmp_path / "window.laz"))
    inside = (ROUTE.point_time >= START + 15.25) & (ROUTE.point_time <= START + 25.75)
    assert np.abs(laspy.read(tmp_path / "window.laz").xyz - ROUTE.points[inside]).max() <= 0.000501
    assert (
        np.abs(
            read_cloud(pipeline(tmp_path / "p.json", "*0.las", "None.las", {"type": "filters.merge"})).points
            - ROUTE.points
        ).max()
        <= 0.000501
    )


@pytest.mark.parametrize("options", [{}, {"version": "1.2", "point_format": 1}])
def test_laz_goes_through_pdal_without_lazrs(tmp_path, monkeypatch, options):
    require_pdal()
    source = with_extra_dimension(tmp_path / "a.laz", **options)
    with monkeypatch.context() as patched:
        patched.setitem(sys.modules, "lazrs", None)
        with open_survey(source) as survey:
            survey.clouds[0].rewrite(tmp_path / "out.laz", lambda points: points.xyz + 1)
    before, after = laspy.read(source), laspy.read(tmp_path / "out.laz")
    assert after.header.are_points_compressed and np.abs(after.xyz - before.xyz - 1).max() < 1e-6
    assert np.array_equal(after["Reflectance"], before["Reflectance"])


def test_a_file_without_the_wkt_flag_is_mended_for_pdal_or_warned_of(tmp_path):
    require_pdal()
    source = write_las(tmp_path / "a.las", ROUTE.points, crs=None)
    patch(source, 6, "H", 0)
    (warning,) = write_transform_pipeline(tmp_path / "p.json", source, MATRIX, tmp_path / "out.las")
    assert "WKT flag" in warning
    assert np.abs(read_cloud(tmp_path / "p.json").points - transform(MATRIX, ROUTE.points)).max() < 0.0012


def test_the_module_goes_before_the_program(tmp_path, monkeypatch):
    require_pdal()
    program = shutil.which("pdal")

    def make(text):
        return SimpleNamespace(
            execute=lambda: subprocess.run([program, "pipeline", "--stdin"], input=text.encode(), check=True)
        )

    monkeypatch.setenv("SCANWELD_PDAL", "no-such-program")
    monkeypatch.setitem(sys.modules, "pdal", SimpleNamespace(Pipeline=make))
    write_las(tmp_path / "a.las", ROUTE.points)
    assert len(read_cloud(pipeline(tmp_path / "p.json", "a.las")).points) == 600


def test_pdals_own_error_is_passed_on_and_it_can_be_cancelled(tmp_path):
    require_pdal()
    write_las(tmp_path / "a.las", ROUTE.points)
    with pytest.raises(InputError, match=r"p\.json.*filters\.nonsense"):
        read_cloud(pipeline(tmp_path / "p.json", "a.las", {"type": "filters.nonsense"}))
    endless = [{"type": "readers.faux", "count": 10**11, "mode": "constant"}, {"type": "writers.null"}]
    with pytest.raises(Cancelled):
        run_pipeline(endless, Tracker(lambda stage, done: True))


def test_without_pdal_the_message_says_how_to_get_it(tmp_path, monkeypatch, no_pdal):
    source = write_las(tmp_path / "a.laz", ROUTE.points)
    write_transform_pipeline(tmp_path / "p.json", source, MATRIX, tmp_path / "out.laz")
    assert not pdal.has_pdal() and with_files_read(tmp_path / "p.json")[1] == source
    with pytest.raises(InputError, match=r"needs PDAL.*conda"):
        read_cloud(tmp_path / "p.json")
    monkeypatch.setattr(laz, "has_lazrs", lambda: False)
    with pytest.raises(InputError, match="pip install lazrs"):
        read_cloud(source)


def test_what_pdal_would_refuse_or_round_is_warned_of(tmp_path):
    waveforms = write_las(tmp_path / "a.las", ROUTE.points, point_format=9)
    write_moved(waveforms, tmp_path / "a.pcd", np.eye(4))
    assert "waveform" in write_transform_pipeline(tmp_path / "p.json", waveforms, MATRIX, tmp_path / "b.las")[0]
    rounding, reading = write_transform_pipeline(tmp_path / "p.json", tmp_path / "a.pcd", MATRIX, tmp_path / "b.e57")
    assert "b.laz" in rounding and "64-bit PCD" in reading


def test_a_pipeline_never_replaces_its_input(tmp_path):
    source = write_las(tmp_path / "a.laz", ROUTE.points)
    with pytest.raises(InputError, match="replace its input"):
        write_transform_pipeline(tmp_path / "p.json", source, MATRIX, source)


@pytest.mark.parametrize(
    ("text", "cause"), [('{"pipeline": [', "not valid JSON"), ('{"version": 1}', "not a PDAL pipeline")]
)
def test_other_json_is_refused(tmp_path, text, cause):
    (tmp_path / "p.json").write_text(text)
    with pytest.raises(InputError, match=cause):
        read_cloud(tmp_path / "p.json")
