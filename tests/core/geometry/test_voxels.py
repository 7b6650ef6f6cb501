"""Grouping points by voxel, at map coordinates."""

import numpy as np
import pytest

from scanweld.geometry.voxels import group_voxels

ORIGIN = np.array([612_000.0, 5_703_000.0, 90.0])


@pytest.mark.parametrize("stray", [0, 1e7, 1e15])
def test_voxels_group_exactly_even_with_a_stray_point(stray):
    points = ORIGIN + np.random.default_rng(0).uniform(0, 4, (2000, 3))
    points[7] += stray
    order, starts = group_voxels(points, 0.7)
    cells = np.floor(points / 0.7)
    assert len(starts) == len(np.unique(cells, axis=0))
    assert all((cells[group] == cells[group[0]]).all() for group in np.split(order, starts[1:]))
