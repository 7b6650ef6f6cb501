from dataclasses import replace

import laspy
import numpy as np
import pytest
from scipy.spatial import cKDTree
from scipy.spatial.transform import Slerp

from scanweld.geometry.rigid import transform
from scanweld.geometry.trajectory import attitude_to_rotation
from scanweld.simulate.files import write_survey
from scanweld.simulate.rigid import simulate_pair, simulate_stations
from scanweld.simulate.scanners import build_scanner, cast_sweeps
from scanweld.simulate.scenes import build_scene
from scanweld.simulate.solids import Kind, hit_distance
from scanweld.simulate.spec import NO_DRIFT, ORIGIN, Drift, SurveySpec
from scanweld.simulate.survey import simulate_survey

SMALL = SurveySpec(length=60, points=40_000)


@pytest.mark.parametrize("scanner", ["profile", "single-profile", "spinning", "airborne", "drone"])
def test_points_follow_the_drifted_trajectory(scanner):
    survey = simulate_survey(replace(SMALL, scanner=scanner, drift=Drift(0.5, 0.5)), seed=1)
    assert len(survey.points) == pytest.approx(SMALL.points, rel=0.2)
    assert np.all(np.diff(survey.time) > 0)
    true_range = np.linalg.norm(survey.true_points - survey.true_trajectory.position_at(survey.time), axis=1)
    drifted_range = np.linalg.norm(survey.points - survey.trajectory.position_at(survey.time), axis=1)
    assert np.abs(drifted_range - true_range).max() < 0.005
    assert survey.absolute_error(survey.points) > 0.5


@pytest.mark.parametrize("scene", ["street", "town", "garage"])
def test_rounding_does_not_change_what_a_seed_gives(scene):
    short, long = (simulate_survey(replace(SMALL, scene=scene, length=60 + bit)) for bit in (-1e-12, 1e-12))
    assert len(short.points) == len(long.points)
    assert np.abs(short.points - long.points).max() < 0.001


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


@pytest.mark.parametrize("scene", ["street", "town", "tunnel", "overpass", "garage", "field", "forest"])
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


@pytest.mark.parametrize(
    ("scene", "kind", "least"),
    [
        ("farmland", Kind.GROUND, 0.99),
        ("alleys", Kind.BUILDING, 0.7),
        ("forest", Kind.FOLIAGE, 0.3),
        ("village", Kind.BUILDING, 0.08),
    ],
)
def test_a_drone_flies_its_block_in_one_recording(scene, kind, least):
    survey = simulate_survey(replace(SMALL, scene=scene, scanner="drone", passes=3))
    assert len(survey.trajectory.drives()) == 1
    left = (survey.true_points - ORIGIN) @ np.cross([0, 0, 1], survey.axis)
    assert [np.median(left[survey.pass_index == line]) for line in range(3)] == pytest.approx([0, 40, 80], abs=15)
    assert np.mean(survey.kind == kind) > least


def test_the_position_snaps_back_between_two_records_and_the_points_follow():
    survey = simulate_survey(replace(SMALL, drift=Drift(0, 0, jumps=2)))
    error = survey.trajectory.position - survey.true_trajectory.position
    steps = np.linalg.norm(np.diff(error, axis=0), axis=1)
    np.testing.assert_array_equal(survey.trajectory.time[:-1][steps > 0.02], survey.simulation.error.jump_times)
    assert steps.max() == pytest.approx(0.4, abs=0.01)
    expected = survey.trajectory.position_at(survey.time) - survey.true_trajectory.position_at(survey.time)
    np.testing.assert_allclose(survey.points - survey.true_points, expected, atol=1e-6)


def test_a_bad_tail_leaves_the_rest_alone():
    survey = simulate_survey(replace(SMALL, drift=Drift(0, 0, bad_tail=0.25)))
    error = np.linalg.norm(survey.points - survey.true_points, axis=1)
    is_tail = survey.time > survey.simulation.error.tail_time
    assert is_tail.mean() == pytest.approx(0.25, abs=0.05)
    assert error[~is_tail].max() < 1e-6
    assert np.median(error[is_tail]) > 1


def test_a_vehicle_that_keeps_pace_is_drawn_out_and_an_oncoming_one_is_squeezed():
    survey = simulate_survey(replace(SMALL, scene="field", length=200, passes=1, scanner="single-profile", traffic=2))
    along = (survey.true_points[survey.kind == Kind.TRAFFIC] - ORIGIN) @ survey.axis
    lengths = survey.simulation.traffic.size[:, 0]
    split = np.diff(along).argmax() + 1
    assert np.ptp(along[:split]) > 3 * lengths[0]
    assert np.ptp(along[split:]) == pytest.approx(lengths[1] / 2, rel=0.3)


def test_each_head_has_its_own_error_in_the_vehicles_frame(tmp_path):
    survey = simulate_survey(replace(SMALL, drift=NO_DRIFT, boresight=0.2, lever=0.03))
    truth, errors = survey.true_trajectory, survey.simulation.head_errors
    vehicle = Slerp(truth.time, attitude_to_rotation(truth.attitude))(survey.time).inv()
    beam = vehicle.apply(survey.true_points - truth.position_at(survey.time))
    stretch = errors.range_offset[survey.channel, None] * beam / np.linalg.norm(beam, axis=1, keepdims=True)
    expected = np.cross(errors.boresight[survey.channel], beam) + errors.lever[survey.channel] + stretch
    np.testing.assert_allclose(vehicle.apply(survey.points - survey.true_points), expected, atol=0.002)
    assert survey.channel.mean() == pytest.approx(0.5, abs=0.1)
    written = [laspy.read(path).scanner_channel for path in survey.write(tmp_path).clouds]
    np.testing.assert_array_equal(np.concatenate(written), survey.channel)
