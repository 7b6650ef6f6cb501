"""Position jumps, as when GNSS returns: steps in the trajectory that its velocity does not explain.

The points jump with the trajectory. So each step is a tie between the moments just before and just after it.
"""

from __future__ import annotations

import numpy as np
from scipy.ndimage import maximum_filter1d, median_filter, uniform_filter1d

from scanweld.adjust.ties.tie import Tie
from scanweld.arrays import Floats
from scanweld.geometry.trajectory import Trajectory

_LEAST_JUMP = 0.02  # metres; a smooth correction takes up a smaller one within the usual tolerance
_SIGMAS = 10.0  # times the records' own roughness around it
_WINDOW = 5  # intervals whose median velocity is the expected one; a jump may be spread over two
_ROUGHNESS_WINDOW = 101
_LONGEST_INTERVAL = 0.25  # seconds; over a longer one, braking looks like a jump
_LEAST_APART = 0.5  # seconds between two jumps, so that a stretch of points lies between them
_LASTING = 0.5  # of a jump must remain a few records on, or it was a spike
_LIKE_TRAVEL = 0.1  # a step that differs from one interval's travel by less than this share is a wrong time stamp
_SIGMA, _SIGMA_SHARE = 0.002, 0.02  # of a measured jump: in metres, and as a share of it
_TURN_SIGMA = np.radians(0.01)  # the attitude hardly jumps


def find_jumps(trajectory: Trajectory | None) -> list[Tie]:
    """In the order of time. A tie's source is the record before the jump, and its target the one after."""
    if trajectory is None:
        return []
    drives = [(trajectory.time[drive], trajectory.position[drive]) for drive in trajectory.drives()]
    return [jump for time, position in drives if len(time) > 4 * _WINDOW for jump in _jumps_in(time, position)]


def _jumps_in(time: Floats, position: Floats) -> list[Tie]:
    lapse, travel = np.diff(time), np.diff(position, axis=0)
    expected = np.transpose([median_filter(axis / lapse, _WINDOW, mode="mirror") for axis in travel.T]) * lapse[:, None]
    step = travel - expected
    size = np.linalg.norm(step, axis=1)
    is_peak = (size > _LEAST_JUMP) & (size == maximum_filter1d(size, 2 * _WINDOW + 1)) & (lapse <= _LONGEST_INTERVAL)
    # The size is capped, so that a jump does not count as roughness itself.
    is_peak &= size > _SIGMAS * uniform_filter1d(np.minimum(size, _LEAST_JUMP), _ROUGHNESS_WINDOW)
    jumps: list[Tie] = []
    for peak in np.flatnonzero(is_peak[_WINDOW:-_WINDOW]) + _WINDOW:
        first, last = peak - (size[peak - 1] > size[peak] / 4), peak + (size[peak + 1] > size[peak] / 4)
        jump, around = step[first : last + 1].sum(axis=0), step[peak - _WINDOW : peak + _WINDOW + 1].sum(axis=0)
        is_lasting = min(np.linalg.norm(jump), np.linalg.norm(around)) > _LASTING * size[peak]
        is_alone = not jumps or time[first] - jumps[-1].target_time > _LEAST_APART
        if is_lasting and is_alone and not _is_late_stamp(jump, expected[peak]):
            sigma = np.repeat([_SIGMA + _SIGMA_SHARE * np.linalg.norm(jump), _TURN_SIGMA], 3)
            motion, times = np.r_[jump, 0, 0, 0], (float(time[first]), float(time[last + 1]))
            jumps.append(Tie("jump", *times, position[first], motion, np.diag(sigma**-2.0)))
    return jumps


def _is_late_stamp(jump: Floats, travel: Floats) -> bool:
    """A dropped or repeated record shifts the route along itself, by the travel of one interval."""
    return bool(
        min(np.linalg.norm(jump - travel), np.linalg.norm(jump + travel)) < _LIKE_TRAVEL * np.linalg.norm(travel)
    )
