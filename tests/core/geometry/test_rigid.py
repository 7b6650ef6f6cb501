"""Motions and matrices, at map coordinates."""

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from scanweld.geometry.rigid import invert, matrix_to_motion, motion_to_matrix, recentre

ORIGIN = np.array([612_000.0, 5_703_000.0, 90.0])


@pytest.mark.parametrize("seed", range(5))
def test_motions_and_matrices_agree(seed):
    rng = np.random.default_rng(seed)
    motion, offset = rng.normal(0, [1, 1, 1, 1e-4, 1e-4, 1e-4]), rng.normal(0, 20, 3)
    matrix = motion_to_matrix(motion, ORIGIN)
    assert matrix_to_motion(matrix, ORIGIN) == pytest.approx(motion, abs=1e-8)
    assert matrix_to_motion(matrix, ORIGIN + offset) == pytest.approx(recentre(offset) @ motion, abs=1e-5)
    assert matrix @ invert(matrix) == pytest.approx(np.eye(4), abs=1e-8)


@pytest.mark.parametrize("angle", [0, 1e-12, 1e-5, 1.5, 1.6, 3.14159])
def test_turns_of_any_size_agree_with_scipy(angle):
    turn = angle * np.array([2, -3, 6]) / 7
    matrix = motion_to_matrix(np.r_[0, 0, 0, turn], np.zeros(3))
    assert matrix[:3, :3] == pytest.approx(Rotation.from_rotvec(turn).as_matrix(), abs=1e-14)
    assert matrix_to_motion(matrix, np.zeros(3))[3:] == pytest.approx(turn, rel=1e-9, abs=0)
