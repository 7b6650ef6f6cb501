"""Trajectories as text: the plain table, TUM, POSPac, Inertial Explorer, RTKLIB and any other delimited table."""

from __future__ import annotations

import re
from pathlib import Path

import numpy as np

from scanweld.arrays import Floats
from scanweld.errors import InputError
from scanweld.io.systems.clock import Base, seconds_per_tick
from scanweld.io.systems.crs import given_crs
from scanweld.io.systems.frame import Frame
from scanweld.io.systems.plausibility import rounding_warning
from scanweld.io.systems.ticks import tick_warning, trajectory_tick
from scanweld.io.tables.columns import role_of, simplify
from scanweld.io.tables.kinds import kind_of
from scanweld.io.tables.layout import WHITESPACE
from scanweld.io.tables.positions import (
    SIGMA_ROLES,
    columns_of,
    flat_metres,
    geographic,
    grid_columns,
    in_radians,
    lengths,
    sigmas,
)
from scanweld.io.tables.reading import read_table
from scanweld.io.tables.table import Table
from scanweld.io.tables.times import read_times
from scanweld.io.trajectory.formats.angles import Angles, read_angles
from scanweld.io.trajectory.formats.recording import North, Recording
from scanweld.io.trajectory.formats.rotations import QUATERNION, are_rotations, read_rotations, values_in
from scanweld.io.trajectory.formats.table_copy import TableCopy
from scanweld.io.trajectory.formats.travel import Travel
from scanweld.progress import Tracker
from scanweld.settings.inputs import SECONDS_PER, InputSettings
from scanweld.words import listed

PLAIN_COLUMNS = ["time", "x", "y", "z", "roll", "pitch", "heading", "sigma_x", "sigma_y", "sigma_z"]
TUM_COLUMNS = ["time", "x", "y", "z", *QUATERNION]
MOST_BYTES = 80_000_000  # of rows in memory, which is about a million; a longer table is thinned


def read(path: Path, inputs: InputSettings, units: Floats, wants_degrees: bool, tracker: Tracker) -> Recording:
    """`units` is the metres in each axis's unit. `wants_degrees` chooses where a table has both kinds of position."""
    bare = read_table(path, inputs, inputs.trajectory_columns, tracker, MOST_BYTES)
    table = _with_names(bare, inputs)
    grid, has_degrees = grid_columns(table), table.has("longitude", "latitude", "z")
    in_degrees = has_degrees and (wants_degrees or grid is None)
    if grid is None or in_degrees:
        units = np.array([*units[:2], units[2] if inputs.trajectory_crs else 1.0])
        position, used = geographic(table, units[2], optional=True), columns_of(table, "longitude", "latitude", "z")
    else:
        position, used = lengths(table, grid, units, optional=True), grid
    local = np.c_[flat_metres(position), position[:, 2]] if in_degrees else position
    time, base, warnings = _times(table, local, inputs)
    if not in_degrees:
        warnings += rounding_warning(path, position[:: len(position) // 5000 + 1] / units, Frame(None, *units[1:]))
    is_plain, is_guessed = table.names in (PLAIN_COLUMNS[:4], PLAIN_COLUMNS[:7], PLAIN_COLUMNS), not bare.names
    travel = Travel.along(time, local)
    rotations = read_rotations(table, travel, is_guessed)
    try:
        angles = read_angles(table, travel, inputs.angle_unit, is_plain, is_guessed)
    except InputError:
        if rotations is None:
            raise
        angles = None
    source = rotations or angles
    roles = ("time", "week", "date", "wander", *SIGMA_ROLES)
    unused = table.unused({*used, *(source.columns if source else ()), *map(table.column, roles)})
    notes = [angles.note] if angles and not rotations else []
    notes += ["latitude and longitude in radians"] * (in_degrees and in_radians(table))
    notes += ["thinned in memory"] * (not table.is_whole) + [f"not used: {listed(unused, 20)}"] * bool(unused)
    return Recording(
        path,
        _format_name(table),
        time,
        position,
        TableCopy.of(table, units, in_degrees, rotations, angles).write,
        source.attitude if source else None,
        sigmas(table, np.full(3, units[2]) if in_degrees else units, strict=False),
        is_geographic=in_degrees,
        is_plain=is_plain
        and table.is_whole
        and (table.separator, table.mark) == (",", ".")
        and not (source and source.warnings),
        base=base,
        notes=tuple(notes),
        warnings=(*table.remarks(), *warnings, *(source.warnings if source else ())),
        north=None if rotations or is_plain else _north(table, angles),
    )


def _with_names(table: Table, inputs: InputSettings) -> Table:
    """The table with names for a time and a position. Without a header, only TUM and the plain order are known."""
    path = table.path
    if not inputs.trajectory_columns and kind_of(table) == "control":
        raise InputError(
            f"{path} is a list of control points, not a trajectory: its rows do not follow a route in time. "
            "Give it with --control. If it is a trajectory, give --trajectory-columns."
        )
    if not table.names:
        if table.width == 8 and are_rotations(values_in(table, [4, 5, 6, 7])):
            table = table.named(TUM_COLUMNS)
        elif table.width in (4, 7, 10):
            table = table.named(PLAIN_COLUMNS[: table.width])
        else:
            raise InputError(
                f"{path} has {table.width} columns and no header that names them. Add one, or give "
                "--trajectory-columns, such as time,x,y,z."
            )
    if table.has("x", "y") and not table.has("latitude") and _has_angles_for_x_and_y(table, inputs):
        units = {axis: f"({table.unit(column) or ''})" for axis in "xy" for column in columns_of(table, axis)}
        renamed = {table.column("x"): "longitude" + units["x"], table.column("y"): "latitude" + units["y"]}
        table = table.named([renamed.get(column, name) for column, name in enumerate(table.names)])
    if not table.has("time") or not (grid_columns(table) or table.has("longitude", "latitude", "z")):
        missing = "time" if not table.has("time") else "position: x, y and z, or latitude, longitude and height"
        remedy = "Rename them, or give --trajectory-columns."
        if re.search("ecef|baseline", simplify("".join(table.names))):
            remedy = "Geocentric positions and baselines are not read: export latitude, longitude and height."
        raise InputError(
            f"{path} has no column for the {missing}. Its columns are {', '.join(table.names)[:200]}. {remedy}"
        )
    return table


def _has_angles_for_x_and_y(table: Table, inputs: InputSettings) -> bool:
    """As the user says; or in an SBET as PDAL writes it, which alone has a wander angle."""
    if inputs.trajectory_crs:
        return given_crs(inputs.trajectory_crs, "--trajectory-crs").is_geographic
    return table.has("wander") and bool(np.mean(np.abs(values_in(table, columns_of(table, "x", "y"))) <= 360) > 0.5)


def _times(table: Table, position: Floats, inputs: InputSettings) -> tuple[Floats, Base | None, list[str]]:
    time, base = read_times(table, optional=True, as_written=inputs.time_offset is not None)
    if not table.is_whole and np.mean(np.diff(time) < 0) > 0.01:
        raise InputError(f"{table.path} is too long to be read whole, and not in the order of time. Sort it by time.")
    (column,) = columns_of(table, "time")
    if base or table.unit(column) in SECONDS_PER or (finer := trajectory_tick(time, position[:, :2])) == 1:
        return time, base, []
    stated = seconds_per_tick(table.numbers(column, optional=True))
    tick = min(SECONDS_PER.values(), key=lambda size: abs(np.log(size / finer / stated)))
    remedy = " A unit in the column's name, as in time (s), overrides that."
    return time * (tick / stated), None, [tick_warning(table.path.name, tick) + remedy] * (tick < 1)


def _north(table: Table, angles: Angles | None) -> North | None:
    if angles is None or angles.columns[2] is None:
        return None
    name = simplify(table.names[angles.columns[2]])
    return "grid" if "grid" in name else "true" if "true" in name or table.has("wander") else "either"


def _format_name(table: Table) -> str:
    roles, preamble = [role_of(name) for name in table.names], "\n".join(table.preamble)
    if roles == TUM_COLUMNS and table.separator == WHITESPACE:
        return "TUM"
    if re.search("^Project:|H-Ell", preamble, re.M):
        return "Inertial Explorer text"
    if {"Q", "ns", "ratio"} <= set(table.names):
        return "RTKLIB solution"
    return "POSPac text" if re.search("POSPac|ELLIPSOID HEIGHT", preamble) else "table"
