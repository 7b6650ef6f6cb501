"""The loop's solvers, the voxel moments and the neighbour searches, on seeded random input."""

import os
import subprocess
import sys

import numpy as np
import pytest

from scanweld.align.icp.loop import ALL_FREE, OUT_OF_ITERATIONS, Pairs, iterate, solve_linear, solve_svd
from scanweld.geometry.moments import GRID_AXES, as_matrices, means_and_scatters, to_world, voxel_moments
from scanweld.geometry.neighbours import TreeSearch
from scanweld.geometry.rigid import motion_to_matrix, transform
from scanweld.geometry.sampling import spread_indices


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


@pytest.mark.parametrize("seed", range(3))
def test_moments_give_each_voxels_mean_and_covariance(seed):
    points = np.random.default_rng(seed).normal(500, 1, (3000, 3))
    moments = voxel_moments(points, 0.7).coarser()[0]
    fullest = np.argmax(moments.sums[0, 0])
    inside = points[(np.rint(points @ GRID_AXES.T / 0.7) // 2 == moments.cells[:, fullest]).all(axis=1)]
    mean, scatter = means_and_scatters(moments.sums[0])
    assert moments.sums[0, 0].sum() == len(points)
    assert to_world(mean)[fullest] == pytest.approx(inside.mean(axis=0), abs=1e-6)
    covariance = GRID_AXES.T @ as_matrices(scatter)[fullest] @ GRID_AXES / (len(inside) - 1)
    assert covariance == pytest.approx(np.cov(inside.T), abs=1e-6)


def test_a_sample_takes_every_beam_of_an_interleaved_scanner():
    chosen = spread_indices(64_000, 1000)
    assert len(set(chosen % 64)) == 64 and (np.diff(chosen) > 0).all() and chosen[-1] < 64_000


@pytest.mark.parametrize("reach", [0.02, 0.3, 50])
def test_the_grid_on_threads_finds_what_the_tree_finds(reach):
    pytest.importorskip("numba")
    from scanweld.papers.bedkowski.grid_search import GridSearch

    rng = np.random.default_rng(0)
    tree = TreeSearch(rng.normal(0, 1, (20_000, 3)) ** 3 * [1, 1, 0.05])
    queries = rng.normal(0, 1, (30_000, 3)) * [2, 2, 0.1]
    (distance, index), (wanted_distance, wanted_index) = (s.nearest(queries, reach) for s in (GridSearch(tree), tree))
    assert np.array_equal(index, wanted_index) and np.allclose(distance, wanted_distance)


def test_icp_gives_the_same_matrix_with_either_search():
    pytest.importorskip("numba")
    from scanweld import AlignSettings, align_clouds
    from support.rigid_scenes import room

    choices = (AlignSettings(method="icp", neighbour_search=search) for search in ("tree", "grid"))
    tree, grid = (align_clouds(room(1, 4000) + 0.2, room(2, 4000), settings=each).matrix for each in choices)
    assert np.array_equal(tree, grid)


def test_the_cuda_kernel_finds_what_the_tree_finds_in_numbas_simulator():
    pytest.importorskip("numba")
    script = """
import numpy as np
from scanweld.geometry.grid_cuda import on_gpu
from scanweld.geometry.grid_search import GridSearch, TreeSearch
points, queries = np.random.default_rng(0).uniform(-1, 1, (2, 200, 3))
tree = TreeSearch(points)
wanted, grid = tree.nearest(queries, 0.2)[1], GridSearch(tree, on_gpu())
assert grid._grids[-1].size > 0.2, "the tree would answer for the kernel"
assert np.array_equal(grid.nearest(queries, 0.2)[1], wanted) and 0 < (wanted < 0).sum() < 200
"""
    subprocess.run([sys.executable, "-c", script], env=os.environ | {"NUMBA_ENABLE_CUDASIM": "1"}, check=True)
