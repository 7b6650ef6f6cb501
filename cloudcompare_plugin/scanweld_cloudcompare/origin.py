"""Which file a cloud came from, and how it has been moved since.

Users move clouds by hand before and after Scanweld does. A matrix for the file must hold all of those moves.
"""

from __future__ import annotations

import json
import os
import re
from collections.abc import Sequence
from dataclasses import astuple, dataclass
from pathlib import Path
from typing import NamedTuple

import numpy as np

from scanweld import InputError, InputSettings
from scanweld.host import LAS_SUFFIXES, Floats, Frame, common_frame, frame_of, given_crs, read_extent, with_given_units
from scanweld_cloudcompare import console, entities
from scanweld_cloudcompare.entities import Cloud

_KEY = "Scanweld"
_VERSION = 1
_COARSE, _TOO_COARSE = 0.0015, 0.01  # metres between neighbouring float32 coordinates


class TiePart(NamedTuple):
    """The folder that a window was exported to, its tie's name, and "source" or "target"."""

    folder: str
    name: str
    side: str


@dataclass(frozen=True, eq=False)
class Origin:
    """Kept in a cloud's metadata, which its clones and a BIN file keep too.

    Attributes:
        file: The file that the cloud was loaded from, if known.
        matrix: From that file's coordinates to where the cloud is now.
        frame: The file's CRS and units, if Scanweld opened it.
        by_hand: Whether anything but Scanweld has moved the cloud.
        alignment: The key of Scanweld's last alignment of the cloud, if there was one.
        tie: Which tie window the cloud is, if any.
        adjusted_from: For an adjusted copy, the name of its original.
    """

    file: Path | None
    matrix: Floats
    frame: Frame | None = None
    by_hand: bool = False
    alignment: str | None = None
    tie: TiePart | None = None
    adjusted_from: str | None = None

    @property
    def is_moved(self) -> bool:
        return self.by_hand or self.alignment is not None


def origin_of(cloud: Cloud) -> Origin:
    history = entities.history(cloud)
    if (text := cloud.getMetaData(_KEY)) is None:
        by_hand = not np.array_equal(history, np.eye(4))
        matrix = entities.to_global(cloud) @ history @ entities.to_local(cloud) if by_hand else np.eye(4)
        return Origin(_file_of_group(cloud), matrix, by_hand=by_hand)
    record = json.loads(text)
    if record["version"] > _VERSION:
        raise InputError(f"{cloud.getName()} was made by a newer Scanweld. Update the plugin.")
    matrix, then, local = (np.array(record[key]) for key in ("matrix", "history", "to_local"))
    moved_since = not (np.array_equal(history, then) and np.array_equal(entities.to_local(cloud), local))
    if moved_since:
        matrix = entities.to_global(cloud) @ history @ np.linalg.inv(then) @ local @ matrix
    return Origin(
        record["file"] and Path(record["file"]),
        matrix,
        record["frame"] and Frame(*record["frame"]),
        record["by_hand"] or moved_since,
        record["alignment"],
        record["tie"] and TiePart(*record["tie"]),
        record.get("adjusted_from"),
    )


def record_origin(cloud: Cloud, origin: Origin) -> None:
    """`origin.matrix` must lead to where the cloud is now."""
    record = {
        "version": _VERSION,
        "file": origin.file and str(origin.file.absolute()),
        "matrix": origin.matrix.tolist(),
        "history": entities.history(cloud).tolist(),
        "to_local": entities.to_local(cloud).tolist(),
        "frame": origin.frame and astuple(origin.frame),
        "by_hand": origin.by_hand,
        "alignment": origin.alignment,
        "tie": origin.tie,
        "adjusted_from": origin.adjusted_from,
    }
    cloud.setMetaData(_KEY, json.dumps(record))


def _file_of_group(cloud: Cloud) -> Path | None:
    """CloudCompare keeps no path, but it loads each file into a group called "name (folder)"."""
    group = cloud.getParent()
    while group is not None:
        name = group.getName()
        for bracket in re.finditer(r" \(", name) if name.endswith(")") else ():
            path = Path(name[bracket.end() : -1], name[: bracket.start()])
            if path.is_absolute() and os.path.isfile(path):
                return path
        group = group.getParent()
    return None


def shared_frame(clouds: Sequence[Cloud], inputs: InputSettings) -> Frame:
    """The units that the clouds share. CloudCompare knows none, so they come from the files' headers."""
    frames = {}
    for cloud in clouds:
        origin = origin_of(cloud)
        name, stated = origin.file or Path(cloud.getName()), origin.frame or Frame()
        if origin.file and name.suffix.lower() in LAS_SUFFIXES and name.is_file() and (inputs.crs or not origin.frame):
            stated = read_extent(name, inputs)[0]
        elif inputs.crs:
            stated = frame_of(given_crs(inputs.crs, "--crs"))
        frames[name] = with_given_units(stated, inputs)
    frame, warnings = common_frame(frames)
    console.warn(warnings)
    if frame == Frame() and inputs.units == "auto":
        console.say("No file states the units, so they are taken to be metres.")
    for cloud in clouds:
        _check_precision(cloud, frame)
    return frame


def _check_precision(cloud: Cloud, frame: Frame) -> None:
    step = entities.coordinate_step(cloud) * frame.horizontal_unit
    problem = (
        f"CloudCompare has rounded {cloud.getName()} to steps of {1000 * step:.0f} mm. "
        "Open its file again, and accept a global shift that brings the coordinates near zero."
    )
    if step > _TOO_COARSE:
        raise InputError(problem)
    if step > _COARSE:
        console.warn([problem])
