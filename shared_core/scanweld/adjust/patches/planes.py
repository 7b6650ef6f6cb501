"""Planar patches: the small summary of a survey on which all matching and solving is done."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, fields, replace

import numpy as np

from scanweld.adjust.model.scanners import Scanners
from scanweld.adjust.patches.moments import GRID, LEVELS, SliceMoments, regroup
from scanweld.adjust.patches.poles import find_pole_moments
from scanweld.adjust.patches.rooflines import find_rooflines
from scanweld.arrays import Floats, Ints, Mask
from scanweld.geometry.shape import variances_and_normals
from scanweld.geometry.vectors import row_dots
from scanweld.geometry.voxels import cell_keys

PLANE, SCAN_LINE, POLE, ROOFLINE = np.arange(4, dtype=np.uint8)
FEWEST_POINTS = 9  # three fix a plane, and the rest show its thickness
_NARROWEST = 0.11  # spread as a share of the voxel; a full square has 0.29, a single scan line none
_THICKEST = 0.3  # thickness as a share of the spread
_THICKEST_LINE = 0.15  # a scan line's width as a share of its length; a wider one bends round an edge
_FEW_PLANES = 0.3  # with a smaller share of its points on planes, a slice needs its scan lines
_DWELL = 0.2  # spread of time as a share of the slice; a scanner that stood throughout gives 0.29
ROUNDING = 3e-4  # metres: what rounding to a millimetre leaves


@dataclass(frozen=True)
class PatchScale:
    """How points are reduced: the smallest voxel, the length of a time slice, and the share of the points used.

    `cuts` are the times at which each position jump begins and ends. No patch spans one. Sparse points go on several
    offset `grids`, since on each alone chance decides which of their few surfaces fill a voxel. No patch mixes
    two values of the column that `split_by` names among `SCANNER_COLUMNS`.
    """

    voxel: float
    slice_length: float
    share: float = 1.0
    grids: int = 1
    cuts: tuple[float, ...] = ()
    split_by: str = "one"


@dataclass(frozen=True, eq=False)
class Patches:
    """`thickness`, `spread` and `length` are the standard deviations of a patch's points on its three axes.

    `time_gradient` is the time per metre at which the scanner crossed the patch; drift shears it that way.
    A standing profile scanner draws only scan lines, for which `normal` is the direction along the line.
    A pole has no `normal` yet. A roofline's points up, and its `thickness` is the error of its height.
    `scanner` is at first the label by which the points were split, and then the number of the scanner.
    """

    centre: Floats
    normal: Floats
    time_gradient: Floats
    time: Floats
    count: Floats
    thickness: Floats
    spread: Floats
    length: Floats
    kind: Ints
    scanner: Ints

    def __len__(self) -> int:
        return len(self.time)

    def plan(self) -> Floats:
        return self.centre[:, :2].T.copy()

    def select(self, keep: Mask | Ints) -> Patches:
        index = np.flatnonzero(keep) if keep.dtype == bool else keep
        return Patches(*(getattr(self, field.name).take(index, axis=0) for field in fields(self)))

    def numbered(self, scanners: Scanners, file: str) -> Patches:
        return replace(self, scanner=scanners.of_labels(self.scanner, file))

    @classmethod
    def join(cls, parts: Sequence[Patches]) -> Patches:
        vectors, numbers = np.empty((0, 3), np.float32), np.empty(0, np.float32)
        codes = np.empty(0, np.uint8), np.empty(0, np.int8)
        nothing = cls(np.empty((0, 3)), vectors, vectors, np.empty(0), numbers, numbers, numbers, numbers, *codes)
        return cls(*(np.concatenate([getattr(p, field.name) for p in (nothing, *parts)]) for field in fields(cls)))


def fit_patches(moments: SliceMoments, scale: PatchScale) -> Patches:
    """Keep the flat voxels. Where points are too sparse to show a plane, try voxels of twice the size."""
    is_flat, patches = _flat_voxels(moments, scale.voxel, 0)
    found = [patches, _scan_lines(moments, is_flat, scale), _poles(moments, is_flat, scale.voxel)]
    found.append(_rooflines(moments, scale.voxel))
    for level in range(1, LEVELS):
        parents = moments.parents()
        family = np.unique(cell_keys(parents.T), return_inverse=True)[1]
        # The scraps around a flat voxel say nothing new.
        is_open = np.bincount(family, np.where(is_flat, -moments.count, moments.count)) > 0
        retry = np.flatnonzero(~is_flat & is_open[family])
        if not len(retry):
            break
        moments = regroup(moments, retry, parents.take(retry, axis=1))
        is_flat, patches = _flat_voxels(moments, scale.voxel, level)
        found.append(patches)
    return Patches.join(found)


def _flat_voxels(moments: SliceMoments, voxel: float, level: int) -> tuple[Mask, Patches]:
    is_flat = moments.count >= FEWEST_POINTS
    full = moments.select(is_flat)
    covariances = full.covariances()
    variances, normals = variances_and_normals(covariances[:, 1:, 1:])
    variances[:, 0] *= full.count / (full.count - 3)  # fitting a plane hides three points' worth of noise
    thickness, spread, _ = np.sqrt(variances.T)
    passed = (spread > _NARROWEST * 2**level) & (thickness < _THICKEST * spread)
    is_flat[is_flat] = passed
    covariances, variances, normals = covariances[passed], variances[passed], normals[passed]
    # Regress time on the two directions in the plane, where the inverse is (trace - covariance) / determinant.
    trend = covariances[:, 0, 1:] - normals * row_dots(covariances[:, 0, 1:], normals)[:, None]
    gradient = variances[:, 1:].sum(axis=1)[:, None] * trend - np.einsum("nij,nj->ni", covariances[:, 1:, 1:], trend)
    gradient /= variances[:, 1:].prod(axis=1)[:, None]
    return is_flat, _in_metres(full.select(passed), normals, gradient, variances, voxel, PLANE)


def _scan_lines(moments: SliceMoments, is_flat: Mask, scale: PatchScale) -> Patches:
    """Lines on which the scanner dwelt, in the slices that show few planes."""
    slices = np.unique(moments.cell[0], return_inverse=True)[1]
    lacks_planes = np.bincount(slices, moments.count * (is_flat - _FEW_PLANES)) < 0
    dwelt = moments.scatter[0] > moments.count * (_DWELL * scale.slice_length) ** 2
    lines = moments.select(lacks_planes[slices] & dwelt & ~is_flat & (moments.count >= FEWEST_POINTS))
    covariances = lines.covariances()
    steady = covariances[:, 1:, 1:] - covariances[:, 1:, :1] * covariances[:, :1, 1:] / covariances[:, :1, :1]
    variances, axes = np.linalg.eigh(steady)
    variances = np.maximum(variances[:, [1, 1, 2]], 0)
    passed = (variances[:, 2] > _NARROWEST**2) & (variances[:, 1] < _THICKEST_LINE**2 * variances[:, 2])
    along = axes[passed, :, 2]
    return _in_metres(lines.select(passed), along, 0 * along, variances[passed], scale.voxel, SCAN_LINE)


def _poles(moments: SliceMoments, is_flat: Mask, voxel: float) -> Patches:
    found = find_pole_moments(moments, is_flat, voxel)
    none, (_, width, _, height) = np.zeros((len(found.count), 3), np.float32), found.spread.T.astype(np.float32)
    count, kinds = found.count.astype(np.float32), np.full(len(none), POLE)
    return Patches(found.mean[:, 1:], none, none, found.mean[:, 0], count, width, height, height, kinds, 0 * kinds)


def _rooflines(moments: SliceMoments, voxel: float) -> Patches:
    found = find_rooflines(moments, voxel)
    normal, gradient, sigma, length = (
        v.astype(np.float32) for v in (found.normal, found.time_gradient, found.sigma, found.length)
    )
    kinds = np.full(len(sigma), ROOFLINE)
    return Patches(
        found.centre, normal, gradient, found.time, np.ones_like(sigma), sigma, length, length, kinds, 0 * kinds
    )


def _in_metres(
    moments: SliceMoments, normals: Floats, time_gradient: Floats, variances: Floats, voxel: float, kind: np.uint8
) -> Patches:
    normals, time_gradient, count, (thickness, spread, length) = (
        values.astype(np.float32)
        for values in (normals @ GRID, time_gradient @ GRID / voxel, moments.count, np.sqrt(variances.T) * voxel)
    )
    kinds = np.full(len(moments), kind)
    return Patches(
        moments.centres(voxel),
        normals,
        time_gradient,
        moments.mean[0],
        count,
        thickness,
        spread,
        length,
        kinds,
        0 * kinds,
    )


def typical_noise(patches: Patches) -> float:
    """The thickness of an ordinary flat surface, never below what rounding to the file's resolution leaves."""
    return max(float(np.median(patches.thickness[patches.kind == PLANE])), ROUNDING)
