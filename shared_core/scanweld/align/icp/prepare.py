"""From a user's arrays to clean clouds about a local origin."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike

from scanweld.arrays import Floats, Mask
from scanweld.errors import InputError
from scanweld.features.vegetation import find_vegetation
from scanweld.geometry.points import as_points
from scanweld.geometry.sampling import sample
from scanweld.geometry.voxels import one_per_voxel
from scanweld.progress import SILENT, Tracker
from scanweld.settings.align import NetworkSettings

FEWEST_POINTS = 30  # fewer make no three planes
_STRAY = 50  # times the size of the cloud
_COARSE_STEP = 0.002  # metres; coarser rounding shows in a fit
_ROUNDED_SCALE = 2e-3  # what a matrix printed with three decimals may be off by
_TURN_MARGIN = 0.1  # of the diagonal: how far a turn of about ten degrees moves the ends


def usable_mask(points: Floats) -> Mask:
    """Not NaN, not the (0, 0, 0) that scanners write for no return, and not absurdly far from the rest."""
    if not len(points):
        return np.zeros(0, bool)
    least, most = np.array([(column.min(), column.max()) for column in points.T]).T
    usable = np.ones(len(points), bool)
    if not np.isfinite([least, most]).all():
        usable &= np.isfinite(points).all(axis=1)
    zero = np.flatnonzero(points[:, 0] == 0)
    usable[zero[~points[zero].any(axis=1)]] = False
    if not usable.any():
        return usable
    some = sample(points, 2000) if usable.all() else sample(points[usable], 2000)
    low, high = np.quantile(some, [0.02, 0.98], axis=0)
    margin = _STRAY * np.max(high - low)
    if (low - margin <= least).all() and (most <= high + margin).all():
        return usable
    return usable & _inside(points, low - margin, high + margin)


def usable_points(values: ArrayLike, name: str) -> Floats:
    """A copy without the unusable points. Each coordinate is contiguous, which makes most later steps faster."""
    points = np.array(as_points(values, name), order="F")
    points = _select(points, usable_mask(points))
    if len(points) < FEWEST_POINTS:
        raise InputError(f"{name} has {len(points)} usable points. Aligning needs at least {FEWEST_POINTS}.")
    return points


def precision_warnings(values: ArrayLike, name: str) -> list[str]:
    if not isinstance(values, np.ndarray) or values.dtype != np.float32:
        return []
    step = float(np.spacing(np.float32(np.median(np.abs(np.nan_to_num(sample(values, 1000))).max(axis=1)))))
    warning = f"{name} is float32, which rounds its coordinates to {step:.3f} m. Load it as float64."
    return [warning] if step > _COARSE_STEP else []


def as_matrix(values: ArrayLike, name: str) -> Floats:
    try:
        matrix = np.array(values, np.float64)
    except (TypeError, ValueError):
        matrix = np.empty(0)
    if matrix.shape != (4, 4) or not np.isfinite(matrix).all() or not np.allclose(matrix[3], [0, 0, 0, 1]):
        raise InputError(f"{name} must be 4 by 4 finite numbers, with the shift in the last column and 0 0 0 1 below.")
    return matrix


def as_rigid(values: ArrayLike | None, centre: Floats, name: str) -> Floats:
    """An exactly rigid matrix that puts `centre` where the given, perhaps rounded, one does."""
    if values is None:
        return np.eye(4)
    matrix = as_matrix(values, name)
    left, scales, right = np.linalg.svd(matrix[:3, :3])
    if np.abs(scales - 1).max() > _ROUNDED_SCALE or np.linalg.det(matrix[:3, :3]) < 0:
        raise InputError(f"{name} scales, shears or mirrors. Give a matrix that only turns and shifts.")
    matrix[:3, 3] += (matrix[:3, :3] - left @ right) @ centre
    matrix[:3, :3] = left @ right
    return matrix


def move_in_place(points: Floats, matrix: Floats) -> Floats:
    """For the copies that `usable_points` makes."""
    columns = points.T
    if not np.array_equal(matrix[:3, :3], np.eye(3)):
        columns[:] = matrix[:3, :3] @ columns
    columns += matrix[:3, 3:]
    return points


def preprocess(points: Floats, settings: NetworkSettings, name: str, tracker: Tracker = SILENT) -> Floats:
    """Będkowski's two switches: vegetation removal, then subsampling. The points keep their order."""
    if settings.remove_vegetation:
        points = _select(points, ~find_vegetation(points, tracker))
    if settings.subsample:
        points = np.asfortranarray(points[np.sort(one_per_voxel(points, max(settings.subsample, 1e-6)))])
    if len(points) < FEWEST_POINTS:
        raise InputError(f"Only {len(points)} points of {name} are left. Subsample less, or keep the vegetation.")
    return points


def crop_to(points: Floats, other: Floats, margin: float) -> Floats:
    """The points that `other` could reach by a shift of `margin` and a turn of about ten degrees."""
    low, high = np.quantile(sample(other, 5000), [0.0005, 0.9995], axis=0)
    margin += _TURN_MARGIN * float(np.linalg.norm(high - low))
    return _select(points, _inside(points, low - margin, high + margin))


def _inside(points: Floats, low: Floats, high: Floats) -> Mask:
    inside = np.ones(len(points), bool)
    for column, least, most in zip(points.T, low, high, strict=True):
        if not least <= column.min() <= column.max() <= most:
            inside &= (column >= least) & (column <= most)
    return inside


def _select(points: Floats, chosen: Mask) -> Floats:
    return points if chosen.all() else points.T.compress(chosen, axis=1).T
