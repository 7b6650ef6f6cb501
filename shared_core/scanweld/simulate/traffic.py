"""Vehicles that move while they are scanned."""

from __future__ import annotations

import numpy as np

from scanweld.arrays import Floats
from scanweld.simulate.route import SCANNER_HEIGHT, TrueRoute
from scanweld.simulate.solids import Kind, hit_distance

OTHER_LANE = 3.2  # metres to our left
IN_SIGHT = 5.0  # seconds before and after a vehicle is abreast of us
_SIZES = np.array([[4.4, 1.8, 1.5], [5.8, 2.0, 2.5], [11.0, 2.5, 3.3]])  # a car, a van and a bus


class Traffic:
    """Boxes that follow our own route in the next lane: in turn, one keeps pace with us and one comes towards us."""

    def __init__(self, route: TrueRoute, per_pass: int, rng: np.random.Generator) -> None:
        self._route = route.trajectory
        spans = [route.pass_span(index) for index in np.unique(route.pass_index)]
        shares = (np.arange(per_pass) + rng.uniform(0.2, 0.8, (len(spans), per_pass))) / max(per_pass, 1)
        self.abreast = np.concatenate([a + (b - a) * share for (a, b), share in zip(spans, shares, strict=True)])
        count = len(self.abreast)
        self.relative_speed = rng.uniform(0.9, 1.1, count) * (-1) ** np.arange(count)
        self.size = _SIZES[rng.integers(len(_SIZES), size=count)]

    def ranges(self, time: Floats, origins: Floats, rays: Floats, rng: np.random.Generator) -> Floats:
        """How far the (sweeps, 3, beams) `rays` of the sweeps at `time` travel to a vehicle, or infinity."""
        ranges = np.full((len(rays), rays.shape[2]), np.inf, np.float32)
        for abreast, speed, size in zip(self.abreast, self.relative_speed, self.size, strict=True):
            rows = np.flatnonzero(np.abs(time - abreast) < IN_SIGHT)
            if len(rows):
                centre, axes = self._poses(abreast + speed * (time[rows] - abreast), size[2])
                to_unit = axes / size[:, None] * 2
                origin = to_unit @ (origins[rows] - centre)[:, :, None]
                direction = to_unit @ rays[rows]
                distance = hit_distance(Kind.TRAFFIC, origin.swapaxes(0, 1), direction.swapaxes(0, 1), rng)
                ranges[rows] = np.minimum(ranges[rows], distance)
        return ranges

    def _poses(self, when: Floats, height: float) -> tuple[Floats, Floats]:
        """The centre, and the axes as rows, of a vehicle beside the place where we are at `when`."""
        route = self._route
        if route.attitude is None:
            raise ValueError("Traffic needs a route with headings.")
        heading = np.interp(when, route.time, np.unwrap(route.attitude[:, 2]))
        centre = np.column_stack([np.interp(when, route.time, column) for column in route.position.T])
        forward = np.c_[np.sin(heading), np.cos(heading), np.zeros(len(when))]
        up = np.broadcast_to([0.0, 0.0, 1.0], forward.shape)
        left = np.cross(up, forward)
        centre += OTHER_LANE * left + up * (height / 2 + 0.2 - SCANNER_HEIGHT)
        return centre, np.stack([forward, left, up], axis=1)
