"""Whether a table is a cloud, a trajectory or control. Every command asks here, so that they agree."""

from __future__ import annotations

import re
from contextlib import suppress
from typing import Literal

import numpy as np

from scanweld.arrays import Floats
from scanweld.errors import InputError
from scanweld.io.tables.numbers import is_number
from scanweld.io.tables.positions import flat_metres, geographic, grid_columns
from scanweld.io.tables.table import Table
from scanweld.io.tables.times import read_times

TableKind = Literal["cloud", "trajectory", "control"]

MOST_CONTROL_POINTS, MOST_NUMBERED_POINTS = 5000, 500  # with words in the rows, and with only numbers
FASTEST_ROUGH = 20.0  # m/s; a noisy receiver zigzags at a walking pace, and a scanner's points far faster
FEW_POINTS, FAR_APART = 50, 30.0  # so few rows, so many metres apart, are no route even if they are in line
WIDE_TURN = 30.0  # degrees, or metres that no accuracy has
ROUGH = 0.4  # the change from one step to the next, as a share of a step; a vehicle's is far less
SMALLEST_STEP = 0.05  # metres; below it, a scanner stands and its steps are noise
SHORTEST_INTERVAL = 4e-4  # seconds; navigation runs at up to 2 kHz, and scanners from 10 kHz
LONGEST_INTERVAL = 20.0  # seconds; it takes longer to survey a point
_ONLY_CLOUDS = (".xyz", ".pts", ".asc")


def kind_of(table: Table) -> TableKind:
    if table.has("cloud_x"):
        return "control"
    if table.path.suffix.lower() in _ONLY_CLOUDS and not (table.names and table.has("name") and _is_short(table)):
        return "cloud"
    return _named(table) if table.names else _bare(table)


def _is_short(table: Table) -> bool:
    return len(table.lines) < MOST_CONTROL_POINTS and table.is_whole


def _named(table: Table) -> TableKind:
    is_few, has_words = len(table.lines) < MOST_NUMBERED_POINTS, table.all_numbers is None
    is_listed = _is_short(table) and (
        (table.has("name") and (is_few or has_words)) or (table.has("kind") and has_words)
    )
    if any(table.has(role) for role in ("heading", "yaw", "qw", "q0", "r00")):
        return "trajectory"
    if not table.has("time"):
        return "control" if is_listed or len(table.lines) < FEW_POINTS else "cloud"
    with suppress(InputError):
        time, grid = read_times(table, optional=True)[0], grid_columns(table)
        if grid or table.has("latitude", "longitude", "z"):
            place = _columns(table, grid[:2]) if grid else flat_metres(geographic(table, 1.0, optional=True))
            order = np.argsort(time, kind="stable")
            interval, is_rough = _median(np.diff(time[order])), _is_rough(place[order])
            if is_listed and (is_rough or interval > LONGEST_INTERVAL):
                return "control"
            if len(time) > FEW_POINTS and (
                interval < SHORTEST_INTERVAL or (is_rough and _is_fast(place[order], interval))
            ):
                return "cloud"
    return "trajectory"


def _bare(table: Table) -> TableKind:
    if table.width < 4:
        return "cloud"
    first = table.cells(0)
    if not all(map(is_number, first[:100])):
        return "control" if _is_short(table) else "cloud"
    try:
        time, place = table.numbers(0, optional=True), _columns(table, [1, 2])
    except InputError:
        return "cloud"
    if _has_attitude(table, place):
        return "trajectory"
    steps, pace, is_rough = np.diff(time), _median(_lengths(np.diff(place, axis=0))), _is_rough(place)
    is_numbered = all(re.fullmatch(r"\d+([.,]0)?", cell) for cell in first) and len(set(first)) > len(first) / 2
    is_sparse = (len(time) < FEW_POINTS and pace > FAR_APART) or (is_rough and len(time) < MOST_NUMBERED_POINTS)
    if _is_short(table) and is_numbered and (is_sparse or table.all_numbers is None):
        return "control"
    rising = np.mean(steps > 0) if len(steps) else 0.0
    if table.width in (4, 7, 8, 10) and rising > 0.95:  # the widths that are read without names
        return "cloud" if is_rough and (is_numbered or _is_fast(place, _median(steps))) else "trajectory"
    return "trajectory" if rising > 0.999 and pace and not is_rough and not is_numbered else "cloud"


def _has_attitude(table: Table, place: Floats) -> bool:
    """Whether a time and a position are followed by a quaternion, or by three angles rather than picks or colours."""
    if (
        table.all_numbers is None
        or table.width not in (7, 8)
        or len(place) < 2
        or np.mean(np.diff(table.all_numbers[:, 0]) > 0) < 0.95
    ):
        return False
    further = table.all_numbers[:, 4:].clip(-1e9, 1e9)
    if table.width == 8:
        return abs(_median(np.linalg.norm(further, axis=1)) - 1) < 1e-3
    are_angles = np.abs(further).max() <= 360 and np.ptp(further, axis=0).max() > WIDE_TURN and (further % 1).any()
    return bool(are_angles and _median(_lengths(further[:, :2] - place)) > FAR_APART)


def _is_fast(place: Floats, interval: float) -> bool:
    return _median(_lengths(np.diff(place, axis=0))) > FASTEST_ROUGH * interval


def _columns(table: Table, columns: list[int]) -> Floats:
    return np.stack([table.numbers(column, optional=True) for column in columns], axis=1)


def _is_rough(place: Floats) -> bool:
    steps = np.diff(place.clip(-1e9, 1e9), axis=0)
    usual = _median(_lengths(steps))
    return usual > SMALLEST_STEP and _median(_lengths(np.diff(steps, axis=0))) > ROUGH * usual


def _lengths(steps: Floats) -> Floats:
    return np.hypot(*steps.T)


def _median(values: Floats) -> float:
    known = values[np.isfinite(values)]
    return float(np.median(known)) if len(known) else 0.0
