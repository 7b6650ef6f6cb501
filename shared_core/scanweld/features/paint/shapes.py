"""The kinds of target, each as the signed distance from the edge of its bright part, in units of its size."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from scanweld.arrays import Floats


@dataclass(frozen=True)
class TargetShape:
    """`inside` takes places from the surveyed centre, the bars' width and the angle between a chevron's legs.

    The target is judged within `radius` of the place that lies `behind` that centre. It looks the same after a turn by
    `period`, and is sought at `turns` angles, with each of the `forms` of width and angle.
    """

    inside: Callable[[Floats, Floats, float, float], Floats]
    radius: float
    period: float
    turns: int
    forms: tuple[tuple[float, float], ...] = ((0.2, np.pi / 2),)
    behind: float = 0.0


def _checkerboard(u: Floats, v: Floats, width: float, opening: float) -> Floats:
    """Only its inscribed circle is judged, so square, diagonal and round boards are all the same."""
    return np.sign(u * v) * np.minimum(np.abs(u), np.abs(v))


def _cross(u: Floats, v: Floats, width: float, opening: float) -> Floats:
    u, v = np.abs(u), np.abs(v)
    return np.minimum(width / 2 - np.minimum(u, v), 0.5 - np.maximum(u, v))


def _disc(u: Floats, v: Floats, width: float, opening: float) -> Floats:
    return 0.5 - np.hypot(u, v)


def _chevron(u: Floats, v: Floats, width: float, opening: float) -> Floats:
    """Its surveyed point is the outer tip, and its size the length of a leg."""
    cos, sin, v = np.cos(opening / 2), np.sin(opening / 2), np.abs(v)
    along, inward = v * sin - u * cos, -u * sin - v * cos
    return np.minimum(np.minimum(inward, width - inward), 1 - along)


SHAPES = {
    "checkerboard": TargetShape(_checkerboard, 0.48, np.pi, 8),
    "cross": TargetShape(_cross, 0.75, np.pi / 2, 8, ((0.12, np.pi / 2), (0.28, np.pi / 2))),
    "disc": TargetShape(_disc, 0.75, 2 * np.pi, 1),
    "chevron": TargetShape(_chevron, 0.95, 2 * np.pi, 24, ((0.2, np.pi / 2), (0.2, np.pi / 3)), behind=0.65),
}
