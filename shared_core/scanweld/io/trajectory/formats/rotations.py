"""An attitude that a table gives as a quaternion or as a matrix."""

from __future__ import annotations

import warnings
from dataclasses import dataclass

import numpy as np
from scipy.spatial.transform import Rotation

from scanweld.arrays import Floats, Mask
from scanweld.errors import InputError
from scanweld.geometry.trajectory import attitude_to_rotation, rotation_to_attitude
from scanweld.io.tables.positions import columns_of
from scanweld.io.tables.table import Table
from scanweld.io.trajectory.formats.no_data import without_marks
from scanweld.io.trajectory.formats.travel import CLEAR_AGREEMENT, ENOUGH_STEPS, Travel

QUATERNION = ("qx", "qy", "qz", "qw")
MATRIX = tuple(f"r{row}{column}" for row in range(3) for column in range(3))
_NUMBERED = (("q1", "q2", "q3", "q0"), ("q1", "q2", "q3", "q4"))  # the scalar is usually q0, or else q4


@dataclass(frozen=True, eq=False)
class Rotations:
    """`columns` hold x, y, z and w, or a matrix row by row. `attitude` is NaN where they hold no rotation."""

    columns: list[int]
    values: Floats
    attitude: Floats
    warnings: list[str]

    def changes(self, turn: Floats) -> Floats:
        """What to add to the columns, for a change of the attitude."""
        known, new = np.isfinite(turn + self.attitude).all(axis=1), np.full_like(self.values, np.nan)
        if known.any():
            turned = attitude_to_rotation((self.attitude + turn)[known])
            new[known] = turned.as_quat() if len(self.columns) == 4 else turned.as_matrix().reshape(-1, 9)
        return new * np.where((self.values * new).sum(axis=1) < 0, -1, 1)[:, None] - self.values


def read_rotations(table: Table, travel: Travel, is_guessed: bool) -> Rotations | None:
    """The names of a table without a header are `is_guessed`."""
    roles = next((roles for roles in (QUATERNION, *_NUMBERED, MATRIX) if table.has(*roles)), None)
    if roles is None:
        return None
    columns, remarks = columns_of(table, *roles), []
    values = values_in(table, columns)
    if not are_rotations(values):
        kind = "matrices" if roles is MATRIX else "quaternions"
        raise InputError(f"The {kind} in {table.path} are no rotations. Check the columns, or leave them out.")
    if roles is not MATRIX:
        order = [1, 2, 3, 0] if columns[3] > columns[0] else [3, 0, 1, 2]
        if _fits_better(values[:, order], values, travel):
            place = "first" if order[0] else "last"
            remark = f"The quaternions in {table.path.name} follow the direction of travel only with w {place}"
            if is_guessed or roles is not QUATERNION:
                columns, values = [columns[index] for index in order], values[:, order]
                remarks.append(f"{remark}, and are read so. --trajectory-columns overrides that.")
            else:
                remarks.append(f"{remark}, but are read as they are named. Check the names.")
    known, attitude = _is_rotation(values), np.full((len(values), 3), np.nan)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Gimbal lock")  # the angles are then not unique, but still right
        attitude[known] = rotation_to_attitude(_rotation(values[known]))
    return Rotations(columns, values, attitude, remarks)


def values_in(table: Table, columns: list[int]) -> Floats:
    return without_marks(np.stack([table.numbers(column, optional=True) for column in columns], axis=1))


def are_rotations(values: Floats) -> bool:
    """Whether most are, of those that are not blank."""
    return bool(_is_rotation(values).sum() > 0.9 * np.nan_to_num(values).any(axis=1).sum())


def _is_rotation(values: Floats) -> Mask:
    if values.shape[1] == 4:
        return np.abs(np.linalg.norm(values, axis=1) - 1) < 0.02
    return np.abs(np.linalg.det(np.nan_to_num(values).reshape(-1, 3, 3)) - 1) + 0 * values.sum(axis=1) < 0.02


def _rotation(values: Floats) -> Rotation:
    return Rotation.from_quat(values) if values.shape[1] == 4 else Rotation.from_matrix(values.reshape(-1, 3, 3))


def _fits_better(other: Floats, given: Floats, travel: Travel) -> bool:
    """However it is mounted, a scanner travels one way in its own axes. Mostly that is ahead, and it is upright."""
    known = _is_rotation(given[travel.rows])
    if known.sum() < ENOUGH_STEPS:
        return False
    directions = travel.steps[known] / np.linalg.norm(travel.steps[known], axis=1, keepdims=True)

    def scores(values: Floats) -> tuple[float, float]:
        rotation = _rotation(values[travel.rows[known]])
        ahead = rotation.inv().apply(directions).mean(axis=0)
        return float(np.linalg.norm(ahead)), min(ahead[0], rotation.as_matrix()[:, 2, 2].mean())

    (steady, usual), (given_steady, given_usual) = scores(other), scores(given)
    return steady > max(given_steady + CLEAR_AGREEMENT, 0.8) or (usual > 0.95 and given_usual < usual - CLEAR_AGREEMENT)
