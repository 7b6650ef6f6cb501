"""Fixing a slide from where surfaces end.

A profile scanner that looks straight across its path never hits a face that points along it, so no plane fixes the
slide. But beams and pillars begin and end. Each end lies between the last point on it and the next scan line, which
brackets the slide; where the brackets of many ends meet, it is known far better than the spacing of the lines.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.ndimage import gaussian_filter1d

from scanweld.align.auto.peaks import pick_peaks
from scanweld.arrays import Floats, Ints, Mask
from scanweld.geometry.rigid import transform
from scanweld.geometry.sampling import sample
from scanweld.geometry.voxels import cell_keys, expand_ranges, number_cells
from scanweld.parallel import ordered_map
from scanweld.progress import SILENT, Tracker

# The strips that run along the slide: width and sideways offset, in cells. Each further border narrows the brackets.
_STRIPS = ((4, 0), (4, 2), (10, 1), (10, 4), (10, 7), (14, 5), (14, 12))
_LAYOUTS = tuple((axis, *strip) for axis in (0, 1) for strip in _STRIPS)
_CELL = 0.6  # voxels, and the depth of a strip: a surface this far behind another is a different one
_PHASES = 8  # places tried for the borders between cells
_SLICE = 0.62  # spacings of the scan lines: under one, and out of step with them, so that the gaps show
_THINNEST_SLICE = 0.1  # voxels; a narrower gap tells nothing about the next line
_SLACK_BREAKS = 2  # from an end, within which the gaps between scan lines are measured
_SAMPLE = 20_000  # points, which hold several hundred such gaps
_STEPS_PER_VOXEL = 1000  # in the last search, far finer than any bracket
_FEWEST_EDGES = 3  # one or two may belong to something that has moved
_MOST_POINTS = 1_000_000  # of each cloud; more would hardly narrow the brackets
_VOTES_PER_VOXEL = 20  # the steps of the first search, which only has to find the peak
_PEAKS_APART = 2  # voxels; nearer peaks are one
_BACKGROUND = 0.9  # the quantile of the votes elsewhere that chance reaches
_CLEAR_PEAK = 3  # times that background
_DECISIVE_PEAK = 15  # times that background; the fronts of a street reach about five
_ENDS_MATCHED = 0.25  # the least share of the ends that meet at a true slide
_AS_MANY = 0.7  # of the most votes: a slide with more may be the right one
_WIDEST_SPACING = 4  # voxels; a longer gap is between objects, not between scan lines
_BREAK = 2.5  # spacings of the scan lines, so that one lost line does not end a run
_EVEN = 0.3  # of the length that the middle half of the points covers: 0.56 if driven, little from a tripod
_COMPLETE = 0.6  # of the cells of a well-filled slice
_FEWEST_IN_RUN = 10  # points; a shorter run is clutter
_NARROWEST_RUN = 0.3  # of its strip; a narrower run is seen edge-on
_BLOCK = 32_768  # points that stay in the processor's cache
_RESAMPLINGS = 100  # enough for a standard deviation to within a tenth


@dataclass(frozen=True, eq=False)
class Slide:
    """How far to move the source along the direction, in metres, and other distances that fit about as well.

    It `is_decisive` if hardly any ends meet at any other distance.
    """

    distance: float
    sigma: float
    equals: tuple[float, ...]
    is_decisive: bool


@dataclass(frozen=True, eq=False)
class _Ends:
    """Where runs of points end: the strip (layout, column, layer, and +1 or -1 for the side), the last point's
    position, and how far beyond it the surface may really end."""

    strip: Ints
    position: Floats
    slack: Floats


@dataclass(frozen=True, eq=False)
class _Runs:
    """Unbroken runs of points along the slide, in (2, n) `cells` of the cross-section, and where they lie in those."""

    cells: Ints
    across: Floats
    first: Floats
    last: Floats
    count: Floats


def find_slide(
    source: Floats, target: Floats, matrix: Floats, axes: Floats, size: float, reach: float, tracker: Tracker = SILENT
) -> Slide | None:
    """The slide from `matrix` along the last of the three rows of `axes`, or None if the outlines do not fix it."""
    views = [(sample(source, _MOST_POINTS), axes @ matrix[:3]), (sample(target, _MOST_POINTS), axes @ np.eye(4)[:3])]
    some = [transform(view, sample(cloud, _SAMPLE)) for cloud, view in views]
    if not all(_is_even(points[:, 2]) for points in some):
        return None
    borders = [_emptiest_phase(depth, _CELL * size) for depth in np.vstack(some).T[:2]]

    def ends(side: int) -> _Ends:
        cloud, view = views[side]
        return _Profile(cloud, (view - np.c_[np.zeros((3, 3)), [*borders, 0]]) / size).ends(size)

    ours, theirs = ordered_map(ends, (0, 1), tracker)
    low, high, place, end = _brackets(ours, theirs, reach)
    if not len(low):
        return None
    distances = np.arange(-reach, reach, size / _VOTES_PER_VOXEL)
    votes = _count(low - size / _VOTES_PER_VOXEL, high + size / _VOTES_PER_VOXEL, distances)
    enough = np.floor(_AS_MANY * votes.max()) + 1
    peaks = pick_peaks(distances, votes, enough=enough, apart=_PEAKS_APART * size)
    best = min(peaks, key=abs)
    near = (low < best + size / 2) & (high > best - size / 2)
    edge = np.unique(np.floor(place[near] / size), return_inverse=True)[1]
    background = (
        np.quantile(votes[np.abs(distances - best) > _PEAKS_APART * size], _BACKGROUND) if reach > 4 * size else 0
    )
    clear = votes.max() > _CLEAR_PEAK * background and near.sum() > _ENDS_MATCHED * len(np.unique(end))
    if not clear or np.count_nonzero(np.bincount(edge) >= len(_STRIPS)) < _FEWEST_EDGES:
        return None
    distance, sigma = _meeting_point(low[near], high[near], edge, best, size)
    equals = tuple(peak for peak in peaks if peak != best)
    return Slide(distance, sigma, equals, not equals and bool(0 < _DECISIVE_PEAK * background < votes.max()))


def _is_even(along: Floats) -> bool:
    """A scanner on a tripod leaves rings, whose ends would line up the two tripods instead of the scene."""
    first, lower, upper, last = np.quantile(along, [0.05, 0.25, 0.75, 0.95])
    return bool(upper - lower > _EVEN * (last - first))


def _emptiest_phase(depth: Floats, period: float) -> float:
    """Where the borders of the layers cut fewest points. A surface along a border would be split by its noise."""
    counts = np.bincount(np.floor(depth / period * _PHASES).astype(np.int64) % _PHASES, minlength=_PHASES)
    return period * float(np.argmin(counts + np.roll(counts, 1))) / _PHASES


def _extremes(group: Ints, count: int, low: Floats, high: Floats) -> tuple[Floats, Floats]:
    """The least of `low` and the most of `high` in each group."""
    least, most = np.full(count, np.inf, low.dtype), np.full(count, -np.inf, high.dtype)
    np.minimum.at(least, group, low)
    np.maximum.at(most, group, high)
    return least, most


def _cells(values: Floats, size: float) -> Ints:
    scaled = np.multiply(values, 1 / size, dtype=np.float32)
    return np.floor(scaled, out=scaled).astype(np.int32)


def _changes(*columns: Ints) -> Mask:
    """Whether each row but the first differs from the one before."""
    return np.any([column[1:] != column[:-1] for column in columns], axis=0)


def _in_cells(cloud: Floats, view: Floats) -> tuple[Ints, Floats]:
    """The points' (2, n) cells of the cross-section, and their places along the slide."""
    cells, along = np.empty((2, len(cloud)), np.int32), np.empty(len(cloud), np.float32)
    view = view / np.c_[[_CELL, _CELL, 1]]
    for start in range(0, len(cloud), _BLOCK):
        block = slice(start, start + _BLOCK)
        points = view[:, :3] @ cloud[block].T
        points += view[:, 3:]
        cells[:, block], along[block] = np.floor(points[:2], out=points[:2]), points[2]
    return cells, along


class _Profile:
    """A cloud as runs along the slide. The 3x4 `view` takes it to voxels across and along the slide.

    The points are read once, into strokes: those of one cell in one thin slice, so about one scan line. Strips are
    put together from the cells' runs, which are a hundred times fewer.
    """

    def __init__(self, cloud: Floats, view: Floats) -> None:
        cells, along = _in_cells(cloud, view)
        self.start = float(along.min())
        self.path = np.median(transform(view, sample(cloud, _SAMPLE // 4)), axis=0)  # a beam reaches to both sides
        spacing = _line_spacing(cells, along)
        self.break_length, self.thickness = max(1.0, _BREAK * spacing), max(_SLICE * spacing, _THINNEST_SLICE)
        slices = _cells(along, self.thickness)
        # In a scanner's order the points of a stroke follow each other, so only the first of each row is looked up.
        rows = np.flatnonzero(np.r_[True, _changes(*cells, slices)])
        member, stroke = number_cells(*cells.take(rows, axis=1), slices.take(rows))
        low, high = np.minimum.reduceat(along, rows), np.maximum.reduceat(along, rows)
        self.first, self.last = _extremes(stroke, len(member), low, high)
        member = rows.take(member)
        cells = cells.take(member, axis=1)
        self.keys = _stroke_keys(cells[0], cells[1], slices.take(member))
        starts = np.flatnonzero(np.r_[True, _changes(*cells) | (self.first[1:] - self.last[:-1] > self.break_length)])
        self.runs = runs = _Runs(
            cells[:, starts],
            transform(view, cloud[member[starts]]).T[:2],
            self.first[starts].astype(np.float64),
            self.last[np.r_[starts[1:], len(member)] - 1].astype(np.float64),
            np.add.reduceat(np.bincount(stroke, np.diff(rows, append=len(along))), starts),
        )
        run, slices = expand_ranges(self._slice(runs.first), self._slice(runs.last) + 1)
        filled = np.bincount(slices[number_cells(slices, number_cells(*(runs.cells >> 1))[1][run])[0]])
        complete = np.flatnonzero(filled >= _COMPLETE * np.quantile(filled, 0.9))
        self.complete = complete[0], complete[-1]  # beyond these slices the scanner's reach cuts the cross-section

    def _slice(self, along: Floats) -> Ints:
        return _cells(along - self.start, self.break_length)

    def ends(self, size: float) -> _Ends:
        """Those of all layouts of strips, in metres."""
        found = [self._run_ends(number, *layout) for number, layout in enumerate(_LAYOUTS)]
        strip, position, depth = map(np.concatenate, zip(*found, strict=True))
        real = self._is_silhouette(strip, position, depth)
        strip, position = strip[real], position[real]
        return _Ends(strip, position * size, self._slack(strip, position) * size)

    def _run_ends(self, number: int, axis: int, width: int, offset: int) -> tuple[Ints, Floats, Floats]:
        """The strip, the position and the depth from the path of each end in one layout."""
        runs = self.runs
        column, layer = (runs.cells[1 - axis] + offset) // width, runs.cells[axis]
        # Laid end to end, with a break between them, all strips are searched at once.
        lead = (column * (np.ptp(layer) + 1.0) + layer) * (runs.last.max() - self.start + 2 * self.break_length)
        begins = lead + runs.first
        order = np.argsort(begins, kind="stable")
        reached = np.maximum.accumulate((lead + runs.last)[order])
        starts = np.r_[0, np.flatnonzero(begins[order[1:]] - reached[:-1] > self.break_length) + 1]
        first, last = runs.first[order[starts]], np.maximum.reduceat(runs.last[order], starts)
        sideways = runs.cells[1 - axis][order]
        spread = np.maximum.reduceat(sideways, starts) - np.minimum.reduceat(sideways, starts)
        solid = (last - first > self.break_length) & (np.add.reduceat(runs.count[order], starts) > _FEWEST_IN_RUN)
        solid &= spread > _NARROWEST_RUN * width
        both, side = np.tile(order[starts[solid]], 2), np.repeat([-1, 1], solid.sum())
        strip = np.column_stack([np.full(len(both), number), column[both], layer[both], side])
        return strip, np.concatenate([first[solid], last[solid]]), runs.across[axis, both] - self.path[axis]

    def _slack(self, strip: Ints, position: Floats) -> Floats:
        """The widest gap between the last scan lines before each end."""
        layout, column, layer, side = strip.T
        axis, width, offset = np.array(_LAYOUTS)[layout].T
        end, sideways = expand_ranges(column * width - offset, (column + 1) * width - offset)
        cells = np.where(axis[end], [sideways, layer[end]], [layer[end], sideways])
        count = int(_SLACK_BREAKS * self.break_length / self.thickness) + 1
        keys = _stroke_keys(cells[0], cells[1], (_cells(position, self.thickness) - (count - 1) * (side > 0))[end])
        cell, stroke = expand_ranges(*np.searchsorted(self.keys, [keys, keys + count]))
        place = (end * count - keys)[cell] + self.keys[stroke]
        first, last = _extremes(place, len(strip) * count, self.first[stroke], self.last[stroke])
        gaps = first.reshape(-1, count)[:, 1:] - np.maximum.accumulate(last.reshape(-1, count), axis=1)[:, :-1]
        return np.where(gaps <= self.break_length, gaps, 0).max(axis=1)

    def _is_silhouette(self, strip: Ints, position: Floats, depth: Floats) -> Mask:
        """At an object's own edge the cloud goes on, and a surface behind it takes over.

        The ends of shadows and of the scanner's reach move with the scanner, so they must not count.
        """
        layout, column, _, side = strip.T
        slices = self._slice(position)
        goes_on = (slices > self.complete[0]) & (slices < self.complete[1])
        row = 2 * (column * len(_LAYOUTS) + layout)
        end, other = _within(row + (side > 0), position, row + (side < 0), position, 2 * self.break_length)
        behind = (depth[other] - depth[end]) * np.sign(depth[end]) > _CELL
        return goes_on & (np.bincount(end[behind], minlength=len(strip)) > 0)


def _within(rows: Ints, places: Floats, other_rows: Ints, other_places: Floats, reach: float) -> tuple[Ints, Ints]:
    """All pairs of one of `places` and one of `other_places` that lie in the same row, and within `reach`."""
    span = 2 * (max(np.abs(each).max(initial=0) for each in (places, other_places)) + reach)
    ours, theirs = rows * span + places, other_rows * span + other_places
    order = np.argsort(theirs)
    found, partner = expand_ranges(*np.searchsorted(theirs[order], [ours - reach, ours + reach]))
    return found, order[partner]


def _stroke_keys(first: Ints, second: Ints, slices: Ints) -> Ints:
    """Rising with the two cell numbers, and then the slice."""
    return (first.astype(np.int64) << 44) + (second.astype(np.int64) << 26) + slices


def _line_spacing(cells: Ints, along: Floats) -> float:
    """The gap along the slide that half of the length lies in, within some squares of the cross-section."""
    x, y = (cells >> 1).astype(np.uint8)  # a small hash of the square picks some of them, with all their points
    chosen = np.flatnonzero(x * np.uint8(157) + y * np.uint8(59) < min(256 * _SAMPLE // len(along), 255))
    if not len(chosen):
        return 0.0
    lead = cell_keys(cells.take(chosen, axis=1).T >> 1) * (float(np.ptp(along[chosen])) + _WIDEST_SPACING)
    gaps = np.diff(np.sort(along[chosen] + lead))
    gaps = np.sort(gaps[gaps < _WIDEST_SPACING])
    return float(gaps[np.searchsorted(np.cumsum(gaps), gaps.sum() / 2)]) if len(gaps) else 0.0


def _brackets(source: _Ends, target: _Ends, reach: float) -> Floats:
    """Rows of the least and the most slide, the place and the source's end, for all like ends within `reach`."""
    if not len(source.position) or not len(target.position):
        return np.empty((4, 0))
    rows = np.split(number_cells(*np.vstack([source.strip, target.strip]).T)[1], [len(source.strip)])
    ours, theirs = _within(rows[0], source.position, rows[1], target.position, reach)
    side, slide = source.strip[ours, 3], target.position[theirs] - source.position[ours]
    limits = np.sort([slide - side * source.slack[ours], slide + side * target.slack[theirs]], axis=0)
    return np.vstack([limits, target.position[theirs], ours])


def _count(low: Floats, high: Floats, distances: Floats) -> Floats:
    """How many brackets hold each distance."""
    return 1.0 * np.searchsorted(np.sort(low), distances, "right") - np.searchsorted(np.sort(high), distances)


def _meeting_point(low: Floats, high: Floats, edge: Ints, around: float, size: float) -> tuple[float, float]:
    """The middle of the range that most brackets hold, and its standard deviation from resampling the edges."""
    distances = around + np.linspace(-size / 2, size / 2, _STEPS_PER_VOXEL)
    votes = np.array([_count(low[edge == n], high[edge == n], distances) for n in range(edge.max() + 1)])
    votes = gaussian_filter1d(votes, 2, axis=1, mode="nearest")
    draws = np.random.default_rng(0).exponential(size=(_RESAMPLINGS, len(votes)))
    draws[0] = 1
    totals = draws @ votes
    belief = np.exp(totals - totals.max(axis=1, keepdims=True))
    belief /= belief.sum(axis=1, keepdims=True)
    distance = float(belief[0] @ distances)
    return distance, float(np.sqrt(belief.mean(axis=0) @ (distances - distance) ** 2))
