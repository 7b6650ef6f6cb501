"""Aligning one array of points to another."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from scanweld.align.anywhere.locate import (
    SUGGESTION,
    Location,
    check_freedom,
    conflict_doubts,
    keep_held,
    locate,
    look_unplaced,
)
from scanweld.align.anywhere.refinement import coarsely_fixed, refine
from scanweld.align.anywhere.second_look import look_again
from scanweld.align.auto import evaluation, registration
from scanweld.align.auto.evaluation import PoseCovariance
from scanweld.align.auto.judgement import DOUBTFUL, is_far
from scanweld.align.auto.markings import PairPaint, ScanPaint
from scanweld.align.auto.prepared_pair import Registration
from scanweld.align.icp import prepare
from scanweld.align.icp.degeneracy import find_directions
from scanweld.align.icp.loop import OUT_OF_ITERATIONS, IcpFit, PairProblem, restrict, separation
from scanweld.align.icp.result import Alignment, CheckResidual
from scanweld.arrays import Floats
from scanweld.errors import FitError
from scanweld.geometry.points import as_points
from scanweld.geometry.rigid import invert, matrix_to_motion, transform, translation
from scanweld.geometry.sampling import sample
from scanweld.parallel import ordered_map
from scanweld.progress import Tracker
from scanweld.settings.align import DEGREES_OF_FREEDOM, AlignSettings

RigidMethod = Callable[[PairProblem, Tracker], IcpFit]

_FAILED = 6  # tolerances: a method that ends this far from where the surfaces fit has failed
_EDGE_PIXELS = 3  # the edge methods dilate by so many, and can be no surer


def align_pair(
    source: ArrayLike,
    target: ArrayLike,
    settings: AlignSettings,
    method: RigidMethod | None,
    tracker: Tracker,
    *,
    initial: ArrayLike | None = None,
    paths: tuple[ArrayLike | None, ArrayLike | None] = (None, None),
    checks: Sequence[tuple[str, Floats]] = (),
    intensities: tuple[NDArray[Any], NDArray[Any]] | None = None,
) -> Alignment:
    """By a paper's `method`, or by `auto` without one. `checks` are named places in the source and in the target."""
    given, location, fine = None, None, tracker
    if settings.anywhere:
        given, initial, location = _search(source, target, settings, initial, tracker.part("Searching", 0, 0.6))
        fine = tracker.part("", 0.6, 1)
    problem, centre, start = pose_problem(source, target, settings, initial, *paths, fine.part("Preparing", 0, 0.1))
    to_map = translation(transform(start, centre))
    to_local = invert(to_map)
    if location:
        location = replace(location, matrix=to_local @ location.matrix @ invert(start) @ to_map)

    def paint() -> tuple[ScanPaint, ScanPaint] | None:
        if intensities is None or not settings.markings:
            return None
        return ScanPaint.of(source, intensities[0], to_local @ start), ScanPaint.of(target, intensities[1], to_local)

    try:
        result = solve_problem(problem, method, fine.part("Aligning", 0.1, 1), paint, location)
    except FitError as error:
        if not location and look_unplaced([problem.source, problem.target], [to_map, to_map]):
            raise FitError(f"{error} {SUGGESTION}") from error
        raise
    if location:  # the residuals at a searched start tell a user nothing
        result = replace(result, residuals=tuple(replace(residual, before=np.nan) for residual in result.residuals))
    matrix = to_map @ result.matrix @ to_local @ start
    residuals = tuple(
        CheckResidual(
            name, transform(start if given is None else given, ours) - theirs, transform(matrix, ours) - theirs
        )
        for name, (ours, theirs) in checks
    )
    warnings = [
        *prepare.precision_warnings(source, "The source"),
        *prepare.precision_warnings(target, "The target"),
        *result.warnings,
        *_check_point_warnings(residuals, settings.tolerance),
    ]
    tracker.report(1)
    motion = matrix_to_motion(matrix, centre)
    return replace(
        result, matrix=matrix, centre=centre, motion=motion, check_points=residuals, warnings=tuple(warnings)
    )


def _search(
    source: ArrayLike, target: ArrayLike, settings: AlignSettings, initial: ArrayLike | None, tracker: Tracker
) -> tuple[Floats, Floats, Location]:
    """The given start; the one that the search found, as far as the degrees of freedom allow; and what it found."""
    check_freedom(settings)
    ours, theirs = prepare.usable_points(source, "The source"), prepare.usable_points(target, "The target")
    centre = ours.mean(axis=0)
    given = prepare.as_rigid(initial, centre, "The initial matrix")
    location = locate(ours, theirs, given, tracker)
    return given, keep_held(location.matrix, given, centre, DEGREES_OF_FREEDOM[settings.dof]), location


def pose_problem(
    source: ArrayLike,
    target: ArrayLike,
    settings: AlignSettings,
    initial: ArrayLike | None,
    source_path: ArrayLike | None,
    target_path: ArrayLike | None,
    tracker: Tracker,
) -> tuple[PairProblem, Floats, Floats]:
    """The clouds about the source's centre under the initial matrix; that centre; and that matrix, made exact."""
    names = "The source", "The target"
    clouds = list(ordered_map(lambda side: prepare.usable_points((source, target)[side], names[side]), (0, 1), tracker))
    centre = clouds[0].mean(axis=0)
    start = prepare.as_rigid(initial, centre, "The initial matrix")
    to_local = translation(-transform(start, centre))
    paths: list[Floats | None] = []
    for side, (path, matrix) in enumerate([(source_path, to_local @ start), (target_path, to_local)]):
        local = prepare.move_in_place(clouds[side], matrix)
        clouds[side] = prepare.preprocess(local, settings, names[side].lower(), tracker)
        paths.append(None if path is None else transform(matrix, as_points(path, f"{names[side]}'s path")))
    return PairProblem(clouds[0], clouds[1], settings, *paths), centre, start


def solve_problem(
    problem: PairProblem,
    method: RigidMethod | None,
    tracker: Tracker,
    paint: PairPaint | None = None,
    location: Location | None = None,
) -> Alignment:
    """Run the method, and hold its answer against the place where the surfaces fit best, or that a search found."""
    settings, free = problem.settings, problem.free
    part = tracker.part("", 0, 0.9 if settings.method == "auto" else 0.1)
    if location:
        found = refine(problem.source, problem.target, location, part, paint)
    else:
        found = registration.register(problem.source, problem.target, settings.search_distance, part, paint)
        found = look_again(problem.source, problem.target, found, settings.search_distance, part)
    covariance, repeats = evaluation.covariance_of(found, settings.search_distance)
    points = transform(invert(found.matrix), sample(found.planes.pairs.source, 1000))
    best, warnings = found.matrix, list(location.doubts() if location else conflict_doubts(found.conflict))
    if not free.all():
        directions = find_directions(found.planes, free)
        best = evaluation.best_restricted(found, free, directions)
        covariance = PoseCovariance(directions, covariance.matrix)
        if (lost := separation(found.directions.hold(best, found.matrix), found.matrix, points)) > settings.tolerance:
            warnings.append(f"With all six degrees of freedom the source would lie {lost:.3f} m away, and fit better.")
    fit = IcpFit(best, found.iterations, found.stop_reason)
    if method:
        near = prepare.crop_to(problem.target, problem.source, 2 * settings.search_distance)
        fit = method(replace(problem, target=near), tracker.part("", 0.1, 0.95))
        fit = replace(fit, matrix=covariance.directions.hold(restrict(fit.matrix, free)))
        _refuse_if_far(separation(fit.matrix, best, points), settings)
        covariance = covariance.widened(fit.matrix @ invert(best))
    distances = evaluation.surface_distances(problem.source, found.patches[1], found.matrix, [np.eye(4), fit.matrix])
    centre = fit.matrix[:3, 3]
    return Alignment(
        method=settings.method,
        matrix=fit.matrix,
        centre=np.zeros(3),
        motion=matrix_to_motion(fit.matrix, np.zeros(3)),
        sigma=covariance.sigma(centre, free),
        information=covariance.information(centre),
        uncertainty=covariance.displacement(),
        weak_directions=covariance.directions.names(),
        overlap=evaluation.measure_overlap(found.patches, found.matrix) * found.share_used,
        residuals=(*evaluation.named_residuals(*distances), *fit.residuals),
        iterations=fit.iterations,
        stop_reason=fit.stop_reason,
        warnings=(*fit.warnings, *warnings, *_doubts(fit, found, covariance, repeats, settings)),
    )


def _refuse_if_far(distance: float, settings: AlignSettings) -> None:
    resolution = _EDGE_PIXELS * settings.edge_pixel if settings.method.startswith("edge") else 0
    if distance > max(_FAILED * settings.tolerance, resolution):
        raise FitError(
            f"The fit failed: {settings.method} stopped {distance:.2f} m from where the surfaces coincide. "
            "Use the method auto, or give a better initial matrix."
        )


def _doubts(
    fit: IcpFit, found: Registration, covariance: PoseCovariance, repeats: float | None, settings: AlignSettings
) -> Iterator[str]:
    if (unconstrained := covariance.directions.names()) and settings.anywhere:
        yield coarsely_fixed(unconstrained)
    elif unconstrained:
        yield (
            f"Nothing within the search distance fixes the {' or the '.join(unconstrained)}. "
            "That part of the motion was held at its start."
        )
    if found.agreement < DOUBTFUL:
        yield (
            f"Only {found.agreement:.0%} of the surfaces that face one way coincide. "
            "The scene has changed a lot, or the fit is wrong. Check the result."
        )
    if repeats:
        yield (
            f"The scene repeats itself: a place {repeats:.2f} m away fits about as well. Check the result, "
            "or give an initial matrix and a shorter search distance."
        )
    elif (error := 2 * covariance.displacement()) > settings.tolerance:  # at 95%
        remedy = "The overlap is small, or a cloud is bent." if settings.method == "auto" else "Try the method auto."
        yield f"The result may be off by {error:.3f} m, more than the tolerance of {settings.tolerance:g} m. {remedy}"
    if is_far(fit.matrix, settings.search_distance):
        travel = np.linalg.norm(fit.matrix[:3, 3])
        yield f"The source moved {travel:.1f} m, more than the search distance. Check the result."
    if fit.stop_reason == OUT_OF_ITERATIONS and settings.method != "auto":
        yield f"{settings.method} was still moving when it reached the iteration limit."


def _check_point_warnings(residuals: Sequence[CheckResidual], tolerance: float) -> list[str]:
    missed = [point.name for point in residuals if np.linalg.norm(point.after) > tolerance]
    return [f"These check points miss by more than {tolerance:g} m: {', '.join(missed)}."] if missed else []
