"""Open a PDAL pipeline, and carry an alignment over to files."""

from __future__ import annotations

import re
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np

from scanweld import InputError
from scanweld.host import (
    WRITTEN_SUFFIXES,
    Outputs,
    PathLike,
    Progress,
    Tracker,
    check_output,
    cloud_format,
    is_same_file,
    listed,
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
    asked = PathField("pipeline", "Pipeline", "open", last_pipeline, PIPELINES, needed, "" if last_pipeline else "last")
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
    def fields(placed: Placed) -> list[PathField]:
        return [_output_field("matrix", "Matrix file", placed, ".txt", "Matrices (*.txt)")]

    chosen = _chosen_alignments()
    answers = _ask_paths(title, chosen, fields)
    with Task(title) as task, Outputs(_loaded_files(chosen)) as outputs:
        for placed, (path,) in zip(chosen, answers, strict=True):
            task.run(placed.check_against_own_file)
            write_matrix(outputs.stage(path), placed.origin.matrix)
    for placed, (path,) in zip(chosen, answers, strict=True):
        console.say(f"Wrote the matrix of {placed.name} to {path}")


def save_pipeline(title: str) -> None:
    def fields(placed: Placed) -> list[PathField]:
        return [*_cloud_fields(placed), _output_field("pipeline", "Pipeline", placed, ".json", PIPELINES)]

    chosen = _chosen_alignments()
    answers, lines, warnings = _ask_paths(title, chosen, fields), [], []
    protected = [*(file for source, _, _ in answers for file in with_files_read(source)), *_loaded_files(chosen)]
    with Task(title) as task, Outputs(protected) as outputs:
        for placed, (source, out, path) in zip(chosen, answers, strict=True):
            check_output(out)
            written = out.with_suffix(".laz") if out.suffix.lower() == ".e57" else out  # PDAL's E57 is too coarse
            if any(is_same_file(written, file) for file in protected):
                raise InputError(f"The pipeline would replace the input {written}. Choose another output.")
            task.run(partial(placed.check_against, source))
            warnings += write_transform_pipeline(outputs.stage(path), source, placed.origin.matrix, out)
            warnings += _several_scans(source)
            lines.append(f'Wrote {path}. To write {written.name}, run: pdal pipeline "{path}"')
    last_pipeline[:] = [answers[-1][-1]]
    console.say("\n".join(lines))
    console.warn(warnings)


def apply_to_file(title: str) -> None:
    chosen = _chosen_alignments()
    answers, warnings = _ask_paths(title, chosen, _cloud_fields), []
    protected = [*(file for source, _ in answers for file in with_files_read(source)), *_loaded_files(chosen)]
    with Task(title) as task, Outputs(protected) as outputs:
        staged = []
        for placed, (source, out) in zip(chosen, answers, strict=True):
            check_output(out)
            staged.append(outputs.stage(out))
            task.run(partial(placed.check_against, source))
        for placed, (source, out), path in zip(chosen, answers, staged, strict=True):
            warnings += task.run(partial(_write_moved, placed, source, path, out.name)) + _several_scans(source)
    console.say("\n".join(f"Wrote {out}" for _, out in answers))
    console.warn(warnings)


def _write_moved(placed: Placed, source: Path, path: Path, name: str, progress: Progress) -> list[str]:
    matrix = placed.frame.matrix_to_metres(placed.origin.matrix)
    return write_moved(source, path, matrix, tracker=Tracker(progress, f"Writing {name}"), frame=placed.frame)


def _chosen_alignments() -> list[Placed]:
    """Those of the selected results, with what was done to them by hand since, or else the last."""
    if selected := [cloud for cloud in tree.selected_clouds() if origin_of(cloud).alignment]:
        return [Placed.of(cloud) for cloud in selected]
    if not rigid.last_placed:
        raise InputError("Nothing has been aligned yet. Align two clouds first, or select aligned copies.")
    shown = {origin_of(cloud).alignment: cloud for cloud in reversed(tree.all_clouds())}
    return [
        Placed.of(shown[last.origin.alignment]) if last.origin.alignment in shown else last
        for last in rigid.last_placed
    ]


def _ask_paths(title: str, chosen: list[Placed], fields: Callable[[Placed], list[PathField]]) -> list[list[Path]]:
    """Each alignment's paths. For several, only a folder is asked for, and each source is the cloud's own file."""
    if len(chosen) == 1:
        answers = ask(Form(title, paths=(asked := fields(chosen[0])), note=_note(chosen[0])))
        return [[answers.path(field.name) for field in asked]]
    each = [fields(placed) for placed in chosen]
    sources = [next(iter(field.default), None) for own in each for field in own if field.name == "source"]
    for placed, source in zip(chosen, sources, strict=False):
        if source is None or sources.count(source) > 1:
            cause = "has no known file" if source is None else f"shares {source.name} with another scan"
            raise InputError(f"{placed.name} {cause}. Select it alone, or save the aligned copies with File > Save.")
    home = next((placed.origin.file.parent for placed in chosen if placed.origin.file), Path.home())
    folder = PathField(
        "folder", "Output folder", "folder", [free_path(home / "aligned")], "", "Name the folder.", str(home)
    )
    out = ask(Form(title, paths=[folder], note=f"The alignments of {listed([p.name for p in chosen])}.")).path("folder")
    taken: list[Path] = []

    def path_of(field: PathField) -> Path:
        default = Path(field.default[0] or "")
        if field.mode == "save":
            taken.append(free_path(out / (re.sub(r"-\d+$", "", default.stem) + default.suffix), taken))
        return taken[-1] if field.mode == "save" else default

    return [[path_of(field) for field in own] for own in each]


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
    stem = f"{file.stem}-aligned" if file else re.sub(r"[^\w-]+", "-", placed.name)[:100]
    default = free_path((file.parent if file else Path.home()) / f"{stem}{'-matrix' * (name == 'matrix')}{suffix}")
    return PathField(name, label, "save", [default], patterns, f"Name the {label.lower()} to write.")


def _loaded_files(chosen: list[Placed]) -> list[Path]:
    """No output may replace a file that is open in CloudCompare."""
    files = [*(placed.origin.file for placed in chosen), *(origin_of(cloud).file for cloud in tree.all_clouds())]
    return [file for file in files if file]
