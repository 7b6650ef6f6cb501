"""Gravity and walls from a cloud's normals: sections II-A to II-C of Avidar et al."""

from __future__ import annotations

from dataclasses import dataclass
from itertools import combinations

import numpy as np
from scipy.ndimage import maximum_filter
from scipy.spatial.transform import Rotation

from scanweld.arrays import Floats, Mask
from scanweld.geometry.neighbours import TreeSearch
from scanweld.geometry.sampling import sample
from scanweld.geometry.voxels import one_per_voxel
from scanweld.progress import SILENT, Tracker

NEIGHBOURS = 30  # k
STEEPEST_TILT = np.radians(20)  # theta_max
MOST_VARIATION = 0.05  # tau
BIN = np.radians(0.5)  # beta
PEAKS = 10  # M
_LEAST_CROSSING = np.sin(np.radians(15))  # walls that are nearer to parallel fix no vertical
_FEWEST_IN_PEAK = 3  # normals; in a sparse image, any single one is a local maximum


@dataclass(frozen=True, eq=False)
class Walls:
    """A thinned cloud, which of its points are on walls, and the way up. `up` is None if no two walls cross."""

    points: Floats
    is_wall: Mask
    up: Floats | None

    def levelling(self) -> Floats:
        """The least turn about the origin that makes `up` the z axis."""
        matrix = np.eye(4)
        if self.up is not None:
            axis = np.cross(self.up, [0, 0, 1])
            matrix[:3, :3] = Rotation.from_rotvec(axis / np.sinc(np.arccos(min(self.up[2], 1)) / np.pi)).as_matrix()
        return matrix


def find_walls(points: Floats, voxel: float, tracker: Tracker = SILENT) -> Walls:
    points = np.ascontiguousarray(points[one_per_voxel(points, voxel)])
    variances, normals = TreeSearch(points).local_shape(points, NEIGHBOURS, tracker)
    possible = (np.abs(normals[:, 2]) < np.sin(STEEPEST_TILT)) & (
        variances[:, 0] < MOST_VARIATION * variances.sum(axis=1)
    )
    up = estimate_gravity(normals[possible])
    return Walls(points, possible & detect_walls(normals, np.array([0, 0, 1.0]) if up is None else up), up)


def gaussian_image_peaks(normals: Floats) -> Floats:
    """The mean normals of the highest peaks of the extended Gaussian image."""
    normals = np.where(normals[:, 1:2] < 0, -normals, normals)
    shape = round(np.pi / BIN), round(2 * STEEPEST_TILT / BIN)
    azimuth, elevation = np.arctan2(np.abs(normals[:, 1]), normals[:, 0]), np.arcsin(normals[:, 2]) + STEEPEST_TILT
    pixel = np.ravel_multi_index(((azimuth / BIN).astype(int), (elevation / BIN).astype(int)), shape, mode="clip")
    image = np.bincount(pixel, minlength=shape[0] * shape[1])
    disc = np.hypot(*np.mgrid[-2:3, -2:3]) <= 2
    peaks = np.flatnonzero(
        (image == maximum_filter(image.reshape(shape), footprint=disc).ravel()) & (image >= _FEWEST_IN_PEAK)
    )
    means = np.reshape(
        [normals[pixel == peak].sum(axis=0) for peak in peaks[np.argsort(-image[peaks], kind="stable")[:PEAKS]]],
        (-1, 3),
    )
    return means / np.linalg.norm(means, axis=1, keepdims=True)


def estimate_gravity(normals: Floats) -> Floats | None:
    """The way up: of all pairs of peaks, the cross product that the most wall normals are perpendicular to."""
    ups = []
    for first, second in combinations(gaussian_image_peaks(normals), 2):
        cross = np.cross(first, second)
        length = np.linalg.norm(cross)
        if length > _LEAST_CROSSING and abs(cross[2]) > length * np.cos(STEEPEST_TILT):
            ups.append(cross / length * np.sign(cross[2]))
    if not ups:
        return None
    voters = sample(normals, 20_000)
    inliers = voters[max((detect_walls(voters, up) for up in ups), key=np.count_nonzero)]
    # Many pairs win all but the same inliers, so the inliers themselves have the last word.
    up = np.linalg.eigh(inliers.T @ inliers)[1][:, 0]
    return up * np.sign(up[2]) if abs(up[2]) > np.cos(STEEPEST_TILT) else None


def detect_walls(normals: Floats, up: Floats) -> Mask:
    """Section II-C: normals within twice the bin size of the horizontal."""
    return np.abs(normals @ up) < np.sin(2 * BIN)
