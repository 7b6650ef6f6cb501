"""Clouds seen from above, and the headings and shifts at which two such plans coincide."""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy import fft
from scipy.ndimage import gaussian_filter1d

from scanweld.align.anywhere.free_space import Horizon
from scanweld.align.anywhere.sketch import LEVEL, WALL, Sketch
from scanweld.align.anywhere.upright import turn_upright
from scanweld.arrays import Complexes, Floats, Ints, Mask
from scanweld.geometry.neighbours import TreeSearch
from scanweld.geometry.voxels import group_voxels
from scanweld.progress import SILENT, Tracker

_BEARINGS = 360  # bins in half a turn
_BEARING_BLUR = 3  # bins: the noise of a wall's normal
_BUILT = 3  # times the mean: a bearing so common is that of buildings, not of trunks or slopes
_FEWEST_WALLS = 50  # columns, for their bearings to mean something
_BALANCE = 0.4  # the power of a bearing's share by which its walls are weakened, so that the few cross walls count
_STEP = 2.0  # metres of height between neighbouring cells that mean a wall, where the walls themselves were not seen
_CLUTTER_WEIGHT = 0.5  # of a wall's, since it has no bearing to agree on
_OPEN_WEIGHT = 0.5  # a wall where the other scanner saw through costs so much of what two that meet give
_BLUR = 0.7  # cells, since two grids never coincide
_BACKGROUND = 4.0  # cells; broader shapes only say where a cloud is dense
_LARGEST_TILE = 384  # cells, unless the turning plan needs more
_LEAST_SHARED = 0.2  # of the greatest overlap, added to each, or a chance fit of two corners would win
_LEAST_PEAK = 0.2  # of the highest at one heading


class Peak(NamedTuple):
    """The turning plan fits the other when it is turned by `heading` about its origin and moved by `shift`."""

    strength: float
    heading: float
    shift: complex


class Plan:
    """The columns of a sketch along `up`, at the complex `places`, with three `layers`.

    Walls hold twice their bearing as a complex number, so that parallel ones add and crossing ones subtract, whichever
    side was seen. Slopes hold the way they fall. The third layer is whatever else stands up, such as poles and trees.
    `blocking` is the part of the walls that would have hidden something from a scanner's `horizon`.
    """

    def __init__(self, sketch: Sketch, up: Floats) -> None:
        self.sketch, self.upright = sketch, turn_upright(up)
        points, normals = sketch.points @ self.upright.T, sketch.normals @ self.upright.T
        rise, fall = np.abs(normals[:, 2]), (normals[:, 0] + 1j * normals[:, 1]) * np.sign(normals[:, 2])
        is_wall = sketch.flat & (rise < WALL)
        doubled = np.exp(2j * np.arctan2(normals[:, 1], normals[:, 0]))
        order, starts = group_voxels(points[:, :2], sketch.size)

        def total(values: Floats) -> Floats:
            return np.add.reduceat(values[order], starts)

        counts = np.diff(starts, append=len(order))
        places = total(points[:, 0] + 1j * points[:, 1]) / counts
        walls = total(doubled * is_wall)
        walls /= np.sqrt(np.maximum(np.abs(walls), 1))
        if sketch.view is None and not sketch.has_walls:
            steps = _steps(
                places, np.maximum.reduceat(points[order, 2], starts), total(1.0 * sketch.flat) > 0, sketch.size
            )
            walls = np.where(walls == 0, steps, walls)
        slopes = total(fall * (sketch.flat & ~is_wall)) / counts
        clutter = np.sqrt(total(1.0 * (~sketch.flat & (rise < LEVEL))))

        bins = (np.angle(walls) / (2 * np.pi) * _BEARINGS).round().astype(int) % _BEARINGS
        self.bearings = gaussian_filter1d(np.bincount(bins, np.abs(walls), _BEARINGS), _BEARING_BLUR, mode="wrap")
        common = gaussian_filter1d(self.bearings, 4 * _BEARING_BLUR, mode="wrap")
        walls *= np.clip(common[bins] / max(common.max(), 1e-9), 0.05, 1) ** -_BALANCE
        layers = np.array([walls, slopes, _CLUTTER_WEIGHT * clutter])
        used = np.abs(layers).max(axis=0) > 0.02
        self.footprint, self.places, self.layers = places, places[used], layers[:, used]
        self.is_built = self.bearings.max() > _BUILT * self.bearings.mean() and np.count_nonzero(walls) > _FEWEST_WALLS

        self.horizon: Horizon | None = None
        self.blocking = np.abs(walls)[used]
        if sketch.view:
            self.horizon = Horizon(points, self.upright @ sketch.view.viewpoint, rise < LEVEL, sketch.size)
            self.blocking *= total(1.0 * self.horizon.crosses)[used] > 0

        level = sketch.flat & (rise > WALL)
        self.floors = points[level if level.any() else slice(None)]
        self.floor_search = TreeSearch(self.floors[:, :2])

    def open_cells(self, cell: float) -> tuple[Complexes, float]:
        """Places in cells where no wall can stand, and what one that does there takes from a match."""
        if self.horizon is None or not self.blocking.any():
            return np.empty(0, complex), 0.0
        typical = float(self.blocking[self.blocking > 0].mean()) * cell / self.sketch.size
        return self.horizon.open_places(cell, self.sketch.radius) / cell, _OPEN_WEIGHT * typical


def _steps(places: Complexes, tops: Floats, smooth: Mask, size: float) -> Complexes:
    """Walls where a smooth roof ends above lower ground, in the form of `Plan`'s first layer."""
    plan = np.c_[places.real, places.imag]
    near = TreeSearch(plan).nearest(plan, 2 * size, count=9)[1]
    drops = (near >= 0) & (tops[:, None] - tops[near] > _STEP)
    outward = ((places[near] - places[:, None]) * drops).sum(axis=1)
    is_edge = drops.any(axis=1) & (smooth[near] & ~drops & (near >= 0)).any(axis=1)
    return np.exp(2j * np.angle(outward)) * is_edge


def likely_headings(turning: Plan, fixed: Plan, most: int) -> Floats:
    """The turns that lay many walls parallel to the other plan's, each both ways round."""
    spectra = [fft.rfft(np.sqrt(plan.bearings)) for plan in (turning, fixed)]
    match = fft.irfft(spectra[0].conj() * spectra[1], _BEARINGS)
    peaks = np.flatnonzero((match > np.roll(match, 1)) & (match >= np.roll(match, -1)))
    headings = peaks[np.argsort(-match[peaks])[:most]] * np.pi / _BEARINGS
    return np.r_[headings, headings + np.pi]


def correlate(
    turning: Plan,
    fixed: Plan,
    headings: Floats,
    cell: float,
    per_heading: int,
    tracker: Tracker = SILENT,
    *,
    by_share: bool = False,
) -> list[Peak]:
    """The best shifts for each heading, the strongest first. A large fixed plan is searched tile by tile.

    `by_share` divides each match by what lies where the plans overlap, so that a small overlap can beat a large one.
    """
    reach = turning.sketch.radius
    inside = np.abs(turning.places) < reach
    places, layers = turning.places[inside] / cell, turning.layers[:, inside]
    if not len(places) or not len(fixed.places):
        return []
    side, tiles = _tiles(fixed.places / cell, reach / cell, fixed.sketch.radius / cell)
    band = _band_pass(side)
    (our_open, our_cost), (their_open, their_cost) = turning.open_cells(cell), fixed.open_cells(cell)
    spectra = []
    for corner, rows in tiles:
        at = fixed.places[rows] / cell - corner
        images = _images(at, np.vstack([fixed.layers[:, rows], -1j * fixed.blocking[rows]]), side)
        images.real[-1, _cells(_in_tile(their_open - corner, side), side)] = -their_cost
        spectrum = fft.fft2(images.reshape(-1, side, side))
        spectrum[:-1] *= band
        cover = _cover(_in_tile(fixed.footprint / cell - corner, side), images, side) if by_share else None
        spectra.append((corner, spectrum, cover))
    layers = np.vstack([layers, turning.blocking[inside]])
    footprint = turning.footprint[np.abs(turning.footprint) < reach] / cell
    peaks = []
    for heading in tracker.over(list(headings)):
        turn = np.exp(1j * heading)
        # The last layer pairs each plan's walls with the other's open cells, as its real and imaginary parts.
        images = _images(places * turn, layers * np.array([[turn**2], [turn], [1], [1]]), side)
        images.imag[-1, _cells(our_open * turn, side)] = our_cost
        ours = fft.fft2(images.reshape(-1, side, side)).conj()
        our_cover = _cover(footprint * turn, images, side).conj() if by_share else None
        for corner, theirs, cover in spectra:
            match = fft.ifft2((ours * theirs).sum(axis=0), overwrite_x=True).real
            if cover is not None and our_cover is not None:
                shared = np.sqrt(np.abs(fft.irfft2(our_cover * cover[::-1], (side, side)).prod(axis=0)))
                match /= shared + _LEAST_SHARED * shared.max() + 1e-9
            peaks += [Peak(strength, heading, (corner + at) * cell) for strength, at in _highest(match, per_heading)]
    return sorted(peaks, key=lambda peak: -peak.strength)


def _tiles(places: Complexes, reach: float, radius: float) -> tuple[int, list[tuple[complex, Ints]]]:
    """The side of the tiles, and each one's corner and rows. Every shift lies `reach` inside of some tile."""
    most = max(_LARGEST_TILE, 4 * reach)
    if 2 * (radius + reach) <= most:
        side = fft.next_fast_len(int(2 * (radius + reach)) + 1)
        return side, [(-side / 2 * (1 + 1j), np.flatnonzero(np.abs(places) < radius + reach / 2))]
    side = fft.next_fast_len(int(most))
    stride = side - 2 * reach
    plan = np.c_[places.real, places.imag]
    order, starts = group_voxels(plan, stride)
    tiles: list[tuple[complex, Ints]] = []
    for corner in np.floor(plan[order[starts]] / stride) * stride - reach:
        tiles.append((complex(*corner), np.flatnonzero(((plan >= corner) & (plan < corner + side - 1)).all(axis=1))))
    return side, tiles


def _in_tile(places: Complexes, side: int) -> Complexes:
    return places[(np.minimum(places.real, places.imag) > 0) & (np.maximum(places.real, places.imag) < side - 1)]


def _cells(places: Complexes, side: int) -> Ints:
    return np.rint(places.real).astype(int) % side * side + np.rint(places.imag).astype(int) % side


def _images(places: Complexes, layers: Complexes, side: int) -> Complexes:
    index = _cells(places, side)
    images = np.zeros((len(layers), side * side), np.complex64)
    for image, layer in zip(images, layers, strict=True):
        image.real, image.imag = (
            np.bincount(index, layer.real, side * side),
            np.bincount(index, layer.imag, side * side),
        )
    return images


def _cover(footprint: Complexes, images: Complexes, side: int) -> Complexes:
    """The spectra of where a plan has any points, and of how much it has to match there."""
    seen = np.zeros(side * side, np.float32)
    seen[_cells(footprint, side)] = 1
    return fft.rfft2(np.array([seen, np.square(np.abs(images[:-1])).sum(axis=0)]).reshape(2, side, side))


def _band_pass(side: int) -> Floats:
    squared = (2 * np.pi * fft.fftfreq(side)) ** 2
    squared = squared[:, None] + squared
    return (np.exp(-squared * _BLUR**2 / 2) - np.exp(-squared * _BACKGROUND**2 / 2)).astype(np.float32)


def _highest(match: Floats, count: int) -> Iterator[tuple[float, complex]]:
    """Local maxima. Only the highest cells are looked at, which is far cheaper than a filter over all."""
    side, values = len(match), match.ravel()
    best = np.flatnonzero(values > _LEAST_PEAK * values.max())
    rows, columns = np.divmod(best, side)
    is_peak = np.ones(len(best), bool)
    for down, across in ((0, 1), (1, 0), (1, 1), (1, -1)):
        for sign in (1, -1):
            is_peak &= values[best] >= match[(rows + sign * down) % side, (columns + sign * across) % side]
    for index in best[is_peak][np.argsort(-values[best[is_peak]])[:count]]:
        yield float(values[index]), complex(*divmod(index, side))
