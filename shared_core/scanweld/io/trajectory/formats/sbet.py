"""Applanix SBET and its accuracy file, smrmsg. Neither has a header, and both may end in .out."""

from __future__ import annotations

import re
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from scanweld.arrays import Floats
from scanweld.geometry.trajectory import interpolate
from scanweld.io.files.paths import damaged, open_input
from scanweld.io.trajectory.formats.no_data import without_marks
from scanweld.io.trajectory.formats.recording import BinaryRecords, Recording

SBET_NUMBERS, ACCURACY_NUMBERS = 17, 10
PROBES, PROBED_RECORDS = 8, 30
TIME, LATITUDE, LONGITUDE, HEIGHT, ROLL, PITCH, HEADING, WANDER = 0, 1, 2, 3, 7, 8, 9, 10


def _sampled_records(path: Path, numbers: int) -> Iterator[Floats]:
    """Runs from all over the file, if their times go like a trajectory's. Some runs may hold only false records."""
    size = 8 * numbers
    with open_input(path) as file:
        for first in np.unique(np.linspace(0, path.stat().st_size // size, PROBES, endpoint=False).astype(np.int64)):
            file.seek(int(first) * size)
            data = file.read(PROBED_RECORDS * size)
            records = np.frombuffer(data[: len(data) // size * size], "<f8").reshape(-1, numbers)
            sound = records[(np.abs(records) < 1e10).all(axis=1)]
            steps = np.diff(sound[:, TIME])
            enough = min(path.stat().st_size // size, PROBED_RECORDS) - 1
            if np.count_nonzero((steps > 1e-5) & (steps < 100)) > 0.7 * max(enough, 1):
                yield sound


def is_sbet(path: Path) -> bool:
    angles = (np.abs(records[:, [LATITUDE, LONGITUDE]]) for records in _sampled_records(path, SBET_NUMBERS))
    return any((run <= (np.pi / 2, 2 * np.pi)).all(axis=1).mean() > 0.7 for run in angles)


def is_accuracy(path: Path) -> bool:
    return any((records >= 0).all() for records in _sampled_records(path, ACCURACY_NUMBERS))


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

    position = np.c_[np.degrees(without_marks(values[:, [LONGITUDE, LATITUDE]])), values[:, HEIGHT]]
    roll, pitch, heading, wander = without_marks(values[:, [ROLL, PITCH, HEADING, WANDER]]).T
    attitude = np.c_[roll, pitch, heading - wander]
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
    values = values[np.isfinite(without_marks(values[:, 1:4])).all(axis=1)]
    if not len(values):
        return None
    values = values[np.argsort(values[:, TIME], kind="stable")]
    after = np.searchsorted(values[:, TIME], time).clip(max=len(values) - 1)
    if np.mean(np.abs(values[after, TIME] - time) < 10) < 0.5:
        return None
    return interpolate(time, values[:, TIME], values[:, [2, 1, 3]])
