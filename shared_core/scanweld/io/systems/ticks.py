"""Clocks that count ticks since start-up. Their size says nothing about their unit, but the scanner's speed does."""

from __future__ import annotations

import numpy as np

from scanweld.arrays import Floats
from scanweld.io.systems.clock import HOUR, seconds_per_tick
from scanweld.settings.inputs import SECONDS_PER

SLOWEST = 0.15  # m/s over a whole survey; a thousand times that is about the fastest
FEWEST_POINTS_PER_SECOND = 5000  # of a scanner; in milliseconds, the fastest would seem to have fewer
FEWEST_TIMES, PARTS = 100, 40
SHORTEST_ROUTE = 5.0  # metres; a receiver that stands still may log as rarely as it likes
SLOWEST_RECORDS = 2.0  # seconds apart; in milliseconds, a trajectory of 500 Hz would seem so slow


def cloud_tick(time: Floats, points: Floats, count: int) -> float:
    """The seconds in a tick, from a sample of `count` points."""
    tick, known = seconds_per_tick(time), (time != 0) & (np.abs(time) < 1e20)
    time, points = time[known], points[known]
    if len(np.unique(time)) < FEWEST_TIMES:
        return tick
    # The median part, so that the pauses between passes do not count.
    busy = PARTS * float(np.median(np.diff(np.percentile(time, np.linspace(0, 100, PARTS + 1)))))
    width = float(np.linalg.norm(np.diff(np.percentile(points, [1, 99], axis=0), axis=0)))
    least = 1.0 if (time == np.round(time)).all() else HOUR  # fractions speak for seconds
    for finer in (size for size in SECONDS_PER.values() if size < tick):
        seconds = busy * tick
        if seconds <= least or busy * finer < 0.5:
            break
        if width / seconds >= SLOWEST or count / seconds >= FEWEST_POINTS_PER_SECOND:
            break
        tick = finer
    return tick


def trajectory_tick(seconds: Floats, ground: Floats) -> float:
    """What to multiply a trajectory's supposed seconds by. `ground` is its position in metres."""
    known = np.isfinite(seconds + ground.sum(axis=1))
    time, first = np.unique(seconds[known], return_index=True)
    ground = ground[known][first].clip(-1e9, 1e9)
    if len(time) < 10 or np.ptp(np.percentile(ground, [5, 95], axis=0), axis=0).max() < SHORTEST_ROUTE:
        return 1.0
    steps = np.diff(time)
    speed = np.percentile(np.linalg.norm(np.diff(ground, axis=0), axis=1) / steps, 75)
    usual = np.median(steps)
    return next(
        (size for size in SECONDS_PER.values() if usual * size < SLOWEST_RECORDS or speed / size >= SLOWEST), 1.0
    )


def tick_warning(name: str, tick: float) -> str:
    unit = {1e-3: "milliseconds", 1e-6: "microseconds", 1e-9: "nanoseconds"}[tick]
    return f"The times in {name} are taken to be {unit}, as the scanner would hardly move otherwise."
