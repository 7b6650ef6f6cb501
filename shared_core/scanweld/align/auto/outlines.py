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
from scanweld.geometry.neighbours import TreeSearch
from scanweld.geometry.sampling import sample
from scanweld.geometry.voxels import cell_keys, group_keys
from scanweld.parallel import ordered_map
from scanweld.progress import SILENT, Tracker

# The strips that run along the slide: width and sideways offset, in voxels.
_STRIPS = ((2.5, 0.0), (2.5, 1.25), (6.0, 0.6), (6.0, 2.6), (6.0, 4.6))
_DEPTH = 0.6  # of a strip, in voxels: a surface this far behind another is a different one
_STEPS_PER_VOXEL = 1000  # in the last search, far finer than any bracket
_FEWEST_EDGES = 3  # one or two may belong to something that has moved
_MOST_POINTS = 1_000_000  # of each cloud; more would hardly narrow the brackets
_VOTES_PER_VOXEL = 20  # the steps of the first search, which only has to find the peak
_PEAKS_APART = 2  # voxels; nearer peaks are one
_BACKGROUND = 0.9  # the quantile of the votes elsewhere that chance reaches
_CLEAR_PEAK = 3  # times that background
_ENDS_MATCHED = 0.25  # the least share of the ends that meet at a true slide
_AS_MANY = 0.7  # of the most votes: a slide with more may be the right one
_WIDEST_SPACING = 4  # voxels; a longer gap is between objects, not between scan lines
_BREAK = 2.5  # spacings of the scan lines, so that one lost line does not end a run
_EVEN = 0.3  # of the length that the middle half of the points covers: 0.56 if driven, little from a tripod
_COMPLETE = 0.6  # of the cells of a well-filled slice
_FEWEST_IN_RUN = 10  # points; a shorter run is clutter
_NARROWEST_RUN = 0.3  # of its strip; a narrower run is seen edge-on
_RESAMPLINGS = 100  # enough for a standard deviation to within a tenth


@dataclass(frozen=True, eq=False)
class Slide:
    """How far to move the source along the direction, in metres, and other distances that fit about as well."""

    distance: float
    sigma: float
    equals: tuple[float, ...]


@dataclass(frozen=True, eq=False)
class _Ends:
    """Where runs of points end: the strip (column, layer, and +1 or -1 for the side), the last point's position, and
    how far beyond it the surface may really end."""

    strip: Ints
    position: Floats
    slack: Floats


def find_slide(
    source: Floats, target: Floats, axes: Floats, size: float, reach: float, tracker: Tracker = SILENT
) -> Slide | None:
    """The slide along the last of the three rows of `axes`, or None if the outlines do not fix it."""
    profiles = [_Profile(sample(cloud, _MOST_POINTS) @ axes.T, size) for cloud in (source, target)]
    if not all(profile.is_even for profile in profiles):
        return None
    layouts = [(axis, width * size, offset * size) for axis in (0, 1) for width, offset in _STRIPS]

    def bracket(layout: tuple[int, float, float]) -> Floats:
        return _brackets(profiles[0].ends(*layout), profiles[1].ends(*layout), reach)

    low, high, place, end = np.hstack(
        [found + np.c_[[0, 0, 0, 1e7 * n]] for n, found in enumerate(ordered_map(bracket, layouts, tracker))]
    )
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
    return Slide(distance, sigma, tuple(peak for peak in peaks if peak != best))


class _Profile:
    """A cloud sorted along the slide."""

    def __init__(self, points: Floats, size: float) -> None:
        *self.across, self.along = points[np.argsort(points[:, 2])].T.copy()
        self.size = size
        self.path = np.median(sample(points, 20_000), axis=0)  # half of a rotating beam's points lie to either side
        cells = cell_keys(np.floor(np.array(self.across).T / size).astype(np.int64))
        order, starts = group_keys(cells)
        gaps = np.sort(np.delete(np.diff(self.along[order]), starts[1:] - 1))
        gaps = gaps[gaps < _WIDEST_SPACING * size]
        spacing = gaps[np.searchsorted(np.cumsum(gaps), gaps.sum() / 2)] if len(gaps) else 0.0
        self.break_length = max(size, _BREAK * spacing)
        slices = self._slice(self.along)
        order, starts = group_keys(cell_keys(np.c_[slices, cells]))
        filled = np.bincount(slices[order[starts]])
        # A scanner on a tripod leaves rings, whose ends would line up the two tripods instead of the scene.
        first, lower, upper, last = self.along[(np.array([0.05, 0.25, 0.75, 0.95]) * len(points)).astype(int)]
        self.is_even = upper - lower > _EVEN * (last - first)
        complete = np.flatnonzero(filled >= _COMPLETE * np.quantile(filled, 0.9))
        self.complete = complete[0], complete[-1]  # beyond these slices the scanner's reach cuts the cross-section

    def _slice(self, along: Floats) -> Ints:
        return np.floor((along - self.along[0]) / self.break_length).astype(np.int64)

    def ends(self, axis: int, width: float, offset: float) -> _Ends:
        column = np.floor((self.across[1 - axis] + offset) / width).astype(np.int64)
        layer = np.floor((self.across[axis] + offset) / (_DEPTH * self.size)).astype(np.int64)
        order, starts = group_keys(cell_keys(np.array([column, layer]).T))
        along = self.along[order]
        gaps = np.diff(along, prepend=-np.inf)
        gaps[starts] = np.inf
        first = np.flatnonzero(gaps > self.break_length)
        last = np.r_[first[1:], len(along)] - 1
        gaps[first] = 0
        slack = np.maximum.reduceat(gaps, first)
        solid = (along[last] - along[first] > self.break_length) & (last - first >= _FEWEST_IN_RUN)
        sideways = self.across[1 - axis][order]
        solid &= np.maximum.reduceat(sideways, first) - np.minimum.reduceat(sideways, first) > _NARROWEST_RUN * width
        both = np.r_[first[solid], last[solid]]
        strip = np.c_[column[order[both]], layer[order[both]], np.repeat([-1, 1], solid.sum())]
        real = self._is_silhouette(strip, along[both], self.across[axis][order[both]] - self.path[axis])
        return _Ends(strip[real], along[both][real], np.tile(slack[solid], 2)[real])

    def _is_silhouette(self, strip: Ints, position: Floats, depth: Floats) -> Mask:
        """At an object's own edge the cloud goes on, and a surface behind it takes over.

        The ends of shadows and of the scanner's reach move with the scanner, so they must not count.
        """
        if not len(position):
            return np.zeros(0, bool)
        column, _, side = strip.T
        slices = self._slice(position)
        goes_on = (slices > self.complete[0]) & (slices < self.complete[1])
        search = TreeSearch(np.c_[position / (2 * self.break_length), 2 * column, 2 * side])
        other = search.nearest(search.points * [1, 1, -1], 1, count=12)[1]
        behind = (depth[other] - depth[:, None]) * np.sign(depth)[:, None] > _DEPTH * self.size
        return goes_on & ((other >= 0) & behind).any(axis=1)


def _brackets(source: _Ends, target: _Ends, reach: float) -> Floats:
    """Rows of the least and the most slide, the place and the source's end, for all like ends within `reach`."""
    if not len(source.position) or not len(target.position):
        return np.empty((4, 0))
    search = TreeSearch(np.c_[target.position / reach, 2 * target.strip])
    found = search.nearest(np.c_[source.position / reach, 2 * source.strip], 1, count=8)[1]
    ours, theirs = np.nonzero(found >= 0)[0], found[found >= 0]
    side, slide = source.strip[ours, 2], target.position[theirs] - source.position[ours]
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
