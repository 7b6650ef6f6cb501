"""DMPs, ties, solve and apply, one after the other and as one adjustment."""

import json
from pathlib import Path

import numpy as np
import pytest

import scanweld
from scanweld.adjust.ties.windows import Window
from scanweld.cli.main import main
from scanweld.papers.takai import differences as takai
from scanweld.papers.xu import segments as xu
from scanweld.simulate.spec import Drift, SurveySpec
from scanweld.simulate.survey import simulate_survey

GENTLE = Drift(position=0.12, attitude=0.03, pace=40)


def features(path):
    return json.loads(Path(path).read_text())["features"]


def rewritten(path, destination, change):
    content = json.loads(path.read_text())
    content["features"] = change(content["features"])
    destination.write_text(json.dumps(content))
    return destination


def score_of(survey, ties, folder, trajectory=None):
    scanweld.solve_corrections(ties, trajectory or survey.trajectory, folder / "corrections.json")
    scanweld.apply_corrections(folder / "corrections.json", survey.clouds, folder / "fixed")
    return survey.score(folder / "fixed")


@pytest.fixture(scope="module")
def survey(tmp_path_factory):
    spec = SurveySpec("street", 100, points=600_000, drift=GENTLE)
    return simulate_survey(spec, 2).write(tmp_path_factory.mktemp("survey"))


@pytest.fixture(scope="module")
def steps(survey, tmp_path_factory):
    folder = tmp_path_factory.mktemp("steps")
    trajectory, dmps = str(survey.trajectory), str(folder / "dmps.geojson")
    assert main(["dmp", trajectory, "--out", dmps, "--dmp-spacing", "50"]) == 0
    ties = ["ties", *map(str, survey.clouds), "--trajectory", trajectory, "--out", str(folder / "ties.geojson")]
    assert main([*ties, "--dmps", dmps]) == 0
    return folder


def test_dmp_writes_points_with_reasons_and_a_line_for_each_pair(steps):
    found = features(steps / "dmps.geojson")
    points = {f["properties"]["dmp"]: f for f in found if f["geometry"]["type"] == "Point"}
    lines = [f for f in found if f["geometry"]["type"] == "LineString"]
    assert {point["properties"]["reason"] for point in points.values()} >= {"start", "end", "spacing"}
    assert len(lines) == len(features(steps / "ties.geojson")) >= 3
    for line in lines:
        ends = [points[line["properties"][end]]["geometry"]["coordinates"] for end in ("source", "target")]
        assert line["geometry"]["coordinates"] == ends


def test_the_steps_remove_the_drift_and_equal_the_whole_adjustment(survey, steps, tmp_path):
    by_steps = score_of(survey, steps / "ties.geojson", tmp_path)
    settings = scanweld.AdjustSettings(method="ccicp", dmp_spacing=50)
    scanweld.adjust_survey(survey.clouds, tmp_path / "whole", trajectory=survey.trajectory, settings=settings)
    assert survey.score().mismatch > 0.15 and by_steps.mismatch < 0.015
    assert np.abs(survey.sample(tmp_path / "whole")[0] - survey.sample(tmp_path / "fixed")[0]).max() < 0.01


def test_with_the_clouds_solve_takes_control_and_gives_a_verdict_and_a_report(survey, steps, tmp_path):
    ties, out = steps / "ties.geojson", tmp_path / "corrections.json"
    with pytest.raises(scanweld.InputError, match="Control needs the survey's clouds"):
        scanweld.solve_corrections(ties, survey.trajectory, out, control=survey.control)
    result = scanweld.solve_corrections(
        ties, survey.trajectory, out, clouds=survey.clouds, control=survey.control, report=tmp_path, tolerance=0.05
    )
    scanweld.apply_corrections(out, survey.clouds, tmp_path / "fixed")
    assert survey.score(tmp_path / "fixed").absolute < 0.02 < 0.1 < survey.score().absolute
    assert result.verdict.title in result.report.read_text() and result.rms_after < result.rms_before / 10
    assert len(json.loads((tmp_path / "report.json").read_text())["ties"]) == len(features(ties))


def test_unless_it_is_set_the_spacing_follows_the_speed(tmp_path):
    time, found = np.arange(0, 200.0), {}
    for speed in (1, 10, 100):
        route = np.c_[1000 + time, 412_000 + speed * time, 5_652_000 + 0 * time, 0 * time + 80]
        np.savetxt(tmp_path / "route.csv", route, delimiter=",", header="time,x,y,z", comments="")
        result = scanweld.extract_dmps(tmp_path / "route.csv", tmp_path / "dmps.geojson")
        found[speed] = result.length / (result.dmp_count - 1)
    assert found == pytest.approx({1: 20, 10: 40, 100: 250}, rel=0.1)


def test_solve_writes_residuals_and_the_corrected_trajectory(survey, steps, tmp_path, capsys):
    outputs = ["--out", "c.json", "--residuals", "r.geojson", "--corrected", "t.csv", "--layer", "l.geojson"]
    outputs[1::2] = [str(tmp_path / name) for name in outputs[1::2]]
    assert main(["solve", str(steps / "ties.geojson"), "--trajectory", str(survey.trajectory), *outputs]) == 0
    assert "RMS misfit" in capsys.readouterr().out
    ties = [tie["properties"] for tie in features(tmp_path / "r.geojson")]
    assert max(tie["residual_mm"] for tie in ties) < 10 and max(tie["difference_mm"] for tie in ties) > 150
    before, after = (np.loadtxt(path, delimiter=",", skiprows=1) for path in (survey.trajectory, tmp_path / "t.csv"))
    moved = 1000 * np.linalg.norm((after - before)[:, 1:4], axis=1)
    shown = [line["properties"]["correction_mm"] for line in features(tmp_path / "l.geojson")]
    assert max(shown) == pytest.approx(moved.max(), rel=0.1) and moved.max() > 50


def test_a_deleted_tie_changes_the_result(survey, steps, tmp_path):
    fewer = rewritten(steps / "ties.geojson", tmp_path / "fewer.geojson", lambda ties: ties[:1])
    assert score_of(survey, fewer, tmp_path).mismatch > 2 * score_of(survey, steps / "ties.geojson", tmp_path).mismatch


def test_a_dmp_that_is_only_a_point_gives_a_tie_there(survey, steps, tmp_path):
    place = np.loadtxt(survey.trajectory, delimiter=",", skiprows=1)[:, 1:3]
    place = place[len(place) // 8]
    added = {"type": "Feature", "properties": None, "geometry": {"type": "Point", "coordinates": place.tolist()}}
    dmps = rewritten(steps / "dmps.geojson", tmp_path / "dmps.geojson", lambda dmps: [added])
    scanweld.measure_ties(survey.clouds, survey.trajectory, tmp_path / "ties.geojson", dmps=dmps)
    (tie,) = features(tmp_path / "ties.geojson")
    assert np.linalg.norm(tie["geometry"]["coordinates"][:2] - place) < 3
    merged = scanweld.merge_ties([steps / "ties.geojson", tmp_path / "ties.geojson"], tmp_path / "all.geojson")
    assert merged.tie_count == len(features(steps / "ties.geojson")) + 1


def test_solve_takes_a_trajectory_in_week_seconds_and_ellipsoidal_heights(survey, steps, tmp_path):
    rows = np.loadtxt(survey.trajectory, delimiter=",", skiprows=1)[:, :4]
    rows[:, 0], rows[:, 3] = (rows[:, 0] + 1e9) % 604_800, rows[:, 3] + 47
    np.savetxt(tmp_path / "week.csv", rows, "%.5f", ",", header="time,x,y,z", comments="")
    usual = score_of(survey, steps / "ties.geojson", tmp_path)
    assert score_of(survey, steps / "ties.geojson", tmp_path, tmp_path / "week.csv") == pytest.approx(usual, abs=3e-4)


def test_solve_refuses_a_trajectory_whose_clock_is_off(survey, steps, tmp_path):
    with pytest.raises(scanweld.InputError, match=r"from where the scanner was|nothing was recorded"):
        inputs = scanweld.InputSettings(time_offset=4.5)
        scanweld.solve_corrections(steps / "ties.geojson", survey.trajectory, tmp_path / "c.json", inputs=inputs)
    assert not list(tmp_path.iterdir())


def test_no_step_replaces_its_input(survey, steps):
    with pytest.raises(scanweld.InputError, match="would replace the input"):
        scanweld.extract_dmps(survey.trajectory, survey.trajectory)
    with pytest.raises(scanweld.InputError, match="would replace the input"):
        scanweld.measure_ties(survey.clouds, survey.trajectory, steps / "dmps.geojson", dmps=steps / "dmps.geojson")
    with pytest.raises(scanweld.InputError, match="would replace the input"):
        scanweld.solve_corrections(steps / "ties.geojson", survey.trajectory, steps / "ties.geojson")


def test_cancelling_leaves_no_file(survey, tmp_path):
    with pytest.raises(scanweld.Cancelled):
        scanweld.measure_ties(
            survey.clouds,
            survey.trajectory,
            tmp_path / "t.geojson",
            progress=lambda stage, _: stage == "Measuring ties",
        )
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("method", ["ccicp", "ground-poles"])
def test_one_pass_has_nothing_to_tie(tmp_path, method):
    single = simulate_survey(SurveySpec(passes=1, points=20_000)).write(tmp_path)
    with pytest.raises(scanweld.FitError, match="joint method"):
        settings = scanweld.TieSettings(method=method)
        scanweld.measure_ties(single.clouds, single.trajectory, tmp_path / "t.geojson", settings=settings)


def test_windows_above_each_other_leave_out_the_deck_between():
    below, above, beside = (Window(0, 0, 1, np.array([0, 0, height]), 10) for height in (2.3, 9.3, 2.6))
    road_underside_deck_lamp = np.outer([0, 6.4, 7, 14], [0, 0, 1])
    assert takai.seen_from_one_side(road_underside_deck_lamp, above, below)[:, 2].tolist() == [0, 14]
    assert len(takai.seen_from_one_side(road_underside_deck_lamp, beside, below)) == 4


class TestGroundAndPoles:
    SETTINGS = scanweld.TieSettings(method="ground-poles")

    def test_it_adjusts_tiles_that_mix_three_passes(self, tmp_path):
        spec = SurveySpec("street", 70, passes=3, points=540_000, drift=GENTLE)
        tiles = simulate_survey(spec, 1).write(tmp_path / "tiles", tile=40)
        ties = scanweld.measure_ties(tiles.clouds, tiles.trajectory, tmp_path / "t.geojson", settings=self.SETTINGS)
        assert tiles.score().mismatch > 0.1 and score_of(tiles, ties.path, tmp_path).mismatch < 0.025

    def test_without_poles_it_says_so_and_corrects_only_height(self, tmp_path):
        field = simulate_survey(SurveySpec("field", 60, points=150_000, drift=GENTLE), 1).write(tmp_path / "field")
        result = scanweld.measure_ties(field.clouds, field.trajectory, tmp_path / "t.geojson", settings=self.SETTINGS)
        assert "Too few poles" in result.summary()
        score_of(field, result.path, tmp_path)
        moved = field.sample(tmp_path / "fixed")[0] - field.sample()[0]
        assert np.abs(moved[:, :2]).max() < 0.02 < np.abs(moved[:, 2]).max()

    def test_segments_pair_by_area_and_an_overpass_stays_apart(self):
        road = np.random.default_rng(0).uniform([0, 0, 0], [25, 10, 0.2], (2000, 3))
        assert xu.overlap_area(road, road + np.array([10, 0, 0])) == pytest.approx(150, abs=1)
        shifts = [(10, 0, 1), (12, 0, 1), (10, 0, 6), (40, 20, 0)]
        assert [xu.are_paired(road, road + np.array(shift), 140) for shift in shifts] == [True, False, False, False]
