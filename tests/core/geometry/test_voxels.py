"""Grouping points by voxel, at map coordinates."""

import numpy as np
import pytest

from scanweld.geometry.voxels import expand_ranges, first_of_each, group_keys, group_voxels, number_cells, rank_keys

ORIGIN = np.array([612_000.0, 5_703_000.0, 90.0])


@pytest.mark.parametrize("stray", [0, 1e7, 1e15])
def test_voxels_group_exactly_even_with_a_stray_point(stray):
    points = ORIGIN + np.random.default_rng(0).uniform(0, 4, (2000, 3))
    points[7] += stray
    order, starts = group_voxels(points, 0.7)
    cells = np.floor(points / 0.7)
    assert len(starts) == len(np.unique(cells, axis=0))
    assert all((cells[group] == cells[group[0]]).all() for group in np.split(order, starts[1:]))


@pytest.mark.parametrize("bits", [0, 3, 20, 41, 62])
@pytest.mark.parametrize("count", [1, 7, 5000])
def test_keys_are_ranked_as_by_sorting(bits, count):
    rng = np.random.default_rng(bits)
    keys = rng.choice(rng.integers(0, 2**bits, count, np.int64), count)
    for found, expected in zip(rank_keys(keys), np.unique(keys, return_inverse=True), strict=True):
        assert np.array_equal(found, expected)


@pytest.mark.parametrize("reach", [3, 2000, 2**31 - 1])
def test_cells_of_32_bits_are_numbered_in_rising_order(reach):
    rng = np.random.default_rng(0)
    cells = rng.choice(rng.integers(-reach, reach, (300, 3), np.int32), 1000)
    member, number = number_cells(*cells.T)
    assert np.array_equal(cells[member], np.unique(cells, axis=0)) and np.array_equal(cells[member][number], cells)


def test_ranges_are_expanded_past_empty_ones():
    which, index = expand_ranges(np.array([5, 9, 2]), np.array([7, 9, 5]))
    assert which.tolist() == [0, 0, 2, 2, 2] and index.tolist() == [5, 6, 2, 3, 4]


@pytest.mark.parametrize("bits", [3, 16, 17, 32, 40, 48, 49, 62])
@pytest.mark.parametrize("in_runs", [False, True])
def test_keys_of_any_size_and_order_are_grouped_stably(bits, in_runs):
    rng = np.random.default_rng(bits)
    keys = rng.choice(rng.integers(0, 2**bits, 500), (3, 1000))
    keys = (np.sort(keys) if in_runs else keys).ravel()
    order, starts = group_keys(keys)
    assert np.array_equal(order, np.argsort(keys, kind="stable"))
    for first in (order[starts], first_of_each(keys)):
        assert np.array_equal(first, np.unique(keys, return_index=True)[1])
