"""What speaks for and against one place of a sketch on another."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from scanweld.align.anywhere.matching import BESIDE, PARALLEL, closeness, loosest_slide, pair_faces
from scanweld.align.anywhere.sketch import LEVEL, Sketch
from scanweld.arrays import Floats, Ints
from scanweld.geometry.rigid import invert, transform
from scanweld.geometry.sampling import spread_indices
from scanweld.geometry.vectors import row_dots

_WITNESSES = 2500  # of each kind and cloud, which count a share to about a hundredth
_FACES = 0.6  # the cosine of 53 degrees: a surface holds a slide that it faces so much
_TOUCHES = 0.5  # voxels between the means of two clouds on one trunk or branch
_ASIDE = 2.5  # voxels: so far off, clutter touches only by chance
_SAME_STATION = 1.5  # voxels between two scanners, within which their scan lines touch whatever they fall on
_FEWEST_UPRIGHT = 150  # voxels; a cloud with fewer is not taken to overlap fully by them
_CONFLICT_POWER = 6  # so that a tenth in conflict halves the score


@dataclass(frozen=True)
class PlaceEvidence:
    """Counts of voxels, from both clouds.

    `support` counts those that coincide, but for level surfaces, which do so in any place. `grip` counts those of them
    that hold the loosest slide. `conflicts` counts those that lie where the other cloud shows free space. `overlap` is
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


@dataclass(frozen=True, eq=False)
class Placement:
    """`matrix` takes the points of the source's sketch to those of the target's."""

    matrix: Floats
    evidence: PlaceEvidence


def weigh(source: Sketch, target: Sketch, matrix: Floats) -> PlaceEvidence:
    """`matrix` takes the source's points to the target's."""
    sides = ((source, target, matrix, matrix[:3, :3]), (target, source, invert(matrix), np.eye(3)))
    normals, weights, uprights, conflicts, back_to_back = [], [], [], 0.0, 0.0
    for ours, theirs, into, to_target in sides:
        is_upright = np.abs(ours.face_normals @ (to_target.T @ target.up)) < LEVEL
        uprights.append(int(is_upright.sum()))
        for supports in (True, False):
            rows, weight = _witnesses(ours.faces, np.flatnonzero(is_upright == supports), theirs, into)
            pairs, cosines = pair_faces(ours, rows, theirs, into, BESIDE * ours.size)
            is_close = np.abs(pairs.distances()) < closeness(ours, theirs)
            agrees = is_close & (cosines > PARALLEL)
            turned = ours.face_normals[rows[~agrees]] @ into[:3, :3].T
            conflicts += weight * int(theirs.free_space.sees_through(pairs.source[~agrees], turned).sum())
            if supports:
                normals.append(ours.face_normals[rows[agrees]] @ to_target.T)
                weights.append(np.full(agrees.sum(), weight))
                back_to_back += weight * int((is_close & (cosines < -PARALLEL)).sum())
    level, weight_of = np.vstack(normals), np.concatenate(weights)
    level -= np.outer(level @ target.up, target.up)
    level /= np.linalg.norm(level, axis=1, keepdims=True)
    along = loosest_slide(level, weight_of, target.up)
    support, grip, overlap = float(weight_of.sum()), float(weight_of[np.abs(level @ along) > _FACES].sum()), 0.0
    edges = 0.0
    is_apart = np.linalg.norm(transform(matrix, source.station) - target.station) > _SAME_STATION * source.size
    for (ours, theirs, into, _), slide, faces, count in zip(
        sides, (along, along @ matrix[:3, :3]), weights, uprights, strict=True
    ):
        touching, holding = _touching_clutter(ours, theirs, into, slide) if is_apart else (0.0, 0.0)
        support, edges = support + touching, edges + holding / 2  # clutter shares itself between two slides
        of_faces = faces.sum() / max(count, _FEWEST_UPRIGHT)
        overlap = max(overlap, of_faces, (faces.sum() + touching) / max(count + len(ours.clutter), 1))
    # Edges have no sides, so they also meet where a wall has been squeezed flat between two rooms.
    return PlaceEvidence(support, grip + max(edges - back_to_back, 0), conflicts, float(overlap))


def _witnesses(points: Floats, rows: Ints, theirs: Sketch, into: Floats) -> tuple[Ints, float]:
    """An even sample of the `rows` that lie within the other cloud's reach, and how many each stands for."""
    if len(rows) > 4 * _WITNESSES:
        offsets = points[rows] - invert(into)[:3, 3]
        rows = rows[row_dots(offsets, offsets) < theirs.radius**2]
    chosen = rows[spread_indices(len(rows), _WITNESSES)]
    return chosen, len(rows) / max(len(chosen), 1)


def _touching_clutter(ours: Sketch, theirs: Sketch, into: Floats, slide: Floats) -> tuple[float, float]:
    """How many more voxels of poles, edges and crowns touch the other cloud's here than a little aside.

    The second count is against a step along `slide`, which an edge that runs that way does not notice.
    """
    rows, weight = _witnesses(ours.clutter, np.arange(len(ours.clutter)), theirs, into)
    if not len(rows) or not len(theirs.clutter):
        return 0.0, 0.0
    points, bearing = transform(into, ours.clutter[rows]), np.arange(len(rows))  # radians, so all round
    around = np.c_[np.cos(bearing), np.sin(bearing)] @ theirs.upright[:2]

    def touching(steps: Floats) -> int:
        places = points + _ASIDE * ours.size * steps
        return int((theirs.clutter_search.nearest(places, _TOUCHES * ours.size)[1] >= 0).sum())

    here = touching(np.zeros(3))
    gain = max(here - touching(around), 0)
    held = min(max(here - touching(np.outer(np.sign(np.cos(bearing)), slide)), 0), gain) if gain else 0
    return weight * gain, weight * held
