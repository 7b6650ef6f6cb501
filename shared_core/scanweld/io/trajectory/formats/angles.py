"""The attitude in a table, whose unit and sense are checked against the direction of travel."""

from __future__ import annotations

import warnings
from dataclasses import dataclass

import numpy as np
from scipy.spatial.transform import Rotation

from scanweld.arrays import Floats, Mask
from scanweld.errors import InputError
from scanweld.geometry.trajectory import rotation_to_attitude
from scanweld.io.tables.positions import columns_of
from scanweld.io.tables.table import Table
from scanweld.io.trajectory.formats.no_data import without_marks

RADIANS_PER = {"degrees": np.pi / 180, "radians": 1.0, "gon": np.pi / 200}
QUATERNION = ("qx", "qy", "qz", "qw")
CLEAR_AGREEMENT = 0.15


@dataclass(frozen=True, eq=False)
class Angles:
    """`attitude` changes by `factors` for a unit of each of `columns`, which hold roll, pitch and heading."""

    attitude: Floats
    columns: list[int | None]
    factors: Floats
    note: str


def attitude_of(quaternions: Floats) -> Floats:
    """NaN where a quaternion is no rotation."""
    known, attitude = _is_rotation(quaternions), np.full((len(quaternions), 3), np.nan)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Gimbal lock")  # the angles are then not unique, but still right
        attitude[known] = rotation_to_attitude(Rotation.from_quat(quaternions[known]))
    return attitude


def _is_rotation(quaternions: Floats) -> Mask:
    return np.abs(np.linalg.norm(without_marks(quaternions), axis=1) - 1) < 0.02


def are_rotations(quaternions: Floats) -> bool:
    """Whether most are, of those that are not blank."""
    given = np.nan_to_num(without_marks(quaternions)).any(axis=1)
    return bool(_is_rotation(quaternions).sum() > 0.9 * given.sum())


def read_angles(table: Table, time: Floats, ground: Floats, given_unit: str, is_plain: bool) -> Angles | None:
    """`ground` is the position east and north in metres. A heading alone is taken as a level vehicle's."""
    found = columns_of(table, "heading", "yaw")[:1]
    if not found:
        return None
    columns = [table.column("roll"), table.column("pitch"), found[0]]
    values = np.stack(
        [np.zeros(len(time)) if column is None else table.numbers(column, optional=True) for column in columns], axis=1
    )
    values = without_marks(values)
    if not np.isfinite(values).all(axis=1).any():
        return None
    course, heading = _course(time, ground, values[:, 2])
    unit = given_unit if given_unit != "auto" else table.unit(found[0]) or ""
    if unit not in RADIANS_PER:
        unit = _guess_unit(table, values, course, heading, is_plain)
    clockwise, anticlockwise = (_agreement(heading * RADIANS_PER[unit], course, sense) for sense in (1, -1))
    is_yaw = anticlockwise > max(clockwise + CLEAR_AGREEMENT, 0.8) and (_turns(course) or not table.has("heading"))
    is_yaw &= not is_plain
    factors = RADIANS_PER[unit] * np.array([1, -1, -1] if is_yaw else [1, 1, 1])
    attitude = values * factors + (0, 0, np.pi / 2 * is_yaw)
    return Angles(attitude, columns, factors, f"angles in {unit}" + ", yaw anticlockwise from east" * is_yaw)


def _course(time: Floats, ground: Floats, heading: Floats) -> tuple[Floats, Floats]:
    """The bearing over steps of about a second in which the scanner moved, and the stated heading there."""
    usable = np.flatnonzero(np.isfinite(time + ground.sum(axis=1) + heading))
    rows = usable[np.unique(np.floor(time[usable]), return_index=True)[1]]
    steps = np.diff(ground[rows], axis=0)
    moving = (np.hypot(*steps.T) > 0.3) & (np.diff(time[rows]) < 10)
    return np.arctan2(*steps[moving].T), heading[rows[:-1][moving]]


def _turns(course: Floats) -> bool:
    """Going straight there and back does not count, as it looks the same in a mirror."""
    return len(course) > 0 and bool(abs(np.mean(np.exp(2j * course))) < 0.8)


def _agreement(heading: Floats, course: Floats, sense: int) -> float:
    """From 0 to 1. Where the path turns, a scanner that is mounted at an angle agrees as well."""
    if not len(course):
        return 0.0
    mean = np.mean(np.exp(1j * ((heading if sense > 0 else np.pi / 2 - heading) - course)))
    return float(abs(mean) if _turns(course) else max(mean.real, 0))


def _guess_unit(table: Table, values: Floats, course: Floats, heading: Floats, is_plain: bool) -> str:
    largest = np.nanmax(np.abs(values))
    scores = {
        unit: max(_agreement(heading * size, course, sense) for sense in (1, -1)) for unit, size in RADIANS_PER.items()
    }
    if scores["radians"] > max(scores["degrees"] + CLEAR_AGREEMENT, 0.8):
        return "radians"
    if largest > 2 * np.pi + 0.01:
        return "gon" if 361 < largest <= 400 and scores["gon"] > scores["degrees"] else "degrees"
    if is_plain or largest == 0 or scores["degrees"] > scores["radians"] + CLEAR_AGREEMENT:
        return "degrees"
    raise InputError(f"The angles in {table.path} could be degrees or radians. Give --angle-unit.")
