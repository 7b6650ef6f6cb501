"""Voxel moments, on seeded random input."""

import numpy as np
import pytest

from scanweld.geometry.moments import GRID_AXES, as_matrices, means_and_scatters, to_world, voxel_moments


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
