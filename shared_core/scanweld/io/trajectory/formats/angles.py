"""Roll, pitch and heading in a table, whose order, unit and sense are checked against the direction of travel."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from scanweld.arrays import Floats
from scanweld.errors import InputError
from scanweld.io.tables.positions import columns_of
from scanweld.io.tables.table import Table
from scanweld.io.trajectory.formats.no_data import without_marks
from scanweld.io.trajectory.formats.travel import CLEAR_AGREEMENT, Travel

RADIANS_PER = {"degrees": np.pi / 180, "radians": 1.0, "gon": np.pi / 200}
LEVEL = np.radians(20)  # a vehicle's roll and pitch are mostly less
FOLLOWS = 0.9  # the agreement of a column that follows the direction of travel
NOTICEABLE_WANDER = np.radians(2)  # more than a heading is off the course


@dataclass(frozen=True, eq=False)
class Angles:
    """`attitude` changes by `factors` for a unit of each of `columns`, which hold roll, pitch and heading."""

    attitude: Floats
    columns: list[int | None]
    factors: Floats
    note: str
    warnings: list[str]


def read_angles(table: Table, travel: Travel, given_unit: str, is_plain: bool, is_guessed: bool) -> Angles | None:
    """A heading alone is taken as a level vehicle's. The names of a table without a header are `is_guessed`."""
    found = columns_of(table, "heading", "yaw")[:1]
    if not found:
        return None
    columns = [table.column("roll"), table.column("pitch"), found[0]]
    values = np.stack([_values(table, column) for column in columns], axis=1)
    if not np.isfinite(values).all(axis=1).any():
        return None
    unit, warnings = given_unit if given_unit != "auto" else table.unit(found[0]) or "", []
    if (leading := _other_heading(values, travel, unit)) is not None:
        if not is_guessed or leading != 0:
            raise InputError(
                f"In {table.path}, the column taken for the {('roll', 'pitch')[leading]} follows the direction of "
                "travel, and that for the heading does not. Name the columns rightly with --trajectory-columns."
            )
        is_pitch_last = not travel.climbs_with(values[:, 1]) or travel.climbs_with(values[:, 2])
        order = [1, 2, 0] if is_pitch_last else [2, 1, 0]
        columns, values = [columns[index] for index in order], values[:, order]
        warnings.append(
            f"{table.path.name} has no header, and its first angle follows the direction of travel. The angles are "
            f"read as heading, {'roll, pitch' if is_pitch_last else 'pitch, roll'}. See --trajectory-columns."
        )
    wander = np.nan_to_num(_values(table, table.column("wander")))
    if unit not in RADIANS_PER:
        unit = _guess_unit(table, values, travel, wander, is_plain)
        if unit == "degrees" and _follows_only_in_gon(values[:, 2] - wander, travel):
            unit = "gon"
            warnings.append(
                f"The heading in {table.path.name} follows the direction of travel only in gon, and the angles are "
                "read so. --angle-unit overrides that."
            )
    size, notes = RADIANS_PER[unit], [f"angles in {unit}"]
    if wander.any() and not _is_true_already(values[:, 2] * size, wander * size, travel):
        values[:, 2] -= wander
        notes.append("heading less the wander angle")
    clockwise, anticlockwise = (travel.agreement(values[:, 2] * size, sense) for sense in (1, -1))
    is_yaw = anticlockwise > max(clockwise + CLEAR_AGREEMENT, 0.8) and (travel.turns or not table.has("heading"))
    is_yaw &= not is_plain or (is_guessed and travel.turns)
    factors = size * np.array([1, -1, -1] if is_yaw else [1, 1, 1])
    attitude = values * factors + (0, 0, np.pi / 2 * is_yaw)
    if travel.contradicts(attitude[:, 2]):
        warnings.append(
            f"The heading in {table.path.name} does not follow the direction of travel. Unless the scanner turned on "
            "its own, check --trajectory-columns and --angle-unit. The clouds do not depend on it."
        )
    return Angles(attitude, columns, factors, ", ".join(notes + ["yaw anticlockwise from east"] * is_yaw), warnings)


def _values(table: Table, column: int | None) -> Floats:
    return np.zeros(len(table.lines)) if column is None else without_marks(table.numbers(column, optional=True))


def _best_agreement(angle: Floats, travel: Travel) -> float:
    return max(travel.agreement(angle, sense) for sense in (1, -1))


def _other_heading(values: Floats, travel: Travel, unit: str) -> int | None:
    """Roll or pitch, if that follows the course and is far from level, while the supposed heading is level."""
    known = values[np.isfinite(values).all(axis=1)]
    is_small = np.abs(known).max() <= 2 * np.pi + 0.01
    for size in [RADIANS_PER[unit]] if unit in RADIANS_PER else [1.0 if is_small else RADIANS_PER["degrees"]]:
        is_level = np.percentile(np.cos(known * size), 20, axis=0) > np.cos(LEVEL)
        scores = [_best_agreement(column * size, travel) for column in values.T]
        for column in (0, 1):
            if is_level[2] and not is_level[column] and scores[column] > max(FOLLOWS, scores[2]):
                return column
    return None


def _is_true_already(heading: Floats, wander: Floats, travel: Travel) -> bool:
    """Some exports list the wander angle beside a heading that no longer has it."""
    as_given, less_wander = abs(travel.offset(heading)), abs(travel.offset(heading - wander))
    return less_wander > NOTICEABLE_WANDER and as_given < less_wander / 3


def _follows_only_in_gon(heading: Floats, travel: Travel) -> bool:
    """A heading in gon may never pass 360. Read as degrees, it is a tenth too large."""
    in_gon, in_degrees = (travel.misfit(heading * RADIANS_PER[unit]) for unit in ("gon", "degrees"))
    return in_gon < NOTICEABLE_WANDER and in_degrees > 3 * NOTICEABLE_WANDER


def _guess_unit(table: Table, values: Floats, travel: Travel, wander: Floats, is_plain: bool) -> str:
    largest = np.nanmax(np.abs(values))
    scores = {
        unit: max(_best_agreement(heading * size, travel) for heading in (values[:, 2], values[:, 2] - wander))
        for unit, size in RADIANS_PER.items()
    }
    if scores["radians"] > max(scores["degrees"] + CLEAR_AGREEMENT, 0.8):
        return "radians"
    if largest > 2 * np.pi + 0.01:
        return "gon" if 361 < largest <= 400 and scores["gon"] > scores["degrees"] else "degrees"
    if is_plain or largest == 0 or scores["degrees"] > scores["radians"] + CLEAR_AGREEMENT:
        return "degrees"
    raise InputError(f"The angles in {table.path} could be degrees or radians. Give --angle-unit.")
