"""The ICP loop and its solvers, on seeded random input."""

import numpy as np
import pytest

from scanweld.align.icp.loop import ALL_FREE, OUT_OF_ITERATIONS, Pairs, iterate, solve_linear, solve_svd
from scanweld.geometry.rigid import motion_to_matrix, transform


@pytest.mark.parametrize("seed", range(5))
@pytest.mark.parametrize("solve", [solve_svd, solve_linear])
def test_the_solvers_recover_a_motion_from_exact_pairs(solve, seed):
    rng = np.random.default_rng(seed)
    points = rng.normal(0, 10, (50, 3)) * [1, 1, seed % 2]  # flat points tempt the SVD to mirror
    truth = motion_to_matrix(rng.normal(0, 0.3, 6), np.zeros(3))
    fit = iterate(lambda matrix, _: Pairs(transform(matrix, points), transform(truth, points)), solve=solve)
    assert fit.matrix == pytest.approx(truth, abs=1e-7)


def test_the_linear_solver_leaves_open_directions_alone():
    points = np.random.default_rng(0).normal(0, 10, (50, 3)) * [1, 1, 0]
    step = solve_linear(Pairs(points, points + 1, np.tile([0, 0, 1.0], (50, 1))), ALL_FREE)
    assert step[:3, 3] == pytest.approx([0, 0, 1])


def test_the_loop_says_when_it_ran_out_of_iterations():
    points = np.eye(3)
    fit = iterate(lambda matrix, _: Pairs(transform(matrix, points), transform(matrix, points) + 1), max_iterations=4)
    assert (fit.iterations, fit.stop_reason) == (4, OUT_OF_ITERATIONS)
