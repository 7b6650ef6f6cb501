"""A profile scan as a simplified mesh: section 2.1 of Marani et al."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from scanweld.arrays import Floats, Ints, Mask
from scanweld.errors import FitError
from scanweld.geometry.neighbours import TreeSearch
from scanweld.geometry.rigid import transform
from scanweld.papers.marani.scan_path import ScanPath, is_in_scan_order
from scanweld.progress import SILENT, Tracker

FEWEST_NEIGHBOURS = 5  # S_th
RDP_TOLERANCE = 0.001  # metres per metre of range
_LONGEST_TRIANGLE = 8  # slices
_TICKS = 2**24
_WIDEST_GAP = 0.15  # radians without a return, such as the sky, that no triangle spans
_LEAST_NOISE = 1e-4  # metres, so that a noiseless scan keeps some rays
_SLANTING = 3  # slices that a turn's points may lie from its middle, and still be one slice
_FEWEST_SLICES = 10  # with fewer, the scanner has hardly moved
_OUTLIER_GAPS = 3  # the sphere's radius, in gaps between points
_FARTHEST_SLICE = 3  # a triangle bridges up to two lost slices


@dataclass(frozen=True, eq=False)
class Mesh:
    """(n, 3) vertices, and (3, m) indices of the triangles' corners."""

    vertices: Floats
    triangles: Ints

    def moved(self, matrix: Floats) -> Mesh:
        return Mesh(transform(matrix, self.vertices), self.triangles)


@dataclass(frozen=True, eq=False)
class ProfileSlices:
    """Points sorted by slice, and by angle within each. `spacing` is the distance between slices."""

    points: Floats
    number: Ints
    along: Floats
    angle: Floats
    range: Floats
    spacing: float

    def __getitem__(self, chosen: Mask) -> ProfileSlices:
        return ProfileSlices(
            self.points[chosen],
            self.number[chosen],
            self.along[chosen],
            self.angle[chosen],
            self.range[chosen],
            self.spacing,
        )

    def run_starts(self) -> Mask:
        """Where a new slice begins, or the returns resume after a gap."""
        return np.r_[True, (np.diff(self.number) != 0) | (np.diff(self.angle) > _WIDEST_GAP)]

    def noise(self) -> float:
        """The standard deviation of a range, from second differences along the slices."""
        return max(1.4826 * float(np.median(np.abs(np.diff(self.range, 2)))) / 6**0.5, _LEAST_NOISE)


def cut_slices(points: Floats, path: ScanPath) -> ProfileSlices:
    """One slice per turn of the beam. A cloud that has lost its order, or has slanting turns, is cut into slabs."""
    along, angle, distance = path.polar(points)
    length = float(np.ptp(np.quantile(along, [0.01, 0.99])))
    number = np.floor(np.unwrap(angle) / (2 * np.pi)).astype(np.int64)
    number = np.abs(number - number[0])
    spacing = length / max(float(np.ptp(np.quantile(number, [0.01, 0.99]))), 1)
    middles = np.bincount(number, along) / np.maximum(np.bincount(number), 1)
    if not is_in_scan_order(points, path) or np.median(np.abs(along - middles[number])) > _SLANTING * spacing:
        spacing = max(float(np.sqrt(4 * length * 2 * np.pi * np.median(distance) / len(points))), 1e-6)
        number = np.floor((along - along.min()) / spacing).astype(np.int64)
    if not 0 < _FEWEST_SLICES * spacing < length:
        raise FitError("deletion-mask needs a scanner that moved along a path, slice by slice. Use the method auto.")
    order = np.argsort(number * 8 + angle, kind="stable")
    return ProfileSlices(points[order], number[order], along[order], angle[order], distance[order], spacing)


def remove_outliers(slices: ProfileSlices, tracker: Tracker = SILENT) -> ProfileSlices:
    """Drop the points that have too few others within a sphere. The sphere grows with the range, as the gaps do."""
    distance = TreeSearch(slices.points).nearest(slices.points, count=FEWEST_NEIGHBOURS + 1, tracker=tracker)[0][:, -1]
    step = np.median(np.abs(np.diff(slices.angle)))
    return slices[distance <= _OUTLIER_GAPS * np.maximum(slices.spacing, 2 * step * slices.range)]


def ramer_douglas_peucker(slices: ProfileSlices, tolerance: float = RDP_TOLERANCE, tracker: Tracker = SILENT) -> Mask:
    """The points that describe each slice to within `tolerance` times their range. All slices are split at once."""
    place = slices.range * np.exp(1j * slices.angle)
    starts = slices.run_starts()
    keep = starts | np.roll(starts, -1)
    active = np.flatnonzero(~keep)
    while len(active):
        tracker.check()
        kept = np.flatnonzero(keep)
        segment = np.cumsum(keep)[active]
        start, chord = place[kept[segment - 1]], np.diff(place[kept])[segment - 1]
        offset = place[active] - start
        share = np.clip((offset * chord.conj()).real / np.maximum(np.abs(chord) ** 2, 1e-18), 0, 1)
        excess = np.abs(offset - share * chord) - tolerance * slices.range[active]
        first = np.flatnonzero(np.diff(segment, prepend=-1))
        worst = np.repeat(np.maximum.reduceat(excess, first), np.diff(first, append=len(active)))
        keep[active[(excess == worst) & (worst > 0)]] = True
        active = active[(worst > 0) & (excess < worst)]
    return keep


def build_mesh(slices: ProfileSlices, keep: Mask) -> Mesh:
    """Join neighbouring slices. Each edge of one takes the vertex of the other that is nearest before it in angle,
    so that simplifying leaves no holes (figure 4)."""
    after_gap = slices.run_starts()[keep]
    kept = slices[keep]
    first = np.flatnonzero(np.diff(kept.number, prepend=-1))
    last = np.r_[first[1:], len(kept.number)] - 1
    following = np.arange(1, len(kept.number) + 1)
    following[last] = first
    joined = ~after_gap[following]
    joined[last] = kept.angle[first] + 2 * np.pi - kept.angle[last] < _WIDEST_GAP
    rank = np.repeat(np.arange(len(first)), last - first + 1)
    tick = (kept.angle * _TICKS / 8).astype(np.int64)  # whole numbers, so that both slices break a tie alike
    key, triangles = rank * _TICKS + tick, []
    for step in (1, -1):
        corner = np.flatnonzero(joined & (rank + step >= 0) & (rank + step < len(first)))
        other = rank[corner] + step
        apex = np.searchsorted(key, other * _TICKS + tick[following[corner]], "right" if step > 0 else "left") - 1
        apex = np.where(apex < first[other], last[other], apex)
        adjacent = np.abs(kept.number[apex] - kept.number[corner]) <= _FARTHEST_SLICE
        triangles.append(np.array([corner, following[corner], apex])[:, adjacent & joined[apex]])
    corners = np.hstack(triangles)
    # Slices that are not across the path join into long slivers, which are no surface and are slow to scan.
    return Mesh(kept.points, corners[:, np.ptp(kept.along[corners], axis=0) < _LONGEST_TRIANGLE * slices.spacing])
