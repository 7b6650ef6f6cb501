"""What scenes are made of: boxes, cylinders and leafy ellipsoids over level ground, and how rays meet them."""

from __future__ import annotations

from dataclasses import dataclass
from enum import IntEnum

import numpy as np

from scanweld.arrays import Floats, Ints, Mask

ALWAYS = -1
FOLIAGE_DEPTH = 0.9  # how far a ray gets into a crown, on average, in metres


class Kind(IntEnum):
    """What a point lies on."""

    GROUND = 0
    BUILDING = 1
    POLE = 2
    TRUNK = 3
    FOLIAGE = 4
    CAR = 5
    TRAFFIC = 6


@dataclass(frozen=True, eq=False)
class Solid:
    """A unit shape, stretched along the columns of `axes`. `visit` is the one pass that sees it, or `ALWAYS`."""

    kind: Kind
    centre: Floats
    axes: Floats
    visit: int = ALWAYS


class Solids:
    """Many solids as arrays. Poles and trunks are cylinders, foliage is an ellipsoid, and the rest are boxes."""

    def __init__(self, solids: list[Solid]) -> None:
        self.kind = np.array([solid.kind for solid in solids], np.uint8)
        self.centre = np.array([solid.centre for solid in solids]).reshape(-1, 3)
        self.axes = np.array([solid.axes for solid in solids]).reshape(-1, 3, 3)
        self.visit = np.array([solid.visit for solid in solids], int)
        self.to_unit = np.linalg.inv(self.axes)
        self.radius = np.linalg.norm(self.axes, axis=(1, 2))

    def near(self, place: Floats, reach: float, visit: int) -> Ints:
        present: Mask = (self.visit == ALWAYS) | (self.visit == visit)
        return np.flatnonzero(present & (np.hypot(*(self.centre[:, :2] - place[:2]).T) < reach + self.radius))


def hit_distance(kind: int, origin: Floats, direction: Floats, rng: np.random.Generator) -> Floats:
    """How far rays travel to a unit shape, or infinity. Coordinates run along the first axis of both arrays."""
    with np.errstate(divide="ignore", invalid="ignore"):
        if kind == Kind.FOLIAGE:
            enter, leave = _through_round(origin, direction)
            enter += FOLIAGE_DEPTH * rng.standard_exponential(enter.shape, np.float32)
        elif kind in (Kind.POLE, Kind.TRUNK):
            enter, leave = _through_round(origin[:2], direction[:2])
            low, high = _through_slabs(origin[2:], direction[2:])
            enter, leave = np.maximum(enter, low), np.minimum(leave, high)
        else:
            enter, leave = _through_slabs(origin, direction)
        return np.where((enter > 0) & (enter < leave), enter, np.float32(np.inf))


def _through_slabs(origin: Floats, direction: Floats) -> tuple[Floats, Floats]:
    inverse = 1 / direction
    middle, half = -origin * inverse, np.abs(inverse)
    return (middle - half).max(axis=0), (middle + half).min(axis=0)


def _through_round(origin: Floats, direction: Floats) -> tuple[Floats, Floats]:
    squared = (direction * direction).sum(axis=0)
    middle = -(origin * direction).sum(axis=0) / squared
    closest = origin + middle * direction  # the textbook discriminant cancels in float32 for a thin, distant pole
    half = np.sqrt((1 - (closest * closest).sum(axis=0)) / squared)
    return middle - half, middle + half
