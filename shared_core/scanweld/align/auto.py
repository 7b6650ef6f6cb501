"""The default method, which also checks the results of all the others."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from scanweld.align.capture import Capture, Placement
from scanweld.align.directions import Directions, all_motions, displacement_metric, find_directions
from scanweld.align.loop import Pairs, separation
from scanweld.align.outlines import find_slide
from scanweld.align.patches import Patches, make_patches
from scanweld.align.pole_votes import match_poles
from scanweld.align.prepare import FEWEST_POINTS, crop_to
from scanweld.align.shared_planes import SharedPlanes, close_gaps, find_shared_planes
from scanweld.arrays import Floats
from scanweld.errors import FitError
from scanweld.geometry.moments import Moments, voxel_moments
from scanweld.geometry.rigid import motion_to_matrix, transform, translation
from scanweld.geometry.sampling import sample
from scanweld.parallel import ordered_map
from scanweld.progress import SILENT, Tracker

MOST_POINTS = 3_000_000  # of each cloud, near the other; more would not change the result
_FEWEST_PLANES = 12
_REMEDY = "Check that they show the same place in the same coordinate system, or give an initial matrix."


@dataclass(frozen=True, eq=False)
class Registration:
    """A fit of all six components that passed the checks. `planes` are moved by `matrix` already.

    `equals` are other matrices that fit about as well. `share_used` is the share of the source that lay near enough
    to the target to be in `patches`.
    """

    matrix: Floats
    planes: SharedPlanes
    directions: Directions
    iterations: int
    stop_reason: str
    patches: tuple[Patches, Patches]
    share_used: float
    equals: tuple[Floats, ...] = ()


def register(source: Floats, target: Floats, search_distance: float, tracker: Tracker = SILENT) -> Registration:
    """Capture, refine, and check. If the check fails, start again from other places before giving up."""
    scene = _Scene(source, target, search_distance, tracker.part("", 0, 0.3))
    failures, tried = [], []
    for start in tracker.over(list(_starts(scene.capture))):
        try:
            placement, equals = scene.capture.improve(scene.capture.settle(start, scene.capture.first_gate))
            if any(separation(placement.matrix, other, scene.capture.probes) < scene.size for other in tried):
                continue
            tried.append(placement.matrix)
            scene.capture.check(placement)
            found = replace(scene.refine(placement), equals=tuple(equal.matrix for equal in equals))
            found = scene.fix_by_outlines(found) or scene.fix_by_poles(found) or found
            scene.capture.check(scene.capture.weigh(found.matrix))
            return found
        except FitError as failure:
            failures.append(failure)
    raise failures[0]


def _starts(capture: Capture) -> Iterator[Floats]:
    """The given place, then places round it, then turns about the vertical."""
    yield np.eye(4)
    centre = capture.probes.mean(axis=0)
    for axis in capture.axes:
        for sign in (1, -1):
            yield translation(sign * 0.7 * capture.search_distance * axis)
    for degrees in (6, -6, 13, -13):
        yield motion_to_matrix(np.array([0, 0, 0, 0, 0, np.radians(degrees)]), centre)


class _Scene:
    """The parts of two clouds that lie near each other."""

    def __init__(self, source: Floats, target: Floats, search_distance: float, tracker: Tracker) -> None:
        self.tracker, self.reach = tracker, 3 * search_distance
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
        self.capture = Capture(*self.patches, search_distance, tracker)
        self.size = self.capture.size / 2
        self._target_moments: Moments | None = None

    def refine(self, placement: Placement) -> Registration:
        """Close the gaps between shared planes. If that moved the source far, the voxels are filled again."""
        matrix, iterations, directions = placement.matrix, placement.iterations, None
        for _ in range(5):
            planes = self._shared_planes(matrix)
            points = sample(planes.pairs.source, 500)
            basis = all_motions(displacement_metric(points)) if directions is None else directions.firm
            fit = close_gaps(planes, basis, self.capture.closeness / 2)
            iterations += fit.iterations
            planes = planes.moved(fit.matrix)
            directions = find_directions(planes)
            if not directions.firm.size:
                raise FitError(f"The fit failed: the clouds' surfaces do not coincide anywhere. {_REMEDY}")
            closed = fit.matrix @ matrix
            previous, matrix = matrix, directions.hold(closed)
            if separation(matrix, previous, points) < 0.1 * self.size:
                break
        planes = planes.moved(matrix @ np.linalg.inv(closed))
        return Registration(matrix, planes, directions, iterations, fit.stop_reason, self.patches, self.share_used)

    def fix_by_outlines(self, found: Registration) -> Registration | None:
        """If one slide is all that is left open, the ends of beams and pillars may fix it."""
        shifts, turns = found.directions.shifts_and_turns()
        if len(shifts) != 1 or len(turns):
            return None
        along = shifts[0]
        across = np.cross(along, self.capture.axes[np.argmin(np.abs(self.capture.axes[:2] @ along))])
        across /= np.linalg.norm(across)
        axes = np.array([across, np.cross(along, across), along])
        slide = find_slide(transform(found.matrix, self.source), self.target, axes, self.size, self.reach, self.tracker)
        if slide is None:
            return None
        matrix = translation(slide.distance * along) @ found.matrix
        places = np.tile(found.planes.pairs.target.mean(axis=0), (_FEWEST_PLANES, 1))
        pairs = Pairs(places, places, np.tile(along, (len(places), 1)))
        ends = SharedPlanes(pairs, np.full(len(places), len(places) * slide.sigma**2), np.zeros(len(places)), self.size)
        equals = [translation(distance * along) @ found.matrix for distance in slide.equals]
        return self._with_anchors(found, matrix, ends, equals)

    def fix_by_poles(self, found: Registration) -> Registration | None:
        if not found.directions.touched()[:2].any():
            return None
        source = transform(found.matrix, self.source)
        poles = match_poles(source, self.target, found.directions, self.size, self.reach, self.tracker)
        if poles is None:
            return None
        step = close_gaps(poles.axes, found.directions.weak, self.size).matrix
        equals = [equal @ found.matrix for equal in poles.equals]
        return self._with_anchors(found, step @ poles.matrix @ found.matrix, poles.axes.moved(step), equals)

    def _with_anchors(
        self, found: Registration, matrix: Floats, anchors: SharedPlanes, equals: list[Floats]
    ) -> Registration:
        """Fit once more at `matrix`, where `anchors` fix what the planes leave open."""
        planes = self._shared_planes(matrix).blind_to(found.directions.shifts_and_turns()[0]).join(anchors)
        fit = close_gaps(planes, all_motions(found.directions.metric), self.capture.closeness / 2)
        planes = planes.moved(fit.matrix)
        directions = find_directions(planes)
        matrix, iterations = directions.hold(fit.matrix @ matrix), found.iterations + fit.iterations
        return replace(
            found, matrix=matrix, planes=planes, directions=directions, iterations=iterations, equals=tuple(equals)
        )

    def _shared_planes(self, matrix: Floats) -> SharedPlanes:
        def moments(is_source: bool) -> Moments:
            if is_source:
                return voxel_moments(self.source, self.size, matrix)
            return self._target_moments or voxel_moments(self.target, self.size)

        source, self._target_moments = ordered_map(moments, (True, False), self.tracker)
        planes = find_shared_planes(source, self._target_moments)
        if len(planes) < _FEWEST_PLANES:
            raise FitError(f"The clouds do not overlap: they share only {len(planes)} pieces of surface. {_REMEDY}")
        return planes
