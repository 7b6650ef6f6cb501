"""Other places to start from, when ICP from the given one ends in doubt."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
from scipy.ndimage import maximum_filter, uniform_filter
from scipy.spatial.transform import Rotation

from scanweld.align.auto.coarse import CoarseRegistration
from scanweld.align.icp.patches import main_axes
from scanweld.arrays import Floats
from scanweld.geometry.rigid import motion_to_matrix, transform, translation
from scanweld.geometry.sampling import spread_indices

_REACH = 4  # search distances
_MOST_CELLS = 16  # from the middle of the ballot box to its side
_SHIFTS_PER_TURN = 3  # each costs a coarse fit
_MOST_TILT = np.radians(15)  # scans come roughly level, so a larger tilt has matched the wrong axes
_TRIAL_TURN = 5  # degrees to either side, halfway to the largest turn that is expected
_MOST_VOTERS = 80  # on each side, since each is held against every patch
_FEWEST_VOTERS = 20  # a side with fewer has less say
_PARALLEL = 0.95  # the cosine of 18 degrees
_PEAK_CELLS = 5  # a peak is the highest of so many cells each way, wider than the smoothing


def other_starts(coarse: CoarseRegistration) -> Iterator[tuple[Floats, float]]:
    """Matrices, each with the gate that it needs: a few turns, and for each the shifts that most patches vote for."""
    centre = coarse.probes.mean(axis=0)
    turns = [
        np.zeros(3),
        *_turn_onto_axes(coarse),
        *(np.radians([0, 0, degrees]) for degrees in (_TRIAL_TURN, -_TRIAL_TURN)),
    ]
    cell = max(coarse.size, _REACH * coarse.search_distance / _MOST_CELLS)
    for turn in turns:
        matrix = motion_to_matrix(np.r_[0, 0, 0, turn], centre)
        for shift in _voted_shifts(coarse, matrix, cell):
            yield translation(shift) @ matrix, 2 * cell


def _turn_onto_axes(coarse: CoarseRegistration) -> list[Floats]:
    """The least turn that lays the source's commonest normals along the target's, unless that tips it over."""
    ours = main_axes(coarse.source.normal)
    turns = (Rotation.from_matrix(coarse.axes.T) * Rotation.create_group("O") * Rotation.from_matrix(ours)).as_rotvec()
    least = turns[np.argmin(np.linalg.norm(turns, axis=1))]
    return [least] if np.hypot(*least[:2]) < _MOST_TILT else []


def _voted_shifts(coarse: CoarseRegistration, matrix: Floats, cell: float) -> Floats:
    """Each patch votes for every shift that puts it on a parallel one. A shift needs votes from all three sides."""
    half = int(np.ceil(_REACH * coarse.search_distance / cell))
    shape, target = (2 * half + 1,) * 3, coarse.target
    points, normals = transform(matrix, coarse.probes), coarse.normals @ matrix[:3, :3].T
    score = np.zeros(shape)
    for axis in range(3):
        coarse.tracker.check()
        voters, votes = np.flatnonzero(coarse.side == axis), np.zeros(np.prod(shape))
        voters = voters[spread_indices(len(voters), _MOST_VOTERS)]
        for voter in voters:
            parallel = np.abs(target.normal @ normals[voter]) > _PARALLEL
            cells = np.rint((target.centre[parallel] - points[voter]) / cell).astype(int) + half
            votes[np.ravel_multi_index(tuple(cells[((cells >= 0) & (cells <= 2 * half)).all(axis=1)].T), shape)] += 1
        score += np.sqrt(
            np.maximum(uniform_filter(votes.reshape(shape), 3, mode="constant"), 0) / max(len(voters), _FEWEST_VOTERS)
        )
    peaks = np.argwhere((score == maximum_filter(score, _PEAK_CELLS)) & (score > 0))
    return (peaks[np.argsort(-score[tuple(peaks.T)], kind="stable")[:_SHIFTS_PER_TURN]] - half) * cell
