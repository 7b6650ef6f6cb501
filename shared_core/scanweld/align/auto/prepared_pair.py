"""Two clouds made ready for `auto`, and its refinement from a coarse place to a final one."""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from scanweld.align.auto.coarse import THIN, CoarseRegistration, PoseCandidate
from scanweld.align.icp.degeneracy import (
    ConstrainingPlanes,
    Directions,
    all_motions,
    displacement_metric,
    find_directions,
)
from scanweld.align.icp.loop import ORIGIN, separation
from scanweld.align.icp.patches import ScanPatches, make_patches, planar_voxels
from scanweld.align.icp.prepare import FEWEST_POINTS, crop_to
from scanweld.align.icp.shared_planes import SharedPlanes, close_gaps, find_shared_planes
from scanweld.arrays import Floats
from scanweld.errors import FitError
from scanweld.geometry.moments import VoxelMoments, voxel_moments
from scanweld.geometry.rigid import invert, matrix_to_motion, plane_jacobian
from scanweld.geometry.sampling import sample
from scanweld.parallel import ordered_map
from scanweld.progress import Tracker

MOST_POINTS = 3_000_000  # of each cloud, near the other; more would hardly change the result
_FEWEST_PLANES = 12  # twice the unknowns
_MOST_RIVALS = 3  # each costs a refinement
_REMEDY = "Check that they show the same place in the same coordinate system, or give an initial matrix."
_AS_MANY = 0.8  # of the agreeing patches, which a rival has to keep
_AS_CLEAN = 0.15  # of the agreement, which a rival may lose
_SURE_GAIN = 1.5  # times the support: the rival wins
_EQUAL_GAIN = 0.7  # about the inverse: neither wins
_MOST_REFILLS = 8  # one or two do, unless few planes pull
_LEAST_SLACK = 15  # the loss starts no narrower than a voxel over this, even for clouds without noise
_STRONG_PULL = 0.01  # the mean squared slope along a motion, as if one plane in a hundred faced it
SETTLED_STRONG = 0.1  # voxels; see `_settled`
_SETTLED_WEAK = 0.003  # voxels, where few planes pull
_SAME_PLACE = 0.3  # voxels; nearer fits share their planes


@dataclass(frozen=True, eq=False)
class Registration:
    """A fit of all six components. `planes` are moved by `matrix` already.

    `equals` are other matrices that fit about as well. `share_used` is the share of the source that lay near enough
    to the target to be in `patches`. `agreement` is that of `PoseCandidate`, and `conflict` that of `PlaceEvidence`,
    if it was measured.
    """

    matrix: Floats
    planes: SharedPlanes
    directions: Directions
    iterations: int
    stop_reason: str
    patches: tuple[ScanPatches, ScanPatches]
    share_used: float
    equals: tuple[Floats, ...] = ()
    agreement: float = 1.0
    conflict: float = 0.0


class PreparedPair:
    """The parts of two clouds that lie near each other. `size` is that of the fine voxels."""

    def __init__(self, source: Floats, target: Floats, search_distance: float, tracker: Tracker) -> None:
        self.tracker = tracker
        near = list(ordered_map(lambda pair: crop_to(*pair, 2 * search_distance), [(source, target), (target, source)]))
        if min(map(len, near)) < FEWEST_POINTS:
            apart = np.linalg.norm(sample(source, 1000).mean(axis=0) - sample(target, 1000).mean(axis=0))
            raise FitError(f"The clouds do not overlap: their centres are {apart:,.1f} m apart. {_REMEDY}")
        self.share_used = len(near[0]) / len(source)
        self.source, self.target = (sample(cloud, MOST_POINTS) for cloud in near)
        self.patches = make_patches(self.source, self.target, tracker)
        if min(map(len, self.patches)) < _FEWEST_PLANES:
            raise FitError(
                "The clouds have too few smooth surfaces near each other to match. "
                f"They may be too sparse, or all vegetation. {_REMEDY}"
            )
        self.coarse = CoarseRegistration(*self.patches, search_distance, tracker)
        self.size = self.coarse.size / 2
        self._target_moments: dict[float, VoxelMoments] = {}
        self._source_moments: dict[float, tuple[VoxelMoments, Floats]] = {}  # the latest, and under which matrix

    def choose(self, candidate: PoseCandidate, equals: Sequence[PoseCandidate]) -> Registration:
        """Refine a place, and those that patches could not tell from it."""
        found = self._refine_unslid(candidate) or self.refine(candidate.matrix, candidate.iterations)
        return self.challenge(found, [equal.matrix for equal in equals])

    def _refine_unslid(self, candidate: PoseCandidate) -> Registration | None:
        """Along an axis that nothing faces, ICP slides at random. Sliding back first spares a refill of the voxels."""
        if (start := self.coarse.without_idle_slide(candidate)) is None:
            return None
        with suppress(FitError):
            found = self.refine(start, candidate.iterations)
            shifts, turns = found.directions.shifts_and_turns()
            if len(shifts) == 1 and not len(turns):
                return found
        return None

    def challenge(self, best: Registration, matrices: Sequence[Floats]) -> Registration:
        """Keep `best`, unless one of `matrices` refines to clearly more support. Of equals, the nearest wins."""
        equals = list(best.equals)
        for matrix in sorted(matrices, key=_travel)[:_MOST_RIVALS]:
            try:
                rival = self.refine(matrix, best.iterations, most_open=best.directions.unconstrained.shape[1])
            except FitError:
                continue
            ours, theirs = self.coarse.weigh(best.matrix), self.coarse.weigh(rival.matrix)
            if theirs.agrees.sum() < _AS_MANY * ours.agrees.sum() or theirs.agreement() < ours.agreement() - _AS_CLEAN:
                continue  # it gains on one side by giving up another
            gain = _gain(rival, best)
            # A long wall can meet the next one and outweigh all else, so a sound place is given up only to a better.
            is_sound = ours.agrees.min() >= THIN and ours.score() > theirs.score()
            if gain > _SURE_GAIN and not is_sound:
                best, equals = rival, []
            elif gain > _EQUAL_GAIN:
                best, other = sorted([best, rival], key=lambda found: _travel(found.matrix))
                equals.append(other.matrix)
        return replace(best, equals=tuple(equals))

    def refine(
        self, matrix: Floats, iterations: int = 0, size: float | None = None, most_open: int = 5
    ) -> Registration:
        """Close the gaps between shared planes. If that moved the source far, the voxels are filled again.

        It gives up at a place that leaves more than `most_open` directions open.
        """
        basis = None
        for _ in range(_MOST_REFILLS):
            planes = self.shared_planes(matrix, size)
            if basis is None:
                basis = all_motions(displacement_metric(sample(planes.pairs.source, 500)))
            fit = close_gaps(planes, basis, max(self.coarse.closeness / 2, planes.size / _LEAST_SLACK))
            iterations += fit.iterations
            directions = find_directions(planes.moved(fit.matrix))
            if directions.unconstrained.shape[1] > most_open:
                raise FitError(f"The fit failed: the clouds' surfaces do not coincide anywhere. {_REMEDY}")
            previous, matrix, basis = matrix, directions.hold(fit.matrix @ matrix), directions.constrained
            # One open slide leaves the planes as they are, so only a long way along it calls for new ones.
            slid = directions.hold(matrix, previous) if directions.unconstrained.shape[1] == 1 else matrix
            step, fixed_step = (separation(moved, previous, self.coarse.probes) for moved in (matrix, slid))
            if step < _SAME_PLACE * planes.size and fixed_step < _settled(planes, directions):
                break
        planes = planes.moved(matrix @ invert(previous))
        return Registration(matrix, planes, directions, iterations, fit.stop_reason, self.patches, self.share_used)

    def shared_planes(self, matrix: Floats, size: float | None = None) -> SharedPlanes:
        side = size or self.size

        def moments(is_source: bool) -> VoxelMoments:
            if is_source:
                return voxel_moments(self.source, side, matrix)
            return self._target_moments.get(side) or voxel_moments(self.target, side)

        source, self._target_moments[side] = ordered_map(moments, (True, False), self.tracker)
        self._source_moments[side] = source, matrix
        planes = find_shared_planes(source, self._target_moments[side])
        if len(planes) < _FEWEST_PLANES:
            raise FitError(f"The clouds do not overlap: they share only {len(planes)} pieces of surface. {_REMEDY}")
        return planes

    def small_patches(self) -> tuple[ScanPatches, ScanPatches]:
        """Patches in the fine voxels, which a refinement has filled already."""
        source, matrix = self._source_moments[self.size]
        return planar_voxels(source).moved(invert(matrix)), planar_voxels(self._target_moments[self.size])


def _travel(matrix: Floats) -> float:
    return float(np.linalg.norm(matrix[:3, 3]))


def _settled(planes: SharedPlanes, directions: Directions) -> float:
    """The step below which refilling the voxels is not worth it.

    The noise of the normals ties the source to where the voxels were filled. That matters where few planes pull.
    """
    points, _, normal, _ = planes.pairs.rows()
    pull = np.average(
        (plane_jacobian(points, normal) @ directions.constrained) ** 2, axis=0, weights=1 / planes.variance
    )
    return planes.size * (SETTLED_STRONG if pull.min() > _STRONG_PULL else _SETTLED_WEAK)


def _gain(rival: Registration, best: Registration) -> float:
    """How many times the support of `best` the rival has, along the motion between them. Zero for the same place."""
    if rival.directions.unconstrained.size != best.directions.unconstrained.size:
        return np.inf if rival.directions.unconstrained.size < best.directions.unconstrained.size else 0.0
    motion = matrix_to_motion(rival.matrix @ invert(best.matrix), ORIGIN)
    apart = np.sqrt(motion @ best.directions.metric @ motion)
    if apart < _SAME_PLACE * best.planes.size:
        return 0.0
    ours, theirs = (ConstrainingPlanes(found.planes).support(motion / apart) for found in (best, rival))
    return theirs / max(ours, 1e-9)
