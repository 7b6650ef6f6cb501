"""A cross-section along any line: its points before and after, and how far its passes differ in height."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from scipy.ndimage import binary_erosion

from scanweld.arrays import Floats, Ints, Mask
from scanweld.geometry.columns import PointColumns
from scanweld.view.line import Line
from scanweld.view.lowest import lowest_surface

BEFORE, AFTER, AS_IT_IS = "Before", "After", "Section"
CLOSE_UP = 1.5  # metres to either side of the spot
_PIECE = 0.5  # metres of the line, in which the ground is straight
_SPARSE_PIECE = 6  # points of one pass that a piece should have; in a sparse cloud it is longer
_FEWEST = 3
_ROUGHEST = 0.04  # metres RMS, beyond which a piece is no surface
_SPOT_RANK = 0.8  # the close-up shows a large difference, but not the largest, which may be a parked car


@dataclass(frozen=True, eq=False)
class CutPoints:
    """Points as they were scanned, where the correction puts them, and the number of their pass, scanner or file."""

    scanned: PointColumns
    moved: Floats
    label: Ints


@dataclass(frozen=True, eq=False)
class Profile:
    """The `rows` of the points that lie in the slice, with their distance along the line and their height as `flat`.

    `gaps` are the differences in height between the labels on the lowest surface, piece by piece, at `spots`. They are
    NaN where fewer than two have a flat surface.
    """

    rows: Ints
    flat: Floats
    label: Ints
    spots: Floats
    gaps: Floats

    @property
    def median_gap(self) -> float:
        return float(np.nanmedian(self.gaps)) if np.isfinite(self.gaps).any() else np.nan


@dataclass(frozen=True, eq=False)
class Slice:
    """`profiles` are by title: before and after, or the one of clouds without a correction."""

    line: Line
    thickness: float
    points: CutPoints
    names: Mapping[int, str]
    profiles: Mapping[str, Profile]

    @classmethod
    def through(
        cls, points: CutPoints, line: Line, thickness: float, names: Mapping[int, str], is_corrected: bool
    ) -> Slice:
        states = {BEFORE: points.scanned.xyz, AFTER: points.moved} if is_corrected else {AS_IT_IS: points.moved}
        rows = {title: np.flatnonzero(line.holds(xyz, thickness)) for title, xyz in states.items()}
        fullest = max(np.bincount(points.label[own], minlength=1).max() for own in rows.values())
        piece = max(_PIECE, _SPARSE_PIECE * line.length / max(fullest, 1))
        profiles = {title: _profile(states[title], own, points.label[own], line, piece) for title, own in rows.items()}
        present = np.unique(np.concatenate([profile.label for profile in profiles.values()]))
        return cls(line, thickness, points, {int(label): names[label] for label in present}, profiles)

    @property
    def last(self) -> Profile:
        return list(self.profiles.values())[-1]

    @property
    def extent(self) -> Floats:
        """The lowest and the highest corner of a view of the whole line. A few strays do not count."""
        heights = np.concatenate([profile.flat[:, 1] for profile in self.profiles.values()])
        low, high = np.percentile(heights, [0.5, 99.5])
        margin = 0.06 * (high - low) + 0.01 * self.line.length
        return np.array([[0, low - margin], [self.line.length, high + margin]])

    @property
    def ground_top(self) -> float:
        """A height above the lowest surface, for a view that may cut off what stands on it. A roof or two may go."""
        top = float(self.extent[1, 1])
        known = self.last.spots[np.isfinite(self.last.spots[:, 1]), 1]
        low, high = np.percentile(known, [25, 75]).tolist() if len(known) else (top, top)
        return min(high + (high - low) + 1, top)

    def close_up_at(self, place: Floats, tolerance: float) -> tuple[Floats, Floats]:
        """A view of the surface nearest to a place, stretched across it: in height, or for a wall along the line."""
        flat = self.last.flat
        spot = flat[np.argmin(np.linalg.norm(flat - place, axis=1))]
        near = [own.flat[(np.abs(own.flat - spot) < _PIECE).all(axis=1)] for own in self.profiles.values()]
        across = int(np.argmin(np.std(near[-1], axis=0) * [1, 0.5]))
        low, high = np.percentile(np.vstack(near)[:, across], [10, 90])
        centre, half = spot.copy(), np.full(2, CLOSE_UP)
        centre[across], half[across] = (low + high) / 2, max(high - low, 3 * tolerance)
        return centre, half

    def close_up(self, tolerance: float) -> tuple[Floats, Floats] | None:
        """The centre and the half sides of a view that shows a large difference in every profile, if there is one."""
        gaps = np.array([profile.gaps for profile in self.profiles.values()])
        known = np.isfinite(gaps).all(axis=0)
        surrounded = binary_erosion(known, iterations=2)
        if not len(pieces := np.flatnonzero(surrounded if surrounded.any() else known)):
            return None
        piece = pieces[np.argsort(gaps[-1, pieces])[round(_SPOT_RANK * (len(pieces) - 1))]]
        heights = np.array([profile.spots[piece, 1] for profile in self.profiles.values()])
        high = max(np.ptp(heights) / 2 + gaps[:, piece].max(), 3 * tolerance)
        wide = max(CLOSE_UP, self.line.length / gaps.shape[1])
        along, off = np.abs(self.last.flat - self.last.spots[piece]).T
        if len(scatter := off[(along < wide) & (off < _PIECE)]):  # of a noisy or a sloping surface
            high = max(high, 3 * float(np.median(scatter)))
        return np.array([self.last.spots[piece, 0], heights.mean()]), np.array([wide, high])


def _profile(points: Floats, rows: Ints, label: Ints, line: Line, piece: float) -> Profile:
    """Heights are reduced to the line along the street's grade, so that the slice's thickness does not blur them."""
    (along, depth), height = line.place(points[rows]), points[rows, 2]
    count = int(line.length / piece) + 1
    own = np.unique(label, return_inverse=True)[1]
    labels = int(own.max(initial=0)) + 1
    place = np.minimum((along / piece).astype(np.int64), count - 1)
    low = lowest_surface(place * labels + own, height, piece)[0]
    groups = _Fits((place * labels + own)[low], count * labels, along[low])
    off_line, off_depth = groups.residuals(height[low]), groups.residuals(depth[low])
    is_flat = groups.are_flat(off_line)[groups.group]
    grade = float(off_depth[is_flat] @ off_line[is_flat] / (off_depth[is_flat] @ off_depth[is_flat] + _ROUGHEST**2))
    height = height - grade * depth

    # The labels share each piece's slope, since their points may lie at different ends of it.
    centres = (np.arange(count) + 0.5) * piece
    slope = np.repeat(groups.slopes(height[low], shared_by=labels), labels)
    levels = groups.mean(height[low]) + slope * (np.repeat(centres, labels) - groups.mean(along[low]))
    usable = groups.are_flat(groups.residuals(height[low]))
    levels = np.where(usable, levels, np.nan).reshape(count, labels)
    lowest, highest = np.fmin.reduce(levels, axis=1), np.fmax.reduce(levels, axis=1)
    gaps = np.where(np.isfinite(levels).sum(axis=1) > 1, highest - lowest, np.nan)
    return Profile(rows, np.c_[along, height], label, np.c_[centres, (lowest + highest) / 2], gaps)


class _Fits:
    """A straight line through the points of each group, over their distance `along` the section."""

    def __init__(self, group: Ints, size: int, along: Floats) -> None:
        self.group, self._size = group, size
        self._count = np.bincount(group, minlength=size)
        self._along = along - self.mean(along)[group]

    def mean(self, values: Floats) -> Floats:
        return self._sum(values) / np.maximum(self._count, 1)

    def slopes(self, values: Floats, shared_by: int = 1) -> Floats:
        rise, run = (self._sum(self._along * v).reshape(-1, shared_by).sum(axis=1) for v in (values, self._along))
        return rise / (run + 1e-4)

    def residuals(self, values: Floats) -> Floats:
        centred = values - self.mean(values)[self.group]
        return centred - self.slopes(centred)[self.group] * self._along

    def are_flat(self, residuals: Floats) -> Mask:
        is_level = self._sum(self._along**2) > self._sum(residuals**2)  # not so the foot of a wall
        return (self._count >= _FEWEST) & (self.mean(residuals**2) < _ROUGHEST**2) & is_level

    def _sum(self, values: Floats) -> Floats:
        return np.bincount(self.group, values, self._size).astype(float)
