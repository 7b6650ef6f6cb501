"""The route that the knots' pivots trace: how far along it each knot is, and which way it runs there."""

import numpy as np

from scanweld.adjust.model.corrections import Corrections
from scanweld.arrays import Floats, Ints

_BETWEEN_DRIVES = 1e5  # metres: beyond any neighbourhood
_CHORD = 8.0  # metres to each side: long enough to smooth a jittering pivot, and shorter than a street corner
_NEARBY = 25.0  # metres: drift is smooth, so evidence this close holds a knot too


def route_distance(knots: Corrections) -> Floats:
    """The distance travelled up to each knot. It jumps between drives, so that nothing is near across a pause."""
    steps = np.linalg.norm(np.diff(knots.pivot, axis=0), axis=1)
    return np.r_[0, np.cumsum(np.where(knots.joined, steps, _BETWEEN_DRIVES))]


def route_axes(knots: Corrections) -> Floats:
    """Per knot, the rows along the route, across it and up. A standing scanner takes the route around its stop."""
    distance = route_distance(knots)
    ahead = np.searchsorted(distance, distance + _CHORD, side="right") - 1
    behind = np.searchsorted(distance, distance - _CHORD)
    number = np.arange(len(knots))
    ahead = np.maximum(ahead, number + np.r_[knots.joined, False])
    behind = np.minimum(behind, number - np.r_[False, knots.joined])
    east, north, _ = (knots.pivot[ahead] - knots.pivot[behind]).T
    angle = np.arctan2(north, east)
    cos, sin, zero = np.cos(angle), np.sin(angle), np.zeros(len(knots))
    return np.stack([cos, sin, zero, -sin, cos, zero, zero, zero, zero + 1], axis=1).reshape(-1, 3, 3)


def sum_nearby(values: Floats | Ints, knots: Corrections, reach: float = _NEARBY) -> Floats:
    """The sum of per-knot values over the stretch of route around each knot."""
    distance = route_distance(knots)
    sums = np.concatenate([np.zeros_like(values[:1]), np.cumsum(values, axis=0)])
    return sums[np.searchsorted(distance, distance + reach)] - sums[np.searchsorted(distance, distance - reach)]
