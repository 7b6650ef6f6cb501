"""A copy of a LAS or LAZ file in which only X, Y and Z differ, and the directions that turn with them."""

from __future__ import annotations

import struct
from collections.abc import Callable, Collection, Generator, Iterator
from contextlib import closing
from dataclasses import dataclass
from pathlib import Path
from typing import BinaryIO

import numpy as np

from scanweld.arrays import Floats, Ints
from scanweld.errors import FitError
from scanweld.geometry.columns import Column, PointColumns
from scanweld.io.las import layers, laz
from scanweld.io.las import layout as fields
from scanweld.io.las.columns import layers_of, unpack_columns
from scanweld.io.las.directions import Direction, directions_of
from scanweld.io.las.layout import LASZIP, LasLayout
from scanweld.io.las.reader import CACHED_POINTS, LasFile, stored_coordinates, unpack
from scanweld.parallel import core_count, ordered_map
from scanweld.progress import Tracker

Move = Callable[[PointColumns], Floats]
"""From points in metres to their new coordinates."""

Turn = Callable[[Floats, Floats], Floats]
"""From directions at points, and the points' times, to the new directions."""

Span = tuple[int, int]

BLOCK_POINTS = 500_000
LARGEST_STORED = 2**31 - 1
COPY_BYTES = 1 << 24


class _Overflow(Exception):
    """A moved point does not fit in 32 bits at the file's offset."""


@dataclass(frozen=True, eq=False)
class _Grid:
    """What turns stored integers into file coordinates."""

    scales: Floats
    offsets: Floats


@dataclass(frozen=True, eq=False)
class _Motion:
    """A move, the metres in a unit of the file, and the columns that the move reads."""

    move: Move
    units: Floats
    columns: Collection[Column]
    turn: Turn | None
    directions: list[Direction]


@dataclass(frozen=True, eq=False)
class _Block:
    data: memoryview
    chunk_table: list[tuple[int, int]]
    stored_bounds: Floats
    largest_shift: float


def rewrite(
    source: LasFile,
    destination: Path,
    move: Move,
    units: Floats,
    name: str,
    tracker: Tracker,
    columns: Collection[Column] = (),
    turn: Turn | None = None,
) -> list[str]:
    """Write `source` with `move` applied, and return warnings about `name`.

    `move` gets the stored times and `columns`. The suffix of `destination` says whether it is compressed.
    """
    layout, warnings = source.layout, []
    directions = directions_of(layout) if turn else []
    if directions and _would_be_garbled(source, destination, tracker):
        directions = []
        warnings.append(
            f"{name}: normals and waveform directions are not turned, since lazrs would garble the waveform fields of "
            "a scanner with several channels. Unpack it to LAS with LASzip to have them turned."
        )
    motion, grid = _Motion(move, units, columns, turn, directions), _Grid(layout.scales, layout.offsets)
    try:
        shift = _write(source, destination, motion, grid, tracker)
    except _Overflow:
        grid = _grid_that_fits(source, motion, tracker)
        shift = _write(source, destination, motion, grid, tracker)
        warnings.append(f"{name}: the offset was moved, since the new coordinates do not fit at the old one.")
        if (grid.scales != layout.scales).any():
            warnings.append(f"{name}: the scale was coarsened to {grid.scales.max():g}, so that all points fit.")
    step = float((grid.scales * units).max())
    if shift > 1e-5 and step > 0.002 and (shift < 5 * step or step > 0.02):
        warnings.append(
            f"{name} stores coordinates in steps of {step * 1000:.3g} mm, which is coarse for a correction of up to "
            f"{shift * 1000:.0f} mm. Export it with a scale of 0.001 to keep all of the correction."
        )
    if layout.is_copc:
        warnings.append(f"{name} is written without its COPC index, which no longer fits the moved points.")
    return warnings


def write_unpacked(layout: LasLayout, destination: Path, tracker: Tracker) -> None:
    """LAZ without chunks as LAS."""
    front = _front(layout, None)
    with destination.open("wb") as file:
        file.write(front)
        for data in laz.decode_unchunked(layout):
            tracker.check()
            file.write(data)
        _copy_tail(LasFile(layout, None), file, front, tracker)
        file.seek(0)
        file.write(front)


def _would_be_garbled(source: LasFile, destination: Path, tracker: Tracker) -> bool:
    """Such waveform fields come through from LAZ to LAZ only if they are not decoded."""
    if source.layout.point_format < 9 or source.chunks is None or destination.suffix.lower() != ".laz":
        return False

    def has_channels(span: Span) -> bool:
        rows = source.rows(*span, layers_of(["scanner_channel"]))
        return bool(np.ptp(unpack_columns(source.layout.point_format, rows, ["scanner_channel"])["scanner_channel"]))

    return any(ordered_map(has_channels, source.blocks(BLOCK_POINTS), tracker))


def _write(source: LasFile, destination: Path, motion: _Motion, grid: _Grid, tracker: Tracker) -> float:
    """Returns the largest shift that a sample of the points showed."""
    layout = source.layout
    chunk_size = (source.chunks and source.chunks.fixed_size) or laz.USUAL_CHUNK
    compresses = destination.suffix.lower() == ".laz"
    description = laz.describe(layout.point_format, layout.point_size, chunk_size) if compresses else None

    splices = layers.can_splice(layout, source.chunks, description) and not motion.directions

    def convert(span: Span) -> _Block:
        rows = source.rows(*span, laz.MOVING | layers_of(motion.columns) if splices else laz.ALL)
        bounds, shift = _move_rows(layout, rows, motion, grid)
        data, table = _encode(source, span, rows, description, splices) if description else (rows.reshape(-1).data, [])
        return _Block(data, table, bounds, shift)

    front = _front(layout, description)
    table: list[tuple[int, int]] = []
    corners, shift = [], 0.0
    spans = _spans(layout.count, chunk_size)
    with destination.open("wb") as file, closing(_in_order(convert, spans, tracker)) as blocks:
        file.write(front + (bytes(8) if description else b""))
        for done, block in enumerate(blocks, 1):
            file.write(block.data)
            table += block.chunk_table
            corners += list(block.stored_bounds)
            shift = max(shift, block.largest_shift)
            tracker.report(done / len(spans))
        table_pointer = struct.pack("<q", file.tell()) if description else b""
        if description:
            file.write(laz.encode_table(description, table))
        _copy_tail(source, file, front, tracker)
        struct.pack_into("<6d", front, fields.SCALES, *grid.scales, *grid.offsets)
        if corners:
            bounds = np.array([np.max(corners, axis=0), np.min(corners, axis=0)]) * grid.scales + grid.offsets
            struct.pack_into("<6d", front, fields.BOUNDS, *bounds.T.ravel())
        file.seek(0)
        file.write(front + table_pointer)
    return shift


def _encode(source: LasFile, span: Span, rows: Ints, description: bytes, splices: bool) -> laz.Encoded:
    if splices and source.chunks:
        if spliced := layers.splice(source.layout, source.chunks, span[0], rows):
            return spliced
        rows[:, 12:] = source.rows(*span)[:, 12:]
    encoded = laz.encode(description, rows)
    if source.layout.point_format >= 9:
        laz.check_waveforms(source.layout, description, rows, encoded)
    return encoded


def _in_order(convert: Callable[[Span], _Block], spans: list[Span], tracker: Tracker) -> Generator[_Block, None, None]:
    """Small tiles come in thousands, and are not worth a thread each."""
    yield from ordered_map(convert, spans, tracker) if len(spans) > 1 else map(convert, spans)


def _spans(count: int, chunk_size: int) -> list[Span]:
    """Whole chunks of the output, and the same number of them for each core."""
    chunks, cores = max(1, BLOCK_POINTS // chunk_size), core_count()
    if chunk_size <= BLOCK_POINTS:
        chunks = min(-(-chunks // cores) * cores, 4 * chunks)
    return [(start, min(start + chunks * chunk_size, count)) for start in range(0, count, chunks * chunk_size)]


def _moved_parts(layout: LasLayout, rows: Ints, motion: _Motion) -> Iterator[tuple[Ints, Floats, float]]:
    """Each part of `rows`, its moved points in metres, and the largest shift in a sample of them."""
    for start in range(0, len(rows), BLOCK_POINTS):
        part = rows[start : start + BLOCK_POINTS]
        points = unpack(layout, part, motion.units, motion.columns)
        sample = slice(None, None, len(part) // 500 + 1)
        before = points.xyz[sample].copy()  # `move` may work in place
        moved = motion.move(points)
        yield part, moved, float(np.abs(moved[sample] - before).max())


def _move_rows(layout: LasLayout, rows: Ints, motion: _Motion, grid: _Grid) -> tuple[Floats, float]:
    """Change X, Y and Z in place. Returns their lowest and highest values, and the largest sampled shift."""
    origin, steps_per_metre = (grid.offsets * motion.units)[:, None], 1 / (grid.scales * motion.units)[:, None]
    low, high, largest_shift = np.full(3, np.inf), np.full(3, -np.inf), 0.0
    scratch = np.empty((3, CACHED_POINTS))
    for part, moved, shift in _moved_parts(layout, rows, motion):
        stored, largest_shift = stored_coordinates(part), max(largest_shift, shift)
        _turn_directions(layout, part, motion)
        for start in range(0, len(part), CACHED_POINTS):
            columns = moved[start : start + CACHED_POINTS].T
            steps = np.subtract(columns, origin, out=scratch[:, : columns.shape[1]])
            steps *= steps_per_metre
            np.rint(steps, out=steps)
            low, high = np.minimum(low, steps.min(axis=1)), np.maximum(high, steps.max(axis=1))
            if not np.isfinite([low, high]).all():
                raise FitError(f"The correction of {layout.path} is not a number at some points. Nothing was written.")
            if low.min() < -LARGEST_STORED - 1 or high.max() > LARGEST_STORED:
                raise _Overflow
            for axis in range(3):
                stored[axis, start : start + CACHED_POINTS] = steps[axis]
    return np.array([low, high]), largest_shift


def _turn_directions(layout: LasLayout, rows: Ints, motion: _Motion) -> None:
    if (turn := motion.turn) and motion.directions:
        time = unpack(layout, rows, motion.units, ()).time
        for direction in motion.directions:
            direction.turn(rows, lambda vectors: turn(vectors, time), motion.units)


def _grid_that_fits(source: LasFile, motion: _Motion, tracker: Tracker) -> _Grid:
    layout = source.layout

    def corners(span: Span) -> list[Floats]:
        parts = _moved_parts(layout, source.rows(*span, laz.COORDINATES | layers_of(motion.columns)), motion)
        return [corner for _, moved, _ in parts for corner in (moved.min(axis=0), moved.max(axis=0))]

    found = np.concatenate(list(ordered_map(corners, source.blocks(BLOCK_POINTS), tracker))) / motion.units
    low, high = found.min(axis=0), found.max(axis=0)
    scales = layout.scales * 10 ** np.ceil(np.log10(np.maximum((high - low) / layout.scales / 4.2e9, 1)))
    fits = np.maximum(high - layout.offsets, layout.offsets - low) / scales < LARGEST_STORED
    stride = scales * 1e6  # a whole number of steps, so that the coordinates stay on the same lattice
    centred = layout.offsets + np.round(((low + high) / 2 - layout.offsets) / stride) * stride
    return _Grid(scales, np.where(fits, layout.offsets, centred))


def _front(layout: LasLayout, description: bytes | None) -> bytearray:
    """All that comes before the points: without COPC's record, and with a LASzip record that fits the output."""
    original = layout.read(0, layout.points_at)
    compression = [] if description is None else [fields.RECORD_HEADER.pack(*LASZIP, len(description)) + description]
    records = []
    for record in layout.records:
        if (record.user, record.id) == LASZIP:
            records += compression
            compression = []
        elif record.user != b"copc":
            records.append(original[record.start : record.stop])
    records += compression
    padding = original[layout.records[-1].stop if layout.records else len(layout.header) :]
    front = bytearray(layout.header + b"".join(records) + padding)
    point_format = layout.point_format | (0x80 if description else 0)
    struct.pack_into("<IIB", front, fields.POINTS_AT, len(front), len(records), point_format)
    return front


def _copy_tail(source: LasFile, file: BinaryIO, front: bytearray, tracker: Tracker) -> None:
    """Copy what follows the points, but for COPC's hierarchy, and make the header point to the new places."""
    layout = source.layout
    start = layout.tail_at if layout.compressed else layout.points_at + layout.count * layout.point_size
    dropped = [record for record in layout.extended_records if record.user == b"copc"]
    kept = [record for record in layout.extended_records if record.user != b"copc"]
    growth = file.tell() - start

    def new_place(position: int) -> int:
        return position + growth - sum(record.stop - record.start for record in dropped if record.start < position)

    if layout.extended_records:
        struct.pack_into("<QI", front, fields.EXTENDED_AT, new_place(kept[0].start) if kept else 0, len(kept))
    if layout.version >= (1, 3) and start <= layout.field(fields.WAVEFORM_AT, "Q") <= layout.size:
        struct.pack_into("<Q", front, fields.WAVEFORM_AT, new_place(layout.field(fields.WAVEFORM_AT, "Q")))
    edges = [start, *(edge for record in dropped for edge in (record.start, record.stop)), layout.size]
    for first, stop in zip(edges[::2], edges[1::2], strict=True):
        for position in range(first, stop, COPY_BYTES):
            tracker.check()
            file.write(layout.read(position, min(position + COPY_BYTES, stop)))
