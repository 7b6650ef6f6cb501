"""What speaks for and against one place of a sketch on another."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from scanweld.align.anywhere.matching import BESIDE, closeness, pair_faces
from scanweld.align.anywhere.sketch import LEVEL, Sketch
from scanweld.arrays import Floats, Ints
from scanweld.geometry.rigid import invert, transform
from scanweld.geometry.sampling import spread_indices

_WITNESSES = 2500  # of each kind and cloud, which count a share to about a hundredth
_FACES = 0.6  # the cosine of 53 degrees: a surface holds a slide that it faces so much
_TOUCHES = 0.5  # voxels between the means of two clouds on one trunk or branch
_ASIDE = 2.5  # voxels: so far off, clutter touches only by chance
_LEAST_OVERLAP = 0.1  # of the less extensive cloud's upright surfaces
_FEWEST_SUPPORTERS = 150  # voxels; fewer coincide by chance
_CONFLICT_PER_OVERLAP = 0.25  # changes are forgiven as far as the overlap makes a chance fit unlikely
_MOST_CONFLICT = 0.15
_CONFLICT_POWER = 6  # so that a tenth in conflict halves the score
_RIVAL_SCORE = 0.35  # a true place may overlap this much less than a false one in a scene that repeats
_MORE_CONFLICT, _CONFLICT_SLACK = 2.0, 0.01  # a rival is refuted by so many times the conflict, plus this


@dataclass(frozen=True)
class PlaceEvidence:
    """Counts of voxels, from both clouds.

    `support` counts those that coincide, but for level surfaces, which do so in any place. `grip` counts those of them
    that hold the weakest slide. `conflicts` counts those that lie where the other cloud shows free space. `overlap` is
    the share of what could give support that does, in the cloud where that is more.
    """

    support: float = 0.0
    grip: float = 0.0
    conflicts: float = 0.0
    overlap: float = 0.0

    def __add__(self, other: PlaceEvidence) -> PlaceEvidence:
        """The evidence of two pairs of scans on one place."""
        return PlaceEvidence(
            self.support + other.support,
            self.grip + other.grip,
            self.conflicts + other.conflicts,
            max(self.overlap, other.overlap),
        )

    @property
    def conflict(self) -> float:
        return self.conflicts / max(self.support + self.conflicts, 1)

    @property
    def score(self) -> float:
        return float(np.sqrt(self.support * (self.grip + 1)) * (1 - self.conflict) ** _CONFLICT_POWER)

    @property
    def is_sound(self) -> bool:
        enough = self.support >= _FEWEST_SUPPORTERS and self.overlap >= _LEAST_OVERLAP
        return enough and self.conflict <= min(_CONFLICT_PER_OVERLAP * self.overlap**1.5, _MOST_CONFLICT)

    def rivals(self, best: PlaceEvidence) -> bool:
        """Whether this place may be the true one, though `best` scores higher."""
        is_refuted = self.conflict > _MORE_CONFLICT * best.conflict + _CONFLICT_SLACK
        return self.is_sound and not is_refuted and self.score > _RIVAL_SCORE * best.score


def weigh(source: Sketch, target: Sketch, matrix: Floats) -> PlaceEvidence:
    """`matrix` takes the source's points to the target's."""
    sides = ((source, target, matrix, matrix[:3, :3]), (target, source, invert(matrix), np.eye(3)))
    normals, weights, conflicts, clutter, overlap = [], [], 0.0, 0.0, 0.0
    for ours, theirs, into, to_target in sides:
        is_upright = np.abs(ours.face_normals @ (to_target.T @ target.up)) < LEVEL
        touching = _touching_clutter(ours, theirs, into)
        for supports in (True, False):
            rows, weight = _witnesses(ours.faces, np.flatnonzero(is_upright == supports), theirs, into)
            pairs, valid = pair_faces(ours, rows, theirs, into, BESIDE * ours.size)
            agrees = valid & (np.abs(pairs.distances()) < closeness(ours, theirs))
            turned = ours.face_normals[rows[~agrees]] @ into[:3, :3].T
            conflicts += weight * int(theirs.free_space.sees_through(pairs.source[~agrees], turned).sum())
            if supports:
                normals.append(ours.face_normals[rows[agrees]] @ to_target.T)
                weights.append(np.full(agrees.sum(), weight))
        clutter += touching
        faces, count = float(weights[-1].sum()), int(is_upright.sum())
        overlap = max(
            overlap, faces / max(count, _FEWEST_SUPPORTERS), (faces + touching) / max(count + len(ours.clutter), 1)
        )
    weight_of = np.concatenate(weights)
    return PlaceEvidence(
        float(weight_of.sum()) + clutter,
        _grip(np.vstack(normals), weight_of, target.up) + clutter / 2,
        conflicts,
        overlap,
    )


def _witnesses(points: Floats, rows: Ints, theirs: Sketch, into: Floats) -> tuple[Ints, float]:
    """An even sample of the `rows` that lie within the other cloud's reach, and how many each stands for."""
    if len(rows) > 4 * _WITNESSES:
        offsets = points[rows] - invert(into)[:3, 3]
        rows = rows[np.einsum("ij,ij->i", offsets, offsets) < theirs.radius**2]
    chosen = rows[spread_indices(len(rows), _WITNESSES)]
    return chosen, len(rows) / max(len(chosen), 1)


def _touching_clutter(ours: Sketch, theirs: Sketch, into: Floats) -> float:
    """How many more voxels of poles, trunks and crowns touch the other cloud's here than a little aside."""
    rows, weight = _witnesses(ours.clutter, np.arange(len(ours.clutter)), theirs, into)
    if not len(rows) or not len(theirs.clutter):
        return 0.0
    points = transform(into, ours.clutter[rows])
    bearing = np.arange(len(points))  # radians, so all round
    aside = _ASIDE * ours.size * np.c_[np.cos(bearing), np.sin(bearing)] @ theirs.upright[:2]
    here, by_chance = (
        int((theirs.clutter_search.nearest(places, _TOUCHES * ours.size)[1] >= 0).sum())
        for places in (points, points + aside)
    )
    return weight * max(here - by_chance, 0)


def _grip(normals: Floats, weights: Floats, up: Floats) -> float:
    level = normals - np.outer(normals @ up, up)
    level /= np.linalg.norm(level, axis=1, keepdims=True)
    weakest = np.linalg.eigh((level.T * weights) @ level - np.outer(up, up))[1][:, 1]
    return float(weights[np.abs(level @ weakest) > _FACES].sum())
