"""How far apart two passes put the faint mottling of a road: stains, patches, and where it is worn.

It is far weaker than paint, but it is everywhere, so even a sparse scanner has thousands of points on it.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.ndimage import gaussian_filter

from scanweld.arrays import Floats, Ints, Mask
from scanweld.geometry.voxels import cell_keys, group_keys

CELL = 0.5  # metres, within which points are averaged. The blur is as wide, so that no pattern of scan lines is left.
_MOTTLED = 12  # levels from the usual one, or a factor of 1.7. More is paint, whose held-back edges must stay unused.
_LEVELS = 256
_FEWEST_POINTS = 0.5  # in a cell, on average over the blur
_OFF_CENTRE = 0.3  # cells: with its points farther to one side, a cell lies at the rim of what was scanned
_SAME_HEIGHT = 0.05  # metres: more is a vehicle in one of the passes
_RIDGE = 0.02  # square cells: points on one line show no slope across it
_PLOT = 4  # cells along each side of the plots whose scatter gives the uncertainty
_CORRELATED = 1.2  # times the sigma, since the blur reaches from one plot into the next
_DETECTION = 3.0  # standard deviations by which two pictures must be more alike than chance
_LARGEST = 0.6 * CELL  # a larger shift is no longer a linear matter


def is_mottling(level: Ints, aside: Floats, look: Ints) -> Mask:
    """Whether each point is near the median level of those that its look has as far `aside` from the route."""
    if not len(level):
        return np.empty(0, bool)
    order, starts = group_keys(cell_keys(np.c_[look, np.floor(aside / CELL).astype(np.int64)]))
    count, strip = np.diff(starts, append=len(order)), np.empty(len(order), np.int64)
    strip[order] = np.repeat(np.arange(len(starts)), count)
    counts = np.bincount(strip * _LEVELS + level, minlength=_LEVELS * len(starts)).reshape(-1, _LEVELS)
    median = (counts.cumsum(axis=1) < count[:, None] / 2).sum(axis=1)
    return np.abs(level - median[strip]) <= _MOTTLED


@dataclass(frozen=True, eq=False)
class Mottling:
    """A picture of one pass, with the road along the first axis: levels from those along the road, and their weight."""

    level: Floats
    count: Floats
    height: Floats
    time: Floats

    @classmethod
    def of(cls, places: Floats, level: Floats, count: Floats, time: Floats, scanner: Ints, side: int) -> Mottling:
        """`places` are ahead and aside from a corner of the picture, and up. Each stands for `count` points."""
        corner, share = np.divmod(places[:, :2] / CELL, 1)
        steps = np.array([[0, 0], [0, 1], [1, 0], [1, 1]])[:, None]
        ahead, aside = np.moveaxis(corner.astype(np.int64) + steps, 2, 0)
        weight = count * np.where(steps, share, 1 - share).prod(axis=2)
        # Gain, range and angle, and all that the scanner draws, stay the same along the road.
        strip = (np.unique(scanner, return_inverse=True)[1] * side + aside).ravel()
        usual = np.bincount(strip, (weight * level).ravel()) / (np.bincount(strip, weight.ravel()) + 1e-9)
        level, (u, v) = level - usual[strip].reshape(weight.shape), places[:, :2].T / CELL

        def blurred(values: Floats) -> Floats:
            sums = np.bincount((ahead * side + aside).ravel(), values.ravel(), side**2).reshape(side, side)
            return gaussian_filter(sums, 1, mode="constant")

        # Points are denser towards the scanner. Each area counts alike, or the blur would draw all stains that way.
        density = blurred(weight)
        weight = weight / np.average(density[ahead, aside], axis=0, weights=weight)
        total = blurred(weight) + 1e-9
        height, time, *moments = (
            blurred(weight * values) / total
            for values in (places[:, 2], time, level, u, v, u * u, u * v, v * v, level * u, level * v)
        )
        is_covered = (density > _FEWEST_POINTS) & (np.abs(moments[2] - np.arange(side)) < _OFF_CENTRE)
        return cls(_at_centres(*moments), density * is_covered, height, time)


def _at_centres(
    level: Floats, u: Floats, v: Floats, uu: Floats, uv: Floats, vv: Floats, level_u: Floats, level_v: Floats
) -> Floats:
    """By a plane through the levels. Their mean belongs to the middle of the points, which is not that of the cell."""
    uu, uv, vv = uu - u * u + _RIDGE, uv - u * v, vv - v * v + _RIDGE
    level_u, level_v, (ahead, aside) = level_u - level * u, level_v - level * v, np.indices(level.shape)
    rise = (vv * level_u - uv * level_v) * (ahead - u) + (uu * level_v - uv * level_u) * (aside - v)
    return level + rise / (uu * vv - uv**2)


@dataclass(frozen=True, eq=False)
class MottlingShift:
    """The second picture lies `ahead` of the first. `place` and `time` are the middle of what shows that."""

    ahead: float
    sigma: float
    place: Floats
    time: Floats


def shift_between(first: Mottling, second: Mottling) -> MottlingShift | None:
    """One Newton step to the peak of their correlation. Each is multiplied only by the other, so noise has no pull."""
    weight = first.count * second.count / (first.count + second.count + 1e-9)
    weight *= np.abs(first.height - second.height) < _SAME_HEIGHT
    weight = np.minimum(weight[1:], weight[:-1])
    (a, b), (next_a, next_b) = (first.level[:-1], second.level[:-1]), (first.level[1:], second.level[1:])
    pull = weight * (a * next_b - b * next_a) / CELL
    stiffness = 2 * weight * (next_a - a) * (next_b - b) / CELL**2
    pulls, stiffnesses = _in_plots(pull), _in_plots(stiffness)
    total = stiffnesses.sum()
    if not total > _DETECTION * np.linalg.norm(stiffnesses):
        return None
    ahead = pulls.sum() / total
    if abs(ahead) > _LARGEST:
        return None
    place = np.indices(weight.shape) * CELL
    means = [np.average(own, weights=weight) for own in (*place, first.height[1:], first.time[1:], second.time[1:])]
    sigma = _CORRELATED * np.linalg.norm(pulls - ahead * stiffnesses) / total
    return MottlingShift(float(ahead), float(sigma), np.array(means[:3]), np.array(means[3:]))


def _in_plots(values: Floats) -> Floats:
    for axis in (0, 1):
        values = np.add.reduceat(values, np.arange(0, values.shape[axis], _PLOT), axis)
    return values.ravel()
