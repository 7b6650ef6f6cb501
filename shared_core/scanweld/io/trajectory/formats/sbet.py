"""Applanix SBET and its accuracy file, smrmsg. Neither has a header, and both may end in .out."""

from __future__ import annotations

import re
from pathlib import Path

import numpy as np

from scanweld.arrays import Floats
from scanweld.geometry.trajectory import interpolate
from scanweld.io.files.paths import damaged
from scanweld.io.trajectory.formats.recording import BinaryRecords, Recording

SBET_NUMBERS, ACCURACY_NUMBERS = 17, 10
TIME, LATITUDE, LONGITUDE, HEIGHT, ROLL, PITCH, HEADING, WANDER = 0, 1, 2, 3, 7, 8, 9, 10


def _first_records(start: bytes, numbers: int) -> Floats | None:
    """The first records, if their times run like a trajectory's when they are taken to have this length."""
    records = np.frombuffer(start[: len(start) // (8 * numbers) * 8 * numbers], "<f8").reshape(-1, numbers)
    if len(records) < 2 or not np.isfinite(records).all() or np.abs(records).max() > 1e10:
        return None
    steps = np.diff(records[:, TIME])
    return records if np.mean((steps > 1e-5) & (steps < 100)) > 0.7 else None


def is_sbet(start: bytes) -> bool:
    records = _first_records(start, SBET_NUMBERS)
    return records is not None and bool((np.abs(records[:, [LATITUDE, LONGITUDE]]) <= (np.pi / 2, 2 * np.pi)).all())


def is_accuracy(start: bytes) -> bool:
    records = _first_records(start, ACCURACY_NUMBERS)
    return records is not None and bool((records >= 0).all())


def _records(path: Path, numbers: int) -> BinaryRecords:
    count, rest = divmod(path.stat().st_size, 8 * numbers)
    if rest:
        raise damaged(path, "it ends within a record")
    return BinaryRecords(path, 0, count, 8 * numbers, numbers)


def read(path: Path) -> Recording:
    records = _records(path, SBET_NUMBERS)
    values = records.read()

    def write_back(destination: Path, shift: Floats, turn: Floats | None) -> None:
        changes = np.c_[np.radians(shift[:, :2]), shift[:, 2], np.zeros_like(shift) if turn is None else turn]
        records.write_changed(destination, [LONGITUDE, LATITUDE, HEIGHT, ROLL, PITCH, HEADING], changes)

    position = np.c_[np.degrees(values[:, [LONGITUDE, LATITUDE]]), values[:, HEIGHT]]
    attitude = np.c_[values[:, [ROLL, PITCH]], values[:, HEADING] - values[:, WANDER]]
    return Recording(path, "SBET", values[:, TIME].copy(), position, write_back, attitude, is_geographic=True)


def accuracy_beside(path: Path) -> Path | None:
    """POSPac names the pair sbet_Mission.out and smrmsg_Mission.out."""
    wanted = re.sub("sbet", "smrmsg", path.name.lower(), count=1)
    return next(
        (file for file in sorted(path.parent.iterdir()) if file.name.lower() == wanted != path.name.lower()), None
    )


def sigma_at(path: Path, time: Floats) -> Floats | None:
    """The standard deviations east, north and up, if this accuracy file covers most of an SBET's times."""
    values = _records(path, ACCURACY_NUMBERS).read()
    values = values[np.argsort(values[:, TIME], kind="stable")]
    after = np.searchsorted(values[:, TIME], time).clip(max=len(values) - 1)
    if np.mean(np.abs(values[after, TIME] - time) < 10) < 0.5:
        return None
    return interpolate(time, values[:, TIME], values[:, [2, 1, 3]])
