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

MOST_CONTROL_POINTS = 5000
FEW_POINTS, FAR_APART = 50, 30.0  # so few rows, so many metres apart, are no route even if they are in line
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
    is_listed = _is_short(table) and (table.has("name") or table.has("kind"))
    if any(table.has(role) for role in ("heading", "yaw", "qw", "q0", "r00")):
        return "trajectory"
    if not table.has("time"):
        return "control" if is_listed else "cloud"
    with suppress(InputError):
        time, grid = read_times(table, optional=True)[0], grid_columns(table)
        if grid or table.has("latitude", "longitude", "z"):
            place = _columns(table, grid[:2]) if grid else flat_metres(geographic(table, 1.0, optional=True))
            order = np.argsort(time, kind="stable")
            interval, is_rough = _median(np.diff(time[order])), _is_rough(place[order])
            if is_listed and (is_rough or interval > LONGEST_INTERVAL):
                return "control"
            if len(time) > FEW_POINTS and (interval < SHORTEST_INTERVAL or (is_rough and grid and table.is_whole)):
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
    rising = np.mean(np.diff(time) > 0) if len(time) > 1 else 0.0
    if (
        _is_short(table)
        and all(re.fullmatch(r"\d+([.,]0)?", cell) for cell in first)
        and len(set(first)) > len(first) / 2
    ):
        is_sparse = len(time) < FEW_POINTS and _median(_lengths(np.diff(place, axis=0))) > FAR_APART
        has_words = table.all_numbers is None
        if has_words or is_sparse or (_is_rough(place) and len(time) < 10 * FEW_POINTS):
            return "control"
    steps = np.diff(time)
    is_steady = rising > 0.95 and _median(np.abs(np.diff(steps))) <= ROUGH * _median(steps)
    is_route = is_steady and not _is_rough(place) and _median(_lengths(np.diff(place, axis=0))) > 0
    return "trajectory" if is_route and (table.width in (4, 7, 8, 10) or rising > 0.999) else "cloud"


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
