"""A cloud's alignment as a matrix for its file, and the check that it holds for that file."""

from __future__ import annotations

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from scanweld import InputError
from scanweld.host import LAS_SUFFIXES, Floats, Frame, Progress, Tracker, read_extent, stream_points, transform
from scanweld_cloudcompare import entities
from scanweld_cloudcompare.entities import Cloud
from scanweld_cloudcompare.origin import Origin, origin_of

_MARGIN = 0.5  # metres by which a thinned copy may stick out of its file's bounds


@dataclass(frozen=True, eq=False)
class Placed:
    """`sample` is of the cloud, taken back to its file's coordinates. No entity is held: the user may delete it."""

    name: str
    origin: Origin
    sample: Floats

    @classmethod
    def of(cls, cloud: Cloud) -> Placed:
        origin, sample = origin_of(cloud), entities.global_points(cloud, cloud.size() // 1000 + 1)
        return cls(cloud.getName(), origin, transform(np.linalg.inv(origin.matrix), sample))

    @property
    def frame(self) -> Frame:
        return self.origin.frame or Frame()

    def check_against_own_file(self, progress: Progress) -> None:
        """Only LAS and LAZ, whose header makes it quick."""
        file = self.origin.file
        if file and file.suffix.lower() in LAS_SUFFIXES and file.is_file():
            self.check_against(file, progress)

    def check_against(self, file: Path, progress: Progress) -> None:
        """CloudCompare's own tools may change a cloud's global shift, and its history does not show that."""
        tracker = Tracker(progress, "Checking the file")
        if self._is_within(*read_extent(file, tracker=tracker)[1]):
            return
        frame, blocks = stream_points(file, tracker=tracker)  # headers can be wrong
        corners = [
            frame.to_file(extreme(block, axis=0)) for block in blocks if len(block) for extreme in (np.min, np.max)
        ]
        if not (corners and self._is_within(np.min(corners, axis=0), np.max(corners, axis=0))):
            raise InputError(
                f"The matrix of {self.name} does not hold for {file}, since the cloud did not start within that file's "
                "bounds. Name the file that it came from. If its global shift has been changed, open that file again."
            )

    def _is_within(self, low: Floats, high: Floats) -> bool:
        margin = _MARGIN / self.frame.units
        returns = self.sample[np.abs(self.sample).max(axis=1) > 2]  # a no-return point is at zero, but for rounding
        return not ((returns < low - margin) | (returns > high + margin)).any()
