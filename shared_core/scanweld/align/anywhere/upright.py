"""Which way is up in a cloud, from its normals."""

from __future__ import annotations

import numpy as np
from scipy.spatial.transform import Rotation

from scanweld.arrays import Floats
from scanweld.geometry.sampling import sample

Z = np.array([0.0, 0.0, 1.0])
_WIDTHS = np.sin(np.radians([20, 12, 6, 3, 3]))  # of the band about upright and level, which narrows as up is found
_GROUND_WEIGHT = 0.03  # of a wall's: ground may slope, so it decides only what walls leave open
_ALIKE = np.cos(np.radians(10))
_DISTINCT = np.cos(np.radians(25))
_LEAST_SHARE = 0.02  # of the normals, for a direction to be common


def find_up(normals: Floats, start: Floats = Z) -> Floats:
    """The direction near `start` that walls are parallel to, and that the ground faces."""
    normals, up = sample(normals, 5000), start
    for width in _WIDTHS:
        rise = normals @ up
        walls, ground = normals[np.abs(rise) < width], normals[1 - rise**2 < max(width, _WIDTHS[1]) ** 2]
        up_to_sign = np.linalg.eigh(walls.T @ walls - _GROUND_WEIGHT * ground.T @ ground - np.outer(up, up))[1][:, 0]
        up = up_to_sign * np.copysign(1, up_to_sign @ up)
    return up


def common_normals(normals: Floats, most: int) -> list[Floats]:
    """The directions that most surfaces face, the commonest first. Their signs mean nothing."""
    normals = sample(normals, 1000)
    found: list[Floats] = []
    fewest = _LEAST_SHARE * len(normals)
    while len(normals) and len(found) < most:
        alike = np.abs(normals @ normals.T) > _ALIKE
        members = normals[alike[np.argmax(alike.sum(axis=1))]]
        if len(members) < fewest:
            break
        found.append(np.linalg.eigh(members.T @ members)[1][:, 2])
        normals = normals[np.abs(normals @ found[-1]) < _DISTINCT]
    return found


def turn_upright(up: Floats) -> Floats:
    """The least 3x3 rotation that takes `up` to z."""
    axis = np.cross(up, Z)
    sine = np.linalg.norm(axis)
    return Rotation.from_rotvec((axis / sine if sine > 1e-9 else np.eye(3)[0]) * np.arctan2(sine, up[2])).as_matrix()
