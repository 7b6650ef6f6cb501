"""The time column of a table, whether it holds seconds or dates."""

from __future__ import annotations

import re
from datetime import datetime, timezone

import numpy as np

from scanweld.arrays import Floats
from scanweld.io.systems.clock import (
    DAY,
    GPS_EPOCH,
    GPS_OR_UNIX,
    LEAP_SECONDS,
    WEEK,
    Base,
    leap_seconds,
    seconds_per_tick,
)
from scanweld.io.tables.columns import simplify
from scanweld.io.tables.numbers import is_blank
from scanweld.io.tables.positions import columns_of
from scanweld.io.tables.table import Table
from scanweld.settings.inputs import SECONDS_PER

_TIME_OF_DAY = r"(\d{1,2}):(\d\d):(\d\d(?:[.,]\d*)?)"
_STAMP = re.compile(
    rf"(?:(\d{{1,4}})([-/.])(\d{{1,2}})\2(\d{{1,4}})[T ]+)?{_TIME_OF_DAY} ?(Z|UTC|[-+]\d\d(?::?\d\d)?)?"
)
JAPAN = 9 * 3600.0  # RTKLIB's third clock, beside GPS time and UTC


def read_times(table: Table, optional: bool = False, as_written: bool = False) -> tuple[Floats, Base | None]:
    """Seconds, and their base if the table says more about it than the values do.

    The column's name says whether it is GPS time or UTC. With `as_written`, the leap seconds are the caller's matter.
    """
    (column,) = columns_of(table, "time")
    name = "" if as_written else simplify(table.names[column])
    says_gps = "gps" in name and "utc" not in name
    if table.all_numbers is None and any(":" in cell for cell in table.texts(column)[:1000]):
        values, base = _from_text(table, column, optional)
        if says_gps and not re.search("Z|UTC", table.texts(column)[0]):
            return (values - GPS_EPOCH, Base.GPS) if base is Base.UNIX else (values - LEAP_SECONDS, base)
        return values - JAPAN * (name == "jst"), base
    values = table.numbers(column, optional)
    stated = table.unit(column)
    values = values * (SECONDS_PER[stated] if stated in SECONDS_PER else seconds_per_tick(values))
    typical = np.median(values[values > 0]) if (values > 0).any() else 0.0
    behind = 0.0
    if typical < 2 * WEEK and ("utc" in name or name == "jst"):
        behind = LEAP_SECONDS - JAPAN * (name == "jst")
    if table.has("week") and typical < 2 * WEEK:
        weeks = table.numbers(columns_of(table, "week")[0], optional)
        if np.mean(weeks >= 1024) > 0.5:  # a smaller number may count from either rollover
            values = values + weeks.clip(-1e9, 1e9) * WEEK
            leaps = leap_seconds(float(np.nanmedian(values)) + GPS_EPOCH)
            return values + (behind and behind + leaps - LEAP_SECONDS), Base.GPS
    says_utc = re.search("utc|unix", simplify(table.names[column]))
    return values + behind, Base.UNIX if says_utc and typical > GPS_OR_UNIX else None


def _from_text(table: Table, column: int, optional: bool) -> tuple[Floats, Base]:
    cells = table.texts(column)
    if table.has("date") and not re.match(r"\d+[-/.]\d+[-/.]", cells[0]):
        dates = table.texts(columns_of(table, "date")[0])
        cells = [
            f"{date} {cell}" if re.search("[-/.]", date) and cell else cell
            for date, cell in zip(dates, cells, strict=True)
        ]
    values, dated = np.full(len(cells), np.nan), set()
    for row, cell in enumerate(cells):
        if optional and is_blank(cell):
            continue
        if (parsed := parse_stamp(cell)) is None:
            raise table.error(row, f"{cell[:40]!r} is not a time. Write seconds, or such as 2024-05-17 14:03:27.5.")
        values[row] = parsed[0]
        dated.add(parsed[1])
    if dated == {True}:
        return values, Base.UNIX
    if not dated:
        return values, Base.DAY
    values %= DAY
    if np.nanmax(values) > DAY - 3600 and np.nanmin(values) < 3600:  # across midnight
        values[values < DAY / 2] += DAY
    return values, Base.DAY


def parse_stamp(text: str) -> tuple[float, bool] | None:
    """Unix time and True; or, where there is no date or it could be day first or month first, seconds and False."""
    match = _STAMP.fullmatch(text.strip())
    if match is None:
        return None
    first, divider, middle, last, hours, minutes, seconds, zone = match.groups()
    value = int(hours) * 3600 + int(minutes) * 60 + float(seconds.replace(",", "."))
    if zone and zone[0] in "+-":
        digits = zone[1:].replace(":", "").ljust(4, "0")
        value -= int(zone[0] + "1") * (int(digits[:2]) * 3600 + int(digits[2:]) * 60)
    if first is None or not (len(first) == 4 or (divider == "." and len(last) == 4)):
        return value, False
    year, day = (first, last) if len(first) == 4 else (last, first)
    try:
        return value + datetime(int(year), int(middle), int(day), tzinfo=timezone.utc).timestamp(), True
    except ValueError:
        return None
