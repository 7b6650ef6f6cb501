"""Poles are found by their axes, and told from what resembles them."""

import numpy as np
import pytest

from scanweld.features.ground import find_ground
from scanweld.features.poles import find_poles
from support.poles import floor, post

ORIGIN = np.array([431_000.0, 5_210_000.0, 300.0])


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
