"""The local shape of a cloud, from the covariance of nearby points."""

import numpy as np

from scanweld.arrays import Floats
from scanweld.geometry.vectors import row_dots


def variances_and_normals(covariances: Floats) -> tuple[Floats, Floats]:
    """The rising eigenvalues of (n, 3, 3) covariances, and the unit eigenvector of the smallest.

    The closed form is about ten times as fast as `numpy.linalg.eigh`, which is called once per matrix.
    """
    xx, yy, zz, xy, xz, yz = (
        np.array(covariances[:, i, j], np.float64) for i, j in ((0, 0), (1, 1), (2, 2), (0, 1), (0, 2), (1, 2))
    )
    mean = (xx + yy + zz) / 3
    a, b, c = xx - mean, yy - mean, zz - mean
    radius = np.sqrt((a * a + b * b + c * c + 2 * (xy * xy + xz * xz + yz * yz)) / 6)
    determinant = a * (b * c - yz * yz) - xy * (xy * c - yz * xz) + xz * (xy * yz - b * xz)
    angle = np.arccos(np.clip(determinant / np.maximum(2 * radius**3, 1e-300), -1, 1)) / 3
    largest = mean + 2 * radius * np.cos(angle)
    smallest = mean + 2 * radius * np.cos(angle + 2 * np.pi / 3)
    variances = np.maximum(np.stack([smallest, 3 * mean - smallest - largest, largest], axis=1), 0)

    # Every row of the adjugate of (covariance - smallest) lies along the normal; the longest is the most exact.
    a, b, c = xx - smallest, yy - smallest, zz - smallest
    aa, bb, cc = b * c - yz * yz, a * c - xz * xz, a * b - xy * xy
    ab, ac, bc = xz * yz - xy * c, xy * yz - xz * b, xy * xz - a * yz
    first, second = (aa >= bb) & (aa >= cc), bb >= cc
    normals = np.stack(
        [np.where(first, p, np.where(second, q, r)) for p, q, r in ((aa, ab, ac), (ab, bb, bc), (ac, bc, cc))], axis=1
    )
    length = np.sqrt(row_dots(normals, normals))
    unclear = length <= 1e-7 * largest**2  # a line, a ball or a single point
    normals /= np.where(unclear, 1, length)[:, None]
    normals[unclear] = np.linalg.eigh(covariances[unclear])[1][:, :, 0]
    return variances, normals
