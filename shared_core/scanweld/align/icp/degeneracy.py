"""Which motions a scene fixes, which it leaves open, and how well the fixed ones are known."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.linalg import eigh

from scanweld.align.icp.loop import ALL_FREE, ORIGIN
from scanweld.align.icp.patches import facing
from scanweld.align.icp.shared_planes import SharedPlanes
from scanweld.arrays import Floats, Ints, Mask
from scanweld.geometry.neighbours import TreeSearch
from scanweld.geometry.rigid import matrix_to_motion, motion_to_matrix, plane_jacobian, recentre, skew
from scanweld.geometry.sampling import spread_indices

_LEAST_SLOPE = 0.03  # a plane says nothing about a motion that it faces less than this
_FEWEST_PLANES = 6  # that face a motion and go on in a neighbour; fewer may be clutter
_FORGIVEN = 15  # misfits on one side: about the planes of a moved car
_LARGER_THAN_A_CAR = 1.1  # RMS radius in metres: one object that size may have moved
_REGION_SPLITS = 6  # 64 regions
_FORGIVEN_SHARE = 0.01  # of all planes besides, since a larger scene has more such cars
_MISFIT = 0.05  # voxels; a smaller gap is no sign of a wrong place
_PURE_SHIFT = 0.1  # of a motion's mean square displacement that may come from turning
_TOUCHES = 0.05  # the sine of 3 degrees: a smaller part in a component is noise
_SHARP_VARIANCE = 9  # times the median: three standard deviations
_ALWAYS_SHARP = 0.01  # voxels, for clouds with hardly any noise
_TILT_SIGMAS = 4  # among thousands of planes, noise reaches three
_LEAST_TRAVEL = 0.3  # metres per metre; near the axis of a turn, any plane would seem to face it
_LEAST_SUPPORT = 0.5  # half a head-on plane
_FITS = 0.5  # the robust weight above which a plane counts as fitting
_LEAST_FITTING = 0.3  # of the planes that face a motion; fewer fit by chance
_LEAST_REAL = 0.3  # of the information on a motion, which must come from planes that face it
_LEAST_EXTENT = 0.2  # of the overlap's radius, where the whole scene is hardly larger than a car
_SLID_COPY = 0.25  # voxels: the median slide that the gaps of a misplaced rough surface imply
_CONTINUES_WITHIN = 5  # voxels, which reaches the neighbours of the largest planes
_PARALLEL = 0.97  # the cosine of 14 degrees
_GLANCE = 40  # planes; if most of these go on in a neighbour, the others need no search
_COPLANAR = 0.1  # rise over distance, between two pieces of one plane
_LEAST_PURITY = 0.2  # so that a deviation is widened at most five times
_LEFT_OUT = 0.95  # of a region; the rest keeps a motion solvable that only this region constrains
_JACKKNIFE_FACTOR = 2  # on the variance, since neighbouring regions share errors too
_ON_AXIS = 0.998  # the cosine of 3.6 degrees, within which a direction takes an axis's name


@dataclass(frozen=True, eq=False)
class Directions:
    """The `constrained` and the `unconstrained` motions about the origin, as columns. Results call the latter weak.

    Each moves the overlap by one metre RMS, and they are perpendicular under `metric`, which gives a motion's mean
    square displacement.
    """

    constrained: Floats
    unconstrained: Floats
    metric: Floats

    def hold(self, matrix: Floats, held: Floats | None = None) -> Floats:
        """`matrix`, slid along the weak directions until it is as near as can be to `held`, or to the identity."""
        for _ in range(3 if self.unconstrained.size else 0):
            motion = matrix_to_motion(matrix if held is None else matrix @ np.linalg.inv(held), ORIGIN)
            matrix = (
                motion_to_matrix(-self.unconstrained @ self.unconstrained.T @ self.metric @ motion, ORIGIN) @ matrix
            )
        return matrix

    def shifts_and_turns(self) -> tuple[Floats, Floats]:
        """The weak directions as unit rows: those of the pure shifts, and the axes of the others."""
        turning = self.metric[3:, 3:] - self.metric[3:, :3] @ self.metric[:3, 3:]  # about the overlap's centre
        share, mixes = np.linalg.eigh(self.unconstrained[3:].T @ turning @ self.unconstrained[3:])
        motions = self.unconstrained @ mixes
        at_centre = self.metric[:3] @ motions
        return _nearest_to_axes(at_centre[:, share < _PURE_SHIFT]), _nearest_to_axes(motions[3:, share >= _PURE_SHIFT])

    def names(self) -> tuple[str, ...]:
        shifts, turns = self.shifts_and_turns()
        return (*(f"shift along {_name(row)}" for row in shifts), *(f"turn about {_name(row)}" for row in turns))

    def touched(self) -> Mask:
        """Which of the six components change with a weak direction."""
        return np.concatenate([np.linalg.norm(rows, axis=0) > _TOUCHES for rows in self.shifts_and_turns()])


def displacement_metric(points: Floats) -> Floats:
    """The matrix M for which `motion @ M @ motion` is the mean square displacement of `points`."""
    centre = points.mean(axis=0)
    scatter = (points - centre).T @ (points - centre) / len(points)
    about_centre = np.eye(6)
    about_centre[3:, 3:] = (1.000001 * np.trace(scatter) + 1e-12) * np.eye(3) - scatter
    return recentre(centre).T @ about_centre @ recentre(centre)


def all_motions(metric: Floats, free: Mask = ALL_FREE) -> Floats:
    """A basis of the free motions that is orthonormal under `metric`."""
    basis = np.eye(6)[:, free]
    return basis @ np.linalg.inv(np.linalg.cholesky(basis.T @ metric @ basis)).T


def find_directions(planes: SharedPlanes, free: Mask = ALL_FREE) -> Directions:
    """Noisy normals always seem to fix every motion a little, so each one has to be shown to be constrained."""
    constraining = ConstrainingPlanes(planes)
    metric = displacement_metric(constraining.points)
    basis = all_motions(metric, free)
    motions = basis @ eigh(basis.T @ ((constraining.rows.T * constraining.weight) @ constraining.rows) @ basis)[1]
    constrained = np.array([constraining.constrains(motion) for motion in motions.T])
    return Directions(motions[:, constrained], motions[:, ~constrained], metric)


class ConstrainingPlanes:
    """The planes as evidence about a motion, which moves the overlap by one metre RMS."""

    def __init__(self, planes: SharedPlanes) -> None:
        self.planes = planes
        self.points, _, self.normal, _ = planes.pairs.rows()
        self.rows, self.fits = plane_jacobian(self.points, self.normal), planes.trust()[1]
        self.gaps, self.radius = np.abs(planes.pairs.distances()), _rms_radius(self.points, np.ones(len(planes)))
        self.weight = self.fits / (1 + (planes.tilt / _LEAST_SLOPE) ** 2)
        self.sharp = planes.variance < max(
            _SHARP_VARIANCE * float(np.median(planes.variance)), (_ALWAYS_SHARP * planes.size) ** 2
        )

    def facing(self, motion: Floats) -> Mask:
        """The well-measured planes that face the motion by more than their own tilt could explain."""
        travel = np.sqrt(np.square(motion[:3, None] + skew(motion[3:]) @ self.points.T).sum(axis=0))
        least = np.maximum(_LEAST_SLOPE, _TILT_SIGMAS * self.planes.tilt) * np.maximum(travel, _LEAST_TRAVEL)
        return self.sharp & (np.abs(self.rows @ motion) > least)

    def support(self, motion: Floats) -> float:
        """The number of head-on planes that would say as much as those that face the motion and fit."""
        return float((self.weight * (self.rows @ motion) ** 2)[self.facing(motion)].sum())

    def agreement(self, axes: Floats) -> float:
        """The share of the planes that fit, on the worst side. The few of a moved car do not count against a side."""
        side = facing(self.normal, axes)[self.sharp]
        apart = ((self.fits == 0) & (self.gaps > _MISFIT * self.planes.size))[self.sharp]
        misfits, counts = np.bincount(side, apart, 3), np.bincount(side, minlength=3)
        return float(
            1 - (misfits / np.maximum(counts, 1))[misfits > _FORGIVEN_SHARE * len(side) + _FORGIVEN].max(initial=0)
        )

    def may_constrain(self, motion: Floats) -> bool:
        """Whether enough planes face the motion, however well they fit."""
        return self._are_continued(np.flatnonzero(self.facing(motion)))

    def constrains(self, motion: Floats) -> bool:
        slope = np.abs(self.rows @ motion)
        if (self.fits * slope**2)[self.planes.tilt == 0].sum() > _LEAST_SUPPORT:
            return True  # poles and outlines have passed tests of their own
        faces = self.facing(motion)
        fitting = np.flatnonzero(faces & (self.fits > _FITS))
        if len(fitting) < _LEAST_FITTING * np.count_nonzero(faces) or not self._are_continued(fitting):
            return False
        evidence, slope = self.weight * slope**2, slope[fitting]
        extent = _rms_radius(self.points.T.take(fitting, axis=1).T, evidence[fitting])
        steep = slope >= np.median(slope)
        return bool(
            evidence @ faces > max(_LEAST_REAL * evidence.sum(), _LEAST_SUPPORT)
            and extent > min(_LARGER_THAN_A_CAR, _LEAST_EXTENT * self.radius)
            # Rough rock faces every way, but it only fixes a slide if it fits better than a slid copy would.
            and np.median((self.gaps[fitting] / slope)[steep]) < _SLID_COPY * self.planes.size
        )

    def _are_continued(self, chosen: Ints) -> bool:
        # Planes are in the order of their voxels, so a few in a row are neighbours, and mostly settle it.
        some = chosen[len(chosen) // 2 :][:_GLANCE]
        return self._count_continued(some) > _GLANCE / 2 or self._count_continued(chosen) >= _FEWEST_PLANES

    def _count_continued(self, chosen: Ints) -> int:
        """How many of the planes go on in another nearby. The plane of scan lines that meet in a corner does not."""
        if len(chosen) < _FEWEST_PLANES:
            return 0
        search, asked = TreeSearch(self.points[chosen]), chosen[spread_indices(len(chosen), 300)]
        distance, index = search.nearest(self.points[asked], _CONTINUES_WITHIN * self.planes.size, count=6)
        normal, others = self.normal[asked, None], chosen[index]
        parallel = np.abs((normal * self.normal[others]).sum(axis=2)) > _PARALLEL
        rise = np.abs((normal * (self.points[others] - self.points[asked, None])).sum(axis=2))
        return int(((index >= 0) & (distance > 0) & parallel & (rise < _COPLANAR * distance)).any(axis=1).sum())


def _rms_radius(points: Floats, weight: Floats) -> float:
    """About the weighted mean, without the bias of few points."""
    weight = weight / weight.sum()
    squares = np.square(points.T - (weight @ points)[:, None]) @ weight
    return float(np.sqrt(squares.sum() / max(1 - weight @ weight, 1e-12)))


def estimate_covariance(planes: SharedPlanes, directions: Directions) -> Floats:
    """The covariance of the constrained motions: that of the noise, plus a jackknife over regions of the overlap.

    Neighbouring planes share their errors (drift, calibration, a changed surface), so noise alone would promise far
    too much. The jackknife measures how much the regions disagree. Both take noisy normals for information, so each
    motion's deviation is divided by the share of its information that comes from planes that really face it.
    """
    constraining = ConstrainingPlanes(planes)
    points, rows, weight = constraining.points, constraining.rows @ directions.constrained, np.multiply(*planes.trust())
    real = np.array([constraining.facing(motion) | (planes.tilt == 0) for motion in directions.constrained.T], bool)
    say = weight * rows.T**2
    purity = np.maximum((say * real.reshape(say.shape)).sum(axis=1) / say.sum(axis=1), _LEAST_PURITY)
    rows = np.c_[rows, planes.pairs.distances()] * np.sqrt(weight)[:, None]
    sums = np.array([rows[region].T @ rows[region] for region in _regions(points)])
    informations, gradients = sums[:, :-1, :-1], sums[:, :-1, -1]
    whole = informations.sum(axis=0)
    changes = np.linalg.solve(whole - _LEFT_OUT * informations, gradients[..., None])[..., 0]
    changes -= changes.mean(axis=0)
    basis = directions.constrained / purity
    return basis @ (np.linalg.inv(whole) + _JACKKNIFE_FACTOR * changes.T @ changes) @ basis.T


def _regions(points: Floats) -> list[Ints]:
    """Halve the points again and again across their longest side."""
    regions: list[Ints] = [np.arange(len(points))]
    for _ in range(_REGION_SPLITS):
        halves: list[Ints] = []
        for region in regions:
            if len(region) < 4:
                halves.append(region)
                continue
            axis = np.argmax(np.ptp(points[region[:: len(region) // 50 + 1]], axis=0))
            order = region[np.argpartition(points[region, axis], len(region) // 2)]
            halves += [order[: len(region) // 2], order[len(region) // 2 :]]
        regions = halves
    return regions


def _nearest_to_axes(columns: Floats) -> Floats:
    """Perpendicular unit rows that span the same space as `columns`, as near to x, y and z as they can be."""
    basis = np.linalg.svd(columns, full_matrices=False)[0] if columns.size else columns
    projection, rows = basis @ basis.T, []
    for _ in range(basis.shape[1]):
        row = projection[np.argmax(np.diag(projection).round(3))]
        rows.append(row / np.linalg.norm(row))
        projection = projection - np.outer(rows[-1], rows[-1])
    return np.reshape(rows, (-1, 3))


def _name(direction: Floats) -> str:
    if np.abs(direction).max() > _ON_AXIS:
        return "xyz"[np.argmax(np.abs(direction))]
    return "(" + ", ".join(f"{value:.2f}" for value in direction.round(2) + 0.0) + ")"
