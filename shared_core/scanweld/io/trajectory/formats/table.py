"""Trajectories as text: the plain table, TUM, POSPac, Inertial Explorer and any other delimited table."""

from __future__ import annotations

import csv
import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from scanweld.arrays import Floats
from scanweld.errors import InputError
from scanweld.geometry.trajectory import attitude_to_rotation
from scanweld.io.tables.columns import role_of
from scanweld.io.tables.layout import WHITESPACE
from scanweld.io.tables.positions import columns_of, geographic, grid_columns, lengths, metres_per, sigmas
from scanweld.io.tables.table import Table, read_table
from scanweld.io.tables.times import read_times
from scanweld.io.trajectory.formats.angles import QUATERNION, Angles, are_rotations, attitude_of, read_angles
from scanweld.io.trajectory.formats.recording import Recording
from scanweld.progress import Tracker
from scanweld.settings.inputs import InputSettings

PLAIN_COLUMNS = ["time", "x", "y", "z", "roll", "pitch", "heading", "sigma_x", "sigma_y", "sigma_z"]
TUM_COLUMNS = ["time", "x", "y", "z", *QUATERNION]
METRES_PER_DEGREE = 111_200.0


def read(path: Path, inputs: InputSettings, units: Floats, wants_degrees: bool, tracker: Tracker) -> Recording:
    """`units` is the metres in each axis's unit. `wants_degrees` chooses where a table has both kinds of position."""
    table = _with_names(read_table(path, inputs, inputs.trajectory_columns, tracker))
    grid, has_degrees = grid_columns(table), table.has("longitude", "latitude", "z")
    if not table.has("time") or not (grid or has_degrees):
        missing = "time" if not table.has("time") else "position: x, y and z, or latitude, longitude and height"
        raise InputError(
            f"{path} has no column for the {missing}. Its columns are {', '.join(table.names)[:200]}. "
            "Rename them, or give --trajectory-columns."
        )
    time, base = read_times(table, optional=True)
    in_degrees = has_degrees and (wants_degrees or grid is None)
    if grid is None or in_degrees:
        units = np.array([*units[:2], units[2] if inputs.trajectory_crs else 1.0])
        position = geographic(table, units[2], optional=True)
    else:
        position = lengths(table, grid, units, optional=True)
    is_plain = table.names in (PLAIN_COLUMNS[:4], PLAIN_COLUMNS[:7], PLAIN_COLUMNS)
    angles, attitude = None, None
    if table.has(*QUATERNION):
        quaternions = _quaternions(table)
        if not are_rotations(quaternions):
            raise InputError(f"The quaternions in {path} do not have length 1. Check the columns, or leave them out.")
        attitude = attitude_of(quaternions)
    elif angles := read_angles(
        table, time, _flat(position) if in_degrees else position[:, :2], inputs.angle_unit, is_plain
    ):
        attitude = angles.attitude

    def write_back(destination: Path, shift: Floats, turn: Floats | None) -> None:
        again = _with_names(read_table(path, inputs, inputs.trajectory_columns))  # too large to keep meanwhile
        _Rewriter(again, units, in_degrees, attitude, angles).write(destination, shift, turn)

    return Recording(
        path,
        _format_name(table),
        time,
        position,
        write_back,
        attitude,
        sigmas(table, np.full(3, units[2]) if in_degrees else units, strict=False),
        is_geographic=in_degrees,
        is_plain=is_plain and (table.separator, table.mark) == (",", "."),
        base=base,
        notes=(angles.note,) if angles else (),
    )


def _with_names(table: Table) -> Table:
    """Without a header, only TUM and the plain table's order are recognised."""
    if table.names:
        return table
    if table.width == 8 and are_rotations(_quaternions(table.named(TUM_COLUMNS))):
        return table.named(TUM_COLUMNS)
    if table.width in (4, 7, 10):
        return table.named(PLAIN_COLUMNS[: table.width])
    raise InputError(
        f"{table.path} has {table.width} columns and no header that names them. Add one, or give --trajectory-columns, "
        "such as time,x,y,z."
    )


def _quaternions(table: Table) -> Floats:
    return np.stack([table.numbers(column, optional=True) for column in columns_of(table, *QUATERNION)], axis=1)


def _format_name(table: Table) -> str:
    roles, preamble = [role_of(name) for name in table.names], "\n".join(table.preamble)
    if roles == TUM_COLUMNS and table.separator == WHITESPACE:
        return "TUM"
    if re.search("^Project:|H-Ell", preamble, re.M):
        return "Inertial Explorer text"
    return "POSPac text" if re.search("POSPac|ELLIPSOID HEIGHT", preamble) else "table"


def _metres_per_degree(degrees: Floats) -> Floats:
    return METRES_PER_DEGREE * np.array([np.cos(np.radians(np.nanmedian(degrees[:, 1]))), 1.0])


def _flat(degrees: Floats) -> Floats:
    """Roughly, metres east and north."""
    return degrees[:, :2] * _metres_per_degree(degrees)


@dataclass(frozen=True, eq=False)
class _Rewriter:
    """Writes the table again with its own header, columns, units and number format."""

    table: Table
    units: Floats
    in_degrees: bool
    attitude: Floats | None
    angles: Angles | None

    def write(self, destination: Path, shift: Floats, turn: Floats | None) -> None:
        table = self.table
        columns = {column: table.texts(column) for column in range(len(table.names))}
        for column, (change, digits) in (self._position_changes(shift) | self._attitude_changes(turn)).items():
            columns[column] = _cells(table, column, table.numbers(column, optional=True) + change, digits)
        with destination.open("w", encoding="utf-8", newline="") as file:
            file.writelines(line + "\n" for line in table.preamble)
            if table.separator == WHITESPACE:
                file.writelines(" ".join(row) + "\n" for row in zip(*columns.values(), strict=True))
            else:
                csv.writer(file, delimiter=table.separator, lineterminator="\n").writerows(
                    zip(*columns.values(), strict=True)
                )

    def _position_changes(self, shift: Floats) -> dict[int, tuple[Floats, int]]:
        table, grid = self.table, grid_columns(self.table)
        on_grid = in_degrees = shift[:, :2]
        if grid and table.has("longitude", "latitude"):
            on_grid, in_degrees = self._in_both_systems(grid, shift)
        changes = {}
        for axis, column in enumerate(grid[:2] if grid else []):
            is_small = np.nanmedian(np.abs(table.numbers(column, optional=True))) <= 360  # may be degrees
            changes[column] = on_grid[:, axis] / metres_per(table.unit(column), self.units[axis]), 9 if is_small else 4
        for axis, column in enumerate(columns_of(table, "longitude", "latitude")):
            in_radians = table.unit(column) == "radians"
            changes[column] = (np.radians(in_degrees[:, axis]), 11) if in_radians else (in_degrees[:, axis], 9)
        for column, name in enumerate(table.names):
            if role_of(name) == "z":
                changes[column] = shift[:, 2] / metres_per(table.unit(column), self.units[2]), 4
        return changes

    def _in_both_systems(self, grid: list[int], shift: Floats) -> tuple[Floats, Floats]:
        """The table's grid may be unknown, but its own rows show how that is turned against the meridian."""
        degrees = geographic(self.table, 1.0, optional=True)
        rows = np.c_[_flat(degrees), lengths(self.table, grid, self.units, optional=True)[:, :2]]
        rows = rows[np.isfinite(rows + shift[:, :1]).all(axis=1)]
        flat, mapped = ((rows - rows.mean(axis=0)).reshape(-1, 2, 2) @ np.array([1, 1j])).T
        angle = np.angle(np.vdot(flat, mapped))
        onto_grid = np.array([[np.cos(angle), np.sin(angle)], [-np.sin(angle), np.cos(angle)]])
        if self.in_degrees:
            return shift[:, :2] * _metres_per_degree(degrees) @ onto_grid, shift[:, :2]
        return shift[:, :2], shift[:, :2] @ onto_grid.T / _metres_per_degree(degrees)

    def _attitude_changes(self, turn: Floats | None) -> dict[int, tuple[Floats, int]]:
        if turn is None or self.attitude is None:
            return {}
        if self.angles:
            digits = 8 if abs(self.angles.factors[0]) == 1 else 6
            pairs = zip(self.angles.columns, (turn / self.angles.factors).T, strict=True)
            return {column: (change, digits) for column, change in pairs if column is not None}
        old, known = _quaternions(self.table), np.isfinite(turn).all(axis=1)
        new = np.full_like(old, np.nan)
        new[known] = attitude_to_rotation((self.attitude + turn)[known]).as_quat()
        new *= np.where((old * new).sum(axis=1) < 0, -1, 1)[:, None]
        return {
            column: (change, 9)
            for column, change in zip(columns_of(self.table, *QUATERNION), (new - old).T, strict=True)
        }


def _cells(table: Table, column: int, values: Floats, digits: int) -> list[str]:
    old = table.texts(column)
    if role_of(table.names[column]) in ("latitude", "longitude") and re.fullmatch(r"-?\d+ +\d+ +[\d.,]+", old[0]):
        new = [_sexagesimal(value) if np.isfinite(value) else "" for value in values.tolist()]
    else:
        new = [f"{value:.{digits}f}" for value in values.tolist()]
    return [
        cell.replace(".", table.mark) if known else text
        for cell, text, known in zip(new, old, np.isfinite(values), strict=True)
    ]


def _sexagesimal(degrees: float) -> str:
    minutes, millionths = divmod(round(abs(degrees) * 3600e6), 60_000_000)
    return f"{'-' * (degrees < 0)}{minutes // 60} {minutes % 60:02} {millionths / 1e6:09.6f}"
