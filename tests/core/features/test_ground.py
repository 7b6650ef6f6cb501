"""The ground filter."""

import numpy as np
import pytest

from scanweld.features.ground import find_ground, height_above_ground
from scanweld.simulate.rigid import simulate_pair
from scanweld.simulate.solids import Kind
from support.poles import floor

ORIGIN = np.array([431_000.0, 5_210_000.0, 300.0])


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
