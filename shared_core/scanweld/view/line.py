"""A straight line on the map, along which a section is cut."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from scanweld.arrays import Floats, Mask


@dataclass(frozen=True, eq=False)
class Line:
    """From `start` to `end`, in metres. A section shows `start` on the left, and so looks `forward`."""

    start: Floats
    end: Floats

    @classmethod
    def about(cls, centre: Floats, along: Floats, length: float) -> Line:
        return cls(centre - along * length / 2, centre + along * length / 2)

    @property
    def length(self) -> float:
        return float(np.linalg.norm(self.end - self.start))

    @property
    def centre(self) -> Floats:
        return (self.start + self.end) / 2

    @property
    def along(self) -> Floats:
        return (self.end - self.start) / self.length

    @property
    def forward(self) -> Floats:
        return left_of(self.along)

    def turned(self) -> Line:
        """By a right angle about its centre."""
        return Line.about(self.centre, self.forward, self.length)

    def place(self, points: Floats) -> tuple[Floats, Floats]:
        """How far each point lies along the line, and in front of it."""
        x, y, (east, north) = points[..., 0] - self.start[0], points[..., 1] - self.start[1], self.along
        return x * east + y * north, y * east - x * north

    def holds(self, points: Floats, thickness: float, margin: Floats | float = 0.0) -> Mask:
        along, depth = self.place(points)
        return (np.abs(depth) <= thickness / 2 + margin) & (along >= -margin) & (along <= self.length + margin)


def left_of(direction: Floats) -> Floats:
    return np.array([-direction[1], direction[0]])
