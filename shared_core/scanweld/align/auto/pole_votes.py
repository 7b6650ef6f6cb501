"""Fixing the position from poles, where no wall does. A pole is seen from different sides, so its axis is matched."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from scanweld.align.icp.degeneracy import Directions
from scanweld.align.icp.loop import ORIGIN, Pairs
from scanweld.align.icp.shared_planes import SharedPlanes
from scanweld.arrays import Floats
from scanweld.features.ground import find_ground
from scanweld.features.poles import find_poles
from scanweld.geometry.neighbours import TreeSearch
from scanweld.geometry.rigid import motion_to_matrix, transform, translation
from scanweld.progress import SILENT, Tracker

_SAME_POLE = 0.25  # metres
_AXIS_SIGMA = 0.004  # metres, of an axis fitted to an arc
_HEIGHTS = (-0.45, -0.15, 0.15, 0.45)  # where on the measured part of an axis it is compared
_MOST_VOTES = 400  # pairs of poles tried for each turn, which bounds the work
_MOST_TURN = np.radians(10)  # as far as the clouds are cropped for
_LEAST_SHARED = 0.3  # of the poles; fewer meet by chance in a row of trees
_AS_MANY = 0.8  # of the most votes: a motion with so many may be the right one
_OTHER_PLACE = 4  # times `_SAME_POLE`; nearer motions pair the same poles
_SHORTEST_LEVER = 10  # metres, so that turns are tried finely even for poles that stand close
_FINEST_TURN = 0.003  # radians, which bounds the number of turns


@dataclass(frozen=True, eq=False)
class PoleMatch:
    """The motion that brings most poles together, their axes as pairs after it, and motions that do as well."""

    matrix: Floats
    axes: SharedPlanes
    equals: list[Floats]


def match_poles(
    source: Floats, target: Floats, directions: Directions, size: float, reach: float, tracker: Tracker = SILENT
) -> PoleMatch | None:
    """Search the unconstrained `directions` only. None if too few poles agree."""
    ours = _pole_centres(source, tracker)
    theirs = _pole_centres(target, tracker) if len(ours) >= 2 else ours
    if len(theirs) < 2:
        return None
    search = TreeSearch(theirs[:, :2])
    trials = _trials(ours, theirs, directions, reach)
    if not len(trials):
        return None
    placed = np.einsum("tij,pj->tpi", trials[:, :2, :3], ours) + trials[:, None, :2, 3]
    partner = search.nearest(placed.reshape(-1, 2), _SAME_POLE, tracker=tracker)[1].reshape(len(trials), -1)
    votes, travel = (partner >= 0).sum(axis=1), np.linalg.norm(placed - ours[:, :2], axis=2).mean(axis=1)
    if votes.max() < max(2 + (directions.unconstrained.shape[1] > 1), _LEAST_SHARED * min(len(ours), len(theirs))):
        return None
    good = np.flatnonzero(votes >= _AS_MANY * votes.max())
    best = good[np.argmin(travel[good])]
    apart = np.linalg.norm(placed[good] - placed[best], axis=2).mean(axis=1) > _OTHER_PLACE * _SAME_POLE
    best = good[~apart][np.argmax(votes[good[~apart]])]
    paired = partner[best] >= 0
    axes = _as_planes(transform(trials[best], ours[paired]), theirs[partner[best, paired]], size)
    return PoleMatch(trials[best], axes, list(trials[good[apart]]))


def _pole_centres(points: Floats, tracker: Tracker) -> Floats:
    poles = find_poles(points, find_ground(points, tracker=tracker), tracker=tracker)
    return np.reshape([pole.centre for pole in poles], (-1, 3))


def _trials(ours: Floats, theirs: Floats, directions: Directions, reach: float) -> Floats:
    """The weak motions that put some pole onto another."""
    shifts, turns = directions.shifts_and_turns()
    first, second = np.nonzero(np.linalg.norm(ours[:, None] - theirs, axis=2) < reach)
    keep = np.argsort(np.linalg.norm(ours[first], axis=1))[:_MOST_VOTES]  # a turn displaces the central ones least
    step = _SAME_POLE / max(np.linalg.norm(ours - ours.mean(axis=0), axis=1).max(), _SHORTEST_LEVER)
    angles = (
        np.arange(-_MOST_TURN, _MOST_TURN, max(step, _FINEST_TURN)) if len(turns) == 1 and len(shifts) == 2 else [0.0]
    )
    trials = []
    for angle in angles:
        turn = motion_to_matrix(np.r_[ORIGIN, angle * turns[0]], ORIGIN) if angle else np.eye(4)
        wanted = theirs[second[keep]] - transform(turn, ours[first[keep]])
        possible = wanted @ shifts.T @ shifts
        trials += [translation(shift) @ turn for shift in possible[np.hypot(*(wanted - possible).T[:2]) < _SAME_POLE]]
    return np.reshape(trials, (-1, 4, 4))


def _as_planes(ours: Floats, theirs: Floats, size: float) -> SharedPlanes:
    """An upright axis is two crossed upright planes."""
    lifts = np.repeat(np.outer(_HEIGHTS, [0, 0, 1]), 2, axis=0)
    source, target = ((centres[:, None] + lifts).reshape(-1, 3) for centres in (ours, theirs))
    normal = np.tile(np.eye(3)[:2], (len(source) // 2, 1))
    variance = np.full(len(source), len(_HEIGHTS) * _AXIS_SIGMA**2)
    return SharedPlanes(Pairs(source, target, normal), variance, np.zeros(len(source)), size)
