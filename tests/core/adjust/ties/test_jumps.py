"""Position jumps are found in the trajectory, and nothing else is taken for one."""

import numpy as np
import pytest

from scanweld.adjust.ties.jumps import find_jumps
from scanweld.geometry.trajectory import Trajectory
from scanweld.simulate.spec import ORIGIN, START_TIME


def winding_drive(rng):
    """It brakes and turns, and is rounded to a millimetre."""
    step = rng.choice([0.005, 0.01, 0.1])
    time = np.arange(0, 60, step)
    speed, heading = 8 + 7 * np.sin(time / rng.uniform(3, 6)), 2 * np.sin(time / rng.uniform(4, 9))
    travel = step * np.c_[speed * np.cos(heading), speed * np.sin(heading), 0.03 * speed]
    return START_TIME + time, (ORIGIN + np.cumsum(travel, axis=0)).round(3)


@pytest.mark.parametrize("seed", range(20))
def test_each_jump_is_measured_and_a_smooth_drive_has_none(seed):
    rng = np.random.default_rng(seed)
    time, position = winding_drive(rng)
    assert find_jumps(Trajectory(time, position)) == []
    records = (len(time) * (np.arange(3) + rng.uniform(0.2, 0.8, 3)) / 3).astype(int)
    sizes = rng.choice([-1, 1], (3, 3)) * rng.uniform(0.1, 0.5, (3, 3))
    for record, size in zip(records, sizes, strict=True):
        position[record:] += size
    jumps = find_jumps(Trajectory(time, position))
    assert [(jump.source_time, jump.target_time) for jump in jumps] == [(time[at - 1], time[at]) for at in records]
    assert np.abs([jump.motion[:3] for jump in jumps] - sizes).max() < 0.03 * (1 + (time[1] - time[0] > 0.05))


@pytest.mark.parametrize("seed", range(5))
def test_a_spike_and_a_dropped_record_are_no_jumps(seed):
    time, position = winding_drive(np.random.default_rng(seed))
    position[len(time) // 4] += [0.5, -0.3, 0.2]
    assert find_jumps(Trajectory(time[:-1], np.delete(position, len(time) // 2, axis=0))) == []
