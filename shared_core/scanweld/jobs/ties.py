"""The second step of an adjustment by hand: measuring ties, and merging files of them."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from scanweld.adjust.patches.blocks import index_blocks
from scanweld.adjust.ties.measurement import needed_trajectory
from scanweld.adjust.ties.route import trace_route
from scanweld.adjust.ties.tie import Tie, measured_shifts
from scanweld.errors import InputError
from scanweld.io.files.outputs import Outputs, PathLike
from scanweld.io.results.dmps import read_dmps
from scanweld.io.results.ties import frame_of_ties, read_ties, tie_paths, write_ties
from scanweld.io.survey.opening import open_survey
from scanweld.io.systems.frame import Frame
from scanweld.methods.ties import measure_by
from scanweld.papers.takai import differences as takai
from scanweld.progress import Progress, Tracker
from scanweld.settings.inputs import DETECT, InputSettings
from scanweld.settings.ties import TieSettings
from scanweld.summary import summary_of
from scanweld.words import counted


@dataclass(frozen=True, kw_only=True)
class TieResult:
    """A tie file that was written. `largest_difference` is the longest shift between two passes, in metres."""

    path: Path
    tie_count: int
    largest_difference: float
    failed_count: int = 0
    warnings: tuple[str, ...] = ()

    @classmethod
    def of(cls, path: PathLike, ties: Sequence[Tie], failed: int = 0, warnings: Iterable[str] = ()) -> TieResult:
        largest = float(measured_shifts(np.array([tie.motion for tie in ties]), ties).max()) if ties else 0.0
        return cls(
            path=Path(path),
            tie_count=len(ties),
            largest_difference=largest,
            failed_count=failed,
            warnings=tuple(warnings),
        )

    def summary(self) -> str:
        line = f"{counted(self.tie_count, 'tie')}. The passes differ by up to {1000 * self.largest_difference:.0f} mm."
        return summary_of([line], [self.path], self.warnings)


def measure_ties(
    clouds: PathLike | Iterable[PathLike],
    trajectory: PathLike | Iterable[PathLike],
    out: PathLike,
    *,
    dmps: PathLike | None = None,
    settings: TieSettings | None = None,
    inputs: InputSettings = DETECT,
    progress: Progress | None = None,
) -> TieResult:
    """Measure the relative motion between passes, by the method of Takai et al. or that of Xu et al.

    Args:
        clouds: The survey's files, folders or wildcards.
        trajectory: Its trajectory files.
        out: The GeoJSON file for the ties.
        dmps: DMPs from `extract_dmps`, perhaps edited. Without them, they are found anew.
        settings: The method and its thresholds.
        inputs: How to read the files.
        progress: Called with the stage and the share done. Returning True cancels.

    Raises:
        FitError: No tie could be measured.
    """
    settings, tracker = settings or TieSettings(), Tracker(progress)
    if dmps and settings.method != "ccicp":
        raise InputError(f"The method {settings.method} works on segments, not DMPs. Leave out {dmps}, or use ccicp.")
    with (
        open_survey(clouds, trajectory, inputs, tracker.part("Opening the survey", 0, 0.05)) as survey,
        Outputs([*survey.input_paths, dmps]) as outputs,
    ):
        staged, path = outputs.stage(out), needed_trajectory(survey.trajectory, settings.method)
        given = read_dmps(dmps, trace_route(path), survey.frame, survey.clock, settings) if dmps else None
        blocks = index_blocks(survey.clouds, tracker.part("Indexing the clouds", 0.05, 0.2))
        step = tracker.part("Measuring ties", 0.2, 1)
        if given:
            measured = takai.measure(given, blocks, settings, step)
        else:
            measured = measure_by(settings.method, survey.trajectory, blocks, settings, step)
        write_ties(staged, measured.ties, survey.frame)
    warnings = [*survey.warnings, *measured.warnings]
    if given:
        paired = {index for pair in given.pairs for index in pair}
        if lone := sum(reason == "user" and index not in paired for index, reason in enumerate(given.reasons)):
            warnings.append(f"No other pass comes within {settings.dmp_pair_distance:g} m of {lone} of your DMPs.")
    return TieResult.of(out, measured.ties, measured.failed, warnings)


def merge_ties(
    ties: Iterable[PathLike], out: PathLike, *, inputs: InputSettings = DETECT, progress: Progress | None = None
) -> TieResult:
    """Write the ties of several files as one. A tie replaces one of the same name in an earlier file."""
    paths = tie_paths(ties)
    with Outputs(paths) as outputs:
        frame = frame_of_ties(paths, inputs) or Frame()
        merged = read_ties(paths, frame, inputs)
        write_ties(outputs.stage(out), merged, frame)
        Tracker(progress, "Merging ties").report(1)
    return TieResult.of(out, merged)
