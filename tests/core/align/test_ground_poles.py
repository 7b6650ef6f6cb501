from dataclasses import replace

import numpy as np
import pytest

from scanweld import AlignSettings, FitError, align_clouds
from scanweld.align.icp.loop import PairProblem
from scanweld.features.ground import find_ground, height_above_ground
from scanweld.features.poles import find_poles
from scanweld.geometry.rigid import invert, motion_to_matrix, transform
from scanweld.papers.xu import ground_poles
from scanweld.papers.xu.pole_axes import curvature_filter
from scanweld.simulate.rigid import simulate_pair
from scanweld.simulate.solids import Kind

ORIGIN = np.array([431_000.0, 5_210_000.0, 300.0])
POSTS = [(-9, 4, 0.08), (2, -5, 0.2), (10, 5, 0.12)]


def floor(random, count=30_000, gradient=0.04):
    points = random.uniform([-15, -8, 0], [15, 8, 0], (count, 3))
    points[:, 2] = gradient * points[:, 0] + random.normal(0, 0.004, count)
    return points


def post(random, x, y, radius, facing, height=5.0, lean=0.0):
    """The half of a post that faces the scanner."""
    angle, z = facing + random.uniform(-1.4, 1.4, 1500), random.uniform(0, height, 1500)
    reach = random.normal(radius, 0.003, 1500)
    return np.c_[x + lean * z + reach * np.cos(angle), y + reach * np.sin(angle), z + 0.04 * x]


def street(seed, facing, posts=POSTS):
    random = np.random.default_rng(seed)
    return np.vstack([floor(random), *(post(random, *place, facing) for place in posts)])


def error_after_fit(motion, posts=POSTS, **settings):
    truth = motion_to_matrix(np.array(motion), np.zeros(3))
    source = transform(invert(truth), street(0, 0, posts))
    fit = ground_poles.fit(PairProblem(source, street(1, np.pi, posts), AlignSettings(**settings)))
    return fit, np.linalg.norm(transform(fit.matrix - truth, source), axis=1).max()


@pytest.fixture(scope="module")
def pair():
    return simulate_pair("street", 1, length=60, points=250_000, shift=0.5, turn=0.3, tilt=0.1)


def test_the_ground_filter_keeps_the_road_and_drops_cars_crowns_and_walls(pair):
    scan = pair[1]
    ground = find_ground(scan.points)
    assert ground[scan.kind == Kind.GROUND].mean() > 0.85
    assert np.mean(scan.kind[ground] == Kind.GROUND) > 0.98


def test_height_density_drops_a_level_roof_that_floats_beside_the_road():
    random = np.random.default_rng(0)
    road, roof = floor(random), random.uniform([-5, 14, 7], [5, 18, 7], (2000, 3))
    ground = find_ground(np.vstack([road, roof]) + ORIGIN)
    assert ground[: len(road)].mean() > 0.99 and not ground[len(road) :].any()


def test_false_echoes_below_the_road_do_not_hide_it():
    random = np.random.default_rng(0)
    road, echoes = floor(random, 60_000), floor(random, 100) - [0, 0, 2]
    ground = find_ground(np.vstack([road, echoes]))
    assert ground[: len(road)].mean() > 0.95 and ground[len(road) :].mean() < 0.05


def test_a_long_hill_is_ground_from_foot_to_top():
    hill = floor(np.random.default_rng(0), 100_000, 0) * [20, 1, 1]
    hill[:, 2] += 0.1 * hill[:, 0]
    ground = find_ground(hill + ORIGIN)
    assert ground.mean() > 0.98
    assert np.abs(height_above_ground(hill + ORIGIN, ground)).max() < 0.25


@pytest.mark.parametrize("seed", range(6))
def test_a_pole_seen_from_one_side_gives_its_axis_radius_and_height(seed):
    random = np.random.default_rng(seed)
    radius, lean, height = random.uniform(0.05, 0.35), random.choice([0, 0.06]), random.uniform(3.5, 8)
    points = np.vstack([floor(random), post(random, 3, 2, radius, random.uniform(0, 6), height, lean)]) + ORIGIN
    (pole,) = find_poles(points, find_ground(points))
    np.testing.assert_allclose((pole.centre - ORIGIN)[:2], [3 + 2.1 * lean, 2], atol=0.006)
    assert pole.radius == pytest.approx(radius, abs=0.005)
    assert pole.height == pytest.approx(height, abs=0.15)


def test_a_person_a_board_and_a_bush_are_no_poles():
    random = np.random.default_rng(0)
    board, bush = random.uniform([5, 0, 0], [5.6, 0.01, 4], (2000, 3)), random.uniform([0, 4, 0], [1, 5, 3], (3000, 3))
    points = np.vstack([floor(random), post(random, -5, 0, 0.2, 0, height=1.9), board, bush])
    assert find_poles(points, find_ground(points)) == []


def test_a_trunk_ends_at_its_crown():
    random = np.random.default_rng(0)
    crown = random.uniform([-2, -2, 4], [2, 2, 8], (20_000, 3))
    points = np.vstack([floor(random), post(random, 0, 0, 0.2, 0, height=6), crown])
    (trunk,) = find_poles(points, find_ground(points))
    assert 3.8 < trunk.height < 4.6


def test_the_curvature_filter_keeps_a_shaft_and_drops_twigs():
    random = np.random.default_rng(0)
    assert curvature_filter(post(random, 0, 0, 0.15, 0), 0.03).mean() > 0.9
    assert curvature_filter(random.uniform(0, 1, (1000, 3)), 0.03).mean() < 0.05


def test_the_range_shrinks_as_table_2_says():
    assert [ground_poles.dynamic_range(0.6, i) for i in (0, 10, 25, 99)] == pytest.approx([0.6, 0.4, 0.1, 0.1])


def test_poles_seen_from_opposite_sides_meet_on_their_axes():
    fit, error = error_after_fit([1.4, -0.9, 2.0, 0.002, -0.001, 0.005])
    assert error < 0.005 and "SVD" in fit.stop_reason


def test_a_small_rotation_takes_the_centroid_solution():
    fit, error = error_after_fit([0.3, 0.2, -0.4, 0, 0, 0])
    assert error < 0.003 and "centroid" in fit.stop_reason
    assert np.array_equal(fit.matrix[:3, :3], np.eye(3))


@pytest.mark.parametrize("count", [0, 1])
def test_with_too_few_poles_it_says_so(count):
    with pytest.raises(FitError, match="Too few poles"):
        error_after_fit([0.2, 0.1, 0.3, 0, 0, 0], POSTS[:count])


def test_a_heading_is_not_taken_from_the_points_of_one_pole():
    """Both poles have an axis, but only one has points that pass the curvature filter, and those on one line."""
    settings = AlignSettings()
    source, target = (ground_poles.extract_features(street(n, n * np.pi, POSTS[:2]), settings).poles for n in (0, 1))
    source = [replace(source[0], smooth=source[0].smooth[:0]), source[1]]
    target = [target[0], replace(target[1], smooth=target[1].smooth[:1])]
    fit = ground_poles.plane_registration(source, target, np.eye(4), settings, np.ones(6, bool))
    np.testing.assert_allclose(fit.matrix, np.eye(4), atol=0.003)


def test_height_alone_needs_no_poles():
    assert error_after_fit([0, 0, 0.8, 0, 0, 0], [], dof="height")[1] < 0.002


def test_it_aligns_a_street_at_map_coordinates(pair):
    source, target = pair
    result = align_clouds(source.points, target.points, settings=AlignSettings(method="ground-poles"))
    assert source.error(result.matrix) < 0.01
