"""The straight path of a profile scanner, and a cloud as ranges and angles about it."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.optimize import least_squares

from scanweld.arrays import Floats
from scanweld.errors import InputError
from scanweld.geometry.rigid import transform
from scanweld.geometry.sampling import sample, spread_indices

_CHUNKS = 24  # of the cloud, whose medians lie along the path
_LAG = 8  # points between two whose angles are compared
_SCANNER_HEIGHT = 2.0  # metres, where neither a ceiling nor the order of the points tells it
_SMALL_TURN = 0.2  # radians from one point to the next; a larger one skips the sky or is out of order
_IN_ORDER = 0.85  # of the steps, which leaves room for such skips
_UNDER_PATH = 0.2  # the share of the points that lie most nearly above or below the path
_LOWEST_CEILING = 1  # metres; points there that span more include a ceiling
_UNEVEN = 0.1  # of a step in angle; a larger deviation is a missing return


@dataclass(frozen=True, eq=False)
class ScanPath:
    """A line through `origin`. The rows of `axes` point along it, to its left, and up."""

    origin: Floats
    axes: Floats

    @staticmethod
    def through(origin: Floats, direction: Floats) -> ScanPath:
        along = direction / np.linalg.norm(direction)
        left = np.cross([0, 0, 1] if abs(along[2]) < 0.9 else [1, 0, 0], along)
        left /= np.linalg.norm(left)
        return ScanPath(origin - (origin @ along) * along, np.array([along, left, np.cross(along, left)]))

    def moved(self, matrix: Floats) -> ScanPath:
        return ScanPath.through(transform(matrix, self.origin), matrix[:3, :3] @ self.axes[0])

    def local(self, points: Floats) -> Floats:
        """(3, n) coordinates along the axes."""
        return self.axes @ points.T - (self.axes @ self.origin)[:, None]

    def polar(self, points: Floats) -> tuple[Floats, Floats, Floats]:
        """The distance along the path, the angle about it from 0 to 2 pi, and the range."""
        along, left, up = self.local(points)
        return along, np.arctan2(up, left) % (2 * np.pi), np.hypot(left, up)


def fit_path(positions: Floats, points: Floats) -> tuple[ScanPath, float]:
    """The line through the trajectory's `positions` beside the cloud, and the most that they stray from it."""
    low, high = np.quantile(sample(points, 5000), [0.002, 0.998], axis=0)
    inside = positions[((positions[:, :2] >= low[:2]) & (positions[:, :2] <= high[:2])).all(axis=1)]
    if len(positions) == 2:
        inside = positions
    if len(inside) < 2 or not np.ptp(inside, axis=0).max() > 0.01:
        raise InputError("The scanner's path does not run through its cloud. Give the right trajectory, or none.")
    path = _line(inside)
    return path, float(path.polar(inside)[2].max())


def estimate_path(points: Floats) -> ScanPath:
    """Half of a rotating beam's points lie to either side of the scanner, and its angle advances evenly."""
    middles = np.array([np.median(chunk, axis=0) for chunk in np.array_split(sample(points, 200_000), _CHUNKS)])
    path = _line(middles)
    if is_in_scan_order(points, _above_ground(path, points)):
        return _even_out_angles(points, _above_ground(path, points))
    some = sample(points, 100_000)
    along = some[:, :2] @ _line(some * [1, 1, 0]).axes[0, :2]
    middles = np.array([np.median(chunk, axis=0) for chunk in np.array_split(some[np.argsort(along)], _CHUNKS)])
    return _above_ground(_line(middles[2:-2]), points)


def is_in_scan_order(points: Floats, path: ScanPath) -> bool:
    """Whether nearly every point follows the last by a small turn, always the same way round."""
    steps = _angle_steps(points, path, 1)
    return bool(max(np.mean((sign * steps > 0) & (sign * steps < _SMALL_TURN)) for sign in (1, -1)) > _IN_ORDER)


def _line(points: Floats) -> ScanPath:
    centre = points.mean(axis=0)
    direction = np.linalg.eigh((points - centre).T @ (points - centre))[1][:, 2]
    return ScanPath.through(centre, direction if direction @ (points[-1] - points[0]) >= 0 else -direction)


def _above_ground(path: ScanPath, points: Floats) -> ScanPath:
    """Under an open sky most points are on the ground, and so is their median."""
    _, left, up = path.local(sample(points, 20_000))
    below = up[np.abs(left) <= np.quantile(np.abs(left), _UNDER_PATH)]
    floor, top = np.quantile(below, [0.25, 0.9])
    lift = 0.0 if top - floor > _LOWEST_CEILING else floor + _SCANNER_HEIGHT
    return ScanPath(path.origin + lift * path.axes[2], path.axes)


def _angle_steps(points: Floats, path: ScanPath, lag: int) -> Floats:
    first = spread_indices(len(points) - lag, 5000)
    return (path.polar(points[first + lag])[1] - path.polar(points[first])[1] + np.pi) % (2 * np.pi) - np.pi


def _even_out_angles(points: Floats, start: ScanPath) -> ScanPath:
    """The path about which the angle advances most evenly."""

    def shifted(change: Floats) -> ScanPath:
        return ScanPath.through(start.origin + change[:2] @ start.axes[1:], np.r_[1, change[2:]] @ start.axes)

    def unevenness(change: Floats) -> Floats:
        steps = _angle_steps(points, shifted(change), _LAG)
        return steps / np.median(steps) - 1

    fit = least_squares(unevenness, np.zeros(4), loss="cauchy", f_scale=_UNEVEN, x_scale=[1, 1, 0.1, 0.1], max_nfev=30)
    return shifted(fit.x)
