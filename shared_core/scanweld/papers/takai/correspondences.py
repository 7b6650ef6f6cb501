"""Where the route passes a place again: the correspondences of step B in section 2.3 of Takai et al."""

import numpy as np

from scanweld.adjust.ties.route import STEP, Route
from scanweld.arrays import Floats, Ints
from scanweld.progress import SILENT, Tracker

_CORNER = np.radians(75)  # less than a street corner, more than a bend
_PASSES_IN_VIEW = 4  # per cell and on either side in time
_LEAST_DETOUR = 20.0  # metres, so that the two passes have room for a window each
_DETOUR_RATIO = 1.5  # the way along the route over the straight one; a right angle gives 1.41


def segment_at_corners(route: Route) -> Ints:
    """Figure 3(a): each station's segment number.

    A corner is wherever the route has turned through another 75 degrees. So a wide loop has corners too, and the two
    sides of a U-turn are not neighbours.
    """
    east, north = np.diff(route.position[:, :2], axis=0).T
    turned = np.cumsum(np.abs(np.diff(np.unwrap(np.arctan2(east, north)))))
    return (np.r_[0, 0, turned] // _CORNER).astype(np.int64) + 2 * route.drive


def corresponding_points(
    route: Route, distances: Floats, reach: float, tracker: Tracker = SILENT
) -> tuple[Ints, Floats]:
    """Figure 3(b): the nearest points within d_c outside a candidate's own segment and its neighbours.

    Returns indices into `distances`, and for each the distance along the route of a corresponding point.

    The paper takes the one nearest point. With three passes or more, that pairs passes of one lane and leaves the
    lanes untied, so the pass just before and the pass just after are taken as well. Only passes near in time are
    looked at, which keeps the cost per candidate the same however many passes there are.
    """
    segment, cells = segment_at_corners(route), _Cells(route, reach)
    owners: list[Ints] = [np.empty(0, np.int64)]
    found: list[Floats] = [np.empty(0)]
    batch = max(1, 50_000 // cells.depth)
    for first in tracker.over(range(0, len(distances), batch)):
        own = distances[first : first + batch]
        places, stations = route.position_at(own), route.station_at(own)
        row, others = cells.around(places, stations)
        gap = np.linalg.norm(route.position[others] - places[row], axis=1)
        along = route.distance[others] - own[row]
        fits = (gap <= reach) & (np.abs(segment[others] - segment[stations[row]]) > 1)
        fits &= np.abs(along) > _DETOUR_RATIO * gap + _LEAST_DETOUR
        row, others, gap, along = row[fits], others[fits], gap[fits], along[fits]
        chosen = [_least_per_row(row, gap)]
        for side in (-1, 1):
            away = np.where(side * along > 0, side * along, np.inf)
            soonest = np.full(len(own), np.inf)
            np.minimum.at(soonest, row, away)
            same_pass = np.flatnonzero(np.isfinite(away) & (away <= soonest[row] + 2 * reach))
            chosen.append(same_pass[_least_per_row(row[same_pass], gap[same_pass])])
        best = np.unique(np.concatenate(chosen))
        owners.append(first + row[best])
        found.append(route.foot(others[best], places[row[best]]))
    return np.concatenate(owners), np.concatenate(found)


def _least_per_row(row: Ints, values: Floats) -> Ints:
    order = np.lexsort((values, row))
    return order[np.unique(row[order], return_index=True)[1]]


class _Cells:
    """The stations, sorted by square cell and then by time."""

    def __init__(self, route: Route, size: float) -> None:
        self._size, self._count = size, len(route.time)
        self._corner = route.position[:, :2].min(axis=0) - 2 * size
        self._rows = int(np.ptp(route.position[:, 1]) / size) + 5
        self._occupied, rank = np.unique(self._key(route.position), return_inverse=True)
        self._sorted = np.sort(rank * self._count + np.arange(self._count))
        self.depth = _PASSES_IN_VIEW * int(1.5 * size / STEP + 1)

    def _key(self, places: Floats) -> Ints:
        column, row = ((places[:, :2] - self._corner) // self._size).astype(np.int64).T
        return column * self._rows + row

    def around(self, places: Floats, stations: Ints) -> tuple[Ints, Ints]:
        """From the nine cells at each place, the stations just before and after its own: (which place, station)."""
        keys = (self._key(places)[:, None] + [i * self._rows + j for i in (-1, 0, 1) for j in (-1, 0, 1)]).ravel()
        rank = np.minimum(np.searchsorted(self._occupied, keys), len(self._occupied) - 1)
        hits = np.flatnonzero(self._occupied[rank] == keys)
        row, base = hits // 9, rank[hits] * self._count
        begin, middle, end = (np.searchsorted(self._sorted, base + at) for at in (0, stations[row], self._count))
        begin, end = np.maximum(begin, middle - self.depth), np.minimum(end, middle + self.depth)
        counts = end - begin
        index = np.arange(counts.sum()) + np.repeat(begin - (np.cumsum(counts) - counts), counts)
        return np.repeat(row, counts), self._sorted[index] % self._count
