"""Trajectory records that cannot be true: no-data values, zeros, and spikes in time or position.

A spike leaves the route and comes back. A step that stays, as when GNSS returns, is true and is kept.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from scipy.ndimage import median_filter

from scanweld.arrays import Floats, Ints, Mask
from scanweld.io.trajectory.formats.no_data import BEYOND_ANY_VALUE, is_mark
from scanweld.io.trajectory.formats.recording import Recording

LATEST_TIME = 1e11  # seconds; no clock gets there
EARTH_RADIUS = 6.371e6
SMALLEST_SPIKE = 0.3  # metres; a smaller one does no harm as a pivot, and may be a receiver's noise
LARGEST_JUMP = 20.0  # metres; a position that was farther off than this was not a GNSS solution
ELSEWHERE = 1000.0  # metres; no solution that is still settling is so far off
HARDEST_ACCELERATION = 5.0  # m/s², so that sparse records round a corner make no spike
FASTEST = 350.0  # m/s; beyond any survey aircraft
NOISE_MARGIN = 8  # times the usual change of velocity from one record to the next
SPIKE_RATE = 2.0  # metres that a run must be off for each second that it lasts; multipath is smaller and longer
CAME_BACK = 0.25  # the share of a spike that may be left over after it
WINDOW = 9  # steps, whose median velocity outvotes two spikes
MOST_STEPS = 200  # sudden steps within one run of false records
LONE_GAP, LONE_STEPS, LONE_TIMES = 60.0, 100, 2  # so few times, so many seconds and steps from all others, are no drive


def has_values(recording: Recording) -> Mask:
    """The records with a time and a position that could be true somewhere. A receiver without a fix writes zeros."""
    size = np.abs(recording.position)
    known = (np.abs(recording.time) < LATEST_TIME) & (size < BEYOND_ANY_VALUE).all(axis=1)
    return (
        known & size[:, :2].any(axis=1) & (size[:, :2] <= (360, 90)).all(axis=1) if recording.is_geographic else known
    )


def true_rows(recording: Recording, times: Floats) -> Ints:
    """The records that can be true, in the order of `times`."""
    rows = np.flatnonzero(has_values(recording))
    rows = rows[~_time_spikes(times[rows])]
    rows = rows[np.argsort(times[rows], kind="stable")]
    rows = rows[~_lone_times(times[rows])]
    place = _in_space(recording.position[rows]) if recording.is_geographic else recording.position[rows]
    blank = is_mark(recording.position[rows]) | (recording.position[rows] == 0)
    kept = ~_blank_runs(times[rows], place, blank)
    rows, place = rows[kept], place[kept]
    _, first, moment = np.unique(times[rows], return_index=True, return_inverse=True)
    kept = ~_position_spikes(times[rows[first]], place[first])[moment]
    return rows[kept][~_ends_elsewhere(times[rows[kept]], place[kept])]


def _in_space(degrees: Floats) -> Floats:
    """On a sphere, which has no seam at 180 degrees."""
    east, north = np.radians(degrees[:, :2]).T
    up = np.c_[np.cos(north) * np.cos(east), np.cos(north) * np.sin(east), np.sin(north)]
    return (EARTH_RADIUS + degrees[:, 2:]) * up


def _usual_step(time: Floats) -> float:
    steps = np.diff(time)
    return float(np.median(steps[steps > 0])) if (steps > 0).any() else 0.0


def _time_spikes(time: Floats) -> Mask:
    """In the file's order: runs after which the clock is where it would have been without them."""
    steps, usual = np.diff(time), _usual_step(time)
    if np.count_nonzero(steps < 0) > len(steps) / 4:  # the file is in no order
        return np.zeros(len(time), bool)

    def resumes(start: int, ends: Ints) -> Mask:
        expected, went_back = (ends + 1 - start) * usual, (steps[start] < 0) | (steps[ends] < 0)
        return went_back & (np.abs(time[ends + 1] - time[start] - expected) < CAME_BACK * expected)

    return _runs(len(time), np.flatnonzero((steps < 0) | (steps > 3 * usual)), resumes)


def _lone_times(time: Floats) -> Mask:
    steps = np.diff(time, prepend=time[:1])
    group = np.cumsum(steps > max(LONE_GAP, LONE_STEPS * _usual_step(time)), dtype=np.int64)
    distinct = np.bincount(group, steps > 0) + (np.arange(group.max(initial=-1) + 1) == 0)
    return (distinct[group] <= LONE_TIMES) & (distinct.max(initial=0) > LONE_TIMES)


def _blank_runs(time: Floats, place: Floats, blank: Mask) -> Mask:
    """Runs with a zero or a mark in a coordinate. A local route may begin at zero or cross it, but not leap there."""
    false = np.zeros(len(time), bool)
    if len(time) <= WINDOW or not blank.any():
        return false
    for axis in blank.T:
        edges = np.flatnonzero(np.diff(axis, prepend=False, append=False)).reshape(-1, 2)
        good = ~blank.any(axis=1) if (~blank.any(axis=1)).sum() > 1 else ~axis
        pace = np.linalg.norm(np.diff(place[good], axis=0), axis=1) / np.diff(time[good]).clip(min=1e-6)
        if not len(edges) or not len(pace):
            continue
        speed = np.interp(time[1:], time[good][1:], median_filter(pace, WINDOW, mode="mirror"))
        span = np.diff(time)
        reach = 1.5 * speed * span + HARDEST_ACCELERATION * span**2 + SMALLEST_SPIKE
        leaps = np.r_[True, np.linalg.norm(np.diff(place, axis=0), axis=1) > reach, True]
        for start, stop in edges[leaps[edges].all(axis=1)]:
            false[start:stop] = True
    return false


def _position_spikes(time: Floats, place: Floats) -> Mask:
    """`time` rises strictly."""
    if len(time) <= WINDOW:
        return np.zeros(len(time), bool)
    span = np.diff(time)
    velocity = np.diff(place, axis=0) / span[:, None]
    usual = np.stack([median_filter(axis, WINDOW, mode="mirror") for axis in velocity.T], axis=1)
    surprise = (velocity - usual) * span[:, None]
    size = np.linalg.norm(surprise, axis=1)
    noise = np.median(np.linalg.norm(np.diff(velocity, axis=0), axis=1)) * NOISE_MARGIN * span
    too_fast = np.linalg.norm(velocity, axis=1) * span > LARGEST_JUMP + FASTEST * span
    sudden = np.flatnonzero(too_fast | (size > np.maximum(SMALLEST_SPIKE, noise) + HARDEST_ACCELERATION * span**2))

    def comes_back(start: int, ends: Ints) -> Mask:
        before = np.median(velocity[max(start - WINDOW, 0) : start], axis=0) if start else usual[0]

        def off(rows: Ints) -> Floats:
            return np.linalg.norm(place[rows] - place[start] - np.outer(time[rows] - time[start], before), axis=1)

        # Round a bend, only the two steps show that they cancel. Amid scattered records, only the straight line does.
        spike = np.minimum(off(np.array([start + 1])), off(ends))
        left = np.minimum(off(ends + 1), np.linalg.norm(surprise[start] + surprise[ends], axis=1))
        is_brief = np.minimum(size[start], spike) > SPIKE_RATE * (time[ends] - time[start + 1])
        return (left < CAME_BACK * np.minimum(spike, np.maximum(size[start], size[ends]))) & is_brief

    # A false end never comes back, so it is judged first, and by its size alone.
    false = np.zeros(len(time), bool)
    leaps = sudden[too_fast[sudden] | (size[sudden] > LARGEST_JUMP)]
    for edge in (leaps[leaps < WINDOW][-1:], leaps[leaps >= len(span) - WINDOW][:1]):
        for step in edge:
            end = slice(0, step + 1) if step < len(span) / 2 else slice(step + 1, None)
            far = np.linalg.norm(place[end] - place[step + (step < len(span) / 2)], axis=1)
            false[end] = far > LARGEST_JUMP + np.linalg.norm(usual[step]) * np.ptp(time[end]) * 2
    return false | _runs(len(time), sudden[~false[sudden]], comes_back)


def _ends_elsewhere(time: Floats, place: Floats) -> Mask:
    """A start or an end of any length that the main part of the route cannot have come from or gone to."""
    leaps = np.linalg.norm(np.diff(place, axis=0), axis=1) > ELSEWHERE + FASTEST * np.diff(time)
    part = np.r_[0, np.cumsum(leaps, dtype=np.int64)][: len(time)]
    sizes = np.bincount(part, minlength=1)
    main = int(np.argmax(sizes))
    return np.isin(part, (0, len(sizes) - 1)) & (np.abs(part - main) == 1) & (sizes[main] > 3 * sizes[part])


def _runs(count: int, sudden: Ints, closes: Callable[[int, Ints], Mask]) -> Mask:
    """The records from each sudden step to the first later one that `closes` it. Step i leads to record i + 1."""
    false, at = np.zeros(count, bool), 0
    while at < len(sudden) - 1:
        closed = closes(int(sudden[at]), sudden[at + 1 : at + 1 + MOST_STEPS])
        if closed.any():
            last = at + 1 + int(np.argmax(closed))
            false[sudden[at] + 1 : sudden[last] + 1] = True
            at = last
        at += 1
    return false
