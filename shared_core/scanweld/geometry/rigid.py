"""Rigid motions.

A *matrix* is 4x4 and acts on column vectors. A *motion* is six numbers about a stated centre: the shift of that
centre in metres, then a rotation vector in radians. Information and covariance matrices have the same order.
"""

import math

import numpy as np
from scipy.spatial.transform import Rotation

from scanweld.arrays import Floats


def transform(matrix: Floats, points: Floats) -> Floats:
    """Move one point or an (n, 3) array of them."""
    return points @ matrix[:3, :3].T + matrix[:3, 3]


def translation(shift: Floats) -> Floats:
    matrix = np.eye(4)
    matrix[:3, 3] = shift
    return matrix


def invert(matrix: Floats) -> Floats:
    inverse = np.eye(4)
    inverse[:3, :3] = matrix[:3, :3].T
    inverse[:3, 3] = -matrix[:3, :3].T @ matrix[:3, 3]
    return inverse


def motion_to_matrix(motion: Floats, centre: Floats) -> Floats:
    """By Rodrigues' formula, which for one rotation is ten times as fast as scipy."""
    x, y, z = map(float, motion[3:])
    half = math.hypot(x, y, z) / 2
    cross = np.array([[0, -z, y], [z, 0, -x], [-y, x, 0]]) * (math.sin(half) / half if half else 1)
    matrix = np.eye(4)
    matrix[:3, :3] += math.cos(half) * cross + cross @ cross / 2
    matrix[:3, 3] = centre + motion[:3] - matrix[:3, :3] @ centre
    return matrix


def matrix_to_motion(matrix: Floats, centre: Floats) -> Floats:
    return np.concatenate([transform(matrix, centre) - centre, _rotation_vector(matrix[:3, :3])])


def _rotation_vector(rotation: Floats) -> Floats:
    cosine = (rotation.trace() - 1) / 2
    if cosine < 0:  # towards a half turn, the skew part no longer shows the axis
        return Rotation.from_matrix(np.array(rotation)).as_rotvec()
    axis = (rotation - rotation.T)[[2, 0, 1], [1, 2, 0]] / 2
    sine = math.hypot(*axis)
    return axis * (math.atan2(sine, cosine) / sine if sine else 1)


def skew(vectors: Floats) -> Floats:
    """The matrices for which `skew(a) @ b` is the cross product of a and b."""
    x, y, z = np.moveaxis(vectors, -1, 0)
    zero = np.zeros_like(x)
    return np.stack([zero, -z, y, z, zero, -x, -y, x, zero], axis=-1).reshape(*vectors.shape, 3)


def recentre(offsets: Floats) -> Floats:
    """The 6x6 matrices that restate a small motion about a centre that lies `offsets` from its own."""
    matrices = np.tile(np.eye(6), (*offsets.shape[:-1], 1, 1))
    matrices[..., :3, 3:] = -skew(offsets)
    return matrices


def plane_jacobian(levers: Floats, normals: Floats) -> Floats:
    """How far points at `levers` from a motion's centre move along their normals, per unit of its six numbers."""
    (x, y, z), (a, b, c) = levers.T, normals.T
    return np.array([a, b, c, y * c - z * b, z * a - x * c, x * b - y * a]).T
