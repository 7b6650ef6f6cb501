"""The fine stage of `auto`: both clouds in one grid, and one plane through each voxel that they share.

Every point counts, and none needs a neighbour search. The two clouds cover the same piece of surface, so its curvature
cancels; and where one cloud is sparse, the other supplies the plane.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from scanweld.align.icp.loop import IcpFit, Pairs, iterate, solve_within
from scanweld.arrays import Floats
from scanweld.geometry.losses import cauchy_weights, tukey_weights
from scanweld.geometry.moments import VoxelMoments, as_matrices, means_and_scatters, scatter_along, to_world
from scanweld.geometry.shape import variances_and_normals

_LEVELS = 3  # voxels of 1, 2 and 4 times the smallest size
_LEAST_WIDE = 0.7  # the share of wide voxels that the first level in use needs
_FEWEST_POINTS = 8  # four fix the normal and both clouds' offsets, and the rest show the noise
_MEDIAN_TO_SIGMA = 1.4826  # for a normal distribution
_LEAST_SIGMA = 1e-4  # voxels, which keeps the weights of noiseless clouds finite
_OUTLIER_SIGMAS = 6  # where the weight reaches zero; wide, since the variances are estimates
_NARROWEST = 0.1  # spread as a share of the voxel; a full square has 0.29, a single scan line none
_CLEARLY_FLAT = 0.05  # variance across over that within, for a voxel to show the noise
_FLAT = 0.1  # the same ratio, for a voxel to give a plane
_NOISE_ALLOWANCE = 2  # times the typical variance, which a few points reach by chance
_ROUGHNESS_SHARE = 0.1  # of the roughness counts as error; the rest is alike in both clouds
_TOO_THIN = 0.02  # of the noise's variance, below which a voxel holds a bent scan line
_NARROWING = 3  # the loss's scale is divided by this in each iteration
_SPARE_ITERATIONS = 20  # to come to rest once the loss has narrowed
_PRECISION = 2e-4  # voxels, which is below the noise of any fit


@dataclass(frozen=True, eq=False)
class SharedPlanes:
    """The two clouds' centres in each shared voxel, the `variance` of the gap between them along the normal, and the
    standard deviation of the normal's `tilt` in radians. `size` is that of the smallest voxels."""

    pairs: Pairs
    variance: Floats
    tilt: Floats
    size: float

    def __len__(self) -> int:
        return len(self.pairs)

    def moved(self, matrix: Floats) -> SharedPlanes:
        source = (matrix[:3, :3] @ self.pairs.source.T + matrix[:3, 3:]).T  # each coordinate stays contiguous
        return replace(self, pairs=replace(self.pairs, source=source))

    def join(self, other: SharedPlanes) -> SharedPlanes:
        variance, tilt = np.r_[self.variance, other.variance], np.r_[self.tilt, other.tilt]
        return SharedPlanes(replace(Pairs.join([self.pairs, other.pairs]), weight=None), variance, tilt, self.size)

    def is_anchored(self) -> bool:
        """Whether outlines, poles or paint are among them, which alone have no tilt."""
        return bool((self.tilt == 0).any())

    def unconstrained_along(self, shifts: Floats) -> SharedPlanes:
        """Without what the normals' noise seems to say about the perpendicular unit rows of `shifts`."""
        normal = self.pairs.rows()[2]
        return replace(self, pairs=replace(self.pairs, normal=normal - normal @ shifts.T @ shifts))

    def excess(self) -> float:
        """How much farther apart the planes lie than their noise explains, as a standard deviation."""
        step = max(1, len(self) // 2000)
        squares = (_MEDIAN_TO_SIGMA * self.pairs.distances()[::step]) ** 2
        return float(
            np.sqrt(max(float(np.median(squares - self.variance[::step])), 0) + (_LEAST_SIGMA * self.size) ** 2)
        )

    def trust(self) -> tuple[Floats, Floats]:
        """Each pair's inverse variance, and its robust weight: from one for a good fit to zero for an outlier."""
        variance = self.variance + self.excess() ** 2
        return 1 / variance, tukey_weights(self.pairs.distances(), _OUTLIER_SIGMAS * np.sqrt(variance))


def find_shared_planes(source: VoxelMoments, target: VoxelMoments) -> SharedPlanes:
    """Planes from the smallest voxels that have enough points. What is left goes on to voxels of twice the size."""
    moments, noise = source.beside(target), None
    found: list[list[Floats]] = []
    for level in range(_LEVELS):
        if level:
            moments = moments.coarser()[0]
        counts = moments.sums[:, 0]
        filled = (counts.min(axis=0) >= 1) & (counts.sum(axis=0) >= _FEWEST_POINTS)
        voxels = _Voxels(moments[filled])
        # Where single scan lines fill the voxels, one that bends round a corner would pass for a plane across the path.
        if voxels.wide.sum() <= (_LEAST_WIDE * len(voxels.wide) if not found and level + 1 < _LEVELS else 0):
            continue
        noise = voxels.noise() if noise is None else noise
        found.append(voxels.planes(noise))
        filled[filled] = voxels.wide
        moments = moments[~filled]
    if not found:
        return SharedPlanes(Pairs(*np.empty((3, 0, 3))), np.empty(0), np.empty(0), source.size)
    *vectors, variance, tilt = (np.concatenate(column, axis=-1) for column in zip(*found, strict=True))
    return SharedPlanes(Pairs(*map(to_world, vectors)), variance, tilt, source.size)


class _Voxels:
    """Voxels with points of both clouds. Each cloud's scatter is about its own mean, so a gap does not tilt a plane."""

    def __init__(self, moments: VoxelMoments) -> None:
        self.count = moments.sums[:, 0]
        self.means, scatters = zip(*map(means_and_scatters, moments.sums), strict=True)
        self.freedom = self.count.sum(axis=0) - 4
        variances, normal = variances_and_normals(as_matrices((scatters[0] + scatters[1]) / self.freedom))
        self.across, self.narrow = variances[:, 0], np.maximum(variances[:, 1], 1e-30)
        self.normal = normal.T
        self.squares = np.maximum([scatter_along(scatter, self.normal) for scatter in scatters], 0)
        self.wide = self.narrow > (_NARROWEST * moments.size) ** 2
        self.least = (_LEAST_SIGMA * moments.size) ** 2

    def noise(self) -> Floats:
        """Each cloud's typical variance across a plane."""
        flat = self.wide & (self.across <= _CLEARLY_FLAT * self.narrow)
        typical = []
        for squares, count in zip(self.squares, self.count, strict=True):
            usable = flat & (count >= 4)
            own = squares[usable] / (count[usable] - 2) if usable.any() else self.across[self.wide]
            typical.append(float(np.median(own)))
        return np.array(typical)[:, None]

    def planes(self, noise: Floats) -> list[Floats]:
        total = self.count.sum(axis=0)
        expected = (noise * self.count).sum(axis=0) / total
        # Thickness beyond the noise is an edge, a bend or leaves. More points do not average that away.
        roughness = np.maximum(self.across - _NOISE_ALLOWANCE * expected, 0)
        own = (self.squares + 4 * noise) / (self.count + 3)
        tilt_squared = (np.maximum(self.across, expected) / self.freedom + roughness) / self.narrow
        offset_squared = np.square(self.means[0] - self.means[1]).sum(axis=0)
        variance = (
            self.least + (own / self.count).sum(axis=0) + offset_squared * tilt_squared + _ROUGHNESS_SHARE * roughness
        )
        # Such a line is also thinner than any surface, since its noise lies in its own plane.
        tilt_squared[self.across < _TOO_THIN * expected - self.least] = 1
        flat = self.wide & (self.across < _FLAT * self.narrow)
        return [
            values.compress(flat, axis=-1) for values in (*self.means, self.normal, variance, np.sqrt(tilt_squared))
        ]


def close_gaps(planes: SharedPlanes, basis: Floats, slack: float) -> IcpFit:
    """Robust least squares on fixed pairs, among the motions of `basis`.

    The loss narrows from `slack`, so a few planes that alone fix a direction are drawn in before they could be taken
    for outliers.
    """
    steps = max(int(np.ceil(np.log(slack / np.sqrt(np.median(planes.variance))) / np.log(_NARROWING))), 0) + 1

    def match(matrix: Floats, iteration: int) -> Pairs:
        moved = planes.moved(matrix)
        if iteration >= steps:
            return replace(moved.pairs, weight=np.multiply(*moved.trust()))
        variance = planes.variance + (slack / _NARROWING**iteration) ** 2
        return replace(moved.pairs, weight=cauchy_weights(moved.pairs.distances(), 2 * np.sqrt(variance)) / variance)

    return iterate(
        match,
        solve=lambda pairs, _: solve_within(pairs, basis),
        min_iterations=steps + 1,
        max_iterations=steps + _SPARE_ITERATIONS,
        precision=_PRECISION * planes.size,
    )
