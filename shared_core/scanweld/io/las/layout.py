"""Where everything lies in a LAS or LAZ file, checked against the file's size."""

from __future__ import annotations

import struct
from dataclasses import dataclass
from pathlib import Path
from typing import BinaryIO

import numpy as np

from scanweld.arrays import Floats
from scanweld.errors import InputError
from scanweld.io.files.paths import damaged, open_input

# Byte positions in the public header block.
ENCODING, VERSION, CREATION_DATE, HEADER_SIZE, POINTS_AT = 6, 24, 90, 94, 96
FORMAT, POINT_SIZE, LEGACY_COUNT, SCALES, OFFSETS, BOUNDS = 104, 105, 107, 131, 155, 179
WAVEFORM_AT, EXTENDED_AT, COUNT, TIME_OFFSET = 227, 235, 247, 391

WKT_FLAG = 0x10
WAVEFORM_FORMATS = (4, 5, 9, 10)
POINT_SIZES = (20, 28, 26, 34, 57, 63, 30, 36, 38, 59, 67)
MOST_POINTS_PER_BYTE = 1000  # in LAZ, identical points take about a hundredth of a byte each
LASZIP = (b"laszip encoded", 22204)
RECORD_HEADER, EXTENDED_HEADER = struct.Struct("<2x16sHH32x"), struct.Struct("<2x16sHQ32x")


@dataclass(frozen=True)
class Record:
    """A variable-length record, plain or extended: its bytes are `start` to `stop`, its data from `data_start`."""

    user: bytes
    id: int
    start: int
    data_start: int
    stop: int


@dataclass(frozen=True, eq=False)
class LasLayout:
    path: Path
    size: int
    header: bytes
    records: tuple[Record, ...]
    extended_records: tuple[Record, ...]

    def field(self, position: int, code: str) -> int:
        """An integer of the header, or 0 if this version's header ends before it."""
        fits = position + struct.calcsize(code) <= len(self.header)
        return struct.unpack_from("<" + code, self.header, position)[0] if fits else 0

    @property
    def version(self) -> tuple[int, int]:
        return self.header[VERSION], self.header[VERSION + 1]

    @property
    def point_format(self) -> int:
        return self.header[FORMAT] & 0x3F

    @property
    def compressed(self) -> bool:
        return self.header[FORMAT] >= 0x40

    @property
    def is_copc(self) -> bool:
        return any(record.user == b"copc" for record in self.records)

    @property
    def lacks_wkt_flag(self) -> bool:
        """Point formats 6 to 10 must have it, and PDAL insists. laspy leaves it out where there is no CRS."""
        return self.point_format >= 6 and not self.field(ENCODING, "H") & WKT_FLAG

    @property
    def point_size(self) -> int:
        return self.field(POINT_SIZE, "H")

    @property
    def points_at(self) -> int:
        return self.field(POINTS_AT, "I")

    @property
    def count(self) -> int:
        return (self.field(COUNT, "Q") if self.version >= (1, 4) else 0) or self.field(LEGACY_COUNT, "I")

    @property
    def scales(self) -> Floats:
        return np.frombuffer(self.header, "<f8", 3, SCALES)

    @property
    def offsets(self) -> Floats:
        return np.frombuffer(self.header, "<f8", 3, OFFSETS)

    @property
    def bounds(self) -> Floats:
        """The lowest and the highest corner, as the header claims them."""
        return np.frombuffer(self.header, "<f8", 6, BOUNDS).reshape(3, 2).T[::-1]

    @property
    def time_at(self) -> int | None:
        """The position of the GPS time in a point."""
        return None if self.point_format in (0, 2) else 22 if self.point_format >= 6 else 20

    @property
    def time_offset(self) -> float:
        """What to add to the stored times to get adjusted standard time, where LAS 1.5 states another origin."""
        stated = self.version >= (1, 5) and self.field(ENCODING, "H") & 0x40
        return self.field(TIME_OFFSET, "H") * 1e6 - 1e9 if stated else 0.0

    @property
    def tail_at(self) -> int:
        """Where waveforms and extended records begin. The file's size if there are none."""
        waveforms = self.field(WAVEFORM_AT, "Q") if self.version >= (1, 3) else 0
        starts = [waveforms, *(record.start for record in self.extended_records)]
        return min((start for start in starts if self.points_at <= start <= self.size), default=self.size)

    def data_of(self, user: bytes, record_id: int) -> bytes | None:
        """The data of a record. An extended one supersedes a plain one."""
        for record in (*self.extended_records, *self.records):
            if (record.user, record.id) == (user, record_id):
                return self.read(record.data_start, record.stop)
        return None

    def read(self, start: int, stop: int) -> bytes:
        with open_input(self.path) as file:
            file.seek(start)
            data = file.read(stop - start)
        if len(data) < stop - start:
            raise damaged(self.path, f"it ends before byte {stop:,}")
        return data


def read_layout(path: Path) -> LasLayout:
    """Read the header and find the records, without reading any point."""
    with open_input(path) as file:
        start = file.read(WAVEFORM_AT)
        size = file.seek(0, 2)
        if start[:4] != b"LASF":
            raise InputError(f"{path} is {'not a LAS or LAZ file' if size else 'empty'}. Copy or export it again.")
        if len(start) < WAVEFORM_AT:
            raise damaged(path, "it ends within its header")
        header_size, points_at, record_count = struct.unpack_from("<HII", start, HEADER_SIZE)
        if not WAVEFORM_AT <= header_size <= points_at <= size:
            raise damaged(path, f"its points should begin at byte {points_at:,}, and it has {size:,}")
        file.seek(0)
        bare = LasLayout(path, size, file.read(header_size), (), ())
        _check_header(bare)
        records = _find_records(file, path, RECORD_HEADER, header_size, points_at, record_count)
        extended_count = bare.field(EXTENDED_AT + 8, "I") if bare.version >= (1, 4) else 0
        extended = _find_records(file, path, EXTENDED_HEADER, bare.field(EXTENDED_AT, "Q"), size, extended_count)
    layout = LasLayout(path, size, bare.header, records, extended)
    if not layout.compressed:
        _check_count(layout)
    return layout


def _check_header(layout: LasLayout) -> None:
    path, version = layout.path, layout.version
    if not (1, 0) <= version <= (1, 5) or layout.point_format >= len(POINT_SIZES):
        raise InputError(
            f"{path} claims LAS {version[0]}.{version[1]} with point format {layout.point_format}, which Scanweld "
            "does not know. Export it as LAS 1.4."
        )
    if layout.point_size < POINT_SIZES[layout.point_format]:
        raise damaged(path, f"{layout.point_size} bytes are too few for a point of format {layout.point_format}")
    if layout.count > layout.size * MOST_POINTS_PER_BYTE:
        raise damaged(path, f"its header claims {layout.count:,} points, for which it is too small")
    if not (np.isfinite([layout.scales, layout.offsets]).all() and (layout.scales > 0).all()):
        raise damaged(path, "its scales or offsets are not usable numbers")


def _check_count(layout: LasLayout) -> None:
    """A header that counts too few points is as harmful as one that counts too many: the rest would stay unmoved."""
    room = (layout.tail_at - layout.points_at) // layout.point_size
    spare = layout.tail_at - layout.points_at - layout.count * layout.point_size
    if spare < 0 or (spare > 0 and spare % layout.point_size == 0 and _holds_data(layout, spare)):
        raise damaged(layout.path, f"its header claims {layout.count:,} points, but it holds {room:,}")


def _holds_data(layout: LasLayout, spare: int) -> bool:
    return any(layout.read(layout.tail_at - spare, layout.tail_at - spare + layout.point_size))


def _find_records(
    file: BinaryIO, path: Path, header: struct.Struct, at: int, end: int, count: int
) -> tuple[Record, ...]:
    records = []
    if count and at + count * header.size > end:
        raise damaged(path, f"it has no room for the {count:,} records that its header claims")
    for _ in range(count):
        file.seek(at)
        user, record_id, length = header.unpack(file.read(header.size).ljust(header.size, b"\0"))
        records.append(Record(user.split(b"\0")[0], record_id, at, at + header.size, at + header.size + length))
        at = records[-1].stop
        if at > end:
            raise damaged(path, "a variable-length record is longer than the room for it")
    return tuple(records)
