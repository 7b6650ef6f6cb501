"""Where on the map each run of a file's points lies, so that a slice reads only the runs that it cuts."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from scanweld.adjust.model.corrections import Corrections
from scanweld.arrays import Floats, Ints
from scanweld.geometry.sampling import spread_indices
from scanweld.view.line import Line

# A run of a profile scanner is a thin stripe across the road. Its box alone would be a hundred times as large.
SIDE = 64  # cells along each side of a run's box
SAMPLED = 64  # points of each run, from which the route is traced


@dataclass(frozen=True, eq=False)
class Footprints:
    """A row for each run: its `span` of points, its `box` as the lowest and highest x, y, z and time, and a bit for
    each of its `cells` that has a point. `sample` has rows of x, y, z and time.
    """

    span: Ints
    box: Floats
    cells: Ints
    sample: Floats

    @classmethod
    def of_run(cls, span: tuple[int, int], points: Floats, time: Floats, sampled: int = SAMPLED) -> Footprints:
        if not len(points):
            return cls.join([])
        columns = [*points.T, np.nan_to_num(time, posinf=0, neginf=0)]
        box = np.array([[column.min() for column in columns], [column.max() for column in columns]])
        scale = SIDE / _extent(box)
        x, y = (((points[:, axis] - box[0, axis]) * scale[axis]).astype(np.int32) for axis in (0, 1))
        taken = np.zeros(SIDE * SIDE, bool)
        taken[x * SIDE + y] = True
        rows = spread_indices(len(points), sampled)
        return cls(np.array([span], np.int64), box[None], np.packbits(taken)[None], np.c_[points[rows], time[rows]])

    @classmethod
    def join(cls, parts: Sequence[Footprints]) -> Footprints:
        none = cls(np.empty((0, 2), np.int64), np.empty((0, 2, 4)), np.empty((0, SIDE**2 // 8), "u1"), np.empty((0, 4)))
        return cls(*(np.concatenate([vars(part)[name] for part in (none, *parts)]) for name in vars(none)))

    def touching(self, line: Line, thickness: float, margins: Floats) -> list[tuple[int, int]]:
        """The spans of the runs that may have a point in a slice, when each run may move by its margin."""
        extent = _extent(self.box)
        near = line.holds(self.box[:, 0, :2] + extent / 2, thickness, margins + np.hypot(*extent.T) / 2)
        spans = []
        for run in np.flatnonzero(near):
            cells, size = np.argwhere(np.unpackbits(self.cells[run]).reshape(SIDE, SIDE)), extent[run] / SIDE
            centres = self.box[run, 0, :2] + (cells + 0.5) * size
            if line.holds(centres, thickness, margins[run] + np.hypot(*size) / 2).any():
                spans.append((int(self.span[run, 0]), int(self.span[run, 1])))
        return spans


def largest_moves(box: Floats, times: Floats, corrections: Corrections) -> Floats:
    """A bound on how far the correction moves any point of each box, which was scanned within its two `times`."""
    first, last = (corrections.locate(edge)[0] for edge in (times.min(axis=1), times.max(axis=1)))
    shift, turn = (np.linalg.norm(rows, axis=1) for rows in (corrections.shift, corrections.turn))
    centre, radius = box.mean(axis=1), np.linalg.norm(box[:, 1] - box[:, 0], axis=1) / 2
    moves = np.empty(len(box))
    for run, knots in enumerate(map(slice, first, last + 2)):
        lever = np.linalg.norm(corrections.pivot[knots] - centre[run], axis=1).max() + radius[run]
        moves[run] = shift[knots].max() + turn[knots].max() * lever
        moves[run] += corrections.calibration.largest_move(lever) if corrections.calibration else 0
    return moves


def _extent(box: Floats) -> Floats:
    """In plan, and a little more, so that the highest point falls in the last cell."""
    return (box[..., 1, :2] - box[..., 0, :2]) * 1.001 + 0.001
