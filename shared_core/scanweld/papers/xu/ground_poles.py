"""Height from the ground, then position from poles: sections 2.3 and 2.4 of Xu et al.

Xu, Liu, Zhong, Zhang and Chen, "Automatic registration method of vehicle-borne laser point cloud combining ground
points and rods".
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np

from scanweld.align.icp.loop import ORIGIN, IcpFit, PairProblem, Pairs, iterate, solve_svd
from scanweld.align.icp.result import Residual
from scanweld.arrays import Floats, Mask
from scanweld.errors import FitError
from scanweld.features.ground import find_ground
from scanweld.features.poles import find_poles
from scanweld.geometry.neighbours import TreeSearch
from scanweld.geometry.rigid import matrix_to_motion, transform, translation
from scanweld.geometry.voxels import voxel_means
from scanweld.papers.xu.pole_axes import Shaft, cut_shafts, match_axes, vote_for_shift
from scanweld.progress import SILENT, Tracker
from scanweld.settings.align import AlignSettings
from scanweld.settings.ground_poles import GroundPolesSettings

# Table 2
VOXEL = 0.05
LOWER_RANGE = 0.1
RANGE_STEP = 0.02
MOST_ITERATIONS = 270
PATIENCE = 40
LONG_INTERVAL = 240.0

ELEVATION = np.array([False, False, True, True, True, False])
PLAN = ~ELEVATION
_SHIFTS = np.array([True, True, True, False, False, False])
_MOST_GROUND_PAIRS = 6000  # plenty for a height and two tilts
_LEAST_SPREAD = 0.7  # metres RMS from their centre, which is more than any one pole's points
_FEWEST_GROUND_POINTS = 100  # fewer are strays, not a surface
_GROUND_REACH = 1.0  # metres in plan, within which a slope changes the height little
_MOST_RANGE_STEPS = 100  # so that a wide range has shrunk well within the iterations
_LEAST_RANGE = 1.5  # spacings of the ground points, which reaches a partner anywhere between them
_FEWEST_POLE_PAIRS = 10  # with fewer points, only the axes are fitted
_POLE_PRECISION = 1e-3  # metres; the axes do the rest


@dataclass(frozen=True, eq=False)
class Features:
    """What the method uses of a cloud."""

    ground: Floats
    poles: list[Shaft]

    def moved(self, shift: Floats) -> Features:
        return Features(self.ground + shift, [pole.moved(shift) for pole in self.poles])


@dataclass(frozen=True, eq=False)
class GroundPolesFit:
    """The fit, and the ground points and pole axes that it rests on, where it leaves them."""

    fit: IcpFit
    ground: Pairs
    axes: Pairs


def fit(problem: PairProblem, tracker: Tracker = SILENT) -> IcpFit:
    settings, free = problem.settings, problem.free
    source = extract_features(problem.source, settings, tracker.part("", 0, 0.3))
    target = extract_features(problem.target, settings, tracker.part("", 0.3, 0.6))
    result = register(source, target, settings, free, tracker=tracker.part("", 0.6, 1))
    needed = 2 if free[5] else int(free[0])
    if len(result.axes) < needed:
        raise FitError(
            f"Too few poles: the source has {len(source.poles)}, the target {len(target.poles)}, and they share "
            f"{len(result.axes)}, where ground-poles needs {needed}. Use --method auto, or --dof height."
        )
    return result.fit


def extract_features(points: Floats, settings: GroundPolesSettings, tracker: Tracker = SILENT) -> Features:
    ground = find_ground(points, settings, tracker.part("", 0, 0.5))
    poles = find_poles(points, ground, settings, tracker.part("", 0.5, 1))
    return Features(voxel_grid(points[ground]), cut_shafts(points, poles, settings.pole_curvature))


def voxel_grid(points: Floats) -> Floats:
    """Equation 7: the mean of each voxel."""
    return voxel_means(points, VOXEL)


def register(
    source: Features,
    target: Features,
    settings: AlignSettings,
    free: Mask,
    *,
    long_interval: bool = False,
    tracker: Tracker = SILENT,
) -> GroundPolesFit:
    """Figure 4, with the choice of step 5: the centroid solution (equations 11 and 26) or SVD (12 and 27).

    The paper knows the rotation beforehand. Here it is that of a first, SVD solution. `long_interval` says that the
    clouds were scanned more than 4 minutes apart, which rules out the centroid solution.
    """
    if min(len(source.ground), len(target.ground)) < _FEWEST_GROUND_POINTS:
        raise FitError(
            "A cloud has no ground, which ground-poles needs. Raise --ground-gradient, or use --method auto."
        )
    result = _elevation_then_plane(source, target, settings, free, tracker.part("", 0, 0.6))
    rotation = math.degrees(np.linalg.norm(matrix_to_motion(result.fit.matrix, ORIGIN)[3:]))
    if free[3:].any() and not long_interval and rotation < settings.svd_rotation:
        return _elevation_then_plane(source, target, settings, free & _SHIFTS, tracker.part("", 0.6, 1))
    return result


def _elevation_then_plane(
    source: Features, target: Features, settings: AlignSettings, free: Mask, tracker: Tracker
) -> GroundPolesFit:
    ground = _GroundMatcher(source.ground, target.ground)
    lift = translation(np.array([0, 0, mean_height_difference(source.ground, target.ground) * free[2]]))
    stages = [elevation_registration(ground, lift, settings.ground_range, free, tracker.part("", 0, 0.6))]
    matrix = stages[0].matrix
    shift = vote_for_shift(source.poles, target.poles, matrix, settings.search_distance, settings.pole_range)
    if free[0] and shift is not None:
        stages.append(plane_registration(source.poles, target.poles, translation(shift) @ matrix, settings, free))
        # On a slope, the height that was found before the position is wrong.
        last = elevation_registration(ground, stages[-1].matrix, 2 * LOWER_RANGE, free, tracker.part("", 0.6, 1))
        stages.append(last)
        matrix = _fit_axes(source.poles, target.poles, last.matrix, free)
    floor, axes = ground.pairs(matrix, LOWER_RANGE), match_axes(source.poles, target.poles, matrix)
    before = match_axes(source.poles, target.poles, matrix, placed_by=np.eye(4))
    residuals = (
        Residual("RMS of ground pairs", ground.pairs(np.eye(4), settings.ground_range).rms(), floor.rms()),
        Residual("RMS between pole axes", before.rms(), axes.rms()),
    )
    solution = "SVD" if free[3:].any() else "centroid"
    reason = f"{stages[-1].stop_reason} ({solution} solution, {len(axes)} poles)"
    return GroundPolesFit(IcpFit(matrix, sum(stage.iterations for stage in stages), reason, residuals), floor, axes)


def mean_height_difference(source: Floats, target: Floats) -> float:
    """Equation 8, over the ground that both have, so that a slope does not pass for a difference."""
    sample = source[:: max(1, len(source) // 2000)]
    target = target[:: max(1, len(target) // 50_000)]
    nearest = TreeSearch(target[:, :2]).nearest(sample[:, :2], _GROUND_REACH)[1]
    if not (nearest >= 0).any():
        raise FitError("The clouds share no ground. Check that they show the same place, or give an initial matrix.")
    return float(np.median((target[nearest, 2] - sample[:, 2])[nearest >= 0]))


def dynamic_range(upper: float, iteration: int) -> float:
    """Equation 10."""
    return max(upper - iteration * max(RANGE_STEP, upper / _MOST_RANGE_STEPS), LOWER_RANGE)


class _GroundMatcher:
    """Equation 9."""

    def __init__(self, source: Floats, target: Floats) -> None:
        chosen = np.random.default_rng(0).permutation(len(source))[:_MOST_GROUND_PAIRS]
        self._source, self._search = source[np.sort(chosen)], TreeSearch(target)
        # Sparse ground has no partners within the paper's last range.
        spacing = np.median(self._search.nearest(target[:: max(1, len(target) // 500)], count=2)[0][:, 1])
        self._least_range = _LEAST_RANGE * float(spacing)

    def pairs(self, matrix: Floats, reach: float) -> Pairs:
        moved = transform(matrix, self._source)
        nearest = self._search.nearest(moved, max(reach, self._least_range))[1]
        return Pairs(moved, self._search.points[nearest])[nearest >= 0]


def elevation_registration(ground: _GroundMatcher, start: Floats, upper: float, free: Mask, tracker: Tracker) -> IcpFit:
    """Section 2.3, steps 3 to 8. Only height and tilt are kept: along the ground, points lock onto scan lines."""

    def match(matrix: Floats, iteration: int) -> Pairs:
        pairs = ground.pairs(matrix, dynamic_range(upper, iteration))
        return Pairs(pairs.source, np.c_[pairs.source[:, :2], pairs.target[:, 2]])

    def solve(pairs: Pairs, free: Mask) -> Floats:
        step = solve_svd(pairs, np.r_[free[:3], [free[3]] * 3])
        return step if free[2] else np.eye(4)

    shrinking = next(i for i in range(MOST_ITERATIONS) if dynamic_range(upper, i) <= LOWER_RANGE)
    return iterate(
        match,
        solve=solve,
        free=free,
        start=start,
        max_iterations=MOST_ITERATIONS,
        min_iterations=shrinking + 1,
        tracker=tracker,
    )


def plane_registration(
    source: list[Shaft], target: list[Shaft], start: Floats, settings: GroundPolesSettings, free: Mask
) -> IcpFit:
    """Section 2.4.2, steps 4 to 8, on the pole points that pass the curvature filter, and then on the poles' axes.

    Two passes see a pole from different sides, so its points alone leave an error of up to its radius.
    """
    points, search = np.vstack([p.smooth for p in source]), TreeSearch(np.vstack([p.smooth for p in target]))

    def match(matrix: Floats, iteration: int) -> Pairs:
        moved = transform(matrix, points)
        nearest = search.nearest(moved, settings.pole_range)[1]
        return Pairs(moved[nearest >= 0], search.points[nearest[nearest >= 0]])

    result = IcpFit(start, 0, "")
    if len(points) and len(search.points) and len(match(start, 0)) >= _FEWEST_POLE_PAIRS:
        result = iterate(
            match, solve=_solve_in_plan, free=free, start=start, max_iterations=PATIENCE, precision=_POLE_PRECISION
        )
    return replace(result, matrix=_fit_axes(source, target, result.matrix, free, settings.pole_range))


def _fit_axes(source: list[Shaft], target: list[Shaft], matrix: Floats, free: Mask, reach: float = 0.1) -> Floats:
    for gate in (reach, max(reach / 2, 0.1), 0.1):
        axes = match_axes(source, target, matrix, reach=gate)
        if len(axes):
            matrix = _solve_in_plan(axes, free) @ matrix
    return matrix


def _solve_in_plan(pairs: Pairs, free: Mask) -> Floats:
    """Equation 26 or 27. Pairs that all lie on one pole fix no heading."""
    is_spread = np.linalg.norm(pairs.source[:, :2].std(axis=0)) > _LEAST_SPREAD
    return solve_svd(pairs, free & PLAN & (_SHIFTS | is_spread))
