"""Cut a survey's time into passes. Files play no part: tiles mix passes, and one file may hold many."""

from dataclasses import dataclass

import numpy as np
from scipy.spatial import cKDTree

from scanweld.adjust.model.corrections import Corrections
from scanweld.arrays import Floats, Ints, Mask

REFERENCE = -1  # stands for the reference cloud where a pass number is expected
_STEPS_PER_RANGE = 8
_RETURN = 0.45  # distance over path. A street corner keeps 0.7; a U-turn or a loop keeps much less.
_SHORTEST = 4.0  # seconds: without a trajectory, the centre of a tile's points may swing back for a moment


@dataclass(frozen=True, eq=False)
class Passes:
    """Spans of time in which the scanner does not come back to a place. They count from 0 here, from 1 for users."""

    start: Floats
    end: Floats

    def __len__(self) -> int:
        return len(self.start)

    def at(self, time: Floats) -> Ints:
        return np.maximum(np.searchsorted(self.start, time, side="right") - 1, 0)


def find_passes(knots: Corrections, scanned: Mask, scan_range: float) -> Passes:
    """A pass ends at a pause in the points, or at the far end of a loop that brings the scanner back within range."""
    numbers = np.flatnonzero(scanned)
    pauses = np.flatnonzero((np.diff(numbers) > 1) | (np.diff(knots.drive[numbers]) > 0)) + 1
    starts, ends = [], []
    for run in np.split(numbers, pauses):
        time = knots.time[run[[0, *_turning_points(knots.pivot[run], knots.time[run], scan_range), -1]]]
        starts += list(time[:-1])
        ends += list(time[1:])
    return Passes(np.array(starts), np.array(ends))


def _turning_points(route: Floats, time: Floats, scan_range: float) -> list[int]:
    kept = _thin(route, scan_range / _STEPS_PER_RANGE)
    route, cuts, start, ahead = route[kept], [0], 0, 64
    while True:
        # Only as far ahead as needed: all pairs of many passes over one street would be their number squared.
        turn = _first_turn(route[start : start + ahead], scan_range)
        if turn:
            start, ahead = start + turn, 64
            if min(time[kept[start]] - time[cuts[-1]], time[-1] - time[kept[start]]) >= _SHORTEST:
                cuts.append(int(kept[start]))
        elif start + ahead < len(route):
            ahead *= 2
        else:
            return cuts[1:]


def _first_turn(route: Floats, scan_range: float) -> int | None:
    """The far end of the first loop."""
    travelled = np.r_[0, np.cumsum(np.linalg.norm(np.diff(route, axis=0), axis=1))]
    earlier, later = cKDTree(route).query_pairs(2 * scan_range, output_type="ndarray").T
    path = travelled[later] - travelled[earlier]
    is_return = (path > scan_range) & (np.linalg.norm(route[later] - route[earlier], axis=1) < _RETURN * path)
    if not is_return.any():
        return None
    now = later[is_return].min()
    then = earlier[is_return & (later == now)].max()
    between = route[then + 1 : now]
    away = np.linalg.norm(between - route[then], axis=1) + np.linalg.norm(between - route[now], axis=1)
    return int(then + 1 + away.argmax())


def _thin(route: Floats, step: float) -> Ints:
    """Keep a position each time that the scanner has moved on, so that a stop counts once."""
    kept = [0]
    for number in range(1, len(route)):
        if np.linalg.norm(route[number] - route[kept[-1]]) >= step:
            kept.append(number)
    return np.array(kept)
