"""Find the few points that stand out from the surface around them, and their neighbours.

Levels are logarithms, so that neither a scanner's gain, nor the number of bits, nor the range changes a contrast.
Cells are looked up by a hash and not sorted, since this runs on every point of a survey.
"""

from __future__ import annotations

from itertools import product
from typing import Any

import numpy as np
from numpy.typing import NDArray

from scanweld.arrays import Floats, Ints, Mask
from scanweld.geometry.shape import variances_and_normals
from scanweld.geometry.voxels import group_keys

_LEVELS_PER_E = 22  # 16 bits then fit in a byte, in steps of 5%
LEAST_CONTRAST = 5  # levels, or 25%: half of it is within what range and angle do across a metre
_LEVELS = np.rint(_LEVELS_PER_E * np.log1p(np.arange(2**16))).astype(np.uint8)
_DECIBELS = 100.0  # reflectance in decibels stays above minus this; lower values are signed counts
_SIGNED_ZERO = 2048  # of 12 bits, as PTS files have them

_FINEST = 0.125  # metres. All cells are this times a power of two.
_AROUND, _NEAR = 4, 2  # powers: a marking is the lesser part of 2 m, and 0.5 m is flat if it is a road or a wall
_GLANCE = 4.0  # seconds in which range and angle, and so the background, stay much the same
_DRAWN, _PLENTY, _FEWEST = 125_000, 20, 5  # points that are drawn for the backgrounds; of those, and of all, in a cell
_QUARTILE = 0.6745  # standard deviations
_ALONE, _IN_COMPANY, _COMPANY = 5.0, 3.0, 3  # standard deviations by which one point stands out, or so many together
_CHANCE = 7.0  # standard deviations that no cell of noise reaches, although its logarithm has a long dark tail
_DENSITIES = 600.0, 60.0, 20.0  # points per square metre at which a stripe has one every 0.125, 0.25 and 0.5 m
_THICKEST = 0.03  # metres: more is a kerb, a vehicle or a bush
_RUN = 16_384  # points whose temporaries stay in the cache
_BITS = 22
_MIXERS = np.array([0x9E3779B1, 0x85EBCA77, 0xC2B2AE3D, 0x27D4EB2F], np.uint32)
_NEIGHBOURS = (np.array(list(product((-1, 0, 1), repeat=3)), np.int64) @ _MIXERS[:3].astype(np.int64)).astype(np.uint32)


def levels_of(intensity: NDArray[Any]) -> Ints:
    """Counts of 8 or 16 bits, shares of one, or decibels."""
    if intensity.dtype.kind != "u" or intensity.dtype.itemsize > 2:
        values: Floats = np.nan_to_num(intensity.astype(np.float32), posinf=0, neginf=0)
        low, high = values.min(initial=0), values.max(initial=0)
        if low < 0:
            values = 1000 * 10 ** (np.minimum(values, 20) / 10) if low > -_DECIBELS else values + _SIGNED_ZERO
        intensity = np.clip(values * (2**16 - 1 if low >= 0 and high <= 1 else 1), 0, 2**16 - 1).astype(np.uint16)
    return _LEVELS.take(intensity)


def has_contrast(level: Ints) -> bool:
    return bool(len(level)) and int(level.max()) - int(level.min()) > LEAST_CONTRAST


def is_noise(points: Floats, level: Ints, scanner: Ints) -> bool:
    """Whether no place is brighter or darker than chance makes it, for its scanner."""
    keys = _hash(cells_of(points, _FINEST), _NEAR) + scanner.astype(np.uint32) * _MIXERS[3]
    cell = np.unique(keys, return_inverse=True)[1]
    values, count = level.astype(float), np.bincount(cell)
    values -= (np.bincount(scanner, values) / np.maximum(np.bincount(scanner), 1))[scanner]
    squares = np.bincount(cell, values) ** 2 / count / max(values.var(), 1e-9)
    is_full = count >= _FEWEST
    return bool(
        count[is_full].sum() > len(level) / 4
        and squares[is_full].mean() < 1 + _ALONE * np.sqrt(2 / is_full.sum())
        and squares[is_full].max() < _CHANCE**2
    )


def evened(level: Ints, look: Ints) -> Floats:
    """Levels above the median of their look, which takes out its gain and its range."""
    values = level.astype(float)
    for own in np.unique(look):
        values[look == own] -= np.median(values[look == own])
    return values


def brightness_of(level: Ints, look: Ints) -> Floats:
    """From 0 to 1, for a picture."""
    values = evened(level, look)
    low, high = np.percentile(values, [0.5, 99.5]) if len(values) else (0, 0)
    return np.clip((values - low) / max(high - low, LEAST_CONTRAST), 0, 1)


def find_marks(points: Floats, level: Ints, time: Floats, scanner: Ints) -> tuple[Ints, Ints]:
    """The rows of the points on and beside marks on flat surfaces; and for each, 1 if bright, -1 if dark, else 0."""
    if not has_contrast(level):
        return np.empty(0, np.int64), np.empty(0, np.int8)
    cells = cells_of(points, _FINEST)
    look = (time * (1 / _GLANCE)).astype(np.int64).astype(np.uint32) * np.uint32(257) + scanner.astype(np.uint32)
    flat = cells[0] >> _AROUND, cells[1] >> _AROUND, cells[2] >> _NEAR  # so that a road has no vehicle for a background
    place, background, noise, density = _backgrounds(_hash(np.array(flat), 0) + look * _MIXERS[3], level)
    contrast = level.astype(np.int16) - background.take(place)
    least = np.maximum(_IN_COMPANY * noise, LEAST_CONTRAST / 2).clip(max=255).astype(np.uint8)
    marks = np.flatnonzero(np.abs(contrast) > least.take(place))
    together = _slots(_hash(cells[:, marks], 1) + (contrast[marks] > 0) * _MIXERS[3])
    _, group, company = np.unique(together, return_inverse=True, return_counts=True)
    marks = marks[(company[group] >= _COMPANY) | (np.abs(contrast[marks]) > _ALONE * noise[place[marks]])]

    wide = _hash(cells, _NEAR)
    is_near, power = (
        _beside(wide, wide[marks]),
        np.searchsorted(-np.array(_DENSITIES), -density).astype(np.uint8)[place],
    )
    far = np.flatnonzero(power >= _NEAR)
    is_near[far] |= _beside(_hash(cells[:, far], _NEAR + 1), _hash(cells[:, marks[power[marks] > _NEAR]], _NEAR + 1))
    rows = np.flatnonzero(is_near)
    rows = rows[_is_flat(points[rows], wide[rows])]
    sign = np.zeros(len(level), np.int8)
    sign[marks] = np.sign(contrast[marks])
    cells, sign, power = cells[:, rows], sign[rows], power[rows]
    kept = np.zeros(len(rows), bool)
    for own in range(len(_DENSITIES) + 1):
        keys = _hash(cells, own)
        kept |= _beside(keys, keys[(sign != 0) & (power == own)]) & (power >= own - 1)
    return rows[kept], sign[kept]


def is_beside(points: Floats, places: Floats, size: float) -> Mask:
    """True for all points within `size` of a place, and for few beyond twice that."""
    return _beside(_hash(cells_of(points, size), 0), _hash(cells_of(places, size), 0))


def cells_of(points: Floats, size: float) -> Ints:
    cells = np.empty(points.shape[::-1], np.uint32)
    for start in range(0, len(points), _RUN):
        part = points[start : start + _RUN].T * (1 / size)
        cells[:, start : start + _RUN] = np.floor(part, out=part).astype(np.int64)
    return cells


def _hash(cells: Ints, power: int) -> Ints:
    """It is linear, so that a neighbour's follows from a cell's own."""
    x, y, z = cells >> np.uint32(power) if power else cells
    return x * _MIXERS[0] + y * _MIXERS[1] + z * _MIXERS[2]


def _slots(keys: Ints) -> Ints:
    return (keys >> np.uint32(32 - _BITS)).astype(np.intp)


def _beside(keys: Ints, seeds: Ints) -> Mask:
    table = np.zeros(2**_BITS, bool)
    table[_slots(np.unique(seeds)[:, None] + _NEIGHBOURS)] = True
    return table.take(_slots(keys))


def _backgrounds(keys: Ints, level: Ints) -> tuple[Ints, Ints, Floats, Floats]:
    """Each point's place, and per place: the median level, its noise, and the points per square metre.

    A draw of the points serves where they are dense.
    """
    slot, step = _slots(keys), (len(keys) // _DRAWN) | 1
    number, packed = np.zeros(2**_BITS, np.int32), (keys >> np.uint32(32 - _BITS) << np.uint32(8)) | level
    dense, dense_quartiles, dense_count = _quartiles(packed[::step], _PLENTY)
    number[dense] = 1 + np.arange(len(dense))
    place = number.take(slot)
    rest = np.flatnonzero(place == 0)
    sparse, quartiles, count = _quartiles(packed[rest], _FEWEST)
    number[sparse] = 1 + len(dense) + np.arange(len(sparse))
    place[rest] = number.take(slot[rest])
    (low, middle, high), count = np.hstack([dense_quartiles, quartiles]), np.r_[step * dense_count, count]
    order = np.argsort(high - low)
    typical = (high - low)[order[np.searchsorted(np.cumsum(count[order]), count.sum() / 2)]] / 2 if len(count) else 0
    # Where paint is nearly half of a cell, only the other side of the median shows the noise.
    noise = np.maximum(np.maximum(np.minimum(middle - low, high - middle), typical) / _QUARTILE, 1.0)
    density = np.r_[0, count / (_FINEST * 2**_AROUND) ** 2]
    return place.astype(np.intp), np.r_[0, middle].astype(np.int16), np.r_[np.inf, noise], density


def _quartiles(packed: Ints, fewest: int) -> tuple[Ints, Ints, Ints]:
    """The slots that have enough points, the quartiles of their levels as rows, and their counts."""
    packed = np.sort(packed)
    starts = np.flatnonzero(np.diff(packed >> np.uint32(8), prepend=np.uint32(2**_BITS)))
    count = np.diff(starts, append=len(packed))
    starts, count = starts[count >= fewest], count[count >= fewest]
    quartiles = packed[starts + count * np.arange(1, 4)[:, None] // 4] & 255
    return packed[starts] >> np.uint32(8), quartiles.astype(np.int16), count


def _is_flat(points: Floats, keys: Ints) -> Mask:
    if not len(keys):
        return np.empty(0, bool)
    order, starts = group_keys(keys)
    count = np.diff(starts, append=len(order))
    local = points.T.take(order, axis=1)
    local = (local - np.repeat(local[:, starts], count, axis=1)).astype(np.float32)
    mean, covariance = np.add.reduceat(local, starts, axis=1) / count, np.empty((len(starts), 3, 3))
    for i, j in zip(*np.triu_indices(3), strict=True):
        product_mean = np.add.reduceat(local[i] * local[j], starts) / count
        covariance[:, i, j] = covariance[:, j, i] = product_mean - mean[i] * mean[j]
    is_flat = np.empty(len(order), bool)
    is_flat[order] = np.repeat(variances_and_normals(covariance)[0][:, 0] < _THICKEST**2, count)
    return is_flat
