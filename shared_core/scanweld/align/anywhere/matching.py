"""Bringing one sketch to rest on another, from a place that is right to a few voxels."""

from __future__ import annotations

import numpy as np

from scanweld.align.anywhere.sketch import Sketch
from scanweld.align.icp.loop import Pairs, iterate
from scanweld.arrays import Floats, Ints, Mask
from scanweld.geometry.losses import cauchy_weights
from scanweld.geometry.neighbours import TreeSearch
from scanweld.geometry.rigid import transform
from scanweld.geometry.sampling import spread_indices

BESIDE = 1.5  # voxels between partners on one surface
_PROBES = 200  # of each kind, so that a few cross walls weigh as much as all the ground
_SHRINK = 0.6  # of the gate per iteration
_SPARE_ITERATIONS = 3  # to come to rest once the gate has shrunk
_PARALLEL = 0.9  # the cosine of 26 degrees
_CLOSE_VOXELS, _CLOSE_SIGMAS = 0.1, 2  # surfaces coincide within this much of a voxel, plus so many times their noise
_CLUTTER_WEIGHT = 0.05  # of a face's, so that clutter decides only what faces leave open


def closeness(first: Sketch, second: Sketch) -> float:
    return _CLOSE_VOXELS * first.size + _CLOSE_SIGMAS * float(np.hypot(first.noise, second.noise))


def settle(source: Sketch, target: Sketch, start: Floats, gate: float) -> Floats:
    """ICP with a gate that shrinks from `gate`. Raises `FitError` if nothing lies within it."""
    close, size = closeness(source, target), source.size
    steps = max(int(np.ceil(np.log(close / gate) / np.log(_SHRINK))), 1)

    def probes(points: Floats, rows: Ints, search: TreeSearch) -> Ints:
        rows = rows[spread_indices(len(rows), 4 * _PROBES)]
        rows = rows[search.nearest(transform(start, points[rows]), gate + size)[1] >= 0]
        return rows[spread_indices(len(rows), _PROBES)]

    faces = np.concatenate([probes(source.faces, rows, target.search) for rows in source.sides])
    clutter = source.clutter[probes(source.clutter, np.arange(len(source.clutter)), target.clutter_search)]

    def match(matrix: Floats, iteration: int) -> Pairs:
        limit = max(gate * _SHRINK**iteration, close)
        pairs, valid = pair_faces(source, faces, target, matrix, limit + BESIDE * size)
        pairs = Pairs(pairs.source, pairs.target, pairs.normal, cauchy_weights(pairs.distances(), limit / 2))[valid]
        moved = transform(matrix, clutter)
        index = target.clutter_search.nearest(moved, max(limit, size))[1]
        found = index >= 0
        return Pairs.join(
            [pairs, Pairs(moved[found], target.clutter[index[found]], None, np.full(found.sum(), _CLUTTER_WEIGHT))]
        )

    return iterate(
        match, start=start, min_iterations=steps, max_iterations=steps + _SPARE_ITERATIONS, precision=close / 5
    ).matrix


def pair_faces(ours: Sketch, rows: Ints, theirs: Sketch, matrix: Floats, reach: float) -> tuple[Pairs, Mask]:
    """Each of our faces with the nearest of theirs, and whether the two can be one surface."""
    points = transform(matrix, ours.faces[rows])
    index = theirs.search.nearest(points, reach)[1]
    normals = theirs.face_normals[index]
    alike = np.einsum("ij,ij->i", ours.face_normals[rows] @ matrix[:3, :3].T, normals)
    # A surface seen from opposite sides is two: the faces of a wall, or the walls of an alley.
    alike = np.where(ours.sided[rows] & theirs.sided[index], alike, np.abs(alike))
    return Pairs(points, theirs.faces[index], normals), (index >= 0) & (alike > _PARALLEL)
