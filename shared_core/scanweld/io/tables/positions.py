"""The columns of a table that make a position, and their units."""

from __future__ import annotations

import numpy as np

from scanweld.arrays import Floats
from scanweld.errors import InputError
from scanweld.io.tables.columns import interpret
from scanweld.io.tables.table import Table
from scanweld.settings.inputs import UNIT_SIZES

METRES_PER_DEGREE = 111_200.0
SIGMA_ROLES = ("sigma_x", "sigma_y", "sigma_z", "sigma_xy", "sigma")
_LENGTHS = {**UNIT_SIZES, "international-foot": 0.3048, "kilometre": 1000.0}


def grid_columns(table: Table) -> list[int] | None:
    """East, north and height. Easting and northing go before x and y, which some countries swap."""
    for roles in (("east", "north", "z"), ("x", "y", "z")):
        if table.has(*roles):
            return columns_of(table, *roles)
    return None


def columns_of(table: Table, *roles: str) -> list[int]:
    """The columns of roles that the table has. Two of one meaning must agree."""
    columns = [column for role in roles if (column := table.column(role)) is not None]
    for column in columns:
        meaning = interpret(table.names[column])[:2]
        twins = [index for index, other in enumerate(table.names) if interpret(other)[:2] == meaning][1:]
        # POSPac gives the height twice, beside the grid position and beside the latitude.
        if twins and not table.has("east", "latitude") and table.texts(twins[0]) != table.texts(column):
            raise InputError(
                f"{table.path} has two columns for one value: {table.title(column)} and {table.title(twins[0])}. "
                "Rename or delete one."
            )
    return columns


def lengths(table: Table, columns: list[int], units: Floats, optional: bool = False) -> Floats:
    """Columns in metres. `units` is the metres in a unit of each, for those that do not state their own."""
    values = [
        table.numbers(column, optional) * metres_per(table.unit(column), float(unit))
        for column, unit in zip(columns, units, strict=True)
    ]
    return np.stack(values, axis=1)


def metres_per(stated: str | None, usual: float) -> float:
    """A plain "ft" is the CRS's own foot: the two feet differ by metres at map coordinates."""
    if stated == "foot" and abs(usual - 0.3048) < 1e-5:
        return usual
    return _LENGTHS.get(stated or "", usual)


def in_radians(table: Table) -> bool:
    """Whether latitude and longitude are. Taken for degrees, such small values would lie in the Gulf of Guinea."""
    columns = columns_of(table, "longitude", "latitude")
    if stated := table.unit(columns[0]):
        return stated == "radians"
    size = np.abs(np.stack([table.numbers(column, optional=True) for column in columns], axis=1))
    size = size[np.isfinite(size).all(axis=1) & size.any(axis=1)]
    return len(size) > 0 and bool((np.median(size, axis=0) <= (2 * np.pi, np.pi / 2)).all())


def metres_per_degree(degrees: Floats) -> Floats:
    latitudes = degrees[np.isfinite(degrees[:, 1]) & (degrees[:, 1] != 0), 1]
    return METRES_PER_DEGREE * np.array([np.cos(np.radians(np.median(latitudes) if len(latitudes) else 0)), 1.0])


def flat_metres(degrees: Floats) -> Floats:
    """Roughly, metres east and north."""
    return degrees[:, :2] * metres_per_degree(degrees)


def geographic(table: Table, height_unit: float, optional: bool = False) -> Floats:
    """Longitude and latitude in degrees, and height in metres."""
    *angles, height = columns_of(table, "longitude", "latitude", "z")
    values = np.stack([table.numbers(column, optional) for column in angles], axis=1)
    if in_radians(table):
        values = np.degrees(values.clip(-1e9, 1e9))
    beyond = (np.abs(values) > (360, 90)).any(axis=1)
    if beyond.any() and not (optional and beyond.mean() < 0.5):
        raise table.error(int(np.argmax(beyond)), "the latitude or longitude is out of range. Give them in degrees.")
    values[beyond] = np.nan
    return np.c_[values, lengths(table, [height], np.array([height_unit]), optional)]


def sigmas(table: Table, units: Floats, strict: bool = True) -> Floats | None:
    """The standard deviation of each axis in metres, NaN where none is stated. Unless `strict`, a negative is none."""
    choices = (("sigma_x", "sigma_xy", "sigma"), ("sigma_y", "sigma_xy", "sigma"), ("sigma_z", "sigma"))
    found = [[column for role in roles if (column := table.column(role)) is not None][:1] for roles in choices]
    if not any(found):
        return None
    values = np.full((len(table.lines), 3), np.nan)
    for axis, columns in enumerate(found):
        if columns:
            values[:, axis] = lengths(table, columns, units[axis : axis + 1], optional=True)[:, 0]
    if strict and (values < 0).any():
        raise table.error(int(np.argmax((values < 0).any(axis=1))), "a standard deviation is negative. Correct it.")
    return np.where(values > 0, values, np.nan)
