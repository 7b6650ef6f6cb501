"""Open a PDAL pipeline, and carry an alignment over to files."""

from __future__ import annotations

from functools import partial
from pathlib import Path

import numpy as np

from scanweld import InputError
from scanweld.host import (
    WRITTEN_SUFFIXES,
    Outputs,
    PathLike,
    Tracker,
    check_output,
    cloud_format,
    is_same_file,
    read_attributes,
    scans_with_points,
    with_files_read,
    write_matrix,
    write_moved,
    write_transform_pipeline,
)
from scanweld_cloudcompare import console, opening, rigid, tree
from scanweld_cloudcompare.asking import ask
from scanweld_cloudcompare.forms import CLOUDS, PIPELINES, Form, PathField, free_path
from scanweld_cloudcompare.origin import Origin, origin_of, record_origin
from scanweld_cloudcompare.placed import Placed
from scanweld_cloudcompare.task import Task

last_pipeline: list[Path] = []


def open_pipeline(title: str, given: PathLike | None = None) -> None:
    needed = "Name a pipeline, here or with scanweld_cloudcompare.open_pipeline(path) in the REPL."
    asked = PathField("pipeline", "Pipeline", "open", last_pipeline, PIPELINES, needed)
    note = "PDAL runs the pipeline without its writers, and the points appear as a new cloud."
    path = Path(given) if given else ask(Form(title, paths=[asked], note=note)).path("pipeline")
    if cloud_format(path) != "PDAL pipeline":
        raise InputError(f"{path} is not a PDAL pipeline. Open a cloud with File > Open.")
    with Task(title) as task:
        contents = task.run(lambda progress: read_attributes(path, tracker=Tracker(progress, "Running PDAL")))
        if not len(contents.points):
            raise InputError(f"The pipeline {path} gives no points. Check its filters.")
        cloud = opening.to_entity(contents, path.stem, opening.choose_shift(contents.points), task.pause)
        record_origin(cloud, Origin(path, np.eye(4), contents.frame))
        tree.add(cloud, zoom=True)
    last_pipeline[:] = [path.absolute()]
    console.say(f"Opened {len(contents.points):,} points from {path}.")


def save_matrix(title: str) -> None:
    placed = _chosen_alignment()
    asked = _output_field("matrix", "Matrix file", placed, ".txt", "Matrices (*.txt)")
    path = ask(Form(title, paths=[asked], note=_note(placed))).path("matrix")
    with Task(title) as task, Outputs(_loaded_files(placed)) as outputs:
        task.run(placed.check_against_own_file)
        write_matrix(outputs.stage(path), placed.origin.matrix)
    console.say(f"Wrote the matrix of {placed.name} to {path}")


def save_pipeline(title: str) -> None:
    placed = _chosen_alignment()
    asked = [*_cloud_fields(placed), _output_field("pipeline", "Pipeline", placed, ".json", PIPELINES)]
    answers = ask(Form(title, paths=asked, note=_note(placed)))
    source, out, path = (answers.path(field.name) for field in asked)
    check_output(out)
    protected = [*with_files_read(source), *_loaded_files(placed)]
    written = out.with_suffix(".laz") if out.suffix.lower() == ".e57" else out  # PDAL's E57 is too coarse
    if any(is_same_file(written, file) for file in protected):
        raise InputError(f"The pipeline would replace the input {written}. Choose another output.")
    with Task(title) as task, Outputs(protected) as outputs:
        task.run(partial(placed.check_against, source))
        warnings = write_transform_pipeline(outputs.stage(path), source, placed.origin.matrix, out)
    last_pipeline[:] = [path]
    console.say(f'Wrote {path}. To write {written.name}, run: pdal pipeline "{path}"')
    console.warn([*warnings, *_several_scans(source)])


def apply_to_file(title: str) -> None:
    placed = _chosen_alignment()
    answers = ask(Form(title, paths=_cloud_fields(placed), note=_note(placed)))
    source, out, frame = answers.path("source"), answers.path("out"), placed.frame
    check_output(out)
    with Task(title) as task, Outputs([*with_files_read(source), *_loaded_files(placed)]) as outputs:
        staged, matrix = outputs.stage(out), frame.matrix_to_metres(placed.origin.matrix)
        task.run(partial(placed.check_against, source))
        warnings = task.run(
            lambda progress: write_moved(source, staged, matrix, tracker=Tracker(progress, "Writing"), frame=frame)
        )
    console.say(f"Wrote {out}")
    console.warn([*warnings, *_several_scans(source)])


def _chosen_alignment() -> Placed:
    """That of the selected result, with what was done to it by hand since, or else the last."""
    selected = tree.selected_clouds()
    if len(selected) == 1 and origin_of(selected[0]).alignment:
        return Placed.of(selected[0])
    if len(rigid.last_placed) > 1:
        raise InputError("The last alignment moved several scans. Select the one aligned copy that you mean.")
    if not rigid.last_placed:
        raise InputError("Nothing has been aligned yet. Align two clouds first, or select one aligned copy.")
    last = rigid.last_placed[0]
    shown = [cloud for cloud in tree.all_clouds() if origin_of(cloud).alignment == last.origin.alignment]
    return Placed.of(shown[0]) if shown else last


def _several_scans(source: Path) -> list[str]:
    count = len(scans_with_points(source)) if cloud_format(source) == "E57" else 1
    remedy = "To move only one, save its aligned copy with File > Save."
    return [f"All {count} scans of {source.name} are moved by this one matrix. {remedy}"] * (count > 1)


def _note(placed: Placed) -> str:
    return f"The alignment of {placed.name}" + ", with the moves made by hand" * placed.origin.by_hand + "."


def _cloud_fields(placed: Placed) -> list[PathField]:
    file = placed.origin.file
    is_cloud = file is not None and file.suffix.lower() in (*WRITTEN_SUFFIXES, ".json")
    suffix = file.suffix if file and file.suffix.lower() in WRITTEN_SUFFIXES else ".laz"
    needed = f"Name the file that {placed.name} came from."
    return [
        PathField("source", "Full-resolution file", "open", [file] * is_cloud, CLOUDS, needed),
        _output_field("out", "Aligned file", placed, suffix, CLOUDS),
    ]


def _output_field(name: str, label: str, placed: Placed, suffix: str, patterns: str) -> PathField:
    file = placed.origin.file
    stem = f"{file.stem}-aligned" if file else "aligned"
    default = free_path((file.parent if file else Path.home()) / f"{stem}{'-matrix' * (name == 'matrix')}{suffix}")
    return PathField(name, label, "save", [default], patterns, f"Name the {label.lower()} to write.")


def _loaded_files(placed: Placed) -> list[Path]:
    """No output may replace a file that is open in CloudCompare."""
    files = [placed.origin.file, *(origin_of(cloud).file for cloud in tree.all_clouds())]
    return [file for file in files if file]
