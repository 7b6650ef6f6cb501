"""The calibration errors of a scanner's heads."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.spatial.transform import Rotation

from scanweld.arrays import Floats, Ints
from scanweld.geometry.trajectory import Trajectory, attitude_to_rotation, interpolate
from scanweld.simulate.spec import SurveySpec


@dataclass(frozen=True, eq=False)
class HeadErrors:
    """For each head: a rotation vector in radians and a shift, both in the vehicle's axes, and a range offset.

    The vehicle's axes are those that `attitude_to_rotation` turns into the map's.
    """

    boresight: Floats
    lever: Floats
    range_offset: Floats

    def move(self, points: Floats, time: Floats, channel: Ints, truth: Trajectory) -> Floats:
        """Where the heads put true points."""
        if truth.attitude is None:
            raise ValueError("Calibration errors need a trajectory with attitude.")
        vehicle = attitude_to_rotation(interpolate(time, truth.time, np.unwrap(truth.attitude, axis=0)))
        origin = truth.position_at(time)
        beam = vehicle.apply(points - origin, inverse=True)
        beam *= 1 + self.range_offset[channel, None] / np.linalg.norm(beam, axis=1, keepdims=True)
        return origin + vehicle.apply(Rotation.from_rotvec(self.boresight[channel]).apply(beam) + self.lever[channel])


def draw_head_errors(spec: SurveySpec, heads: int, rng: np.random.Generator) -> HeadErrors | None:
    """None for a scanner without such errors."""
    if not (spec.boresight or spec.lever):
        return None
    boresight, lever, offset = np.split(rng.normal(size=(heads, 7)), [3, 6], axis=1)
    return HeadErrors(boresight * np.radians(spec.boresight), lever * spec.lever, offset[:, 0] * spec.lever)
