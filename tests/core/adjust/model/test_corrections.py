"""Corrections, on seeded random cases at map coordinates."""

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from scanweld.geometry.trajectory import Trajectory, attitude_to_rotation
from support.corrections import START, random_corrections


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("count", [40, 60_000])
def test_points_move_alike_in_any_order_and_number(seed, count):
    rng = np.random.default_rng(seed)
    corrections, time = random_corrections(rng), START + np.sort(rng.uniform(0, 7, count))
    pivot = corrections.at(corrections.pivot, time)
    points = pivot + rng.normal(0, 15, (count, 3))
    turned = Rotation.from_rotvec(corrections.at(corrections.turn, time)).apply(points - pivot)
    moved, order = corrections.move(points, time), rng.permutation(count)
    assert np.abs(moved - (pivot + corrections.at(corrections.shift, time) + turned)).max() < 2e-5
    assert np.abs(corrections.move(points[order], time[order]) - moved[order]).max() < 1e-8


def test_times_far_from_every_drive_are_left_alone_and_counted():
    corrections = random_corrections(np.random.default_rng(0))
    time = np.array([START - 2, START + 9, START + 50, 0, np.nan])
    points = corrections.pivot[[0, 7, 7, 7, 7]]
    shifts = corrections.move(points, time) - points
    assert shifts == pytest.approx(np.vstack([corrections.shift[[0, 7]], np.zeros((3, 3))]), abs=1e-8)
    assert corrections.count_uncovered(time) == 3


def test_the_corrected_trajectory_carries_the_corrected_points():
    rng = np.random.default_rng(1)
    corrections, time = random_corrections(rng), START + np.linspace(0, 7, 30)
    trajectory = Trajectory(time, corrections.at(corrections.pivot, time) + 0.3, rng.uniform(0, 1, (30, 3)))

    def seen_from(poses):
        return poses.position + attitude_to_rotation(poses.attitude).apply([12.0, -7.0, 3.0])

    expected = corrections.move(seen_from(trajectory), time)
    assert np.abs(seen_from(corrections.move_trajectory(trajectory)) - expected).max() < 1e-5
