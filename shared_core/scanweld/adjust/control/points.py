"""Control points as observations: find each in the survey, and say what it asks of the correction."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np
from scipy import sparse
from scipy.spatial import cKDTree

from scanweld.adjust.joint.districts import Districts
from scanweld.adjust.matching.degeneracy import FACING
from scanweld.adjust.matching.surfaces import Surfaces
from scanweld.adjust.model.corrections import Corrections
from scanweld.adjust.model.passes import Passes
from scanweld.adjust.model.scanners import ANY
from scanweld.adjust.solver.equations import Equations
from scanweld.adjust.solver.observations import Linearisation, Loss, trusted
from scanweld.adjust.solver.unknowns import rows_at
from scanweld.arrays import Floats, Ints, Mask
from scanweld.geometry.control import ControlPoint
from scanweld.geometry.rigid import plane_jacobian
from scanweld.geometry.vectors import row_dots
from scanweld.progress import Tracker

_SAME_SURFACE = 0.05  # metres between passes, once they agree
_PARALLEL = 0.95  # the cosine between two passes' normals of one surface
_SPANNED = 0.2  # the sum of squared direction cosines from which the rows fix a shift
_RIVAL = 3.0  # a pass whose nearest point is within this many times the nearest of all may be the picked one
_HALF_SIDE = 1.7  # standard deviations from a square patch's centre to its edge
# What counts against a patch as a control point's surface, per metre: aside of it, beyond its edge, and of its error.
_ASIDE_COST, _BEYOND_COST, _ERROR_COST = 0.3, 2.0, 20.0
_SAME_POINT = 0.002  # metres: a pick is rounded
_GAP = 0.3  # metres from a patch's rim at which a point may still be on its surface


@dataclass(frozen=True, eq=False)
class ControlRows:
    """Each row asks that `place`, corrected at `time`, is level with `surveyed` along `direction`.

    `point` is the row's index in the control table. A picked point has three rows, a surface one per pass, and a
    target three per pass.
    """

    point: Ints
    time: Floats
    place: Floats
    surveyed: Floats
    direction: Floats
    sigma: Floats
    scanner: Ints

    @classmethod
    def of(cls, rows: Sequence[Floats]) -> ControlRows:
        table = np.reshape(rows, (-1, 13))
        point, scanner = table[:, [0, 12]].astype(np.int64).T
        return cls(point, table[:, 1], table[:, 2:5], table[:, 5:8], table[:, 8:11], table[:, 11], scanner)

    def select(self, keep: Mask) -> ControlRows:
        return ControlRows(*(values[keep] for values in vars(self).values()))

    def fixed_directions(self) -> Floats:
        """As columns, the directions in which the rows fix a shift of the whole survey."""
        strength, axes = np.linalg.eigh(self.direction.T @ self.direction)
        return axes[:, strength > _SPANNED]

    def residual(self, corrections: Corrections) -> Floats:
        corrected = corrections.correct(self.place, self.time, self.scanner)
        return row_dots(corrected - self.surveyed, self.direction)

    def jacobian(self, corrections: Corrections) -> sparse.csr_matrix:
        lever = corrections.rotate(self.place - corrections.at(corrections.pivot, self.time), self.time)
        return rows_at(*corrections.locate(self.time), plane_jacobian(lever, self.direction), len(corrections))

    @property
    def loss(self) -> Loss:
        """Blunders are found by data snooping, since drift makes every point's first residual large."""
        return trusted

    def linearised(self, corrections: Corrections) -> Linearisation:
        residual, jacobian = self.residual(corrections), self.jacobian(corrections)
        return Linearisation(
            residual / self.sigma, lambda weight: Equations.of_rows(jacobian, residual, weight / self.sigma**2)
        )


@dataclass(frozen=True, eq=False)
class FoundTarget:
    """A target's raw centre in each pass that shows it, with a `sigma` per axis. If none does, `doubt` says why."""

    place: Floats
    time: Floats
    scanner: Ints
    sigma: Floats
    size: float
    doubt: str = ""

    @classmethod
    def none(cls, doubt: str) -> FoundTarget:
        return cls(np.empty((0, 3)), np.empty(0), np.empty(0, np.int64), np.empty((0, 3)), 0.0, doubt)

    def rows(self, surveyed: Floats, sigma: Floats) -> list[Floats]:
        """The passes share the error of the surveyed point, so together they count once."""
        sigmas = np.sqrt(len(self.time) * sigma**2 + self.sigma**2)
        return [
            np.r_[time, place, surveyed, np.eye(3)[axis], own[axis], scanner]
            for time, place, own, scanner in zip(self.time, self.place, sigmas, self.scanner, strict=True)
            for axis in range(3)
        ]


@dataclass(frozen=True, eq=False)
class Control:
    """The control table, with times on the survey's clock, and the `sightings` of the picked points."""

    points: Sequence[ControlPoint]
    sightings: Floats
    default_sigma: float
    reach: float
    targets: Mapping[int, FoundTarget] = field(default_factory=dict)

    def sigma_of(self, point: ControlPoint) -> Floats:
        return np.full(3, self.default_sigma) if point.sigma is None else np.maximum(point.sigma, 1e-4)

    def is_on_surface(self, number: int) -> bool:
        return self.points[number].picked is None and (number not in self.targets or bool(self.targets[number].doubt))

    def locate(self, corrections: Corrections, passes: Passes, surfaces: Districts, tracker: Tracker) -> ControlRows:
        """The rows of every point that can be found in the survey as it stands."""
        rows, places = [], [point.surveyed for number, point in enumerate(self.points) if self.is_on_surface(number)]
        planes = surfaces.planes_near(np.reshape(places, (-1, 3)), self.reach + 1, corrections, tracker)
        finder = _SurfaceFinder(planes, corrections)
        for number, point in enumerate(self.points):
            sigma = self.sigma_of(point)
            if point.picked is None and not self.is_on_surface(number):
                rows += [np.r_[number, row] for row in self.targets[number].rows(point.surveyed, sigma)]
            elif point.picked is None:
                rows += [np.r_[number, row] for row in finder.rows(point.surveyed, sigma, self.reach)]
            elif (time := self._time_of(number, corrections, passes)) is not None:
                start, scanner = np.r_[number, time, point.picked, point.surveyed], self._scanner_of(number, time)
                rows += [np.r_[start, np.eye(3)[axis], sigma[axis], scanner] for axis in range(3)]
        return ControlRows.of(rows)

    def _scanner_of(self, number: int, time: float) -> int:
        """A pick that is one of the cloud's points has that point's scanner. One between points belongs to all."""
        landmark, when, distance, scanner = self.sightings.T
        own = scanner[(landmark == number) & (np.abs(when - time) < 1) & (distance < _SAME_POINT)]
        return int(own[0]) if len(own) else ANY

    def _time_of(self, number: int, corrections: Corrections, passes: Passes) -> float | None:
        point = self.points[number]
        if point.time is not None:
            return point.time if corrections.covers(np.array([point.time]))[0] else None
        _, time, distance, _ = self.sightings[self.sightings[:, 0] == number].T
        if not len(time):
            return None
        # A pick is either one of the cloud's points, or lies between a pass's points. In the second case two passes
        # may be about as near, and the one is meant that the correction so far brings closer to the surveyed place.
        own_pass = passes.at(time)
        nearest = [np.flatnonzero(own_pass == each)[distance[own_pass == each].argmin()] for each in set(own_pass)]
        rivals = [i for i in nearest if distance[i] <= _RIVAL * distance.min()]
        moved = corrections.move(np.tile(np.asarray(point.picked), (len(rivals), 1)), time[rivals])
        return float(time[rivals][np.linalg.norm(moved - point.surveyed, axis=1).argmin()])


def landmarks_of(points: Sequence[ControlPoint]) -> Floats:
    """The picked positions whose time and scanner are looked up, with NaN for the other points."""
    rows = [np.full(3, np.nan) if p.picked is None else p.picked for p in points]
    return np.reshape(rows, (-1, 3))


class _SurfaceFinder:
    def __init__(self, surfaces: Surfaces, corrections: Corrections) -> None:
        self._surfaces = surfaces
        self._centre, self._normal = (vectors.T.astype(float) for vectors in surfaces.corrected(corrections))
        self._tree = cKDTree(self._centre, balanced_tree=False)

    def rows(self, surveyed: Floats, sigma: Floats, reach: float) -> list[Floats]:
        """A row for each pass that shows the nearest surface."""
        index = np.array(self._tree.query_ball_point(surveyed, reach + 1, return_sorted=True), int)
        near, normal, offset = self._surfaces.select(index), self._normal[index], self._centre[index] - surveyed
        height = row_dots(offset, normal)
        aside = np.sqrt(np.maximum(row_dots(offset, offset) - height**2, 0))
        error = np.sqrt(near.height_error + near.tilt_error * aside**2)
        # The surface has to be at the point, not only in line with it.
        beyond = np.maximum(aside - _HALF_SIDE * near.length, 0)
        badness = np.abs(height) + _ASIDE_COST * aside + _BEYOND_COST * beyond + _ERROR_COST * error
        usable = np.flatnonzero(aside < 2 * near.length + _GAP)
        if not len(usable):
            return []
        usable = usable[np.argsort(badness[usable], kind="stable")]
        cosine = normal[usable] @ normal[usable[0]]
        is_same = (np.abs(cosine) > _PARALLEL) & (
            np.abs(height[usable] * np.sign(cosine) - height[usable[0]]) < _SAME_SURFACE
        )
        usable = usable[is_same]
        chosen = usable[np.unique(near.own_pass[usable], return_index=True)[1]]
        # The passes share the error of the surveyed point, so together they count once.
        variance = len(chosen) * normal[chosen] ** 2 @ sigma**2 + error[chosen] ** 2
        # Gentle slopes fix height alone, or a small error in height would be met by a long slide.
        direction = np.where(np.abs(normal[chosen, 2:]) > np.sqrt(1 - FACING**2), [0.0, 0.0, 1.0], normal[chosen])
        reached = height[chosen] / row_dots(direction, normal[chosen])
        place = near.centre.T[chosen] + direction * reached[:, None] - offset[chosen]
        columns = [near.time[chosen], place, np.tile(surveyed, (len(chosen), 1)), direction, np.sqrt(variance)]
        return list(np.column_stack([*columns, near.scanner[chosen]]))
