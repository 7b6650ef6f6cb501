"""Bringing one sketch to rest on another, from a place that is right to a few voxels."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from scanweld.align.anywhere.sketch import WALL, Sketch
from scanweld.align.auto.peaks import pick_peaks
from scanweld.align.icp.loop import Pairs, iterate
from scanweld.arrays import Floats, Ints, Mask
from scanweld.geometry.losses import cauchy_weights
from scanweld.geometry.neighbours import TreeSearch
from scanweld.geometry.rigid import transform, translation
from scanweld.geometry.sampling import spread_indices
from scanweld.geometry.vectors import row_dots

BESIDE = 1.5  # voxels between partners on one surface
_PROBES = 200  # of each kind, so that a few cross walls weigh as much as all the ground
_SHRINK = 0.6  # of the gate per iteration
_SPARE_ITERATIONS = 3  # to come to rest once the gate has shrunk
PARALLEL = 0.9  # the cosine of 26 degrees
_CLOSE_VOXELS, _CLOSE_SIGMAS = 0.1, 2  # surfaces coincide within this much of a voxel, plus so many times their noise
_ACROSS = 0.8  # the cosine of 37 degrees between a face's normal and a slide that it measures
_IN_LINE = 16  # faces before or behind one: several walls, with a few voxels each
_FEWEST_VOTES = 20  # fewer come together by chance
_MOST_SLIDES = 3  # each costs a fit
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
        pairs, cosines = pair_faces(source, faces, target, matrix, limit + BESIDE * size)
        pairs = replace(pairs, weight=cauchy_weights(pairs.distances(), limit / 2))[cosines > PARALLEL]
        moved = transform(matrix, clutter)
        index = target.clutter_search.nearest(moved, max(limit, size))[1]
        found = index >= 0
        return Pairs.join(
            [pairs, Pairs(moved[found], target.clutter[index[found]], None, np.full(found.sum(), _CLUTTER_WEIGHT))]
        )

    return iterate(
        match, start=start, min_iterations=steps, max_iterations=steps + _SPARE_ITERATIONS, precision=close / 5
    ).matrix


def slides(source: Sketch, target: Sketch, matrix: Floats) -> Iterator[Floats]:
    """Other places along the street or corridor that `matrix` lines up: those where faces across it would meet."""
    size, faces, normals = source.size, transform(matrix, source.faces), source.face_normals @ matrix[:3, :3].T
    walls = np.flatnonzero(np.abs(normals @ target.up) < WALL)
    walls = walls[spread_indices(len(walls), 4 * _PROBES)]
    walls = walls[pair_faces(source, walls, target, matrix, BESIDE * size)[1] > PARALLEL]
    if not len(walls):
        return
    along = loosest_slide(normals[walls], np.ones(len(walls)), target.up)
    across = np.array([np.cross(along, target.up), target.up]).T
    ours, theirs = (np.flatnonzero(np.abs(n @ along) > _ACROSS) for n in (normals, target.face_normals))
    if not len(ours) or not len(theirs):
        return
    ours = ours[spread_indices(len(ours), 4 * _PROBES)]
    near = TreeSearch(target.faces[theirs] @ across).nearest(faces[ours] @ across, size, count=_IN_LINE)[1]
    ours, theirs = ours[np.nonzero(near >= 0)[0]], theirs[near[near >= 0]]
    meet = _cosines(normals[ours], target.face_normals[theirs], source.sided[ours] & target.sided[theirs]) > PARALLEL
    gaps = np.sort((target.faces[theirs] - faces[ours])[meet] @ along)
    if not len(gaps):
        return
    votes = np.searchsorted(gaps, gaps + size / 2, "right") - np.searchsorted(gaps, gaps - size / 2)
    for gap in pick_peaks(gaps, votes, enough=_FEWEST_VOTES, apart=2 * size, most=_MOST_SLIDES):
        yield translation(gap * along) @ matrix


def loosest_slide(normals: Floats, weights: Floats, up: Floats) -> Floats:
    """The level direction that surfaces with these normals face least."""
    level = normals - np.outer(normals @ up, up)
    return np.linalg.eigh((level.T * weights) @ level - np.outer(up, up))[1][:, 1]


def pair_faces(ours: Sketch, rows: Ints, theirs: Sketch, matrix: Floats, reach: float) -> tuple[Pairs, Floats]:
    """Each of our faces with the nearest of theirs, and the cosine between the two: zero if there is none."""
    points = transform(matrix, ours.faces[rows])
    index = theirs.search.nearest(points, reach)[1]
    normals = theirs.face_normals[index]
    cosines = _cosines(ours.face_normals[rows] @ matrix[:3, :3].T, normals, ours.sided[rows] & theirs.sided[index])
    return Pairs(points, theirs.faces[index], normals), cosines * (index >= 0)


def _cosines(ours: Floats, theirs: Floats, sided: Mask) -> Floats:
    """A surface seen from opposite sides is two: the faces of a wall, or the walls of an alley."""
    cosines = row_dots(ours, theirs)
    return np.where(sided, cosines, np.abs(cosines))
