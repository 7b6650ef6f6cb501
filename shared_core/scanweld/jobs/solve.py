"""The third step of an adjustment by hand: from ties to corrections."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from scanweld.adjust.model.corrections import Corrections
from scanweld.adjust.ties.measurement import NotedTie
from scanweld.adjust.ties.route import trace_route
from scanweld.adjust.ties.tie import measured_shifts, tie_misfits
from scanweld.arrays import Floats
from scanweld.errors import InputError
from scanweld.geometry.trajectory import Trajectory
from scanweld.io.clouds.kinds import with_files_read
from scanweld.io.files.outputs import Outputs, PathLike
from scanweld.io.files.paths import TRAJECTORY_SUFFIXES, expand_paths
from scanweld.io.gis.geojson import Feature, write_geojson
from scanweld.io.results.corrections import write_corrections
from scanweld.io.results.ties import frame_of_ties, on_clock, place_ties, read_ties, tie_paths, write_ties
from scanweld.io.survey.opening import Survey, open_survey
from scanweld.io.survey.times import describe_clock
from scanweld.io.systems.clock import Clock, TimeMap
from scanweld.io.systems.frame import Frame
from scanweld.io.trajectory.files import TrajectoryFiles, read_alone
from scanweld.jobs.steps.finding import Extras
from scanweld.jobs.steps.judging import solve_and_judge
from scanweld.jobs.steps.witnesses import witnesses_of
from scanweld.papers.takai.dmp import find_dmps
from scanweld.papers.takai.least_squares import knots_along, solve_ties
from scanweld.progress import Progress, Tracker
from scanweld.report.survey_report import SurveyReport
from scanweld.settings.adjust import AdjustSettings
from scanweld.settings.dmp import PAPER_SPACING, DmpSettings
from scanweld.settings.inputs import DETECT, InputSettings
from scanweld.summary import summary_of
from scanweld.verdict.grade import Verdict
from scanweld.words import counted

_UNCHECKED = "Between ties the correction is interpolated, not checked. Compare the passes after applying it."


@dataclass(frozen=True, kw_only=True)
class SolveResult:
    """What `solve_corrections` found. The RMS misfits of the ties and the correction are in metres.

    There is a `verdict` only if it had the clouds. `report` is the page in the folder of that name.
    """

    tie_count: int
    rms_before: float
    rms_after: float
    largest_correction: float
    outputs: tuple[Path, ...]
    warnings: tuple[str, ...] = ()
    verdict: Verdict | None = None
    report: Path | None = None

    def summary(self) -> str:
        lines = [
            f"RMS misfit of {counted(self.tie_count, 'tie')}: {1000 * self.rms_before:.1f} -> "
            f"{1000 * self.rms_after:.1f} mm. Largest correction: {1000 * self.largest_correction:.0f} mm.",
            self.verdict.text() if self.verdict else _UNCHECKED,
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
    clouds: PathLike | Iterable[PathLike] | None = None,
    control: PathLike | None = None,
    report: PathLike | None = None,
    tolerance: float = AdjustSettings.tolerance,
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
        clouds: The survey's clouds. With them, the result is judged, which takes most of an adjustment's time.
        control: A control table. It needs the clouds.
        report: A folder for the report. It needs the clouds.
        tolerance: What the verdict allows, in metres.
        inputs: How to read the files.
        progress: Called with the stage and the share done. Returning True cancels.
    """
    tracker, paths, wanted = Tracker(progress), tie_paths(ties), (out, residuals, corrected, layer)
    if (control or report) and not clouds:
        raise InputError(f"{'Control' if control else 'A report'} needs the survey's clouds. Give --clouds.")
    routes = expand_paths(trajectory, TRAJECTORY_SUFFIXES)
    read = [file for path in expand_paths(clouds) for file in with_files_read(path)] if clouds else []
    with Outputs([*paths, *routes, *read, control]) as outputs:
        staged = [outputs.stage(path) if path else None for path in wanted]
        page = SurveyReport(outputs, report) if report else None
        if clouds:
            with open_survey(clouds, trajectory, inputs, tracker.part("Opening the files", 0, 0.03)) as survey:
                extras = Extras([Path(control)] if control else [], [], paths)
                solved = _solve_with_clouds(survey, extras, tolerance, inputs, page, tracker.part("", 0.03, 0.98))
        else:
            solved = _solve_alone(paths, trajectory, inputs, tracker)
        corrections, files, lift = solved.corrections, solved.files, np.array([0, 0, solved.height_offset])
        placed = on_clock(solved.ties, solved.clock)
        unmoved = Corrections.none(corrections.time, corrections.drive, corrections.pivot)
        before, after = (measured_shifts(tie_misfits(state, placed), placed) for state in (unmoved, corrections))
        if staged[0]:
            solved.store(staged[0])
        if staged[1]:
            noted = zip(solved.ties, np.round(1000 * after, 1), strict=True)
            write_ties(staged[1], (replace(t, notes={**t.notes, "residual_mm": mm}) for t, mm in noted), files.frame)
        if staged[2]:
            moved = corrections.move_trajectory(replace(files.trajectory, position=files.trajectory.position + lift))
            files.write_table(staged[2], replace(moved, position=moved.position - lift))
        if staged[3]:
            write_geojson(staged[3], _route_lines(corrections), files.frame)
        tracker.report(1)
    return SolveResult(
        tie_count=len(placed),
        rms_before=float(np.sqrt(np.mean(before**2))),
        rms_after=float(np.sqrt(np.mean(after**2))),
        largest_correction=float(np.linalg.norm(corrections.shift, axis=1).max()),
        outputs=tuple(Path(path) for path in (*wanted, page.html if page else None) if path),
        warnings=solved.warnings,
        verdict=solved.verdict,
        report=page.html if page else None,
    )


@dataclass(frozen=True, eq=False)
class _Solved:
    """`ties` have their times as written, which `clock` puts on the correction's. `store` writes the correction."""

    files: TrajectoryFiles
    ties: list[NotedTie]
    clock: Callable[[Floats], Floats]
    corrections: Corrections
    store: Callable[[Path], None]
    warnings: tuple[str, ...]
    height_offset: float = 0.0
    verdict: Verdict | None = None


def _solve_alone(
    paths: list[Path], trajectory: PathLike | Iterable[PathLike], inputs: InputSettings, tracker: Tracker
) -> _Solved:
    files = read_alone(trajectory, inputs, frame_of_ties(paths, inputs), tracker.part("Reading the trajectory", 0, 0.4))
    ties, clock = _read_ties(paths, files.frame, inputs), Clock(files.clock_bases, files.trajectory.time)
    offset = _height_offset(on_clock(ties, clock.place), files.trajectory)
    route = replace(files.trajectory, position=files.trajectory.position + np.array([0, 0, offset]))
    knots = knots_along(route)
    placed = place_ties(ties, clock.place, knots)
    dmps = find_dmps(trace_route(route), DmpSettings(dmp_spacing=PAPER_SPACING), tracker.part("Solving", 0.4, 0.6))
    solution = solve_ties(knots, placed, dmps.time, tracker=tracker.part("Solving", 0.6, 0.9))

    def store(path: Path) -> None:
        write_corrections(path, solution.corrections, files.frame, describe_clock(clock, [TimeMap()]))

    return _Solved(files, ties, clock.place, solution.corrections, store, (*files.warnings, *solution.warnings), offset)


def _solve_with_clouds(
    survey: Survey, extras: Extras, tolerance: float, inputs: InputSettings, page: SurveyReport | None, tracker: Tracker
) -> _Solved:
    if (files := survey.trajectory_files) is None:
        raise InputError("Ties are solved along the trajectory. Give --trajectory.")
    ties = _read_ties(extras.ties, survey.frame, inputs)
    outcome, verdict = solve_and_judge(survey, extras, tolerance, inputs, page, tracker)
    corrections, witnesses = outcome.corrections, witnesses_of(survey.clouds, outcome.corrections)

    def store(path: Path) -> None:
        scanned, clock = outcome.knots.scanned, survey.clock_description
        write_corrections(path, corrections, survey.frame, clock, scanned, witnesses, outcome.passes)

    warnings = (*survey.warnings, *outcome.warnings)
    return _Solved(files, ties, survey.clock, corrections, store, warnings, verdict=verdict)


def _read_ties(paths: list[Path], frame: Frame, inputs: InputSettings) -> list[NotedTie]:
    if not (ties := read_ties(paths, frame, inputs)):
        raise InputError(f"{paths[0]} holds no ties. Measure or add at least one.")
    return ties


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
