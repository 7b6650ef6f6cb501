"""The ICP loop that all methods share. A method brings its own matching and rejection, and picks a solver.

Coordinates here are metres from the source's centre, with z up, and the initial matrix is already applied. So every
method starts from the identity, and turns about the origin.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field

import numpy as np

from scanweld.align.icp.result import Residual
from scanweld.arrays import Floats, Ints, Mask
from scanweld.errors import FitError
from scanweld.geometry.rigid import invert, matrix_to_motion, motion_to_matrix, plane_jacobian, transform
from scanweld.geometry.vectors import row_dots
from scanweld.progress import SILENT, Tracker
from scanweld.settings.align import DEGREES_OF_FREEDOM, AlignSettings

ORIGIN = np.zeros(3)
ALL_FREE = np.ones(6, bool)
CONVERGED, CYCLING, OUT_OF_ITERATIONS = "converged", "converged to alternating pairs", "reached the iteration limit"
FEWEST_PAIRS = 3  # that fix a rigid motion
NO_OVERLAP = (
    "The clouds do not overlap: almost no point has a partner within the search distance. "
    "Check that they show the same place, or give an initial matrix."
)
_LONGEST_CYCLE = 5  # earlier matrices kept besides the last, to notice pairs that alternate
_RANK_CUTOFF = 1e-9  # of the largest eigenvalue; a smaller one is rounding


@dataclass(frozen=True, eq=False)
class PairProblem:
    """Two clouds of finite points in their files' order, and the scanner's positions along each, if known."""

    source: Floats
    target: Floats
    settings: AlignSettings = field(default_factory=AlignSettings)
    source_path: Floats | None = None
    target_path: Floats | None = None

    @property
    def free(self) -> Mask:
        """Which of the six components of a motion may change."""
        return np.array(DEGREES_OF_FREEDOM[self.settings.dof])


@dataclass(frozen=True, eq=False)
class Pairs:
    """Moved source points and their partners. With `normal`, only the distance along it counts."""

    source: Floats
    target: Floats
    normal: Floats | None = None
    weight: Floats | None = None

    def __len__(self) -> int:
        return len(self.source)

    def __getitem__(self, chosen: Mask | Ints) -> Pairs:
        normal, weight = (None if values is None else values[chosen] for values in (self.normal, self.weight))
        return Pairs(self.source[chosen], self.target[chosen], normal, weight)

    def distances(self) -> Floats:
        """Signed along the normals; without normals, between the points."""
        offsets = self.source - self.target
        if self.normal is None:
            return np.sqrt(row_dots(offsets, offsets))
        return row_dots(offsets, self.normal)

    def rms(self) -> float:
        return float(np.sqrt(np.mean(self.distances() ** 2))) if len(self) else float("nan")

    def rows(self) -> tuple[Floats, Floats, Floats, Floats]:
        """Source, target, normal and weight with one distance a row: a point-to-point pair takes three."""
        weight = np.ones(len(self)) if self.weight is None else self.weight
        if self.normal is not None:
            return self.source, self.target, self.normal, weight
        axes = np.tile(np.eye(3), (len(self), 1))
        return np.repeat(self.source, 3, axis=0), np.repeat(self.target, 3, axis=0), axes, np.repeat(weight, 3)

    @staticmethod
    def join(parts: Sequence[Pairs]) -> Pairs:
        """Point-to-point and point-to-plane pairs in one set."""
        return Pairs(*(np.concatenate(column) for column in zip(*(part.rows() for part in parts), strict=True)))


@dataclass(frozen=True, eq=False)
class IcpFit:
    """A method's answer, before it is checked. `residuals` are the method's own measures."""

    matrix: Floats
    iterations: int
    stop_reason: str
    residuals: tuple[Residual, ...] = ()
    warnings: tuple[str, ...] = ()


Match = Callable[[Floats, int], Pairs]
"""Given the current matrix and the iteration's number, the pairs that survive rejection, with their weights."""

Solve = Callable[[Pairs, Mask], Floats]
"""Given pairs and the free components, the matrix that brings the pairs closer."""


def solve_linear(pairs: Pairs, free: Mask) -> Floats:
    """One Gauss-Newton step. Directions that the pairs leave open stay as they are."""
    reach = max(float(np.sqrt(np.einsum("ij,ij", pairs.source, pairs.source) / len(pairs))), 1e-9)
    scale = np.repeat([1, 1 / reach], 3)  # turns as metres at the points, so that one cut-off suits all six
    return solve_within(pairs, np.diag(scale)[:, free])


def solve_within(pairs: Pairs, basis: Floats) -> Floats:
    """One Gauss-Newton step among the motions that the columns of `basis` span."""
    source, target, normal, weight = pairs.rows()
    rows = plane_jacobian(source, normal)
    weighted = rows.T * weight
    strengths, mixes = np.linalg.eigh(basis.T @ (weighted @ rows) @ basis)
    fixed = strengths > _RANK_CUTOFF * strengths.max(initial=0)
    motions, gradient = basis @ mixes[:, fixed], weighted @ row_dots(target - source, normal)
    return motion_to_matrix(motions @ (gradient @ motions / strengths[fixed]), ORIGIN)


def solve_svd(pairs: Pairs, free: Mask) -> Floats:
    """The closed-form point-to-point solution of Arun, Huang and Blostein. It turns fully, about z, or not at all."""
    weight = np.full(len(pairs), 1 / len(pairs)) if pairs.weight is None else pairs.weight / pairs.weight.sum()
    source_centre, target_centre = weight @ pairs.source, weight @ pairs.target
    matrix = np.eye(4)
    if free[5]:
        axes = 3 if free[3] else 2
        covariance = (pairs.target.T * weight) @ pairs.source - np.outer(target_centre, source_centre)
        left, _, right = np.linalg.svd(covariance[:axes, :axes])
        left[:, -1] *= np.sign(np.linalg.det(left @ right))  # never a mirror image
        matrix[:axes, :axes] = left @ right
    matrix[:3, 3] = (target_centre - matrix[:3, :3] @ source_centre) * free[:3]
    return matrix


def iterate(
    match: Match,
    *,
    solve: Solve = solve_linear,
    free: Mask = ALL_FREE,
    start: Floats | None = None,
    max_iterations: int = 100,
    min_iterations: int = 1,
    precision: float = 1e-4,
    tracker: Tracker = SILENT,
) -> IcpFit:
    """Match and solve in turn, until the pairs move less than `precision` metres or return to an earlier place.

    `min_iterations` keeps a method going until its gate has finished shrinking.
    """
    matrix = np.eye(4) if start is None else start
    earlier: list[Floats] = []
    for iteration in range(max_iterations):
        tracker.report(iteration / max_iterations)
        pairs = match(matrix, iteration)
        if len(pairs) < FEWEST_PAIRS:
            raise FitError(NO_OVERLAP)
        earlier = [matrix, *earlier[:_LONGEST_CYCLE]]
        probes = transform(invert(matrix), pairs.source[:: max(1, len(pairs) // 50)])
        matrix = solve(pairs, free) @ matrix
        if iteration + 1 < min_iterations:
            earlier.clear()
        for age, other in enumerate(earlier):
            if separation(matrix, other, probes) < precision:
                return IcpFit(matrix, iteration + 1, CYCLING if age else CONVERGED)
    return IcpFit(matrix, max_iterations, OUT_OF_ITERATIONS)


def separation(first: Floats, second: Floats, points: Floats) -> float:
    """The RMS distance between where two matrices put `points`."""
    offsets = transform(first - second, points)
    return float(np.sqrt(np.einsum("ij,ij", offsets, offsets) / len(points)))


def restrict(matrix: Floats, free: Mask) -> Floats:
    """The part of a motion that the degrees of freedom allow."""
    return matrix if free.all() else motion_to_matrix(matrix_to_motion(matrix, ORIGIN) * free, ORIGIN)
