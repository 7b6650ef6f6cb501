"""Say what files hold, and whether they fit together."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from scanweld.errors import InputError
from scanweld.io.files.outputs import PathLike
from scanweld.io.files.paths import CLOUD_SUFFIXES, TRAJECTORY_SUFFIXES, expand_paths
from scanweld.io.survey.control import Extent, checked_control
from scanweld.io.survey.descriptions import CLOUD, CONTROL, TRAJECTORY, Description, describe_file
from scanweld.io.survey.opening import open_survey
from scanweld.io.systems.crs import common_frame, crs_name
from scanweld.progress import Progress, Tracker
from scanweld.settings.adjust import AdjustSettings
from scanweld.settings.inputs import DETECT, InputSettings
from scanweld.words import listed

NEIGHBOUR_GAP = 5.0  # metres; tiles need not quite touch


@dataclass(frozen=True)
class FileInfo:
    """`facts` are for people to read. `problem` is why the file, or the files together, cannot be used."""

    name: str
    facts: dict[str, str] = field(default_factory=dict)
    warnings: tuple[str, ...] = ()
    problem: str | None = None

    def summary(self) -> str:
        rows = [*self.facts.items(), *(("Warning", text) for text in self.warnings)]
        rows += [("Problem", self.problem)] if self.problem else []
        return "\n".join([self.name, *(f"  {label + ':':<21}{text}" for label, text in rows)])


@dataclass(frozen=True)
class FilesInfo:
    """`together` is None unless a cloud and at least one more file could be read."""

    files: tuple[FileInfo, ...]
    together: FileInfo | None

    @property
    def usable(self) -> bool:
        return not any(part.problem for part in (*self.files, self.together) if part)

    def summary(self) -> str:
        return "\n\n".join(part.summary() for part in (*self.files, self.together) if part)


def describe_files(
    paths: PathLike | Iterable[PathLike], *, inputs: InputSettings = DETECT, progress: Progress | None = None
) -> FilesInfo:
    """Describe clouds, trajectories, control tables and matrices, and check them against each other as a job would.

    A file that cannot be used does not raise: its `problem` says why.
    """
    tracker = Tracker(progress, "Reading")
    files, readable = [], {}
    for path in tracker.part("", 0, 0.6).over(expand_paths(paths, (*CLOUD_SUFFIXES, *TRAJECTORY_SUFFIXES))):
        try:
            readable[path] = found = describe_file(path, inputs, tracker.part("", 0, 0))
            files.append(FileInfo(str(path), found.facts, tuple(found.warnings)))
        except InputError as error:
            files.append(FileInfo(str(path), problem=str(error)))
    together = None
    if len(readable) > 1 and any(found.kind == CLOUD for found in readable.values()):
        try:
            together = _together(readable, inputs, tracker.part("Comparing", 0.6, 1))
        except InputError as error:
            together = FileInfo("Together", problem=str(error))
        if not together.problem and (unread := [Path(file.name).name for file in files if file.problem]):
            together.facts["Verdict"] = f"Not all can be used: see the problem with {listed(unread)}."
    return FilesInfo(tuple(files), together)


def _together(files: dict[Path, Description], inputs: InputSettings, tracker: Tracker) -> FileInfo:
    clouds = {path: found for path, found in files.items() if found.kind == CLOUD}
    trajectories = [path for path, found in files.items() if found.kind == TRAJECTORY]
    frame, warnings = common_frame({path: found.frame for path, found in clouds.items()})
    facts = {"CRS": crs_name(frame), "Units": frame.unit_names}
    controls = [path for path, found in files.items() if found.kind == CONTROL]
    bounds = {path: frame.to_metres(found.bounds) for path, found in clouds.items() if found.bounds is not None}
    drift = AdjustSettings().max_drift
    if trajectories or all(found.has_time for found in clouds.values()):
        with open_survey(list(clouds), trajectories, inputs, tracker) as survey:
            for path in controls:
                survey.read_control(path, inputs, drift)
            facts, warnings = dict(survey.facts), list(survey.warnings)
    else:
        extent = Extent(frame, np.array(list(bounds.values())).reshape(-1, 2, 3), np.empty((0, 3)), np.empty((0, 3)))
        for path in controls:
            _, facts[path.name], found_warnings = checked_control(path, extent, inputs, drift)
            warnings += found_warnings
    said = {warning for found in files.values() for warning in found.warnings}
    warnings = [warning for warning in warnings if warning not in said]
    warnings += [f"{path.name} overlaps no other cloud." for path in _isolated(bounds)[:5]]
    facts["Verdict"] = (
        "Read the warnings before using these files together." if warnings or said else "The files fit together."
    )
    return FileInfo("Together", facts, tuple(warnings))


def _isolated(bounds: dict[Path, np.ndarray]) -> list[Path]:
    if len(bounds) < 2:
        return []
    low, high = np.array(list(bounds.values()))[:, :, :2].transpose(1, 0, 2)
    touches = (
        ((low <= high[i] + NEIGHBOUR_GAP) & (high >= low[i] - NEIGHBOUR_GAP)).all(axis=1) for i in range(len(low))
    )
    return [path for path, others in zip(bounds, touches, strict=True) if others.sum() < 2]
