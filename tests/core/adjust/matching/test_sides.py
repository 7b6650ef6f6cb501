"""A wall's open side shows without a trajectory."""

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from scanweld.adjust.matching.sides import open_sides
from scanweld.simulate.spec import ORIGIN


@pytest.mark.parametrize("seed", range(10))
def test_the_walls_of_an_alley_face_each_other(seed):
    rng = np.random.default_rng(seed)
    width, height = rng.uniform(2, 6), rng.uniform(4, 12)
    plan = rng.uniform(-15, 15, (1500, 2))
    level = np.c_[plan, height * (np.abs(plan[:, 0]) > width / 2)]
    side, guess = rng.choice([-1, 1], (2, 100))
    walls = np.c_[side * width / 2, rng.uniform(-10, 10, 100), rng.uniform(1, height - 1, 100)]
    normals = np.vstack([np.outer(guess, [1, 0, 0]), np.tile([0, 0, 1], (len(level), 1))])
    turn = Rotation.from_euler("z", rng.uniform(0, 7))
    centres = turn.apply(np.vstack([walls, level])) + ORIGIN
    found = open_sides(centres, turn.apply(normals), np.zeros(len(centres), int), np.arange(100))
    assert not (found == side * guess).any()
    assert (found == -side * guess).mean() > 0.8


def test_the_ground_of_another_pass_tells_nothing():
    centres = ORIGIN + np.array([[0.0, 0, 3], [2, 0, 0], [2, 2, 0]])
    normals = np.array([[1.0, 0, 0], [0, 0, 1], [0, 0, 1]])
    assert open_sides(centres, normals, np.array([0, 0, 0]), np.array([0])).tolist() == [1]
    assert open_sides(centres, normals, np.array([0, 1, 1]), np.array([0])).tolist() == [0]
