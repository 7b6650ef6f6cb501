"""Motions and matrices, at map coordinates."""

import numpy as np
import pytest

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
