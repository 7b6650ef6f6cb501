import numpy as np
import pytest

from scanweld import AlignSettings, FitError, align_clouds
from scanweld.geometry.rigid import invert, matrix_to_motion, transform
from scanweld.simulate.rigid import simulate_offices
from support import rigid_scenes as scenes
from support.rigid_scenes import ORIGIN, misplace, room, street


def align(source, target, **settings):
    return align_clouds(source.points, target + ORIGIN, settings=AlignSettings(**settings))


@pytest.mark.parametrize("seed", [1, 2])
def test_captures_3_metres_and_5_degrees_in_a_street_whose_cars_changed(seed):
    source, target = street(seed, shift=3, turn=5, tilt=2)
    result = align_clouds(source.points, target.points)
    assert source.error(result.matrix) < 0.002
    assert not result.warnings and not result.weak_directions
    assert 0.6 < result.overlap <= 1
    assert all(residual.after < residual.before / 3 for residual in result.residuals)


def test_a_tripod_scan_finds_its_place_in_an_airborne_cloud():
    source, target = scenes.aerial()
    assert source.error(align_clouds(source.points, target.points).matrix) < 0.01


def test_a_wall_with_too_few_points_for_a_patch_still_fixes_the_slide():
    def corridor(seed, on_wall):
        wall = np.random.default_rng(seed).uniform([8, -3, -1], [8.005, 3, 2.5], (on_wall, 3))
        return np.vstack([scenes.corridor_by_profiles(seed), wall])

    source = misplace(corridor(0, 5000), (2.2, 0.2, 0.1, 0, 0, 0.01))
    result = align(source, corridor(1, 40))
    assert not result.weak_directions and source.error(result.matrix) < 0.003


def test_a_lone_end_wall_does_not_settle_on_the_other_side_of_an_alley():
    options = {"scanner": "static", "target_scanner": "airborne", "length": 80, "points": 120_000}
    source, target = street(13, shift=3, turn=5, tilt=2, **options)
    assert source.error(align_clouds(source.points, target.points).matrix) < 0.01


def test_the_standard_deviations_cover_the_real_errors_without_being_idle():
    scores = []
    for seed in range(8):
        source = misplace(room(seed, 8000, noise=0.01))
        result = align(source, room(100 + seed, 8000, noise=0.01))
        error = matrix_to_motion(result.matrix @ invert(source.matrix), transform(result.matrix, result.centre))
        scores.append(error / result.sigma)
        assert np.allclose(np.sqrt(np.diag(np.linalg.inv(result.information))), result.sigma)
    assert 0.3 < np.sqrt(np.mean(np.square(scores))) < 1.2


def test_a_bent_cloud_gets_a_larger_uncertainty_than_a_rigid_one():
    bent = room(1)
    bent[:, 2] += 0.02 * np.sin(bent[:, 0])
    assert align(misplace(bent), room(2)).uncertainty > 4 * align(misplace(room(1)), room(2)).uncertainty


@pytest.mark.parametrize(
    ("options", "motion", "limit"),
    [
        ({"count": 1000}, scenes.NUDGE, 0.005),
        ({"noise": 0.0}, scenes.NUDGE, 1e-4),
        ({"count": 200_000, "noise": 0.04}, scenes.NUDGE, 0.005),
        ({"half": (0.1, 0.07, 0.03), "noise": 1e-4}, (0.01, 0.01, 0, 0, 0, 0.05), 1e-4),
    ],
    ids=["sparse", "exact", "noisy", "small"],
)
def test_the_voxels_follow_the_data(options, motion, limit):
    source = misplace(room(1, **options), motion)
    assert source.error(align(source, room(2, **options)).matrix) < limit


@pytest.mark.parametrize(
    "scan",
    [
        lambda n: scenes.corridor_by_profiles(n),
        lambda n: scenes.corridor_by_profiles(n, spacing=0.4, per_turn=2000),
        lambda n: scenes.corridor_from_a_tripod(n, 1.5 * n),
    ],
    ids=["profiles", "far-apart profiles", "tripods"],
)
def test_a_corridor_does_not_fix_the_slide_whatever_pattern_the_scanner_leaves(scan):
    result = align(misplace(scan(0)), scan(1))
    assert result.weak_directions == ("shift along x",)
    assert np.isinf(result.sigma).tolist() == [True, False, False, False, False, False]
    assert result.motion[:3] == pytest.approx([0, -0.2, -0.1], abs=0.01)
    assert abs(result.information[0, 0]) < 1e-5 * result.information[1, 1]  # the axis is known to 1 mrad
    assert "shift along x" in result.warnings[0]


def test_flat_ground_fixes_only_height_and_tilt():
    result = align(misplace(scenes.ground(1)), scenes.ground(2))
    assert result.weak_directions == ("shift along x", "shift along y", "turn about z")
    assert result.motion == pytest.approx([0, 0, -0.1, -0.002, 0.002, 0], abs=0.001)


def test_with_nothing_left_to_fix_the_source_stays_and_says_so():
    result = align(misplace(scenes.ground(1)), scenes.ground(2), dof="plan")
    assert len(result.weak_directions) == 3 and not result.information.any()
    assert result.motion == pytest.approx(np.zeros(6), abs=1e-6) and result.warnings


def test_rolling_ground_fixes_everything():
    source = misplace(scenes.ground(1, 60_000, hills=1, half=50), (2, 2, 0.5, 0, 0, 0.05))
    assert source.error(align(source, scenes.ground(2, 60_000, hills=1, half=50)).matrix) < 0.01


def test_poles_seen_from_opposite_sides_fix_the_position():
    source = misplace(scenes.poles_from_one_side(1, 1), (2, -2, 0.3, 0.01, 0, 0.08))
    result = align(source, scenes.poles_from_one_side(2, -1))
    assert source.error(result.matrix) < 0.004 and not result.weak_directions


def test_the_ends_of_beams_fix_the_slide_far_better_than_the_spacing_of_the_scan_lines():
    beams = (2.23, 6.71, 12.37)
    source = misplace(scenes.corridor_by_profiles(1, 0.08, 900, yaw=0.09, beams=beams, side=1))
    result = align(source, scenes.corridor_by_profiles(2, 0.08, 900, beams=beams))
    assert not result.weak_directions
    assert source.error(result.matrix) < min(0.008, 3 * result.uncertainty)


def test_the_ends_of_beams_do_not_depend_on_the_order_of_the_points():
    beams, rng = (2.23, 6.71, 12.37), np.random.default_rng(0)
    source = misplace(rng.permutation(scenes.corridor_by_profiles(1, 0.08, 900, yaw=0.09, beams=beams, side=1)))
    result = align(source, rng.permutation(scenes.corridor_by_profiles(2, 0.08, 900, beams=beams)))
    assert not result.weak_directions and source.error(result.matrix) < 0.008


@pytest.mark.parametrize("seed", range(3))
def test_a_room_keeps_its_place_though_its_long_wall_would_fit_the_corridors(seed):
    _, door, inside = (scan.points for scan in simulate_offices(3, 1)[:3])
    shift = np.random.default_rng(seed).normal(0, [0.2, 0.2, 0.05])
    assert align_clouds(inside + shift, door).motion[:3] == pytest.approx(-shift, abs=0.002)


def test_one_moved_car_does_not_fix_the_slide():
    car = room(3, 6000, half=(0.01, 0.9, 0.6)) + np.array([8, 2, -0.9])
    source = misplace(np.vstack([scenes.corridor_by_profiles(0), car + np.array([0.7, 0, 0])]))
    assert align(source, np.vstack([scenes.corridor_by_profiles(1), car])).weak_directions == ("shift along x",)


def test_a_scene_that_repeats_itself_is_not_called_certain():
    def fins(seed):
        walls = [room(seed + n, 3000, half=(0.001, 1, 2.2)) + np.array([n, 3, 0.75]) for n in np.arange(0, 24, 2)]
        return np.vstack([scenes.corridor_by_profiles(seed, length=24), *walls])

    result = align(misplace(fins(0), (1.2, 0, 0, 0, 0, 0)), fins(50))
    assert any("repeats" in warning for warning in result.warnings)
    assert result.sigma[0] > 0.5


@pytest.mark.parametrize("seed", [2, 3])
def test_two_different_streets_are_refused(seed):
    here, there = street(1)[1].points, street(seed)[1].points
    with pytest.raises(FitError):
        align_clouds(there - there.mean(axis=0), here - here.mean(axis=0))


def test_clouds_far_apart_are_refused_with_their_distance():
    with pytest.raises(FitError, match=r"do not overlap.* 500\.\d m apart"):
        align_clouds(room(1), room(1) + np.array([500.5, 0, 0]))


def test_a_cloud_without_surfaces_is_refused():
    bush = np.random.default_rng(0).uniform(0, 10, (2, 10_000, 3))
    with pytest.raises(FitError):
        align_clouds(*bush)
