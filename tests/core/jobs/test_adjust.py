"""`scanweld adjust` and `scanweld apply`, from files to files."""

import errno
import json
import os

import laspy
import numpy as np
import pytest

import scanweld
from scanweld.adjust.patches import dividing
from scanweld.cli.main import main
from scanweld.io.survey.cloud import SurveyCloud
from scanweld.jobs.steps import reducing
from scanweld.jobs.steps.resume import open_resume_store
from support.adjusting import simulated


def contents(folder):
    return {str(path.relative_to(folder)): path.read_bytes() for path in folder.rglob("*") if path.is_file()}


@pytest.fixture(scope="module")
def files(tmp_path_factory):
    return simulated().write(tmp_path_factory.mktemp("survey"), suffix=".laz")


@pytest.fixture(scope="module")
def done(files, tmp_path_factory):
    out, steps = tmp_path_factory.mktemp("adjusted"), []
    result = scanweld.adjust_survey(files.clouds, out, trajectory=files.trajectory, progress=lambda *s: steps.append(s))
    return result, out, steps


def test_only_the_coordinates_change(files, done):
    result, out, _ = done
    assert files.score(out).mismatch < 0.005
    assert result.after < 0.003 < 0.03 < result.before
    for source, written in zip(files.clouds, result.clouds, strict=True):
        before, after = laspy.read(source).points.array, laspy.read(written).points.array
        assert [name for name in before.dtype.names if (before[name] != after[name]).any()] == ["X", "Y", "Z"]
    names = {"pass-1.laz", "pass-2.laz", "trajectory.csv", "corrections.json", "report.json", "report.html", "layers"}
    assert set(os.listdir(out)) == names
    assert json.loads(result.report_json.read_text())["verdict"]["grade"] == result.verdict.grade


def test_the_trajectory_moves_with_its_points(files, done):
    result, out, _ = done
    before, after = (np.loadtxt(path, delimiter=",", skiprows=1) for path in (files.trajectory, result.trajectory))
    (points, _, time), (moved, _, _) = files.sample(), files.sample(out)
    shift = np.column_stack([np.interp(time, before[:, 0], column) for column in (after - before)[:, 1:4].T])
    assert np.median(np.abs(moved - points - shift)) < 0.1 * np.median(np.abs(shift))


def test_progress_rises_to_the_end_through_named_stages(done):
    stages, fractions = zip(*done[2], strict=True)
    assert all(stages) and list(fractions) == sorted(fractions) and fractions[-1] > 0.98


def test_the_command_gives_the_same_bytes_again(files, done, tmp_path, capsys):
    assert main(["adjust", *map(str, files.clouds), "--trajectory", str(files.trajectory), "--out", str(tmp_path)]) == 0
    assert contents(tmp_path) == contents(done[1])
    assert done[0].verdict.headline in capsys.readouterr().out


def test_apply_replays_exactly_also_on_another_cut_of_the_drive(files, done, tmp_path):
    result, out, _ = done
    assert main(["apply", str(result.corrections), *map(str, files.clouds), "--out", str(tmp_path / "same")]) == 0
    (tmp_path / "same" / "applied.json").unlink()
    assert contents(tmp_path / "same") == {path.name: path.read_bytes() for path in result.clouds}
    chosen = np.random.default_rng(0).permutation(100_000)[:5000]
    laspy.read(files.clouds[1])[chosen].write(tmp_path / "other.las")
    applied = scanweld.apply_corrections(result.corrections, tmp_path / "other.las", tmp_path / "other")
    assert np.array_equal(laspy.read(applied.clouds[0]).xyz, laspy.read(out / "pass-2.laz").xyz[chosen])


def test_one_large_file_in_tile_order_is_reduced_place_by_place(files, tmp_path, monkeypatch):
    passes = [laspy.read(path) for path in files.clouds]
    whole = laspy.LasData(passes[0].header)
    whole.points = laspy.PackedPointRecord(np.concatenate([own.points.array for own in passes]), whole.point_format)
    order = np.lexsort((whole.X // 10_000, whole.Y // 10_000))
    whole[order].write(tmp_path / "merged.las")
    monkeypatch.setattr(dividing, "PORTION_POINTS", len(order) // 5)
    monkeypatch.setattr(SurveyCloud, "blocks", lambda cloud, size=20_000: cloud.file.blocks(size))
    reduce, boxes = reducing.ReduceTask.__call__, []
    monkeypatch.setattr(reducing.ReduceTask, "__call__", lambda *own: boxes.append(own[0].portion.box) or reduce(*own))
    result = scanweld.adjust_survey(tmp_path / "merged.las", tmp_path / "out", trajectory=files.trajectory)
    assert len(boxes) > 2
    moved = laspy.read(result.clouds[0])[np.argsort(order)]
    for path, rows in zip(files.clouds, np.split(np.arange(len(order)), [len(passes[0])]), strict=True):
        moved[rows].write(tmp_path / path.name)
    assert files.score(tmp_path).mismatch < 0.005


def test_apply_refuses_another_drive(files, done, tmp_path):
    cloud = laspy.read(files.clouds[0])[:5000]
    cloud.gps_time = cloud.gps_time + 9000
    cloud.write(tmp_path / "later.las")
    with pytest.raises(scanweld.InputError, match="no point was scanned then"):
        scanweld.apply_corrections(done[0].corrections, tmp_path / "later.las", tmp_path / "out")
    assert not (tmp_path / "out").exists()


def test_apply_warns_of_times_that_the_adjustment_did_not_see(files, tmp_path):
    result = scanweld.adjust_survey(
        files.clouds[0], tmp_path / "one", trajectory=files.trajectory, control=files.control
    )
    laspy.read(files.clouds[1])[-5000:].write(tmp_path / "late.las")
    (warning,) = scanweld.apply_corrections(result.corrections, tmp_path / "late.las", tmp_path / "two").warnings
    assert warning.startswith("late.las: the adjustment had no points")


def test_a_second_job_in_the_same_folder_is_refused(files, done, tmp_path):
    with open_resume_store(tmp_path), pytest.raises(scanweld.OutputError, match="Another job"):
        scanweld.apply_corrections(done[0].corrections, files.clouds, tmp_path)


def test_an_output_that_would_replace_an_input_is_refused(files, capsys):
    before = contents(files.folder)
    assert main(["adjust", *map(str, files.clouds), "--out", str(files.folder)]) == 1
    assert "would replace the input" in capsys.readouterr().err
    assert contents(files.folder) == before


def test_one_pass_of_one_profile_scanner_has_nothing_to_match(tmp_path):
    files = simulated(scanner="single-profile", passes=1).write(tmp_path)
    with pytest.raises(scanweld.FitError, match="nothing to match"):
        scanweld.adjust_survey(files.clouds[0], tmp_path / "out", trajectory=files.trajectory)
    assert not (tmp_path / "out").exists()


def test_strict_fails_unless_the_verdict_is_good(files, tmp_path):
    assert main(["adjust", *map(str, files.clouds), "--out", str(tmp_path), "--strict", "--tolerance", "0.0002"]) == 3
    assert (tmp_path / "report.html").exists()


@pytest.mark.parametrize("at", [0.1, 0.4, 0.8, 0.96])
def test_cancelling_leaves_nothing(files, tmp_path, at):
    with pytest.raises(scanweld.Cancelled):
        scanweld.adjust_survey(files.clouds, tmp_path / "out", progress=lambda stage, fraction: fraction > at)
    assert not (tmp_path / "out").exists()


@pytest.mark.parametrize("failure", [KeyboardInterrupt(), OSError(errno.ENOSPC, "No space left on device")])
def test_an_interrupted_run_shows_no_output_and_resumes(files, done, tmp_path, monkeypatch, capsys, failure):
    rewrite, written, reduced = SurveyCloud.rewrite, [], []

    def fail_once(cloud, destination, *arguments):
        written.append(cloud.name)
        if cloud.name == "pass-2.laz" and written.count(cloud.name) == 1:
            destination.write_bytes(b"half a file")
            raise failure
        return rewrite(cloud, destination, *arguments)

    reduce = reducing.ReduceTask.__call__
    monkeypatch.setattr(reducing.ReduceTask, "__call__", lambda *arguments: reduced.append(1) or reduce(*arguments))
    monkeypatch.setattr(reducing, "WORTH_KEEPING", 0)
    monkeypatch.setattr(SurveyCloud, "rewrite", fail_once)
    command = ["adjust", *map(str, files.clouds), "--trajectory", str(files.trajectory), "--out", str(tmp_path)]
    assert main(command) != 0
    assert ("No space left" if isinstance(failure, OSError) else "Interrupted") in capsys.readouterr().err
    assert os.listdir(tmp_path) == [".scanweld-resume"]
    assert main(command) == 0
    assert sorted(written) == ["pass-1.laz", "pass-2.laz", "pass-2.laz"] and len(reduced) == 2
    assert contents(tmp_path) == contents(done[1])
