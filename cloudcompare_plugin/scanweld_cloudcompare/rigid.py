"""Rigid alignment of loaded clouds, for the menu and for batches. Results are copies that no tree holds yet."""

from __future__ import annotations

import uuid
from collections.abc import Sequence
from dataclasses import replace

import scanweld
from scanweld import Alignment, AlignSettings, AmbiguityError, FitError, InputError, InputSettings, NetworkSettings
from scanweld.host import Floats, Frame, format_matrix
from scanweld_cloudcompare import console, entities
from scanweld_cloudcompare.entities import Cloud
from scanweld_cloudcompare.forms import Answers
from scanweld_cloudcompare.options import ShiftSettings
from scanweld_cloudcompare.origin import origin_of, record_origin, shared_frame
from scanweld_cloudcompare.placed import Placed
from scanweld_cloudcompare.task import Task

# Since CloudCompare started.
alignments: dict[str, Alignment] = {}
last_placed: list[Placed] = []


def in_metres(cloud: Cloud, frame: Frame) -> Floats:
    points = entities.global_points(cloud)
    points *= frame.units
    return points


def align_pair(source: Cloud, target: Cloud, answers: Answers, task: Task) -> Cloud:
    frame, settings = shared_frame([source, target], answers.get(InputSettings)), answers.get(AlignSettings)
    console.say(f"Moving {source.getName()} onto {target.getName()}.")
    pair = in_metres(source, frame), in_metres(target, frame)
    try:
        alignment = task.run(lambda progress: scanweld.align_clouds(*pair, settings=settings, progress=progress))
    except AmbiguityError as error:
        for number, candidate in enumerate(error.candidates, 1):
            console.say(f"Candidate {number}, in global coordinates:\n{format_matrix(frame.matrix_to_file(candidate))}")
        raise FitError(
            "The scene repeats itself or is symmetric: several places fit about as well. "
            "The console has their matrices. Move the cloud near the right one, and align it without "
            '"Search anywhere".'
        ) from None
    except FitError as error:
        if settings.anywhere or entities.are_drawn_together(source, target):
            raise
        raise FitError(f"{error} The clouds' global shifts differ, so they do not lie as they are drawn.") from None
    copy = _place(source, alignment.matrix, target, frame, answers)
    origin = origin_of(copy)
    alignments[origin.alignment or ""] = alignment
    console.say(replace(alignment, matrix=origin.matrix).summary())
    _finish([(source, copy)], target, task)
    return copy


def align_scans(scans: Sequence[Cloud], answers: Answers, task: Task) -> list[tuple[Cloud, Cloud]]:
    """Each scan that could be tied to the first, which stays, and its copy."""
    frame, settings = shared_frame(scans, answers.get(InputSettings)), answers.get(NetworkSettings)
    arrays, names = [in_metres(scan, frame) for scan in scans], [scan.getName() for scan in scans]
    network = task.run(
        lambda progress: scanweld.align_network(arrays, names=names, settings=settings, progress=progress)
    )
    console.say(network.summary())
    placed = [
        (scan, _place(scan, matrix, scans[0], frame, answers))
        for scan, matrix in zip(scans[1:], network.matrices[1:], strict=True)
        if matrix is not None
    ]
    for scan, copy in placed:
        console.say(f"Matrix of {scan.getName()}:\n{format_matrix(origin_of(copy).matrix)}")
    _finish(placed, scans[0], task)
    return placed


def _place(cloud: Cloud, matrix: Floats, fixed: Cloud, frame: Frame, answers: Answers) -> Cloud:
    """A copy moved by `matrix`, which is in metres."""
    before, move = origin_of(cloud), frame.matrix_to_file(matrix)
    copy = entities.moved_copy(cloud, move, fixed if answers.get(ShiftSettings).draw_together else cloud)
    copy.setName(cloud.getName().removesuffix(".aligned") + ".aligned")
    record_origin(copy, replace(before, matrix=move @ before.matrix, frame=frame, alignment=uuid.uuid4().hex))
    return copy


def _finish(pairs: Sequence[tuple[Cloud, Cloud]], fixed: Cloud, task: Task) -> None:
    """Say what the matrices of these originals and copies mean, and keep them as the last alignment."""
    results = [Placed.of(copy) for _, copy in pairs]
    for (original, copy), placed in zip(pairs, results, strict=True):
        if origin_of(original).is_moved:
            console.say(f"The matrix starts from the file, so it includes the earlier moves of {original.getName()}.")
        try:
            task.run(placed.check_against_own_file)
        except InputError as error:
            console.warn([str(error)])
        if not entities.are_drawn_together(copy, fixed):
            console.say(
                f"Warning: {copy.getName()} lies on {fixed.getName()}, but is drawn apart from it, because their "
                'global shifts differ. To see them together, align with "Take the fixed cloud\'s global shift".'
            )
    if origin_of(fixed).is_moved:
        console.say(f"The matrix leads to where {fixed.getName()} is now, which is not where its file has it.")
    last_placed[:] = results
