"""Sums over the points of each voxel, from which centres and planes follow without a neighbour search."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.spatial.transform import Rotation

from scanweld.arrays import Floats, Ints, Mask
from scanweld.geometry.voxels import cell_keys, number_cells, rank_keys

# The grid is askew. If a floor lay along a face of the voxels, that face would sort its points by their noise.
GRID_AXES = Rotation.from_rotvec([0.42, -0.33, 0.29]).as_matrix()
_PRODUCTS = ((0, 0), (1, 1), (2, 2), (0, 1), (0, 2), (1, 2))
_SYMMETRIC = np.array([[0, 3, 4], [3, 1, 5], [4, 5, 2]])
_BLOCK = 32_768  # points that stay in the processor's cache


@dataclass(frozen=True, eq=False)
class VoxelMoments:
    """Per voxel, its (3, m) `cells` and, for each of several clouds, ten `sums`: (clouds, 10, m).

    The sums are of 1, of the coordinates and of their six products, in metres along the grid's axes.
    """

    size: float
    cells: Ints
    sums: Floats

    def __len__(self) -> int:
        return self.cells.shape[1]

    def __getitem__(self, chosen: Mask) -> VoxelMoments:
        return VoxelMoments(self.size, self.cells.compress(chosen, axis=1), self.sums.compress(chosen, axis=2))

    def coarser(self) -> tuple[VoxelMoments, Ints]:
        """The same in voxels of twice the size, and the one that each voxel went into."""
        cells = self.cells >> 1
        first, parent = number_cells(*cells)
        sums = [np.bincount(parent, row, len(first)) for row in self.sums.reshape(10 * len(self.sums), -1)]
        return VoxelMoments(2 * self.size, cells[:, first], np.reshape(sums, (len(self.sums), 10, len(first)))), parent

    def beside(self, other: VoxelMoments) -> VoxelMoments:
        """The voxels of two single clouds in one table."""
        cells = np.hstack([self.cells, other.cells])
        first, place = number_cells(*cells)
        sums = np.zeros((2, 10, len(first)))
        sums[0][:, place[: len(self)]], sums[1][:, place[len(self) :]] = self.sums[0], other.sums[0]
        return VoxelMoments(self.size, cells[:, first], sums)


def voxel_moments(points: Floats, size: float, matrix: Floats | None = None) -> VoxelMoments:
    """The moments of (n, 3) `points`, moved by `matrix`. The points should lie near the origin."""
    cells, within = _locate(points, size, matrix)
    member, voxel = number_cells(*cells)
    cells = cells.take(member, axis=1)
    count = np.bincount(voxel)
    first = np.array([np.bincount(voxel, row) for row in within])
    total = first + count * cells.astype(np.float64)
    sums, product = np.empty((1, 10, len(member))), np.empty(len(voxel))
    sums[0, 0], sums[0, 1:4] = count, total * size
    for row, (i, j) in enumerate(_PRODUCTS, 4):
        second = np.bincount(voxel, np.multiply(within[i], within[j], out=product))
        sums[0, row] = (second + cells[i] * total[j] + cells[j] * first[i]) * size**2
    return VoxelMoments(size, cells, sums)


def count_voxels(points: Floats, size: float) -> int:
    return len(rank_keys(cell_keys(_locate(points, size, None)[0].T))[0])


def means_and_scatters(sums: Floats) -> tuple[Floats, Floats]:
    """From one cloud's (10, m) sums, the (3, m) means and the (6, m) sums of products about them."""
    mean = sums[1:4] / np.maximum(sums[0], 1)
    return mean, sums[4:] - np.array([mean[i] * sums[1 + j] for i, j in _PRODUCTS])


def as_matrices(scatters: Floats) -> Floats:
    """(6, m) products as (m, 3, 3) matrices."""
    return scatters[_SYMMETRIC].transpose(2, 0, 1)


def scatter_along(scatters: Floats, directions: Floats) -> Floats:
    """The sum of squares along each of the (3, m) `directions`."""
    x, y, z = directions
    return np.einsum("ij,ij->j", scatters, np.array([x * x, y * y, z * z, 2 * x * y, 2 * x * z, 2 * y * z]))


def to_world(vectors: Floats) -> Floats:
    """(3, m) vectors along the grid's axes as (m, 3) ordinary ones."""
    return (GRID_AXES.T @ vectors).T


def _locate(points: Floats, size: float, matrix: Floats | None) -> tuple[Ints, Floats]:
    """Each point's cell and its place within that cell, both (3, n)."""
    to_grid = GRID_AXES @ (np.eye(4) if matrix is None else matrix)[:3] / size
    cells, within = np.empty((3, len(points)), np.int32), np.empty((3, len(points)))
    for start in range(0, len(points), _BLOCK):
        block = slice(start, start + _BLOCK)
        scaled = to_grid[:, :3] @ points[block].T
        scaled += to_grid[:, 3:]
        cells[:, block] = whole = np.rint(scaled)
        np.subtract(scaled, whole, out=within[:, block])
    return cells, within
