from dataclasses import replace

import laspy
import numpy as np
import pytest
from scipy.spatial import cKDTree

from scanweld.geometry.rigid import transform
from scanweld.simulate.files import write_survey
from scanweld.simulate.rigid import simulate_pair, simulate_stations
from scanweld.simulate.scanners import build_scanner, cast_sweeps
from scanweld.simulate.scenes import build_scene
from scanweld.simulate.solids import Kind, hit_distance
from scanweld.simulate.spec import NO_DRIFT, ORIGIN, Drift, SurveySpec
from scanweld.simulate.survey import simulate_survey

SMALL = SurveySpec(length=60, points=40_000)


@pytest.mark.parametrize("scanner", ["profile", "single-profile", "spinning", "airborne"])
def test_points_follow_the_drifted_trajectory(scanner):
    survey = simulate_survey(replace(SMALL, scanner=scanner, drift=Drift(0.5, 0.5)), seed=1)
    assert len(survey.points) == pytest.approx(SMALL.points, rel=0.2)
    assert np.all(np.diff(survey.time) > 0)
    true_range = np.linalg.norm(survey.true_points - survey.true_trajectory.position_at(survey.time), axis=1)
    drifted_range = np.linalg.norm(survey.points - survey.trajectory.position_at(survey.time), axis=1)
    assert np.abs(drifted_range - true_range).max() < 0.005
    assert survey.absolute_error(survey.points) > 0.5


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("name", ["profile", "spinning"])
def test_culling_loses_no_hit(name, seed):
    random = np.random.default_rng(seed)
    scene, scanner = build_scene("garage", 30, 1, random), build_scanner(name, 500, 10)
    origin, head = scene.course.mean(axis=0) + np.array([0, 0, 2]), scanner.mounts[0]
    ranges, _ = cast_sweeps(scanner, scene.solids, 0, origin[None], head[None], random)

    rays, solids = head @ scanner.beams, scene.solids
    expected = origin[2] / np.maximum(-rays[2], 1e-9)
    for kind, centre, to_unit in zip(solids.kind, solids.centre, solids.to_unit, strict=True):
        start = (to_unit @ (origin - centre))[:, None]
        expected = np.minimum(expected, hit_distance(kind, start, to_unit @ rays, random))
    np.testing.assert_allclose(ranges[0], expected, atol=1e-3)


def test_a_tunnel_has_its_walls_where_they_were_built():
    survey = simulate_survey(replace(SMALL, scene="tunnel", noise=0.0, drift=NO_DRIFT))
    local = survey.points - ORIGIN
    assert np.abs(local @ np.cross(survey.axis, [0, 0, 1])).max() == pytest.approx(5.5, abs=1e-3)
    assert (local[:, 2].min(), local[:, 2].max()) == pytest.approx((0, 6), abs=1e-3)
    assert survey.absolute_error(survey.points) < 1e-6


def test_mismatch_sees_a_slide_and_ignores_a_shared_error():
    survey = simulate_survey(replace(SMALL, scene="tunnel", drift=NO_DRIFT))
    slid = survey.points + 0.3 * survey.axis * (survey.pass_index == 1)[:, None]
    assert survey.mismatch(slid) == pytest.approx(0.3, rel=0.05)
    assert survey.mismatch(survey.points + 1) < 1e-6


def test_an_outage_is_covered_by_the_stated_sigma():
    survey = simulate_survey(replace(SMALL, drift=Drift(0.01, 0, outage=1.0, outage_duration=4, stated=True)))
    error = survey.trajectory.position - survey.true_trajectory.position
    assert np.linalg.norm(error, axis=1).max() == pytest.approx(1.0, abs=0.05)
    assert np.abs(error / survey.trajectory.sigma).max() < 4
    assert survey.trajectory.sigma.min() == pytest.approx(0.01)


def test_heading_drift_keeps_the_length_of_each_step():
    survey = simulate_survey(replace(SMALL, passes=1, drift=Drift(0, 0, heading_rate=30)))
    drifted, true = (np.diff(path.position, axis=0) for path in (survey.trajectory, survey.true_trajectory))
    np.testing.assert_allclose(np.linalg.norm(drifted, axis=1), np.linalg.norm(true, axis=1), atol=1e-6)
    assert survey.absolute_error(survey.points) > 0.3


@pytest.mark.parametrize("scene", ["street", "town", "tunnel", "overpass", "garage", "field"])
def test_every_scene_can_be_short(scene):
    survey = simulate_survey(replace(SMALL, scene=scene, points=20_000))
    assert len(survey.points) == pytest.approx(20_000, rel=0.3)
    assert np.isfinite(survey.points).all()


def test_days_stops_and_control():
    survey = simulate_survey(replace(SMALL, passes=4, days=2, stop=20))
    assert len(survey.trajectory.drives()) == 2
    standing = np.linalg.norm(np.diff(survey.true_trajectory.position, axis=0), axis=1) < 1e-4
    assert 10 < 0.02 * standing.sum() < 20
    ground = cKDTree(survey.true_points[survey.kind == Kind.GROUND])
    for mark in survey.control:
        assert ground.data[ground.query(mark.surveyed)[1], 2] == pytest.approx(mark.surveyed[2], abs=0.03)
        assert np.linalg.norm(mark.picked - mark.surveyed) > 0.01


@pytest.mark.parametrize(("suffix", "tile"), [(".laz", None), (".las", 25.0)])
def test_streamed_files_hold_the_same_survey(tmp_path, monkeypatch, suffix, tile):
    monkeypatch.setattr("scanweld.simulate.files.TRUTH_POINTS", 5_000)
    survey, written = simulate_survey(SMALL, seed=2), write_survey(SMALL, tmp_path, seed=2, suffix=suffix, tile=tile)
    clouds = [laspy.read(path) for path in written.clouds]
    order = np.argsort(np.concatenate([cloud.gps_time for cloud in clouds]))
    np.testing.assert_allclose(np.vstack([cloud.xyz for cloud in clouds])[order], survey.points, rtol=0, atol=6e-4)
    assert written.score().absolute == pytest.approx(survey.absolute_error(survey.points), rel=0.02)


def test_rigid_scans_return_to_their_target():
    pairs = [simulate_pair(points=20_000, length=30, shift=2, scanner=name) for name in ("profile", "static")]
    for source, target in [*pairs, simulate_stations(8, points=20_000, shift=2)[1::-1]]:
        assert source.error(np.eye(4)) == pytest.approx(2, rel=0.05)
        ground = cKDTree(target.points[target.kind == Kind.GROUND])
        moved = transform(source.matrix, source.points[source.kind == Kind.GROUND])
        assert np.median(np.abs(ground.data[ground.query(moved)[1], 2] - moved[:, 2])) < 0.02
