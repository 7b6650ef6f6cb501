"""A simulated mobile-mapping survey whose true points are known."""

from __future__ import annotations

from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from scanweld.arrays import Floats, Ints
from scanweld.geometry.control import ControlPoint
from scanweld.geometry.trajectory import Trajectory
from scanweld.progress import SILENT, Tracker
from scanweld.simulate.simulation import Batch, Simulation
from scanweld.simulate.spec import SurveySpec
from scanweld.simulate.truth import mismatch_vectors, rms_length

if TYPE_CHECKING:
    from scanweld.simulate.files import WrittenSurvey


@dataclass(frozen=True, eq=False)
class SimulatedSurvey:
    """A survey in memory, at map coordinates and in the order of time. `points` and `trajectory` carry the drift.

    `points` also carry `simulation.head_errors`, of the head that `channel` names.
    """

    simulation: Simulation
    points: Floats
    true_points: Floats
    time: Floats
    pass_index: Ints
    kind: Ints
    trajectory: Trajectory
    true_trajectory: Trajectory
    control: list[ControlPoint]
    axis: Floats
    channel: Ints
    intensity: Ints

    def mismatch(self, points: Floats) -> float:
        """The RMS distance between where two passes put one true spot, for `points` in the order of our own."""
        return rms_length(self.mismatch_vectors(points))

    def mismatch_vectors(self, points: Floats) -> Floats:
        return mismatch_vectors(points, self.true_points, self.time)

    def absolute_error(self, points: Floats) -> float:
        return rms_length(points - self.true_points)

    def write(self, folder: Path, *, suffix: str = ".las", tile: float | None = None) -> WrittenSurvey:
        """Write a cloud for each pass, or for each square of `tile` metres, with trajectory, control and truth."""
        from scanweld.simulate.files import write_batches  # array-only users need no laspy

        passes = [(index, self.pass_index == index) for index in range(self.simulation.spec.passes)]
        columns = (self.points, self.true_points, self.time, self.kind, self.channel, self.intensity)
        batches = (Batch(index, *(column[rows] for column in columns)) for index, rows in passes)
        return write_batches(self.simulation, batches, folder, suffix=suffix, tile=tile, truth_step=1)


def simulate_survey(spec: SurveySpec | None = None, seed: int = 0, tracker: Tracker = SILENT) -> SimulatedSurvey:
    simulation = Simulation(spec or SurveySpec(), seed)
    indices, points, true_points, times, kinds, channels, intensities = zip(*simulation.batches(tracker), strict=True)
    return SimulatedSurvey(
        simulation,
        np.vstack(points),
        np.vstack(true_points),
        np.concatenate(times),
        np.repeat(indices, [len(time) for time in times]),
        np.concatenate(kinds),
        simulation.trajectory,
        simulation.true_trajectory,
        simulation.control(),
        simulation.axis,
        np.concatenate(channels),
        np.concatenate(intensities),
    )
