"""Adjusting many scans together from the fits of their pairs, so that loops close."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.linalg import eigh
from scipy.sparse import coo_matrix
from scipy.sparse.csgraph import connected_components

from scanweld.align.auto.evaluation import PoseCovariance
from scanweld.align.icp.degeneracy import Directions, all_motions
from scanweld.align.icp.loop import ORIGIN
from scanweld.arrays import Floats, Mask
from scanweld.geometry.rigid import invert, matrix_to_motion, motion_to_matrix, recentre, skew

_CONSTRAINED = 0.01  # the share of one pair's say in a direction that fixes it
_HOLD = 1e6  # the weight that holds a weak direction, per square metre
_MOST_ITERATIONS = 10  # the turns are small, so a few do
_CONVERGED = 1e-8  # metres or radians, far below any scan's noise


@dataclass(frozen=True, eq=False)
class Edge:
    """A fitted pair. `matrix` takes the second scan to the first, and `covariance` is about the origin."""

    first: int
    second: int
    matrix: Floats
    covariance: PoseCovariance

    def gap(self, poses: Sequence[Floats]) -> Floats:
        """The motion from the pair's own fit to where `poses` put it."""
        return matrix_to_motion(invert(poses[self.first]) @ poses[self.second] @ invert(self.matrix), ORIGIN)

    def misclosure(self, poses: Sequence[Floats]) -> float:
        """The RMS displacement of the overlap that the gap makes, in the directions that the pair fixes."""
        directions = self.covariance.directions
        return float(np.linalg.norm(directions.constrained.T @ directions.metric @ self.gap(poses)))


@dataclass(frozen=True, eq=False)
class NetworkSolution:
    """Each scan's matrix, the covariance of a motion about the origin, and the motions that nothing fixes."""

    poses: list[Floats]
    connected: Mask
    covariances: list[Floats]
    unconstrained: list[Floats]


def tied_to_first(edges: Sequence[Edge], count: int) -> Mask:
    ends = np.reshape([(edge.first, edge.second) for edge in edges], (-1, 2)).astype(int).T
    labels = connected_components(coo_matrix((np.ones(len(edges)), tuple(ends)), (count, count)), directed=False)[1]
    return labels == labels[0]


def adjust_poses(edges: Sequence[Edge], centres: Floats, free: Mask) -> NetworkSolution:
    """Least squares with the first scan fixed. Scans that no chain of edges ties to it stay where they are."""
    count = len(centres)
    connected = tied_to_first(edges, count)
    edges = [edge for edge in edges if connected[edge.first]]
    holds, unconstrained = _hold_unconstrained(edges, count, free)
    unknown = np.outer(connected & (np.arange(count) > 0), free).ravel()
    informations = [edge.covariance.information(ORIGIN) for edge in (*edges, *holds)]
    poses: list[Floats] = [np.eye(4) for _ in centres]
    for _ in range(_MOST_ITERATIONS):
        normal, gradient, squares = np.zeros((count, 6, count, 6)), np.zeros((count, 6)), 0.0
        for edge, information in zip((*edges, *holds), informations, strict=True):
            gap = edge.gap(poses)
            squares += float(gap @ information @ gap)
            sides = [
                (scan, sign * _into(poses[edge.first], poses[scan], centres[scan]))
                for scan, sign in ((edge.first, -1), (edge.second, 1))
            ]
            for scan, rows in sides:
                gradient[scan] -= rows.T @ information @ gap
                for other, columns in sides:
                    normal[scan, :, other] += rows.T @ information @ columns
        reduced = normal.reshape(6 * count, -1)[np.ix_(unknown, unknown)]
        steps = np.zeros(6 * count)
        steps[unknown] = np.linalg.solve(reduced, gradient.ravel()[unknown])
        poses = [
            motion_to_matrix(step, pose[:3, :3] @ centre + pose[:3, 3]) @ pose
            for step, pose, centre in zip(steps.reshape(-1, 6), poses, centres, strict=True)
        ]
        if np.abs(steps).max() < _CONVERGED:
            break
    redundancy = sum(edge.covariance.directions.constrained.shape[1] for edge in (*edges, *holds)) - unknown.sum()
    covariance = np.zeros((6 * count, 6 * count))
    covariance[np.ix_(unknown, unknown)] = np.linalg.inv(reduced) * max(1, squares / max(redundancy, 1))
    blocks = covariance.reshape(count, 6, count, 6)
    covariances: list[Floats] = [
        recentre(-centre) @ blocks[n, :, n] @ recentre(-centre).T for n, centre in enumerate(centres)
    ]
    return NetworkSolution(poses, connected, covariances, unconstrained)


def _into(frame: Floats, pose: Floats, centre: Floats) -> Floats:
    """Restates a scan's small motion about its moved centre as one about the origin of the scan with pose `frame`."""
    back = invert(frame) @ pose
    turn = np.zeros((6, 6))
    turn[:3, :3] = turn[3:, 3:] = frame[:3, :3].T
    turn[:3, 3:] = skew(back[:3, :3] @ centre + back[:3, 3]) @ frame[:3, :3].T
    return turn


def _hold_unconstrained(edges: Sequence[Edge], count: int, free: Mask) -> tuple[list[Edge], list[Floats]]:
    """Edges that keep what no pair fixes at its start, and each scan's weak motions relative to the first.

    Scans are joined into ever larger groups, the best-fixed joint first. A joint may be fixed by several pairs
    together. Small eigenvalues of the whole system could not tell a weak direction from the bending of a long chain.
    """
    group = np.arange(count)
    holds: list[Edge] = []
    play: list[Floats] = [np.zeros((6, 0)) for _ in range(count)]  # relative to the lowest scan of the group
    for edge in edges:
        if not edge.covariance.directions.unconstrained.size:
            low, high = sorted(group[[edge.first, edge.second]])
            group[group == high] = low
    while True:
        joints: dict[tuple[int, ...], list[Edge]] = {}
        for edge in edges:
            if group[edge.first] != group[edge.second]:
                joints.setdefault(tuple(sorted(group[[edge.first, edge.second]])), []).append(edge)
        if not joints:
            return holds, play
        unconstrained = {key: _unconstrained_motions(members, free) for key, members in joints.items()}
        low, high = key = min(unconstrained, key=lambda key: (unconstrained[key].shape[1], key))
        edge, motions = joints[key][0], unconstrained[key]
        if motions.size:
            held = Directions(motions, np.zeros((6, 0)), edge.covariance.directions.metric)
            holds.append(Edge(edge.first, edge.second, np.eye(4), PoseCovariance(held, motions @ motions.T / _HOLD)))
        inherited = np.hstack([motions, play[edge.first], play[edge.second]])
        for scan in np.flatnonzero(group == high):
            play[scan] = np.hstack([play[scan], inherited])
        group[group == high] = low


def _unconstrained_motions(edges: Sequence[Edge], free: Mask) -> Floats:
    """The free motions that none of the edges fixes, orthonormal under the first one's metric."""
    fixed = np.hstack([edge.covariance.directions.metric @ edge.covariance.directions.constrained for edge in edges])
    basis = all_motions(edges[0].covariance.directions.metric, free)
    say, mixes = eigh(basis.T @ fixed @ fixed.T @ basis)
    return basis @ mixes[:, say < _CONSTRAINED]


def split_motions(unconstrained: Floats, metric: Floats, free: Mask) -> Directions:
    """The free motions as constrained and unconstrained ones, given any columns that span the latter."""
    basis = all_motions(metric, free)
    coordinates = basis.T @ metric @ unconstrained
    coordinates /= np.maximum(np.linalg.norm(coordinates, axis=0), 1e-12)
    say, mixes = eigh(coordinates @ coordinates.T)
    return Directions(basis @ mixes[:, say < _CONSTRAINED], basis @ mixes[:, say >= _CONSTRAINED], metric)
