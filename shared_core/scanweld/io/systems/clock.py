"""Time bases, told from the values, and the offsets between them. Flags in files are too often wrong to be believed."""

from __future__ import annotations

from dataclasses import dataclass
from datetime import datetime, timezone
from enum import Enum

import numpy as np

from scanweld.arrays import Floats

HOUR, DAY, WEEK = 3600.0, 86_400.0, 604_800.0
GPS_EPOCH = 315_964_800.0  # in Unix time
GPS_OR_UNIX = 8e8  # adjusted standard time stays below this until 2037; full GPS time passed it in 2005

# GPS time was 13 s ahead of UTC from 1999, and one more from each of these months.
_LEAPS = [
    datetime(year, month, 1, tzinfo=timezone.utc).timestamp()
    for year, month in ((2006, 1), (2009, 1), (2012, 7), (2015, 7), (2017, 1))
]
LEAP_SECONDS = 13.0 + len(_LEAPS)


class Base(Enum):
    WEEK = "GPS week seconds or a local clock"
    ADJUSTED = "adjusted standard GPS time"
    GPS = "full GPS time"
    UNIX = "Unix time"
    DAY = "time of day"


def seconds_per_tick(times: Floats) -> float:
    """Times too large for seconds are milli-, micro- or nanoseconds."""
    finite = times[(times != 0) & (np.abs(times) < 1e20)]  # the others stand for no time
    typical = float(np.median(np.abs(finite))) if len(finite) else 0.0
    return 1e-9 if typical > 1e17 else 1e-6 if typical > 1e14 else 1e-3 if typical > 1e11 else 1.0


def possible_bases(times: Floats) -> tuple[Base, ...]:
    """What the values allow, the likelier first. Full GPS time and Unix time are only ten years apart."""
    typical = float(np.median(times))
    if 0 <= typical < 2 * WEEK:
        return (Base.WEEK,)
    return (
        (Base.ADJUSTED,)
        if typical < GPS_OR_UNIX
        else (Base.UNIX, Base.GPS)
        if typical > 1.5e9
        else (Base.GPS, Base.UNIX)
    )


def name_of(bases: tuple[Base, ...]) -> str:
    return " or ".join(base.value for base in bases)


def leap_seconds(unix_time: float) -> float:
    return 13.0 + sum(unix_time >= leap for leap in _LEAPS)


def week_and_second(time: float, bases: tuple[Base, ...]) -> str:
    """For a base that says which week it is."""
    if bases not in ((Base.ADJUSTED,), (Base.GPS,)):
        return ""
    week, second = divmod(time + _to_gps(bases[0], time), WEEK)
    return f" (from week {week:.0f}, second {second:,.0f})"


def _to_gps(base: Base, time: float) -> float:
    """What to add to a time to get full GPS time, up to whole weeks or days for the bases that repeat."""
    if base is Base.UNIX:
        return leap_seconds(time) - GPS_EPOCH
    return {Base.ADJUSTED: 1e9, Base.DAY: LEAP_SECONDS}.get(base, 0.0)


@dataclass(frozen=True)
class Match:
    """One way to put some times on a clock. `gap` is how near they then come to the times known on it."""

    gap: float
    offset: float
    base: Base
    clock_base: Base


@dataclass(frozen=True, eq=False)
class Clock:
    """A time base, known by a rising sample of the times on it."""

    bases: tuple[Base, ...]
    known: Floats

    def matches(self, times: Floats, bases: tuple[Base, ...]) -> list[Match]:
        """Every offset that the bases allow, the nearest first."""
        times = np.sort(times)
        found: dict[float, Match] = {}
        for ours in self.bases:
            for theirs in bases:
                offset = _to_gps(theirs, float(times[0])) - _to_gps(ours, float(self.known[0]))
                offsets = [0.0 if theirs is ours else offset]
                if period := DAY if theirs is Base.DAY else WEEK if Base.WEEK in (theirs, ours) else 0.0:
                    ends = np.subtract.outer(self.known[:: len(self.known) // 1000 + 1], times[[0, -1]])
                    offsets = (offset + np.unique(np.round((ends - offset) / period)) * period).tolist()
                for offset in offsets:
                    found.setdefault(offset, Match(self._gap(times + offset), offset, theirs, ours))
        return sorted(found.values(), key=lambda match: (match.gap // HOUR, abs(match.offset)))

    def _gap(self, times: Floats) -> float:
        after = np.searchsorted(times, self.known).clip(1, max(len(times) - 1, 1)) % len(times)
        return float(np.minimum(np.abs(times[after] - self.known), np.abs(times[after - 1] - self.known)).min())

    def place(self, times: Floats) -> Floats:
        """Users' times on this clock. Each is judged alone, since week seconds may come from several weeks."""
        seconds = np.array(times, float).reshape(-1)
        seconds *= seconds_per_tick(seconds)
        hours = np.floor(seconds / HOUR)
        for hour in np.unique(hours[np.isfinite(hours)]):
            group = hours == hour
            seconds[group] += self.matches(seconds[group], possible_bases(seconds[group]))[0].offset
        return seconds.reshape(np.shape(times))


@dataclass(frozen=True)
class TimeMap:
    """From a file's stored times to the survey's clock. Those between 0 and `wrap_below` belong to the next week."""

    scale: float = 1.0
    offset: float = 0.0
    wrap_below: float = 0.0

    def __call__(self, times: Floats) -> Floats:
        if self.scale != 1:
            times = times * self.scale
        if self.wrap_below:
            times = np.where((times > 0) & (times < self.wrap_below), times + WEEK, times)
        return times + self.offset if self.offset else times


def wrap_point(times: Floats) -> float:
    """For week seconds that reach Saturday night, the time on Sunday up to which the work went on. Otherwise 0."""
    if not ((times > WEEK - 2 * HOUR) & (times <= WEEK)).any():
        return 0.0
    early = np.r_[0, np.sort(times[(times > 0) & (times < WEEK / 2)]), np.inf]
    return float(early[np.argmax(np.diff(early) > 4 * HOUR)] + 2 * HOUR)
