from dataclasses import replace

import numpy as np
import pytest

from scanweld import AlignSettings, FitError, align_clouds
from scanweld.align.icp.loop import PairProblem
from scanweld.geometry.rigid import invert, motion_to_matrix, transform
from scanweld.papers.xu import ground_poles
from scanweld.papers.xu.pole_axes import curvature_filter
from scanweld.simulate.rigid import simulate_pair
from support.poles import floor, post

ORIGIN = np.array([431_000.0, 5_210_000.0, 300.0])
POSTS = [(-9, 4, 0.08), (2, -5, 0.2), (10, 5, 0.12)]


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
