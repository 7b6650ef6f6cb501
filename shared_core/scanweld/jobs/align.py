"""Aligning one cloud file to another."""

from __future__ import annotations

import os
from dataclasses import replace
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from scanweld.align.icp.prepare import as_matrix
from scanweld.align.icp.result import Alignment
from scanweld.arrays import Floats
from scanweld.errors import AmbiguityError, FitError, InputError
from scanweld.geometry.rigid import transform
from scanweld.io.clouds import whole as clouds
from scanweld.io.clouds.whole import Cloud
from scanweld.io.files.outputs import Outputs, PathLike
from scanweld.io.pdal.pipelines import write_transform_pipeline
from scanweld.io.systems.frame import Frame
from scanweld.io.tables.control import read_control_table
from scanweld.io.tables.matrix import format_matrix, read_matrix, write_matrix
from scanweld.io.trajectory.files import read_alone
from scanweld.methods.rigid import align_clouds
from scanweld.progress import Progress, Tracker
from scanweld.settings.align import AlignSettings
from scanweld.settings.inputs import DETECT, InputSettings


def align_files(
    source: PathLike,
    target: PathLike,
    *,
    matrix: PathLike | None = None,
    pipeline: PathLike | None = None,
    out: PathLike | None = None,
    report: PathLike | None = None,
    masked: PathLike | None = None,
    edge_maps: PathLike | None = None,
    initial: PathLike | ArrayLike | None = None,
    source_trajectory: PathLike | None = None,
    target_trajectory: PathLike | None = None,
    check_points: PathLike | None = None,
    graded: bool = False,
    settings: AlignSettings | None = None,
    inputs: InputSettings = DETECT,
    progress: Progress | None = None,
) -> Alignment:
    """Align the cloud in `source` to that in `target`, and write what is asked for.

    The result's `matrix` and `centre` are in the files' coordinates. All else is in metres.

    Args:
        source: The cloud to move.
        target: The cloud that stays in place.
        matrix: Write the 4x4 matrix here.
        pipeline: Write a PDAL pipeline here that moves the source.
        out: Write the moved source here, with all its points and attributes.
        report: Write an HTML report here.
        masked: Write the unmoved source here, with a field `masked` that is 1 under the deletion mask.
        edge_maps: Write the edge maps of the moved source and of the target into this folder, as GeoTIFFs.
        initial: A matrix, or its file, that takes the source roughly to the target.
        source_trajectory: The path of the source's scanner, for `deletion-mask`.
        target_trajectory: The path of the target's scanner.
        check_points: A table of `name,x,y,z,cloud_x,cloud_y,cloud_z`: each point in the target, then in the source.
        graded: Measure the result afresh and set its `grade`, also without a report.
        settings: The method, the degrees of freedom and so on.
        inputs: How to read the files.
        progress: Called with the stage and the share done. Returning True cancels.

    Raises:
        AmbiguityError: A search anywhere found several places. Their matrices are written beside the first output.
    """
    settings, tracker = settings or AlignSettings(), Tracker(progress, "Finishing")
    initial_file = initial if isinstance(initial, str | os.PathLike) else None
    read = [*clouds.with_files_read(Path(source)), *clouds.with_files_read(Path(target))]
    wanted = {"matrix": matrix, "pipeline": pipeline, "out": out, "report": report, "masked": masked}
    if edge_maps:
        wanted |= {side: Path(edge_maps, f"{side}-edges.tif") for side in ("source", "target")}
    with Outputs([*read, initial_file, source_trajectory, target_trajectory, check_points]) as outputs:
        for cloud_output in filter(None, (out, masked)):
            clouds.check_output(Path(cloud_output))
        staged = {name: outputs.stage(path) for name, path in wanted.items() if path}
        moving, fixed = clouds.in_one_frame(
            [
                clouds.read_cloud(
                    source, inputs, tracker.part("Reading the source", 0, 0.15), intensity=settings.markings
                ),
                clouds.read_cloud(
                    target, inputs, tracker.part("Reading the target", 0.15, 0.3), intensity=settings.markings
                ),
            ]
        )
        frame, notes = fixed.frame, [*moving.warnings, *fixed.warnings]
        source_path, target_path = (
            _scanner_path(path, cloud, inputs, notes)
            for path, cloud in ((source_trajectory, moving), (target_trajectory, fixed))
        )
        names, pairs = _read_check_points(check_points, frame, inputs, notes)
        ours, theirs = usable(moving), usable(fixed)
        try:
            result = align_clouds(
                ours,
                theirs,
                settings=settings,
                initial=initial_in_metres(initial, frame),
                source_path=source_path,
                target_path=target_path,
                check_points=pairs,
                check_names=names,
                source_intensity=_intensity(moving),
                target_intensity=_intensity(fixed),
                progress=tracker.part("", 0.3, 0.7),
            )
        except AmbiguityError as error:
            candidates = [frame.matrix_to_file(candidate) for candidate in error.candidates]
            offer = _offer(
                candidates, frame.to_file(ours.mean(axis=0)), matrix or out or report or pipeline, [*read, initial_file]
            )
            raise AmbiguityError(f"Cannot align {moving.path} to {fixed.path}. {error}\n{offer}", candidates) from error
        except (FitError, InputError) as error:
            raise type(error)(f"Cannot align {moving.path} to {fixed.path}. {error}") from error
        in_file = frame.matrix_to_file(result.matrix)
        if matrix:
            write_matrix(staged["matrix"], in_file)
        if pipeline:
            name = Path(moving.name)
            notes += write_transform_pipeline(
                staged["pipeline"],
                source,
                in_file,
                out or Path(pipeline).with_name(f"{name.stem}-aligned{name.suffix}"),
            )
        if out:
            writing = tracker.part("Writing the moved cloud", 0.7, 0.85)
            notes += clouds.write_moved(source, staged["out"], result.matrix, inputs, writing, frame)
        if masked:
            from scanweld.methods.inspect import deletion_mask

            masking, mask = tracker.part("Writing the mask", 0.85, 0.88), np.zeros(len(moving.points), bool)
            mask[moving.usable] = deletion_mask(
                ours,
                theirs,
                result.matrix,
                source_path=source_path,
                target_path=target_path,
                settings=settings,
                progress=masking,
            )
            notes += clouds.write_with_field(source, staged["masked"], "masked", mask, inputs, masking)
        if edge_maps:
            from scanweld.jobs.extract import write_edge_map

            for side, points in (("source", transform(result.matrix, ours)), ("target", theirs)):
                notes += write_edge_map(
                    staged[side], points, frame, settings, tracker.part("Drawing edge maps", 0.88, 0.92)
                )[1]
        notes = list(dict.fromkeys(notes))
        verdict = None
        if report:
            from scanweld.report.alignment_report import write_alignment_report

            verdict = write_alignment_report(
                staged["report"],
                result,
                ours,
                theirs,
                names=(moving.path.name, fixed.path.name),
                frame=frame,
                settings=settings,
                notes=notes,
                tracker=tracker.part("Writing the report", 0.92, 1),
            )
        elif graded:
            from scanweld.verdict.rigid import judge_alignment
            from scanweld.verdict.rigid_evidence import examine_scans

            evidence = examine_scans([ours, theirs], [result.matrix, np.eye(4)], tracker.part("Checking", 0.92, 1))[0]
            verdict = judge_alignment(result, evidence, settings.tolerance)
        if verdict:
            warnings = tuple(dict.fromkeys((*result.warnings, *verdict.reasons)))
            result = replace(result, warnings=warnings, grade=verdict.grade)
        tracker.report(1)
    written = tuple(Path(path) for path in wanted.values() if path)
    centre = frame.to_file(result.centre)
    return replace(result, matrix=in_file, centre=centre, warnings=(*result.warnings, *notes), outputs=written)


def _offer(candidates: list[Floats], centre: Floats, beside: PathLike | None, read: list[PathLike | None]) -> str:
    """A line for each candidate, with its matrix: in a file `beside` an output, or else in the text."""
    lines = []
    with Outputs(read) as outputs:
        for number, candidate in enumerate(candidates, 1):
            turn, (x, y, z) = np.degrees(np.arctan2(candidate[1, 0], candidate[0, 0])), transform(candidate, centre)
            lines.append(f"  {number}. Turned {turn:.1f} degrees, with its centre at {x:.2f}, {y:.2f}, {z:.2f}:")
            if beside:
                path = Path(beside).with_name(f"{Path(beside).stem}-candidate-{number}.txt")
                write_matrix(outputs.stage(path), candidate)
                lines[-1] += f" {path}"
            else:
                lines.append(format_matrix(candidate).rstrip())
    return "\n".join(lines)


def usable(cloud: Cloud) -> Floats:
    return cloud.points if cloud.usable.all() else cloud.points[cloud.usable]


def _intensity(cloud: Cloud) -> ArrayLike | None:
    return None if cloud.intensity is None else cloud.intensity[cloud.usable]


def initial_in_metres(initial: PathLike | ArrayLike | None, frame: Frame) -> Floats | None:
    if initial is None:
        return None
    return frame.matrix_to_metres(
        read_matrix(initial) if isinstance(initial, str | os.PathLike) else as_matrix(initial, "The initial matrix")
    )


def _scanner_path(path: PathLike | None, cloud: Cloud, inputs: InputSettings, notes: list[str]) -> Floats | None:
    """The trajectory's positions: only those of the cloud's own time, if the two share a clock."""
    if path is None:
        return None
    files = read_alone(path, inputs, cloud.frame)
    trajectory = files.trajectory
    notes += files.warnings
    if cloud.time is not None:
        during = (trajectory.time >= np.nanmin(cloud.time)) & (trajectory.time <= np.nanmax(cloud.time))
        if during.sum() >= 2:
            return trajectory.position[during]
    return trajectory.position


def _read_check_points(
    path: PathLike | None, frame: Frame, inputs: InputSettings, notes: list[str]
) -> tuple[list[str], Floats]:
    table = None if path is None else read_control_table(Path(path), frame, inputs)
    points = table.points if table else []
    notes += table.warnings if table else []
    if unpaired := [point.name for point in points if point.picked is None]:
        raise InputError(
            f"{path} does not say where {unpaired[0]} lies in the source. Give the columns "
            "name,x,y,z,cloud_x,cloud_y,cloud_z: each point in the target, then in the source."
        )
    return [point.name for point in points], np.array([(point.picked, point.surveyed) for point in points])
