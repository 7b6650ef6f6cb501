"""The round trip of a doubtful tie: export its two windows, align them elsewhere, and save the result as a tie."""

from __future__ import annotations

import json
import re
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from scanweld.adjust.patches.blocks import index_blocks
from scanweld.adjust.ties.measurement import NotedTie, some_of, tie_between
from scanweld.adjust.ties.windows import Window, WindowReader
from scanweld.align.icp.prepare import as_rigid
from scanweld.arrays import Floats
from scanweld.errors import InputError
from scanweld.geometry.rigid import recentre
from scanweld.io.files.outputs import Outputs, PathLike
from scanweld.io.files.paths import unique_names
from scanweld.io.files.text import read_text
from scanweld.io.pdal.pipelines import write_pipeline
from scanweld.io.results import tie_records
from scanweld.io.results.dmps import check_version
from scanweld.io.results.ties import on_clock, read_ties, tie_paths, write_ties
from scanweld.io.results.windows import window_stages, write_window
from scanweld.io.survey.opening import open_survey
from scanweld.io.systems.frame import Frame
from scanweld.io.tables.matrix import read_matrix
from scanweld.jobs.ties import TieResult
from scanweld.progress import Progress, Tracker
from scanweld.settings.inputs import DETECT, InputSettings
from scanweld.summary import summary_of

if TYPE_CHECKING:
    from scanweld.align.icp.result import Alignment

INDEX_NAME, SAVED_NAME, VERSION = "windows.json", "ties.geojson", 1
SIDES = ("source", "target")
_USUAL_SECONDS = 2.0  # either side of a tie that states no window
_USUAL_REACH = 10.0  # metres from a window's middle at which a turn by hand is judged


@dataclass(frozen=True, eq=False, kw_only=True)
class TieWindows:
    """A tie's two exported windows. Move `source` onto `target`, and give the matrix to `save_tie`."""

    name: str
    folder: Path
    source: Path
    target: Path
    source_pipeline: Path
    target_pipeline: Path
    _windows: tuple[Window, Window]
    _frame: Frame


@dataclass(frozen=True, kw_only=True)
class TieExport:
    """What `export_tie_windows` wrote."""

    folder: Path
    windows: tuple[TieWindows, ...]
    warnings: tuple[str, ...] = ()

    def summary(self) -> str:
        line = f"Exported the two windows of {some_of([windows.name for windows in self.windows])}."
        return summary_of([line], [self.folder / INDEX_NAME], self.warnings)


def export_tie_windows(
    ties: PathLike | Iterable[PathLike],
    clouds: PathLike | Iterable[PathLike],
    folder: PathLike,
    *,
    names: Iterable[str] | None = None,
    inputs: InputSettings = DETECT,
    progress: Progress | None = None,
) -> TieExport:
    """Write each tie's two windows as LAS files, and as PDAL pipelines that cut them with all their attributes.

    Args:
        ties: Tie files.
        clouds: The survey as it was before any correction.
        folder: Where the windows go, with `windows.json`, which lists them.
        names: The ties to export. Without it, all.
        inputs: How to read the files.
        progress: Called with the stage and the share done. Returning True cancels.
    """
    tracker, paths, folder = Tracker(progress), tie_paths(ties), Path(folder)
    with (
        open_survey(clouds, (), inputs, tracker.part("Opening the survey", 0, 0.05)) as survey,
        Outputs([*survey.input_paths, *paths]) as outputs,
    ):
        chosen = on_clock(_chosen(read_ties(paths, survey.frame, inputs), names, paths[0]), survey.clock)
        stems = [Path(name).stem for name in unique_names(f"{_file_name(tie.name)}.las" for tie in chosen)]
        index = outputs.stage(folder / INDEX_NAME)
        reader = WindowReader(index_blocks(survey.clouds, tracker.part("Indexing the clouds", 0.05, 0.5)))
        cutting, entries = tracker.part("Cutting windows", 0.5, 1), []
        for tie, stem in cutting.over(list(zip(chosen, stems, strict=True))):
            entry: dict[str, Any] = {
                "name": tie.name,
                "stem": stem,
                "centre": survey.frame.to_file(tie.centre).tolist(),
            }
            for side in SIDES:
                window = _window(tie, side)
                blocks, name = reader.blocks(window), f"{stem}-{side}"
                cloud = outputs.stage(folder / f"{name}.las")
                if not write_window(cloud, window, blocks, survey.frame, cutting.part("", 0, 0)):
                    raise InputError(
                        f"The clouds have no points at the {side} of the tie {tie.name}, at the time "
                        f"{window.time:.3f}. Give all clouds of the survey."
                    )
                stages = window_stages(window, blocks, folder / f"{name}-pdal.las")
                write_pipeline(outputs.stage(folder / f"{name}.json"), stages)
                entry[side] = {"time": window.time, "start": window.start, "end": window.end}
            entries.append(entry)
        frame = survey.frame
        head = {"version": VERSION, "crs": frame.crs, "units": [frame.horizontal_unit, frame.vertical_unit]}
        index.write_text(json.dumps(head | {"ties": entries}, indent=1), encoding="utf-8")
    return TieExport(folder=folder, windows=tuple(open_tie_windows(folder)), warnings=survey.warnings)


def _chosen(ties: list[NotedTie], names: Iterable[str] | None, path: Path) -> list[NotedTie]:
    wanted = {tie.name for tie in ties} if names is None else {names} if isinstance(names, str) else set(names)
    if unknown := sorted(wanted - {tie.name for tie in ties}):
        raise InputError(f"{path} has no tie named {some_of(unknown)}. Check the attribute name.")
    if not wanted:
        raise InputError(f"There is no tie to export from {path}. Select at least one.")
    return [tie for tie in ties if tie.name in wanted]


def _file_name(name: str) -> str:
    return re.sub(r"[^\w-]+", "_", name).strip("_-")[:60] or "tie"


def _window(tie: NotedTie, side: str) -> Window:
    time = tie.source_time if side == "source" else tie.target_time
    stated = (tie.notes.get(f"{side}_{end}") for end in ("before", "after"))
    before, after = (value if isinstance(value, int | float) else _USUAL_SECONDS for value in stated)
    return Window(time, time - before, time + after, tie.centre, _USUAL_REACH)


def open_tie_windows(folder: PathLike) -> list[TieWindows]:
    """The windows that `export_tie_windows` wrote, given their folder or its `windows.json`."""
    index = Path(folder, INDEX_NAME) if Path(folder).is_dir() else Path(folder)
    if not index.is_file():
        raise InputError(f"{index} does not exist. Choose the folder that the ties' windows were exported to.")
    try:
        content = json.loads(read_text(index))
        check_version(index, content, VERSION)
        frame = Frame(content["crs"], *map(float, content["units"]))
        return [_listed(entry, index.parent, frame) for entry in content["ties"]]
    except (ValueError, KeyError, TypeError, AttributeError, RecursionError):
        raise InputError(f"{index} is not a list of tie windows. Export the ties again.") from None


def _listed(entry: dict[str, Any], folder: Path, frame: Frame) -> TieWindows:
    centre, stem = frame.to_metres(np.array(entry["centre"], float)), re.sub(r"[^\w-]", "_", entry["stem"])
    source, target = (
        Window(float(span["time"]), float(span["start"]), float(span["end"]), centre, _USUAL_REACH)
        for span in (entry[side] for side in SIDES)
    )
    return TieWindows(
        name=str(entry["name"]),
        folder=folder,
        source=folder / f"{stem}-source.las",
        target=folder / f"{stem}-target.las",
        source_pipeline=folder / f"{stem}-source.json",
        target_pipeline=folder / f"{stem}-target.json",
        _windows=(source, target),
        _frame=frame,
    )


def save_tie(
    windows: TieWindows,
    matrix: ArrayLike | PathLike,
    *,
    out: PathLike | None = None,
    sigma: float = tie_records.SIGMA,
    alignment: Alignment | None = None,
    along_only: bool = False,
) -> TieResult:
    """Add a tie to a tie file, in place of any of the same name.

    Args:
        windows: From `open_tie_windows`.
        matrix: 4x4, or a matrix file: takes the source window to the target, in file coordinates.
        out: The tie file. Without it, `ties.geojson` beside the windows.
        sigma: How well the windows were placed, in metres.
        alignment: The result that `matrix` came from, if no hand touched it. Its accuracy replaces `sigma`, and the
            directions that the scene did not fix stay open.
        along_only: The source was only slid in one direction, and the tie says nothing about the others. It is
            named `<name>-along`, so that it adds to the measured tie and does not replace it.
    """
    frame, (source, target) = windows._frame, windows._windows
    if not 1e-6 <= sigma <= 100:
        raise InputError(f"The tie's sigma cannot be {sigma!r}. Give a number of metres above zero, such as 0.01.")
    given = read_matrix(matrix) if isinstance(matrix, str | Path) else matrix
    moved = as_rigid(_in_metres(given, frame), source.place, "The tie's matrix")
    information = np.diag(np.repeat([1 / sigma, _USUAL_REACH / sigma], 3) ** 2)
    notes: dict[str, Any] = {"weak": ""}
    if alignment is not None:
        # An alignment of files states its centre in their units, and one of arrays in metres.
        centres = alignment.centre, frame.to_metres(alignment.centre)
        lever = recentre(min((centre - source.place for centre in centres), key=lambda v: float(v @ v)))
        information = lever.T @ alignment.information @ lever
        residual = round(1000 * alignment.residuals[0].after, 1)
        notes = {"residual_mm": residual, "weak": "; ".join(alignment.weak_directions)}
    name = f"{windows.name}-along" if along_only else windows.name
    tie = tie_between(name, source, target, moved, source.place, information, scanner_distance=None, **notes)
    tie = _checked(tie, frame, along_only)
    path = windows.folder / SAVED_NAME if out is None else Path(out)
    if path.suffix.lower() not in (".geojson", ".json"):
        raise InputError(f"Ties are saved as GeoJSON, but {path} has another ending. Name a .geojson file.")
    ties = {other.name: other for other in (*(read_ties(path, frame) if path.exists() else ()), tie)}
    with Outputs() as outputs:
        write_ties(outputs.stage(path), ties.values(), frame)
    open_directions = [f"The tie leaves open the {notes['weak']}. Move the source by hand to fix that."]
    return TieResult.of(path, list(ties.values()), warnings=open_directions if notes["weak"] else ())


def _in_metres(matrix: Any, frame: Frame) -> Floats:
    try:
        return frame.matrix_to_metres(np.asarray(matrix, float).reshape(4, 4))
    except (TypeError, ValueError):
        raise InputError("The tie's matrix is not 4 by 4 numbers. Give one, or the name of a matrix file.") from None


def _checked(tie: NotedTie, frame: Frame, along_only: bool) -> NotedTie:
    """The tie as it will be read back, so that one which could not be is never saved."""
    try:
        return tie_records.from_record(tie_records.to_record(tie, frame) | {"along_only": along_only}, tie.name, frame)
    except tie_records.BadRecord as error:
        raise InputError(
            f"The tie {tie.name} cannot be saved: {error} The matrix must be in file coordinates, not shifted ones."
        ) from None
