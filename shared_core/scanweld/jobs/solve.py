"""The third step of an adjustment by hand: from ties to corrections."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from scanweld.adjust.model.corrections import Corrections
from scanweld.adjust.ties.measurement import NotedTie
from scanweld.adjust.ties.route import trace_route
from scanweld.errors import InputError
from scanweld.geometry.trajectory import Trajectory
from scanweld.io.files.outputs import Outputs, PathLike
from scanweld.io.gis.geojson import Feature, write_geojson
from scanweld.io.results.corrections import write_corrections
from scanweld.io.results.ties import frame_of_ties, on_clock, place_ties, read_ties, tie_paths, write_ties
from scanweld.io.survey.times import describe_clock
from scanweld.io.systems.clock import Clock, TimeMap
from scanweld.io.trajectory.files import read_alone
from scanweld.papers.takai.dmp import find_dmps
from scanweld.papers.takai.least_squares import knots_along, solve_ties
from scanweld.progress import Progress, Tracker
from scanweld.settings.dmp import DmpSettings
from scanweld.settings.inputs import DETECT, InputSettings
from scanweld.summary import summary_of
from scanweld.words import counted


@dataclass(frozen=True, kw_only=True)
class SolveResult:
    """What `solve_corrections` found. The RMS misfits of the ties and the correction are in metres."""

    tie_count: int
    rms_before: float
    rms_after: float
    largest_correction: float
    outputs: tuple[Path, ...]
    warnings: tuple[str, ...] = ()

    def summary(self) -> str:
        lines = [
            f"RMS misfit of {counted(self.tie_count, 'tie')}: {1000 * self.rms_before:.1f} -> "
            f"{1000 * self.rms_after:.1f} mm. Largest correction: {1000 * self.largest_correction:.0f} mm.",
            "Between ties the correction is interpolated, not checked. Compare the passes after applying it.",
        ]
        return summary_of(lines, self.outputs, self.warnings)


def solve_corrections(
    ties: PathLike | Iterable[PathLike],
    trajectory: PathLike | Iterable[PathLike],
    out: PathLike,
    *,
    residuals: PathLike | None = None,
    corrected: PathLike | None = None,
    layer: PathLike | None = None,
    inputs: InputSettings = DETECT,
    progress: Progress | None = None,
) -> SolveResult:
    """Find the correction that satisfies the ties, by the least squares of Takai et al.

    Args:
        ties: Tie files. A tie replaces one of the same name in an earlier file.
        trajectory: The survey's trajectory files.
        out: The corrections file, for `apply_corrections`.
        residuals: A file for the ties again, with each one's misfit after solving as `residual_mm`.
        corrected: A file for the corrected trajectory, as the plain table.
        layer: A GeoJSON file for the route, as short lines with `time` and `correction_mm`.
        inputs: How to read the files.
        progress: Called with the stage and the share done. Returning True cancels.
    """
    tracker, paths = Tracker(progress), tie_paths(ties)
    files = read_alone(trajectory, inputs, frame_of_ties(paths, inputs), tracker.part("Reading the trajectory", 0, 0.4))
    if not (given := read_ties(paths, files.frame, inputs)):
        raise InputError(f"{paths[0]} holds no ties. Measure or add at least one.")
    clock, wanted = Clock(files.clock_bases, files.trajectory.time), (out, residuals, corrected, layer)
    with Outputs([*paths, *(track.recording.path for track in files.tracks)]) as outputs:
        staged = [outputs.stage(path) if path else None for path in wanted]
        lift = np.array([0, 0, _height_offset(on_clock(given, clock.place), files.trajectory)])
        route = replace(files.trajectory, position=files.trajectory.position + lift)
        knots = knots_along(route)
        placed = place_ties(given, clock.place, knots)
        anchors = find_dmps(trace_route(route), DmpSettings(), tracker.part("Solving", 0.4, 0.6)).time
        solution = solve_ties(knots, placed, anchors, tracker=tracker.part("Solving", 0.6, 0.9))
        if staged[0]:
            write_corrections(staged[0], solution.corrections, files.frame, describe_clock(clock, [TimeMap()]))
        if staged[1]:
            noted = zip(given, np.round(1000 * solution.after, 1), strict=True)
            write_ties(staged[1], (replace(t, notes={**t.notes, "residual_mm": mm}) for t, mm in noted), files.frame)
        if staged[2]:
            moved = solution.corrections.move_trajectory(route)
            files.write_table(staged[2], replace(moved, position=moved.position - lift))
        if staged[3]:
            write_geojson(staged[3], _route_lines(solution.corrections), files.frame)
        tracker.report(1)
    return SolveResult(
        tie_count=len(placed),
        rms_before=float(np.sqrt(np.mean(solution.before**2))),
        rms_after=float(np.sqrt(np.mean(solution.after**2))),
        largest_correction=float(np.linalg.norm(solution.corrections.shift, axis=1).max()),
        outputs=tuple(Path(path) for path in wanted if path),
        warnings=(*files.warnings, *solution.warnings),
    )


def _route_lines(corrections: Corrections) -> Iterator[Feature]:
    position, size = corrections.pivot + corrections.shift, 1000 * np.linalg.norm(corrections.shift, axis=1)
    for knot in np.flatnonzero(corrections.joined):
        ends = slice(knot, knot + 2)
        properties = {"time": corrections.time[ends].mean().round(3), "correction_mm": size[ends].mean().round(1)}
        yield Feature(position[ends], properties)


def _height_offset(ties: list[NotedTie], trajectory: Trajectory) -> float:
    """A measured tie lies at the scanner's height in the clouds' datum, which the trajectory's may not be."""
    measured = [tie for tie in ties if "source_before" in tie.notes]
    if not measured:
        return 0.0
    scanners = trajectory.position_at(np.array([(tie.source_time, tie.target_time) for tie in measured]))
    return round(float(np.median([tie.centre[2] for tie in measured] - scanners[..., 2].mean(axis=1))))
