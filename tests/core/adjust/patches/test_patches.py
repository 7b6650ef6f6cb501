"""Reducing points to patches, on seeded random cases."""

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from scanweld.adjust.patches.moments import accumulate, merge
from scanweld.adjust.patches.planes import PatchScale
from scanweld.adjust.patches.reduction import reduce_points
from scanweld.geometry.columns import PointColumns

ORIGIN, START = np.array([612_000.0, 5_703_000.0, 90.0]), 4e8


def plane(rng, density, side=12.0):
    axes = Rotation.random(random_state=rng.integers(1 << 30)).as_matrix()
    count = int(density * side**2)
    local = np.c_[rng.uniform(0, side, (count, 2)), rng.normal(0, 0.005, count)]
    return ORIGIN + local @ axes.T, START + local[:, 0] / 10, axes


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("density", [15, 400])
def test_patches_lie_in_their_plane_however_sparse_it_is(seed, density):
    points, time, axes = plane(np.random.default_rng(seed), density)
    patches = reduce_points([PointColumns(points, time)], PatchScale(0.5, 0.5))
    assert patches.count.sum() > 0.4 * len(points)
    assert np.abs((patches.centre - ORIGIN) @ axes[:, 2]).mean() < 0.0015
    assert np.median(np.abs(patches.normal @ axes[:, 2])) > 0.9998
    assert np.median(patches.thickness) == pytest.approx(0.005, rel=0.15)
    assert np.median(patches.time_gradient, axis=0) == pytest.approx(axes[:, 0] / 10, abs=0.002)


def test_leaves_give_no_patches():
    rng = np.random.default_rng(0)
    patches = reduce_points(
        [PointColumns(ORIGIN + rng.uniform(0, 5, (60_000, 3)), np.full(60_000, START))], PatchScale(0.5, 0.5)
    )
    assert patches.count.sum() < 600


@pytest.mark.parametrize("seed", range(3))
def test_moments_do_not_depend_on_how_the_points_are_split(seed):
    rng = np.random.default_rng(seed)
    points, time, _ = plane(rng, 100)
    whole = accumulate(PointColumns(points, time), 0.5, 0.5)
    parts = merge(
        [
            accumulate(PointColumns(points, time).take(part), 0.5, 0.5)
            for part in np.array_split(rng.permutation(len(time)), 5)
        ]
    )
    assert np.array_equal(parts.cell, whole.cell) and np.array_equal(parts.count, whole.count)
    assert np.abs(parts.mean - whole.mean).max() < 1e-6
    assert np.abs(parts.scatter - whole.scatter).max() < 1e-5
