import json
from types import SimpleNamespace

import numpy as np
import pytest
from scipy.spatial import cKDTree

from scanweld.io.clouds.whole import read_cloud
from scanweld.io.systems.frame import Frame
from scanweld.io.tables.control import read_control
from scanweld.simulate.spec import SurveySpec
from scanweld.simulate.survey import simulate_survey
from support.adjusting import simulated
from support.calibration import FLAWED
from support.cloudcompare import SHIFT, distance, field, global_points, shift_and_scale, shown_field

ADJUST = "Adjust a mobile survey"


@pytest.fixture(scope="module")
def street(tmp_path_factory):
    survey = simulate_survey(SurveySpec(length=60, points=150_000), seed=2)
    written = survey.write(tmp_path_factory.mktemp("street"), suffix=".las")
    return SimpleNamespace(survey=survey, written=written, passes=[read_cloud(path) for path in written.clouds])


def test_the_files_give_the_times_even_for_thinned_and_merged_clouds(host, street, tmp_path):
    (first, second), out = street.passes, tmp_path / "out"
    colours = np.random.default_rng(0).integers(0, 256, (len(first.points), 3))
    whole = host.load("whole", first.points, file=first.path, colours=colours, fields={"Rounded": first.time})
    host.add_times(whole, first.time)
    mixed = np.vstack([second.points[::7], first.points[::50]])
    merged = host.load("merged", mixed, file=second.path, shift=(-412_300.0, -5_652_700.0, -80.0), scale=2.0)

    copies = host.run(ADJUST, whole, merged, trajectory=street.written.trajectory, out=out, look=True)

    assert host.result("residuals").topLevelItem(0).text(0) == "Between passes, all surfaces"
    numbers = field(copies[1], shown_field(copies[1]))
    assert [np.median(part) for part in np.split(numbers, [len(second.points[::7])])] == [2, 1]
    host.result("").close()

    assert street.written.score(out).mismatch < 0.02 < 0.1 < street.written.score().mismatch
    adjusted = [read_cloud(out / cloud.path.name).points for cloud in street.passes]
    assert np.abs(global_points(copies[0]) - adjusted[0]).max() < 0.0002
    assert distance(global_points(copies[1]), np.vstack([adjusted[1][::7], adjusted[0][::50]])) < 0.0002
    assert [shift_and_scale(copy) for copy in copies] == [(SHIFT, 1.0), shift_and_scale(merged)]
    assert np.array_equal(copies[0].colors()[:, :3], colours)
    for name in ("Gps Time", "Rounded"):
        assert np.abs(field(copies[0], name) - field(whole, name)).max() < 1e-5
    assert distance(global_points(whole), first.points) < 0.0001
    assert str(out / "report.html") in host.console.text


def test_the_scanners_are_calibrated_from_the_files(host, tmp_path):
    survey = simulated(length=80, points=300_000, **FLAWED)
    files, is_first = survey.write(tmp_path), survey.pass_index == 0
    first = host.load("first", read_cloud(files.clouds[0]).points, file=files.clouds[0])
    (copy,) = host.run(ADJUST, first, clouds=files.clouds, trajectory=files.trajectory, out=tmp_path / "out")
    assert "The calibration was corrected" in host.console.text
    assert distance(global_points(copy), files.sample(tmp_path / "out")[0][is_first]) < 0.0002
    assert files.score(tmp_path / "out").mismatch < 0.004


def test_precise_loaded_times_serve_where_there_is_no_file(host, street, tmp_path):
    cloud = host.load("both passes", street.survey.points)
    host.add_times(cloud, street.survey.time)
    host.without_qt()

    (copy,) = host.run(ADJUST, cloud)

    assert street.survey.mismatch(global_points(copy)) < 0.02
    assert "the loaded times are used" in host.console.text
    assert (tmp_path / "adjusted" / "corrections.json").is_file()


@pytest.mark.parametrize("seconds", [401_450_400.0, 550_000.0], ids=["standard time", "time of week"])
def test_times_that_went_through_float32_are_refused(host, street, tmp_path, seconds):
    rounded = (street.survey.time - street.survey.time[0] + seconds).astype(np.float32)
    cloud = host.load("survey", street.survey.points, fields={"Gps Time": rounded})
    assert "Name the survey's LAS or LAZ files" in host.refusal(ADJUST, cloud)
    assert not (tmp_path / "adjusted").exists()


def test_a_cloud_without_times_or_file_is_refused(host, street):
    assert 'has no "Gps Time" field' in host.refusal(ADJUST, host.load("survey", street.survey.points[:100]))


def test_files_that_do_not_hold_the_cloud_are_refused_before_the_work(host, street, tmp_path):
    cloud = host.load("other", street.passes[0].points[:500] + 300, file=street.passes[0].path)
    message = host.refusal(ADJUST, cloud, clouds=street.written.clouds, out=tmp_path / "out")
    assert "500 points of other are in none of the survey files" in message
    assert not (tmp_path / "out").exists()

    host.run(ADJUST, cloud, cancel=True)
    assert host.dialog["out"] == str(tmp_path / "out")


def test_picked_points_become_control_and_ties_for_the_next_adjustment(host, street, tmp_path):
    survey, table = street.survey, tmp_path / "surveyed.txt"
    clouds = [host.load(f"pass {n}", own.points, file=own.path) for n, own in enumerate(street.passes)]
    for cloud, own in zip(clouds, street.passes, strict=True):
        host.add_times(cloud, own.time)
    truths = [survey.true_points[survey.pass_index == n] for n in range(2)]
    rows = np.linspace(0.1, 0.9, 5) * len(truths[0])
    marks = truths[0][rows.astype(int)]
    table.write_text("".join(f"M{n},{y:.4f},{x:.4f},{z:.4f},nail\n" for n, (x, y, z) in enumerate(marks)))
    for row in rows:
        host.pick((clouds[0], row))
    gaps, twins = cKDTree(truths[1]).query(truths[0][: len(truths[0]) // 2 : 20])
    host.pick((clouds[0], 20 * gaps.argmin()), (clouds[1], twins[gaps.argmin()]))

    host.run("Save picked points as control", *clouds, control=table, out=tmp_path / "picked.csv")
    host.run("Save picked points as ties", out=tmp_path / "picked.geojson")
    copies = host.run(ADJUST, *clouds, out=tmp_path / "out")

    assert (host.dialog["control"], host.dialog["ties"]) == (
        str(tmp_path / "picked.csv"),
        str(tmp_path / "picked.geojson"),
    )
    report = json.loads((tmp_path / "out" / "report.json").read_text())
    assert [point["on_surface"] for point in report["control"]] == [False] * 5 and report["ties"][0]["after"] < 0.02
    assert street.written.score(tmp_path / "out").absolute < 0.03 < 0.1 < street.written.score().absolute

    host.run(
        "Save picked points as control",
        host.pick((copies[0], rows[1]), name="M1"),
        control=table,
        out=tmp_path / "b.csv",
    )
    (again,) = (point for point in read_control(tmp_path / "b.csv", Frame()) if point.picked is not None)
    assert again.name == "M1" and np.abs(again.picked - street.passes[0].points[int(rows[1])]).max() < 0.001
