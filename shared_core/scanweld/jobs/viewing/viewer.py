"""Quick looks into clouds of any size, once they are indexed."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from contextlib import contextmanager

import numpy as np

from scanweld.arrays import Floats, Ints
from scanweld.errors import InputError
from scanweld.geometry.columns import Column, PointColumns
from scanweld.geometry.sampling import spread_indices
from scanweld.io.files.outputs import PathLike
from scanweld.io.survey.index import footprints_of, forget_old_indexes
from scanweld.jobs.steps.witnesses import refuse_corrected
from scanweld.jobs.viewing.shown import ShownClouds, column_or_zeros, open_shown
from scanweld.parallel import ordered_map
from scanweld.progress import SILENT, Progress, Tracker
from scanweld.settings.inputs import DETECT, InputSettings
from scanweld.settings.view import SectionSettings
from scanweld.view.footprints import largest_moves
from scanweld.view.line import Line
from scanweld.view.plans import PlanView, plan_views
from scanweld.view.slices import CutPoints, Slice

THICKNESSES = (0.2, 0.5, 1.0, 2.0, 5.0)  # metres. The first holds a scan line at 70 km/h and 100 lines a second.
_ENOUGH_POINTS, _ENOUGH_PER_METRE = 3000, 100  # in the thinnest slice. A thicker one blurs, and so must do with fewer.
_MOST_POINTS = 2_000_000  # beyond them, as where the vehicle stood still, the slice is thinned
_SHORTEST = 0.01  # metres
_POINTS_AT_ONCE = 400_000
_COLUMNS: tuple[Column, ...] = ("intensity", "scanner_channel")

_Read = tuple[int, int, int]
"""The number of a cloud, and a range of its points."""


class Viewer:
    """Places are in metres on the clouds' grid."""

    def __init__(self, shown: ShownClouds, tracker: Tracker) -> None:
        self.shown, self.frame, self.warnings = shown, shown.frame, list(shown.warnings)
        self._footprints, self._margins, samples = [], [], []
        edges = np.cumsum([0, *(cloud.count for cloud in shown.clouds)], dtype=np.int64)
        for cloud, start, stop in zip(shown.clouds, edges / edges[-1], edges[1:] / edges[-1], strict=False):
            found, warnings = footprints_of(cloud, tracker.part("", start, stop))
            self.warnings += [warning for warning in warnings if warning not in self.warnings]
            samples.append(np.c_[found.sample[:, :3], cloud.time_map(found.sample[:, 3])])
            margins: Floats = np.zeros(len(found.box))
            if shown.stored and len(margins):
                times = cloud.time_map(found.box[:, :, 3].ravel()).reshape(-1, 2)
                margins = largest_moves(found.box[:, :, :3], times, shown.stored.corrections)
            self._footprints.append(found)
            self._margins.append(margins)
        forget_old_indexes()
        self._sample = np.concatenate(samples)
        self.itinerary = shown.itinerary(self._sample)

    def line(self, start: Iterable[float], end: Iterable[float]) -> Line:
        """Between two places in the clouds' own units."""
        ends = [np.array(list(place), float)[:2] * self.frame.horizontal_unit for place in (start, end)]
        if not (np.isfinite(ends).all() and np.linalg.norm(ends[1] - ends[0]) >= _SHORTEST):
            raise InputError("The two ends of a section must be different places. Give a longer line.")
        return Line(*ends)

    def across(self, place: Iterable[float], length: float) -> Line:
        """Square to the route, through a place in the clouds' own units. Without a route, from west to east."""
        centre = np.array(list(place), float) * self.frame.horizontal_unit
        return self.itinerary.across(centre, length) if self.itinerary else Line.about(centre, np.eye(2)[0], length)

    def stepped(self, line: Line, metres: float) -> Line:
        if self.itinerary:
            return self.itinerary.stepped(line, metres)
        return Line(line.start + metres * line.forward, line.end + metres * line.forward)

    def cut(self, line: Line, settings: SectionSettings, tracker: Tracker = SILENT) -> Slice:
        for thickness in [settings.thickness] if settings.thickness else THICKNESSES:
            points, names = self._gather(line, thickness, settings.colour_by, tracker)
            cut = Slice.through(points, line, thickness, names, self.shown.stored is not None)
            if len(cut.last.rows) >= min(_ENOUGH_POINTS, _ENOUGH_PER_METRE * line.length) * THICKNESSES[0] / thickness:
                break
        if not cut.names:
            x, y = np.median(self._sample[:, :2], axis=0) / self.frame.horizontal_unit
            raise InputError(
                f"No point lies on this line. Give it in the clouds' coordinates, whose middle is at {x:.0f},{y:.0f}."
            )
        return cut

    def plans(self, centre: Floats, size: float, tracker: Tracker = SILENT) -> list[PlanView]:
        """Each pass from above, in a square of `size` metres."""
        points, names = self._gather(Line.about(centre, np.eye(2)[0], size), size, "pass", tracker)
        if not (views := plan_views(points, centre, size, names)):
            raise InputError("No pass has enough points at this place. Choose another, or a larger square.")
        return views

    def _gather(self, line: Line, thickness: float, by: str, tracker: Tracker) -> tuple[CutPoints, dict[int, str]]:
        """The points that lie in a slice before the correction or after it."""
        reads = list(self._reads(line, thickness))

        def read(wanted: _Read) -> Floats:
            number, start, stop = wanted
            cloud, stored = self.shown.clouds[number], self.shown.stored
            points = cloud.read(start, stop, {*_COLUMNS, *self.shown.scanners.columns})
            if stored and stored.witnesses and len(points):
                refuse_corrected(cloud, points, stored.witnesses)
            points = points.take(np.flatnonzero(line.holds(points.xyz, thickness, self._margins[number].max())))
            moved = self.shown.move(cloud, points)
            more = [column_or_zeros(points, name) for name in _COLUMNS]
            if self.shown.scanners.by not in ("one", "channel"):
                more[1] = self.shown.scanners.of(points, cloud.name).clip(0).astype(float)
            rows = np.column_stack([points.xyz, moved, points.time, *more, np.full(len(points), number)])
            return rows[line.holds(points.xyz, thickness) | line.holds(moved, thickness)]

        parts: list[Floats] = [np.empty((0, 10))]
        found = ordered_map(read, reads, tracker)
        for _ in tracker.over(reads):
            parts.append(next(found))
            if sum(map(len, parts)) > _MOST_POINTS:
                parts = [part[spread_indices(len(part), _MOST_POINTS // 2 // len(parts))] for part in parts]
        rows = np.concatenate(parts)
        time, intensity, scanner, file = rows[:, 6:].T
        label, names = self._labels(by, time, scanner.astype(np.int64), file.astype(np.int64))
        return CutPoints(PointColumns(rows[:, :3], time, {"intensity": intensity}), rows[:, 3:6], label), names

    def _reads(self, line: Line, thickness: float) -> Iterator[_Read]:
        """Neighbouring runs are read together, since lazrs then decodes them on all cores."""
        for number, (footprints, margins) in enumerate(zip(self._footprints, self._margins, strict=True)):
            joined: list[list[int]] = []
            for start, stop in footprints.touching(line, thickness, margins):
                if joined and joined[-1][1] == start and stop - joined[-1][0] <= _POINTS_AT_ONCE:
                    joined[-1][1] = stop
                else:
                    joined.append([start, stop])
            yield from ((number, start, stop) for start, stop in joined)

    def _labels(self, by: str, time: Floats, scanner: Ints, file: Ints) -> tuple[Ints, dict[int, str]]:
        if by == "pass" and self.itinerary:
            passes = self.itinerary.passes
            return passes.at(time), {index: f"Pass {index + 1}" for index in range(len(passes))}
        if by == "scanner":
            return scanner.clip(0), {int(channel): f"Scanner {channel + 1}" for channel in np.unique(scanner.clip(0))}
        return file, {index: cloud.path.name for index, cloud in enumerate(self.shown.clouds)}


@contextmanager
def open_viewer(
    clouds: PathLike | Iterable[PathLike],
    corrections: PathLike | None = None,
    inputs: InputSettings = DETECT,
    progress: Progress | None = None,
) -> Iterator[Viewer]:
    """Reads the clouds whole only the first time that it sees them."""
    tracker = Tracker(progress)
    with open_shown(clouds, corrections, inputs, tracker.part("Opening the files", 0, 0.05)) as shown:
        yield Viewer(shown, tracker.part("Indexing the clouds", 0.05, 1))
