"""What else may fix a direction that the planes leave open: small or sparse faces, outlines, poles, slopes."""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace

import numpy as np

from scanweld.align.auto.coarse import CoarseRegistration
from scanweld.align.auto.judgement import judge
from scanweld.align.auto.outlines import find_slide
from scanweld.align.auto.pole_votes import match_poles
from scanweld.align.auto.prepared_pair import PreparedPair, Registration
from scanweld.align.auto.sparse_faces import try_slides
from scanweld.align.icp.degeneracy import all_motions, find_directions
from scanweld.align.icp.loop import Pairs, separation
from scanweld.align.icp.patches import planar_voxels
from scanweld.align.icp.shared_planes import SharedPlanes, close_gaps
from scanweld.arrays import Floats
from scanweld.errors import FitError
from scanweld.geometry.rigid import transform, translation
from scanweld.parallel import ordered_map

_REACH = 3  # search distances
_ALONG = 0.5  # the cosine of 60 degrees between an axis and an unconstrained shift
_FEWEST_FACES = 4  # that agree along it, to be worth a refinement
_SLOPE_VOXELS = 4  # times the fine voxel; see `by_gentle_slopes`
_ANCHOR_SIGMAS = 3  # planes that move the anchors farther contradict them


def fix_weak_directions(scene: PreparedPair, found: Registration) -> Registration:
    for attempt in (by_small_faces, by_outlines, by_poles, by_sparse_faces, by_gentle_slopes):
        if found.directions.weak.size:
            with suppress(FitError):
                other = attempt(scene, found)
                if other and other.directions.weak.size < found.directions.weak.size:
                    judge(other, scene.capture)
                    found = other
    return found


def by_small_faces(scene: PreparedPair, found: Registration) -> Registration | None:
    """Search again with patches of half the size: a step in a facade may be all that faces along a street."""
    source, target = ordered_map(
        lambda cloud: planar_voxels(cloud, scene.size), (scene.source, scene.target), scene.tracker
    )
    if not len(source) or not len(target):
        return None
    capture = CoarseRegistration(source, target, scene.capture.search_distance, scene.tracker)
    placement, equals = capture.improve(capture.settle(found.matrix, scene.size))
    along = found.directions.shifts_and_turns()[0] @ capture.axes.T
    promising = (placement.agrees[np.linalg.norm(along, axis=0) > _ALONG] >= _FEWEST_FACES).any()
    return scene.choose(placement, equals) if promising else None


def by_sparse_faces(scene: PreparedPair, found: Registration) -> Registration | None:
    shifts, turns = found.directions.shifts_and_turns()
    return try_slides(scene, found, shifts[0]) if len(shifts) == 1 and not len(turns) else None


def by_gentle_slopes(scene: PreparedPair, found: Registration) -> Registration | None:
    """Large voxels measure a slope well enough for rolling ground to fix the position."""
    return (
        scene.refine(found.matrix, found.iterations, _SLOPE_VOXELS * scene.size)
        if found.directions.touched()[:2].any()
        else None
    )


def by_poles(scene: PreparedPair, found: Registration) -> Registration | None:
    if not found.directions.touched()[:2].any():
        return None
    source, reach = transform(found.matrix, scene.source), _REACH * scene.capture.search_distance
    poles = match_poles(source, scene.target, found.directions, scene.size, reach, scene.tracker)
    if poles is None:
        return None
    step = close_gaps(poles.axes, found.directions.weak, scene.size).matrix
    equals = [equal @ found.matrix for equal in poles.equals]
    return _with_anchors(scene, found, step @ poles.matrix @ found.matrix, poles.axes.moved(step), equals)


def by_outlines(scene: PreparedPair, found: Registration) -> Registration | None:
    """If one slide is all that is left open, the ends of beams and pillars may fix it."""
    shifts, turns = found.directions.shifts_and_turns()
    if len(shifts) != 1 or len(turns):
        return None
    along, main = shifts[0], scene.capture.axes[:2]
    across = np.cross(along, main[np.argmin(np.abs(main @ along))])
    across /= np.linalg.norm(across)
    axes, reach = np.array([across, np.cross(along, across), along]), _REACH * scene.capture.search_distance
    slide = find_slide(transform(found.matrix, scene.source), scene.target, axes, scene.size, reach, scene.tracker)
    if slide is None:
        return None
    place = found.planes.pairs.target.mean(axis=0, keepdims=True)
    ends = SharedPlanes(Pairs(place, place, along[None]), np.array([slide.sigma**2]), np.zeros(1), scene.size)
    matrix, *equals = (translation(distance * along) @ found.matrix for distance in (slide.distance, *slide.equals))
    return _with_anchors(scene, found, matrix, ends, equals)


def _with_anchors(
    scene: PreparedPair, found: Registration, matrix: Floats, anchors: SharedPlanes, equals: Sequence[Floats]
) -> Registration:
    """Fit once more at `matrix`, where `anchors` fix what the planes left open, unless planes now can."""
    planes, slack = scene.shared_planes(matrix), scene.capture.closeness / 2
    basis = all_motions(found.directions.metric)
    fit = close_gaps(planes, basis, slack)
    moved = separation(fit.matrix, np.eye(4), anchors.pairs.source)
    if find_directions(planes.moved(fit.matrix)).weak.size or moved > _ANCHOR_SIGMAS * np.sqrt(anchors.variance.max()):
        planes = planes.blind_to(found.directions.shifts_and_turns()[0]).join(anchors)
        fit = close_gaps(planes, basis, slack)
    planes = planes.moved(fit.matrix)
    directions = find_directions(planes)
    matrix, iterations = directions.hold(fit.matrix @ matrix), found.iterations + fit.iterations
    return replace(
        found, matrix=matrix, planes=planes, directions=directions, iterations=iterations, equals=tuple(equals)
    )
