"""Rigid alignment of loaded clouds, for the menu and for batches. Results are copies that no tree holds yet."""

from __future__ import annotations

import uuid
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

import scanweld
from scanweld import (
    Alignment,
    AlignSettings,
    AmbiguityError,
    FitError,
    InputError,
    InputSettings,
    NetworkSettings,
    Verdict,
)
from scanweld.host import Floats, Frame, Tracker, format_matrix, listed, mm, translation, usable_points
from scanweld_cloudcompare import console, entities
from scanweld_cloudcompare.entities import Cloud
from scanweld_cloudcompare.forms import Answers
from scanweld_cloudcompare.origin import origin_of, record_origin, shared_frame
from scanweld_cloudcompare.placed import Placed
from scanweld_cloudcompare.start import starting_offsets
from scanweld_cloudcompare.task import Task

# Since CloudCompare started.
alignments: dict[str, Alignment] = {}
last_placed: list[Placed] = []


def in_metres(cloud: Cloud, frame: Frame) -> Floats:
    points = entities.global_points(cloud)
    points *= frame.units
    return points


@dataclass(frozen=True, eq=False)
class Aligned:
    """Originals with their copies, and what the result window says of them. `examine` writes a report to a path."""

    pairs: list[tuple[Cloud, Cloud]]
    table: list[list[str]]
    weak: list[str]
    examine: Callable[[Path, Tracker], Verdict]


def align_pair(source: Cloud, target: Cloud, answers: Answers, task: Task) -> Aligned:
    frame, settings = shared_frame([source, target], answers.get(InputSettings)), answers.get(AlignSettings)
    names = source.getName(), target.getName()
    console.say("Moving {} onto {}.".format(*names))
    (ours, theirs), starts = _starting_points([source, target], target, frame, settings.anywhere)
    try:
        alignment = task.run(lambda progress: scanweld.align_clouds(ours, theirs, settings=settings, progress=progress))
    except AmbiguityError as error:
        for number, candidate in enumerate(error.candidates, 1):
            console.say(f"Candidate {number}, in global coordinates:\n{format_matrix(frame.matrix_to_file(candidate))}")
        raise FitError(
            "The scene repeats itself or is symmetric: several places fit about as well. "
            "The console has their matrices. Move the cloud near the right one, and align it without "
            '"Search anywhere".'
        ) from None
    copy = _place(source, alignment.matrix @ starts[0], target, frame)
    origin = origin_of(copy)
    alignments[origin.alignment or ""] = alignment
    console.say(replace(alignment, matrix=origin.matrix).summary())
    _finish([(source, copy)], target, task)

    def examine(path: Path, tracker: Tracker) -> Verdict:
        from scanweld.host import write_alignment_report

        pair, matrix = (_usable(ours), _usable(theirs)), origin.matrix
        return write_alignment_report(
            path, alignment, *pair, names=names, frame=frame, settings=settings, file_matrix=matrix, tracker=tracker
        )

    rows = [[each.name[0].upper() + each.name[1:], mm(each.before), mm(each.after)] for each in alignment.residuals]
    rows.append(["Expected error", "", mm(alignment.uncertainty)])
    weak = _weak({source.getName(): alignment.weak_directions})
    return Aligned([(source, copy)], [["Residual, mm", "Before", "After"], *rows], weak, examine)


def align_scans(scans: Sequence[Cloud], answers: Answers, task: Task) -> Aligned:
    """Each scan that could be tied to the first, which stays, gets a copy."""
    frame, settings = shared_frame(scans, answers.get(InputSettings)), answers.get(NetworkSettings)
    (arrays, starts), names = _starting_points(scans, scans[0], frame, settings.anywhere), [s.getName() for s in scans]
    network = task.run(
        lambda progress: scanweld.align_network(arrays, names=names, settings=settings, progress=progress)
    )
    console.say(network.summary())
    placed = [
        (scan, _place(scan, matrix @ start, scans[0], frame))
        for scan, matrix, start in zip(scans[1:], network.matrices[1:], starts[1:], strict=True)
        if matrix is not None
    ]
    for scan, copy in placed:
        console.say(f"Matrix of {scan.getName()}:\n{format_matrix(origin_of(copy).matrix)}")
    _finish(placed, scans[0], task)

    def examine(path: Path, tracker: Tracker) -> Verdict:
        from scanweld.host import write_network_report

        usable = [_usable(points) for points in arrays]
        return write_network_report(path, network, usable, frame=frame, settings=settings, tracker=tracker)

    rows = [
        [
            f"{names[k.first]} with {names[k.second]}",
            mm(k.before),
            mm(k.after),
            mm(k.misclosure) if k.used else "not used",
        ]
        for k in network.links
    ]
    weak = _weak({station.name: station.weak_directions for station in network.stations})
    return Aligned(placed, [["Overlap, mm", "Before", "After", "Misclosure"], *rows], weak, examine)


def _starting_points(
    clouds: Sequence[Cloud], fixed: Cloud, frame: Frame, anywhere: bool
) -> tuple[list[Floats], list[Floats]]:
    """Each cloud's points in metres, and the matrix that has put them there."""
    offsets = np.zeros((len(clouds), 3)) if anywhere else starting_offsets(clouds, fixed, frame)
    arrays = [in_metres(cloud, frame) for cloud in clouds]
    for points, offset in zip(arrays, offsets, strict=True):
        if offset.any():
            points[usable_points(points)] += offset
    return arrays, [translation(offset) for offset in offsets]


def _usable(points: Floats) -> Floats:
    usable = usable_points(points)
    return points if usable.all() else points[usable]


def _weak(directions: Mapping[str, Sequence[str]]) -> list[str]:
    return [f"Not fixed for {name}: {listed(own)}." for name, own in directions.items() if own]


def _place(cloud: Cloud, matrix: Floats, fixed: Cloud, frame: Frame) -> Cloud:
    """A copy moved by `matrix`, which is in metres. It takes the fixed cloud's global shift, to be drawn on it."""
    before, move = origin_of(cloud), frame.matrix_to_file(matrix)
    copy = entities.moved_copy(cloud, move, fixed)
    copy.setName(cloud.getName().removesuffix(".aligned") + ".aligned")
    record_origin(copy, replace(before, matrix=move @ before.matrix, frame=frame, alignment=uuid.uuid4().hex))
    return copy


def _finish(pairs: Sequence[tuple[Cloud, Cloud]], fixed: Cloud, task: Task) -> None:
    """Say what the matrices of these originals and copies mean, and keep them as the last alignment."""
    results = [Placed.of(copy) for _, copy in pairs]
    for (original, _), placed in zip(pairs, results, strict=True):
        if origin_of(original).is_moved:
            console.say(f"The matrix starts from the file, so it includes the earlier moves of {original.getName()}.")
        try:
            task.run(placed.check_against_own_file)
        except InputError as error:
            console.warn([str(error)])
    if origin_of(fixed).is_moved:
        console.say(f"The matrix leads to where {fixed.getName()} is now, which is not where its file has it.")
    last_placed[:] = results
