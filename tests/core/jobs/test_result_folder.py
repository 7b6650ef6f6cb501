"""Nothing in an output folder is lost, nothing old passes for new, and `apply` notices what it must not move."""

import json
import os
import shutil

import laspy
import numpy as np
import pytest

import scanweld
from scanweld.adjust.model.corrections import Corrections
from scanweld.io.clouds.whole import write_moved
from scanweld.io.files import outputs
from scanweld.io.files.folder import ResultFolder
from scanweld.io.results.corrections import write_corrections
from scanweld.io.survey.cloud import SurveyCloud
from scanweld.io.survey.opening import open_survey
from scanweld.jobs.steps.resume import open_resume_store
from scanweld.jobs.steps.witnesses import witnesses_of
from support.files import drive, write_las

ROUTE = drive()


def correct(cloud, path, shift=0.1):
    time, pivot = ROUTE.time[::20], ROUTE.position[::20]
    corrections = Corrections(time, np.zeros(len(time), int), pivot, np.full_like(pivot, shift), 0 * pivot)
    with open_survey(cloud) as survey:
        witnesses = witnesses_of(survey.clouds, corrections)
        write_corrections(path, corrections, survey.frame, survey.clock_description, None, witnesses)
    return path


@pytest.fixture
def cloud(tmp_path):
    return write_las(tmp_path / "drive.las", ROUTE.points, ROUTE.point_time)


@pytest.fixture
def corrections(tmp_path, cloud):
    return correct(cloud, tmp_path / "corrections.json")


def publish(folder, files):
    with ResultFolder(folder, []) as results:
        results.stage(folder / "report.json").write_text('{"format": "scanweld-report"}')
        for name, text in files.items():
            results.stage(folder / name).write_text(text)
    return results.warnings


def texts(folder):
    found = (path for path in folder.rglob("*") if path.is_file() and path.name != "report.json")
    return {path.relative_to(folder).as_posix(): path.read_text() for path in found}


def test_only_its_own_unchanged_files_are_replaced(tmp_path):
    (tmp_path / "a.txt").write_text("raw")
    (tmp_path / "notes.txt").write_text("mine")
    assert "a.txt" in publish(tmp_path, {"a.txt": "1", "b.txt": "1", "layers/c.txt": "1"})[0]
    assert not publish(tmp_path, {"a.txt": "2", "b.txt": "2", "layers/c.txt": "2"})
    (tmp_path / "a.txt").write_text("edited")
    assert "b.txt" in publish(tmp_path, {"a.txt": "3", "layers/c.txt": "3"})[1]
    aside = {"moved-aside/a.txt": "raw", "moved-aside/a-2.txt": "edited", "moved-aside/b.txt": "2"}
    assert texts(tmp_path) == {"a.txt": "3", "layers/c.txt": "3", "notes.txt": "mine", **aside}


def test_a_failed_run_says_that_the_results_are_old(tmp_path):
    publish(tmp_path, {"a.txt": "1"})
    with pytest.raises(scanweld.FitError, match="earlier run"), ResultFolder(tmp_path, []):
        raise scanweld.FitError("Nothing to match.")


def test_apply_keeps_raw_data_and_adds_to_its_own_results(tmp_path, cloud, corrections):
    out = tmp_path / "raw"
    out.mkdir()
    raw = write_las(out / "drive.las", ROUTE.points[:99], ROUTE.point_time[:99]).read_bytes()
    assert "moved-aside" in scanweld.apply_corrections(corrections, cloud, out).warnings[0]
    assert (out / "moved-aside" / "drive.las").read_bytes() == raw
    assert not scanweld.apply_corrections(corrections, shutil.copy(cloud, tmp_path / "more.las"), out).warnings
    (warning,) = scanweld.apply_corrections(correct(cloud, tmp_path / "new.json", 0.3), cloud, out).warnings
    assert "more.las" in warning and sorted(os.listdir(out)) == ["applied.json", "drive.las", "moved-aside"]
    assert np.allclose(laspy.read(out / "drive.las").xyz - ROUTE.points, 0.3, atol=0.001)


def test_apply_refuses_what_it_has_corrected_however_that_was_saved(tmp_path, cloud, corrections):
    (done,) = scanweld.apply_corrections(corrections, cloud, tmp_path / "out").clouds
    write_moved(done, tmp_path / "renamed.ply", np.eye(4))
    tile = write_las(tmp_path / "tile.laz", laspy.read(done).xyz[:1500:-1], ROUTE.point_time[:1500:-1])
    for path in (done, tmp_path / "renamed.ply", tile):
        with pytest.raises(scanweld.InputError, match="already corrected"):
            scanweld.apply_corrections(corrections, path, tmp_path / "twice")
    assert not (tmp_path / "twice").exists()


def test_apply_notices_a_cloud_far_from_the_route(tmp_path, corrections):
    near, far = (write_las(tmp_path / f"{gap}.las", ROUTE.points + gap, ROUTE.point_time) for gap in (100, 400))
    assert "from where" in scanweld.apply_corrections(corrections, near, tmp_path / "out").warnings[0]
    with pytest.raises(scanweld.InputError, match="from where"):
        scanweld.apply_corrections(corrections, far, tmp_path / "out")


@pytest.mark.parametrize(
    ("place", "value"),
    [
        (("clock", "bases"), ["MARTIAN"]),
        (("clock", "times"), []),
        (("clock", "wrap_below"), None),
        (("frame", "crs"), "PROJCRS["),
        (("knots", 2, "shift"), [1e300, 0, 0]),
        (("knots", 2, "turn"), [40, 0, 0]),
        (("witnesses", "points"), [[1, 2]]),
    ],
)
def test_apply_refuses_damaged_corrections(tmp_path, cloud, corrections, place, value):
    part = stored = json.loads(corrections.read_text())
    for key in place[:-1]:
        part = part[key]
    part[place[-1]] = value
    corrections.write_text(json.dumps(stored))
    with pytest.raises(scanweld.InputError, match=r"corrections\.json is damaged"):
        scanweld.apply_corrections(corrections, cloud, tmp_path / "out")


def test_apply_notices_one_changed_digit(tmp_path, cloud, corrections):
    corrections.write_text(corrections.read_text().replace('"shift": [0.1', '"shift": [0.7', 1))
    assert "checksum" in scanweld.apply_corrections(corrections, cloud, tmp_path / "out").warnings[0]


def test_a_held_output_is_found_at_once_and_never_costs_the_clouds(tmp_path, cloud, corrections, monkeypatch):
    """A stand-in for Windows, where a file that is open cannot be renamed."""
    out, held, written = tmp_path / "out", [], []
    scanweld.apply_corrections(corrections, cloud, out)
    rename, rewrite = os.replace, SurveyCloud.rewrite

    def refuse_held(source, destination):
        if source in held or destination in held:
            raise PermissionError(13, "The file is in use")
        rename(source, destination)

    monkeypatch.setattr(os, "replace", refuse_held)
    monkeypatch.setattr(
        SurveyCloud, "rewrite", lambda *a: written.append(held.append(out / "drive.las")) or rewrite(*a)
    )
    for message in ("Cannot finish", "Close the program"):  # opened during the work, then before it
        with pytest.raises(scanweld.OutputError, match=message):
            scanweld.apply_corrections(corrections, cloud, out)
    held.clear()
    scanweld.apply_corrections(corrections, cloud, out)
    assert len(written) == 1 and sorted(os.listdir(out)) == ["applied.json", "drive.las"]


def test_files_are_told_apart_where_every_inode_is_zero(tmp_path, cloud, corrections, monkeypatch):
    stat = type(cloud).stat
    monkeypatch.setattr(type(cloud), "stat", lambda *a, **k: os.stat_result(((s := stat(*a, **k))[0], 0, *s[2:])))
    assert outputs.is_same_file(cloud, tmp_path / "." / cloud.name) and not outputs.is_same_file(cloud, corrections)


def test_network_locks_its_folder(tmp_path, cloud):
    scans = [cloud, shutil.copy(cloud, tmp_path / "other.las")]
    with open_resume_store(tmp_path / "out"), pytest.raises(scanweld.OutputError, match="Another job"):
        scanweld.align_network_files(scans, tmp_path / "out")


def test_the_copy_that_qgis_made_of_an_old_result_goes(tmp_path):
    publish(tmp_path, {"a.laz": "1"})
    (tmp_path / "a.copc.laz").write_text("1")
    publish(tmp_path, {"a.laz": "2"})
    assert texts(tmp_path) == {"a.laz": "2", "moved-aside/a.copc.laz": "1"}
