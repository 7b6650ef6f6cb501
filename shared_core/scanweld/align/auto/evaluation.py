"""Measuring a result: overlap, residuals, and how far it can be trusted."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from scanweld.align.auto.prepared_pair import Registration
from scanweld.align.icp.degeneracy import Directions, estimate_covariance
from scanweld.align.icp.loop import ORIGIN, Pairs, iterate, restrict, separation, solve_within
from scanweld.align.icp.patches import ScanPatches
from scanweld.align.icp.result import Residual
from scanweld.arrays import Floats, Mask
from scanweld.geometry.neighbours import TreeSearch
from scanweld.geometry.rigid import invert, matrix_to_motion, recentre, transform
from scanweld.geometry.sampling import sample

_MEASURED_POINTS = 3000  # enough for a median and a 95th percentile
_WITHIN_REACH = 1.1  # search distances; an equal place farther off contradicts the user's start
_BESIDE = 0.75  # voxels; on a shared surface, the next centre is at most 0.71 away
_OVER_PLANE = 0.5  # voxels from a patch's centre, within which its plane holds


@dataclass(frozen=True, eq=False)
class PoseCovariance:
    """The covariance of a small motion about the origin, apart from the weak directions."""

    directions: Directions
    matrix: Floats

    def widened(self, offset: Floats) -> PoseCovariance:
        """Allow for a further error as large as the constrained part of the motion of the matrix `offset`."""
        constrained = self.directions.constrained
        motion = constrained @ constrained.T @ self.directions.metric @ matrix_to_motion(offset, ORIGIN)
        return PoseCovariance(self.directions, self.matrix + np.outer(motion, motion))

    def about(self, centre: Floats) -> PoseCovariance:
        """The same for motions about `centre`."""
        there, back, old = recentre(centre), recentre(-centre), self.directions
        directions = Directions(there @ old.constrained, there @ old.unconstrained, back.T @ old.metric @ back)
        return PoseCovariance(directions, there @ self.matrix @ there.T)

    def displacement(self) -> float:
        """The RMS error to expect of a point in the overlap."""
        return float(np.sqrt(max(np.trace(self.matrix @ self.directions.metric), 0)))

    def sigma(self, centre: Floats, free: Mask) -> Floats:
        variances = np.diag(recentre(centre) @ self.matrix @ recentre(centre).T)
        return np.where(free, np.where(self.directions.touched(), np.inf, np.sqrt(np.maximum(variances, 0))), 0)

    def information(self, centre: Floats) -> Floats:
        coordinates = self.directions.constrained.T @ self.directions.metric
        inverse = np.linalg.inv(coordinates @ self.matrix @ coordinates.T)
        about_centre = coordinates @ recentre(-centre)
        information = about_centre.T @ inverse @ about_centre
        return (information + information.T) / 2


def covariance_of(found: Registration, search_distance: float) -> tuple[PoseCovariance, float | None]:
    """The covariance of a registration and, if the scene repeats itself within the search distance, how far away."""
    covariance = PoseCovariance(found.directions, estimate_covariance(found.planes, found.directions))
    points = sample(found.patches[0].places, 500)
    for equal in found.equals:
        moved = found.directions.hold(equal)
        apart = separation(moved, found.matrix, points)
        if apart > found.planes.size and np.linalg.norm(moved[:3, 3]) < _WITHIN_REACH * search_distance:
            return covariance.widened(moved @ invert(found.matrix)), apart
    return covariance, None


def best_restricted(found: Registration, free: Mask, directions: Directions) -> Floats:
    """The matrix that best closes the same gaps with only the `free` components."""
    pairs, weight = found.planes.pairs, np.multiply(*found.planes.trust())
    source = transform(invert(found.matrix), pairs.source)
    fit = iterate(
        lambda matrix, _: Pairs(transform(matrix, source), pairs.target, pairs.normal, weight),
        solve=lambda moved, _: solve_within(moved, directions.constrained),
        start=restrict(found.matrix, free),
        precision=1e-7,
    )
    return directions.hold(fit.matrix)


def measure_overlap(patches: tuple[ScanPatches, ScanPatches], matrix: Floats) -> float:
    """The share of the source's voxels that have one of the target's beside them."""
    source, target = patches
    distance = TreeSearch(target.places).nearest(transform(matrix, sample(source.places, 2000)), source.size)[0]
    return float(np.mean(distance < _BESIDE * source.size))


def surface_distances(points: Floats, target: ScanPatches, best: Floats, matrices: list[Floats]) -> list[Floats]:
    """Under each matrix, the distances to the target's planes of the same points: those over a plane at `best`."""
    search, points = TreeSearch(target.centre), sample(points, _MEASURED_POINTS)
    partner = search.nearest(transform(best, points), _OVER_PLANE * target.size)[1]
    points, partner, distances = points[partner >= 0], partner[partner >= 0], []
    for matrix in matrices:
        moved = transform(matrix, points)
        index = partner if np.array_equal(matrix, best) else search.nearest(moved)[1]
        distances.append(np.abs(Pairs(moved, target.centre[index], target.normal[index]).distances()))
    return distances


def named_residuals(before: Floats, after: Floats) -> tuple[Residual, ...]:
    measures: dict[str, Callable[[Floats], Any]] = {
        "median point-to-plane distance": np.median,
        "RMS point-to-plane distance": lambda values: np.sqrt(np.mean(values**2)),
        "95th percentile of point-to-plane distance": lambda values: np.quantile(values, 0.95),
    }
    return tuple(
        Residual(name, *(float(measure(values)) if len(values) else np.nan for values in (before, after)))
        for name, measure in measures.items()
    )
