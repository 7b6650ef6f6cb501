"""A cloud as a few thousand planar patches: enough to find its place, and to judge a fit."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from scanweld.arrays import Floats, Ints, Mask
from scanweld.geometry.moments import (
    VoxelMoments,
    as_matrices,
    count_voxels,
    means_and_scatters,
    to_world,
    voxel_moments,
)
from scanweld.geometry.rigid import transform
from scanweld.geometry.sampling import sample, spread_indices
from scanweld.geometry.shape import variances_and_normals
from scanweld.parallel import ordered_map
from scanweld.progress import SILENT, Tracker

_POINTS_PER_VOXEL = 14  # on average: enough for a plane in most voxels
_FEWEST_POINTS = 5  # three fix a plane, and two show its thickness
_MOST_BLURRED = 0.6  # beyond this share of blurred voxels, larger ones are tried
_DOUBLING_COST = 0.15  # the share of blurred voxels that a doubling has to cure
_FEWEST_VOXELS = 500  # with fewer, a doubling would leave too few patches
_LEAST_SAMPLE = 60_000  # points, which make a few thousand patches
_SHARP = 25  # a voxel is blurred unless it is so many times as wide as its plane is thick
_BROAD = 0.1  # voxels: the thickest that the plane of the doubled voxel may be
_NARROWEST = 0.1  # spread as a share of the voxel; a full square has 0.29, a single scan line none
_FLAT = 0.05  # variance across a plane over that within it
_CLEAN = 3  # times the median thickness, or under it, which noise alone seldom reaches
_ACROSS = 0.7  # the sine of 45 degrees from the first axis
_ALIKE = 0.985  # the cosine of 10 degrees


@dataclass(frozen=True, eq=False)
class ScanPatches:
    """The centres, normals and RMS thickness of the planar voxels. `places` has the centres of all voxels.

    A patch is `broad` if its plane goes on through the voxel of twice the size.
    `blurred` is the share of voxels that are too small: hardly wider than the noise, or crossed by one scan line only.
    """

    size: float
    centre: Floats
    normal: Floats
    thickness: Floats
    broad: Mask
    places: Floats
    blurred: float

    def __len__(self) -> int:
        return len(self.centre)

    def only_clean(self) -> ScanPatches:
        """Those about as thick as most. A corner is thicker, and one scan line that bends round it is thinner."""
        usual = np.median(self.thickness)
        clean = (self.thickness <= _CLEAN * usual) & (_CLEAN * self.thickness >= usual)
        centre, normal, thickness = (values[clean] for values in (self.centre, self.normal, self.thickness))
        return replace(self, centre=centre, normal=normal, thickness=thickness, broad=self.broad[clean])

    def moved(self, matrix: Floats) -> ScanPatches:
        centre, places = transform(matrix, self.centre), transform(matrix, self.places)
        return replace(self, centre=centre, normal=self.normal @ matrix[:3, :3].T, places=places)


def make_patches(source: Floats, target: Floats, tracker: Tracker = SILENT) -> tuple[ScanPatches, ScanPatches]:
    """Both clouds in voxels of one size, which follows from their areas and densities."""
    clouds = source, target
    areas = list(ordered_map(_sampled_area, clouds, tracker))
    wanted = min(
        np.sqrt(_POINTS_PER_VOXEL * area / _sample_size(len(cloud))) for area, cloud in zip(areas, clouds, strict=True)
    )
    possible = max(np.sqrt(_FEWEST_POINTS * area / len(cloud)) for area, cloud in zip(areas, clouds, strict=True))
    size = float(max(wanted, possible))

    def patches(side: int) -> ScanPatches:
        count = max(_sample_size(len(clouds[side])), int(_POINTS_PER_VOXEL * areas[side] / size**2))
        return planar_voxels(voxel_moments(sample(clouds[side], count), size))

    trials: list[tuple[float, ScanPatches, ScanPatches]] = []
    for _ in range(3):
        first, second = ordered_map(patches, (0, 1), tracker)
        blurred = min(first.blurred, second.blurred)
        # Larger voxels cure noise and far-apart scan lines, but not trees, so they must do clearly better.
        trials.append((blurred + _DOUBLING_COST * len(trials), first, second))
        if blurred < _MOST_BLURRED or min(len(first.places), len(second.places)) < _FEWEST_VOXELS:
            break
        size *= 2
    return min(trials, key=lambda trial: trial[0])[1:]


def _sample_size(length: int) -> int:
    return min(length, max(_LEAST_SAMPLE, length // 10))


def _sampled_area(points: Floats) -> float:
    """The voxels that a sample fills, times the area of one, at the size where each holds enough for a plane."""
    points = sample(points, _sample_size(len(points)))
    spread = np.sort(sample(points, 2000).std(axis=0))
    size = max(float(np.sqrt(_POINTS_PER_VOXEL * 20 * spread[1] * spread[2] / len(points))), 1e-3 * spread[2], 1e-6)
    for _ in range(6):
        factor = np.sqrt(_POINTS_PER_VOXEL * count_voxels(points, size) / len(points))
        size *= factor
        if abs(factor - 1) < 0.15:
            break
    return size**2 * len(points) / _POINTS_PER_VOXEL


def planar_voxels(moments: VoxelMoments) -> ScanPatches:
    """A voxel with too few points for a plane takes the plane of the voxel of twice the size around it."""
    size = moments.size
    parents, parent = moments.coarser()
    centre, normal, thickness, planar = _planes(moments.sums[0], size)
    filled = moments.sums[0, 0] >= 2 * _FEWEST_POINTS
    blurred = 1 - (filled & planar & (thickness < size / _SHARP)).sum() / max(int(filled.sum()), 1)
    _, parent_normal, parent_thickness, parent_planar = _planes(parents.sums[0], 2 * size)
    broad = parent_planar[parent] & (parent_thickness[parent] < _BROAD * size)
    inherits = broad & ~planar
    normal[inherits], thickness[inherits] = parent_normal[parent[inherits]], parent_thickness[parent[inherits]]
    planar |= inherits
    return ScanPatches(size, centre[planar], normal[planar], thickness[planar], broad[planar], centre, float(blurred))


def _planes(sums: Floats, size: float) -> tuple[Floats, Floats, Floats, Mask]:
    mean, scatter = means_and_scatters(sums)
    enough = sums[0] >= _FEWEST_POINTS
    variances, normal = np.zeros((len(enough), 3)), np.zeros((len(enough), 3))
    variances[enough], normal[enough] = variances_and_normals(as_matrices(scatter[:, enough] / sums[0, enough]))
    thickness = np.sqrt(variances[:, 0] * sums[0] / np.maximum(sums[0] - 3, 1))
    planar = (variances[:, 1] > (_NARROWEST * size) ** 2) & (thickness**2 < _FLAT * variances[:, 1])
    return to_world(mean), to_world(normal.T), thickness, planar


def main_axes(normals: Floats) -> Floats:
    """Three perpendicular rows: the commonest normal, the commonest across that one, and a third."""
    normals = normals[spread_indices(len(normals), 400)]
    axes: list[Floats] = []
    for _ in range(2):
        if axes:
            normals = normals - np.outer(normals @ axes[0], axes[0])
            length = np.linalg.norm(normals, axis=1)
            normals = normals[length > _ACROSS] / length[length > _ACROSS, None]
        if not len(normals):
            axes.append(np.linalg.svd(axes[0][None])[2][1])
            break
        alike = np.abs(normals @ normals.T) > _ALIKE
        members = normals[alike[np.argmax(alike.sum(axis=1))]]
        axes.append(np.linalg.eigh(members.T @ members)[1][:, 2])
    return np.array([*axes, np.cross(axes[0], axes[1])])


def facing(normals: Floats, axes: Floats) -> Ints:
    """The axis that each normal is nearest to."""
    return np.argmax(np.abs(normals @ axes.T), axis=1)
