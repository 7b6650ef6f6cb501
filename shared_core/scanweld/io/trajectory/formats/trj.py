"""TerraScan's .trj, which states neither its CRS nor its time base."""

from __future__ import annotations

import struct
from pathlib import Path

import numpy as np

from scanweld.arrays import Floats
from scanweld.errors import InputError
from scanweld.io.files.paths import damaged, read_start
from scanweld.io.trajectory.formats.no_data import without_marks
from scanweld.io.trajectory.formats.recording import BinaryRecords, Recording

SIGNATURE, VERSION = b"TSCANTRJ", 20010715
HEADER = struct.Struct("<8x4i")
NUMBERS, POSITION, ATTITUDE = 7, [1, 2, 3], [5, 6, 4]  # stored as time, x, y, z, heading, roll, pitch


def read(path: Path, units: Floats) -> Recording:
    version, header_size, count, record_size = HEADER.unpack(read_start(path, HEADER.size).ljust(HEADER.size, b"\0"))
    if (
        header_size < HEADER.size
        or record_size < 8 * NUMBERS
        or not 0 < count * record_size <= path.stat().st_size - header_size
    ):
        raise damaged(path, f"its header claims {count:,} records of {record_size} bytes")
    if version != VERSION:
        raise InputError(
            f"{path} is a TerraScan trajectory of version {version}, which is not known. Export it as text."
        )
    records = BinaryRecords(path, header_size, count, record_size, NUMBERS)
    values = records.read()

    def write_back(destination: Path, shift: Floats, turn: Floats | None) -> None:
        changes = np.c_[shift / units, np.zeros_like(shift) if turn is None else np.degrees(turn)]
        records.write_changed(destination, POSITION + ATTITUDE, changes)

    attitude = np.radians(without_marks(values[:, ATTITUDE]))
    return Recording(path, "TerraScan", values[:, 0].copy(), values[:, POSITION] * units, write_back, attitude)
