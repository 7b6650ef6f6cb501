"""What else may fix a direction that the planes leave open: small or sparse faces, outlines, poles, paint, slopes."""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import suppress
from functools import partial

import numpy as np

from scanweld.align.auto.coarse import CoarseRegistration, PoseCandidate
from scanweld.align.auto.judgement import judge
from scanweld.align.auto.markings import PairPaint, match_markings
from scanweld.align.auto.outlines import Slide, find_slide
from scanweld.align.auto.pole_votes import match_poles
from scanweld.align.auto.prepared_pair import SETTLED_STRONG, PreparedPair, Registration
from scanweld.align.auto.sparse_faces import try_slides
from scanweld.align.icp.degeneracy import (
    ConstrainingPlanes,
    Directions,
    all_motions,
    displacement_metric,
    find_directions,
)
from scanweld.align.icp.loop import IcpFit, Pairs, separation
from scanweld.align.icp.shared_planes import SharedPlanes, close_gaps
from scanweld.arrays import Floats
from scanweld.errors import FitError
from scanweld.geometry.rigid import transform, translation
from scanweld.geometry.sampling import sample

_REACH = 3  # search distances
_ALONG = 0.5  # the cosine of 60 degrees between an axis and an unconstrained shift
_RUNS_ALONG = 0.03  # the sine of 2 degrees between a patch and an axis that it does not face
_FEWEST_FACES = 4  # that agree along it, to be worth a refinement
_SLOPE_VOXELS = 4  # times the fine voxel; see `by_gentle_slopes`
_ANCHOR_SIGMAS = 3  # planes that move the anchors farther contradict them


def fix_weak_directions(pair: PreparedPair, found: Registration, paint: PairPaint | None = None) -> Registration:
    by_paint = partial(by_markings, paint)
    for attempt in (by_small_faces, by_outlines, by_poles, by_sparse_faces, by_paint, by_gentle_slopes):
        if found.directions.unconstrained.size:
            with suppress(FitError):
                other = attempt(pair, found)
                if other and other.directions.unconstrained.size < found.directions.unconstrained.size:
                    judge(other, pair.coarse)
                    found = other
    return found


def by_small_faces(pair: PreparedPair, found: Registration) -> Registration | None:
    """Search again with patches of half the size: a step in a facade may be all that faces along a street."""
    source, target = pair.small_patches()
    if not len(source) or not len(target):
        return None
    coarse = CoarseRegistration(source, target, pair.coarse.search_distance, pair.tracker)
    candidate, equals = coarse.improve(coarse.settle(found.matrix, pair.size))
    along = found.directions.shifts_and_turns()[0] @ coarse.axes.T
    promising = (candidate.agrees[np.linalg.norm(along, axis=0) > _ALONG] >= _FEWEST_FACES).any()
    return pair.choose(candidate, equals) if promising else None


def by_sparse_faces(pair: PreparedPair, found: Registration) -> Registration | None:
    shifts, turns = found.directions.shifts_and_turns()
    return try_slides(pair, found, shifts[0]) if len(shifts) == 1 and not len(turns) else None


def by_gentle_slopes(pair: PreparedPair, found: Registration) -> Registration | None:
    """Large voxels measure a slope well enough for rolling ground to fix the position."""
    return (
        pair.refine(found.matrix, found.iterations, _SLOPE_VOXELS * pair.size)
        if found.directions.touched()[:2].any()
        else None
    )


def by_poles(pair: PreparedPair, found: Registration) -> Registration | None:
    if not found.directions.touched()[:2].any():
        return None
    source, reach = transform(found.matrix, pair.source), _REACH * pair.coarse.search_distance
    poles = match_poles(source, pair.target, found.directions, pair.size, reach, pair.tracker)
    if poles is None:
        return None
    step = close_gaps(poles.axes, found.directions.unconstrained, pair.size).matrix
    equals = [equal @ found.matrix for equal in poles.equals]
    shifts, matrix = found.directions.shifts_and_turns()[0], step @ poles.matrix @ found.matrix
    return _with_anchors(pair, shifts, found.iterations, matrix, poles.axes.moved(step), equals)


def by_outlines(pair: PreparedPair, found: Registration) -> Registration | None:
    """If one slide is all that is left open, the ends of beams and pillars may fix it."""
    shifts, turns = found.directions.shifts_and_turns()
    if len(shifts) != 1 or len(turns) or (slide := _outline_slide(pair, found.matrix, shifts[0])) is None:
        return None
    return _at_slide(pair, found.matrix, shifts[0], slide, found.iterations)


def by_outlines_alone(pair: PreparedPair, candidate: PoseCandidate) -> Registration | None:
    """Where no patch faces along one axis, decisive outlines spare the refinement that would only find it open."""
    if (start := pair.coarse.without_idle_slide(candidate)) is None:
        return None
    normals = pair.patches[1].normal
    normals = normals[np.abs(normals @ pair.coarse.axes[np.argmin(candidate.agrees)]) < _RUNS_ALONG]
    along = np.linalg.eigh(normals.T @ normals)[1][:, 0]
    if (slide := _outline_slide(pair, start, along)) is None or not slide.is_decisive:
        return None
    with suppress(FitError):
        found = _at_slide(pair, start, along, slide, candidate.iterations)
        moved = separation(found.matrix, translation(slide.distance * along) @ start, pair.coarse.probes)
        # If planes turn out to fix the slide, they deserve the full refinement.
        if (
            found.planes.is_anchored()
            and not found.directions.unconstrained.size
            and moved < SETTLED_STRONG * pair.size
        ):
            judge(found, pair.coarse)
            return found
    return None


def _outline_slide(pair: PreparedPair, matrix: Floats, along: Floats) -> Slide | None:
    main = pair.coarse.axes[:2]
    across = np.cross(along, main[np.argmin(np.abs(main @ along))])
    across /= np.linalg.norm(across)
    axes, reach = np.array([across, np.cross(along, across), along]), _REACH * pair.coarse.search_distance
    return find_slide(pair.source, pair.target, matrix, axes, pair.size, reach, pair.tracker)


def _at_slide(pair: PreparedPair, start: Floats, along: Floats, slide: Slide, iterations: int) -> Registration:
    place = pair.patches[1].centre.mean(axis=0, keepdims=True)
    ends = SharedPlanes(Pairs(place, place, along[None]), np.array([slide.sigma**2]), np.zeros(1), pair.size)
    matrix, *equals = (translation(distance * along) @ start for distance in (slide.distance, *slide.equals))
    return _with_anchors(pair, along[None], iterations, matrix, ends, equals)


def by_markings(paint: PairPaint | None, pair: PreparedPair, found: Registration) -> Registration | None:
    if paint is None or (scans := paint()) is None:
        return None
    marks = match_markings(scans, found.matrix, found.directions, pair.size, pair.coarse.search_distance, pair.tracker)
    return marks and _with_anchors(pair, found.directions.shifts_and_turns()[0], found.iterations, *marks, [])


def _with_anchors(
    pair: PreparedPair, shifts: Floats, iterations: int, matrix: Floats, anchors: SharedPlanes, equals: Sequence[Floats]
) -> Registration:
    """Fit at `matrix`, where `anchors` fix the `shifts` and turns that the planes left open, unless planes now can."""
    planes, slack = pair.shared_planes(matrix), pair.coarse.closeness / 2
    basis = all_motions(displacement_metric(sample(planes.pairs.source, 500)))
    if (own := _fit_of_planes(planes, shifts, anchors, basis, slack)) is not None:
        fit, directions = own
    else:
        planes = planes.unconstrained_along(shifts).join(anchors)
        fit = close_gaps(planes, basis, slack)
        directions = find_directions(planes.moved(fit.matrix))
    return Registration(
        directions.hold(fit.matrix @ matrix),
        planes.moved(fit.matrix),
        directions,
        iterations + fit.iterations,
        fit.stop_reason,
        pair.patches,
        pair.share_used,
        tuple(equals),
    )


def _fit_of_planes(
    planes: SharedPlanes, shifts: Floats, anchors: SharedPlanes, basis: Floats, slack: float
) -> tuple[IcpFit, Directions] | None:
    """None unless the planes fix every direction by themselves, and agree with the anchors."""
    constraining = ConstrainingPlanes(planes)
    if not all(constraining.may_constrain(np.r_[shift, 0, 0, 0]) for shift in shifts):
        return None
    fit = close_gaps(planes, basis, slack)
    if separation(fit.matrix, np.eye(4), anchors.pairs.source) > _ANCHOR_SIGMAS * np.sqrt(anchors.variance.max()):
        return None
    directions = find_directions(planes.moved(fit.matrix))
    return None if directions.unconstrained.size else (fit, directions)
