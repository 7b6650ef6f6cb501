"""The grid search finds what the tree finds."""

import os
import subprocess
import sys

import numpy as np
import pytest

from scanweld.geometry.neighbours import TreeSearch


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
from scanweld.papers.bedkowski.grid_cuda import on_gpu
from scanweld.papers.bedkowski.grid_search import GridSearch, TreeSearch
points, queries = np.random.default_rng(0).uniform(-1, 1, (2, 200, 3))
tree = TreeSearch(points)
wanted, grid = tree.nearest(queries, 0.2)[1], GridSearch(tree, on_gpu())
assert grid._grids[-1].size > 0.2, "the tree would answer for the kernel"
assert np.array_equal(grid.nearest(queries, 0.2)[1], wanted) and 0 < (wanted < 0).sum() < 200
"""
    subprocess.run([sys.executable, "-c", script], env=os.environ | {"NUMBA_ENABLE_CUDASIM": "1"}, check=True)
