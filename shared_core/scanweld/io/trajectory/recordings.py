"""Telling trajectory files apart by their content, and reading each as it stands."""

from __future__ import annotations

import re
from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path

from scanweld.errors import InputError
from scanweld.io.files.outputs import PathLike
from scanweld.io.files.paths import TRAJECTORY_SUFFIXES, expand_paths, read_start
from scanweld.io.files.text import is_text, not_text, read_text
from scanweld.io.systems.crs import frame_of, given_crs
from scanweld.io.systems.frame import Frame
from scanweld.io.trajectory.formats import gpx, sbet, table, trj
from scanweld.io.trajectory.formats.recording import Recording
from scanweld.progress import Tracker
from scanweld.settings.inputs import InputSettings


def trajectory_format(path: Path) -> str:
    """TerraScan, SBET, accuracy (of an SBET), GPX or text."""
    start = read_start(path)
    if start.startswith(trj.SIGNATURE):
        return "TerraScan"
    if start.startswith(b"RIEGL POSITION&ORIENTATION QUALITY"):
        raise InputError(
            f"{path} is a RIEGL quality file, which holds no positions. Give the trajectory, as SBET or text."
        )
    if is_text(start):
        return "GPX" if re.search(rb"<(\w+:)?gpx[\s>]", start.replace(b"\0", b"")) else "text"
    if sbet.is_sbet(path):
        return "SBET"
    if sbet.is_accuracy(path):
        return "accuracy"
    raise not_text(path, start, "a trajectory: not SBET, TerraScan .trj, GPX or a text table")


def read_recordings(
    paths: PathLike | Iterable[PathLike], inputs: InputSettings, frame: Frame | None, tracker: Tracker
) -> tuple[list[Recording], list[Path]]:
    """The recordings, and all files that were read. `frame` is the clouds', if there are clouds."""
    kinds = {path: trajectory_format(path) for path in expand_paths(paths, TRAJECTORY_SUFFIXES)}
    crs = given_crs(inputs.trajectory_crs, "--trajectory-crs") if inputs.trajectory_crs else None
    units = (frame_of(crs) if crs else frame or Frame()).units
    wants_degrees = crs.is_geographic if crs else frame is None or frame.crs is not None
    accuracies = [path for path, kind in kinds.items() if kind == "accuracy"]
    recordings, used = [], []
    for path, kind in tracker.over(list(kinds.items())):
        if kind == "SBET":
            recording, accuracy = _with_accuracy(sbet.read(path), accuracies)
            recordings.append(recording)
            used += accuracy
        elif kind == "TerraScan":
            recordings.append(trj.read(path, units))
        elif kind == "GPX":
            recordings.append(gpx.read(path, read_text(path, inputs.encoding)))
        elif kind == "text":
            recordings.append(table.read(path, inputs, units, wants_degrees, tracker.part("", 0, 0)))
    for path in accuracies:
        if path.resolve() not in [file.resolve() for file in used]:
            raise InputError(
                f"{path} is an SBET's accuracy file, which holds no positions. Give it with the SBET of its time."
            )
    return recordings, list(dict.fromkeys([*kinds, *used]))


def _with_accuracy(recording: Recording, given: list[Path]) -> tuple[Recording, list[Path]]:
    beside = sbet.accuracy_beside(recording.path)
    usable = beside is not None and beside.is_file() and sbet.is_accuracy(beside)
    named = [beside] if beside and usable and (not given or beside in given) else []
    for path in named + given:
        if (sigma := sbet.sigma_at(path, recording.time)) is not None:
            return replace(recording, sigma=sigma, notes=(f"accuracy from {path.name}",)), [path]
    return recording, []
