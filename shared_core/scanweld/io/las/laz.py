"""LAZ chunks to points and back, with lazrs.

lazrs uses every core but holds the GIL meanwhile, so it gets many chunks a call, and never a Python file to write to:
it would turn a full disk or Ctrl-C into an error of its own.
"""

from __future__ import annotations

import io
import struct
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import reduce
from importlib.util import find_spec
from operator import or_
from pathlib import Path

import numpy as np

from scanweld.arrays import Ints
from scanweld.errors import InputError, OutputError
from scanweld.io.files.paths import damaged, open_input
from scanweld.io.las.layout import LASZIP, MOST_POINTS_PER_BYTE, POINT_SIZES, LasLayout

USUAL_CHUNK = 50_000
VARIABLE_CHUNKS = 0xFFFFFFFF
WAVEFORM_ITEM = 9
POINTWISE = 1


Encoded = tuple[memoryview, list[tuple[int, int]]]
"""Compressed chunks, and the number of points and bytes in each."""


Layers = frozenset[str]
"""Which layers to decode, by lazrs's names. X and Y always are; the attributes in other layers are undefined."""

COORDINATES: Layers = frozenset({"Z", "GPS_TIME"})
MOVING: Layers = COORDINATES | {"SCAN_ANGLE", "POINT_SOURCE_ID"}
ALL: Layers = frozenset({"ALL"})


def has_lazrs() -> bool:
    return find_spec("lazrs") is not None


@dataclass(frozen=True, eq=False)
class Chunks:
    """The first point and the first byte of each chunk, and of what follows the last."""

    description: bytes
    points: Ints
    bytes: Ints

    @property
    def fixed_size(self) -> int | None:
        size = struct.unpack_from("<I", self.description, 12)[0]
        return None if size in (0, VARIABLE_CHUNKS) else size


def is_unchunked(layout: LasLayout) -> bool:
    """As LASzip wrote it before version 2. It can only be decoded from its start."""
    return layout.compressed and (layout.data_of(*LASZIP) or b"")[:2] == struct.pack("<H", POINTWISE)


def decode_unchunked(layout: LasLayout) -> Iterator[bytearray]:
    import lazrs

    description = layout.data_of(*LASZIP) or b""
    with layout.path.open("rb") as file, _decoding(layout.path):
        if lazrs.LazVlr(description).item_size() != layout.point_size:
            raise damaged(layout.path, "its compression does not fit its points")
        file.seek(layout.points_at)
        decoder = lazrs.LasZipDecompressor(file, description)
        for start in range(0, layout.count, USUAL_CHUNK):
            data = bytearray(min(USUAL_CHUNK, layout.count - start) * layout.point_size)
            decoder.decompress_many(data)
            yield data


def read_chunks(layout: LasLayout) -> Chunks:
    import lazrs

    path, description = layout.path, layout.data_of(*LASZIP)
    if description is None or len(description) < 34:
        raise damaged(path, "it is marked as compressed, but does not say how")
    first = layout.points_at + 8
    if not layout.count and layout.tail_at - first < 8 + layout.point_size + 64:
        return Chunks(description, np.zeros(1, np.int64), np.array([first]))
    if struct.unpack_from("<H", description)[0] < 2:
        raise damaged(path, "it is marked as compressed, but has no chunks")
    (table_at,) = struct.unpack("<q", layout.read(layout.points_at, first))
    if table_at == -1:  # written to a stream
        (table_at,) = struct.unpack("<q", layout.read(layout.size - 8, layout.size))
    if not first < table_at <= layout.size - 8:
        raise damaged(path, "the table of its compressed chunks is missing")
    if struct.unpack("<4xI", layout.read(table_at, table_at + 8))[0] > (table_at - first) // 4:
        raise damaged(path, "the table of its compressed chunks is wrong")
    with open_input(path) as file, _decoding(path):
        codec = lazrs.LazVlr(description)
        file.seek(layout.points_at)
        table = np.array(lazrs.read_chunk_table(file, codec), float).clip(max=2**40).astype(np.int64).reshape(-1, 2)
    points, ends = np.r_[0, np.cumsum(table[:, 0])], np.r_[first, first + np.cumsum(table[:, 1])]
    if codec.item_size() != layout.point_size or ends[-1] > table_at:
        raise damaged(path, "the table of its compressed chunks is wrong")
    holding = np.flatnonzero((table[:, 0] > 0) & (table[:, 1] >= layout.point_size))
    chunks = Chunks(description, np.r_[points[holding], layout.count], np.r_[ends[holding], ends[-1]])
    _check_count(layout, chunks, int(table[holding[-1], 0]) if len(holding) else 0)
    return chunks


def _check_count(layout: LasLayout, chunks: Chunks, room_in_last: int) -> None:
    counts = np.diff(chunks.points)
    fits = (
        len(counts)
        and 0 < counts[-1] <= room_in_last
        and (counts <= np.diff(chunks.bytes) * MOST_POINTS_PER_BYTE).all()
    )
    if fits and layout.point_format >= 6:  # these chunks state their count, after one plain point
        at = int(chunks.bytes[-2]) + layout.point_size
        fits = struct.unpack("<I", layout.read(at, at + 4))[0] == counts[-1]
    if not fits:
        raise damaged(layout.path, f"its header claims {layout.count:,} points, but its chunks hold another number")


def decode(layout: LasLayout, chunks: Chunks, start: int, stop: int, wanted: Layers) -> Ints:
    """The bytes of some points, a row each."""
    import lazrs

    first = int(np.searchsorted(chunks.points, start, side="right")) - 1
    last = int(np.searchsorted(chunks.points, stop))
    counts = np.diff(np.minimum(chunks.points[first : last + 1], stop))
    table = list(zip(counts.tolist(), np.diff(chunks.bytes[first : last + 1]).tolist(), strict=True))
    data = layout.read(int(chunks.bytes[first]), int(chunks.bytes[last]))
    rows = np.empty((counts.sum(), layout.point_size), np.uint8)
    selection = lazrs.DecompressionSelection(
        reduce(or_, (getattr(lazrs, f"SELECTIVE_DECOMPRESS_{name}") for name in wanted))
    )
    with _decoding(layout.path):
        lazrs.decompress_points_with_chunk_table(data, chunks.description, rows.reshape(-1), table, selection)
    return rows[start - chunks.points[first] :]


@contextmanager
def _decoding(path: Path) -> Iterator[None]:
    try:
        yield
    except BaseException as error:  # a Rust panic is no Exception, and its class cannot be imported
        if type(error).__name__ not in ("LazrsError", "PanicException"):
            raise
        if "not supported" in str(error):
            raise InputError(
                f"{path} cannot be decompressed: {error}. Update lazrs, or unpack it with LASzip."
            ) from None
        raise damaged(path, f"its points cannot be decompressed ({error})") from None


def describe(point_format: int, point_size: int, chunk_size: int) -> bytes:
    """The data of the LASzip record for such points."""
    import lazrs

    extra_bytes = point_size - POINT_SIZES[point_format]
    description = bytearray(lazrs.LazVlr.new_for_compression(point_format, extra_bytes).record_data())
    struct.pack_into("<I", description, 12, chunk_size)
    for item in range(34, len(description), 6):  # each is a type, a size and a version
        if description[item] == WAVEFORM_ITEM:
            description[item + 4] = 1  # the only one that LASzip reads; lazrs would write 2
    return bytes(description)


def encode(description: bytes, rows: Ints) -> Encoded:
    """Compress points that begin at a chunk's start."""
    import lazrs

    codec = lazrs.LazVlr(description)
    stream = lazrs.compress_points(codec, rows.reshape(-1), len(rows) > codec.chunk_size())
    table = lazrs.read_chunk_table(io.BytesIO(stream), codec)[: -(-len(rows) // codec.chunk_size())]
    return memoryview(stream)[8 : 8 + sum(size for _, size in table)], table


def check_waveforms(layout: LasLayout, description: bytes, rows: Ints, encoded: Encoded) -> None:
    """lazrs 0.8 garbles the waveform fields of formats 9 and 10 where the scanner channel changes."""
    import lazrs

    data, table = encoded
    counts = np.diff(np.minimum(np.cumsum([0, *(count for count, _ in table)]), len(rows))).tolist()
    again = np.empty_like(rows)
    sizes = [size for _, size in table]
    lazrs.decompress_points_with_chunk_table(
        bytes(data), description, again.reshape(-1), list(zip(counts, sizes, strict=True))
    )
    if not np.array_equal(again, rows):
        raise OutputError(
            f"lazrs cannot compress the waveform fields of {layout.path} without loss. Write LAS instead."
        )


def encode_table(description: bytes, table: list[tuple[int, int]]) -> bytes:
    import lazrs

    stream = io.BytesIO()
    lazrs.write_chunk_table(stream, table, lazrs.LazVlr(description))
    return stream.getvalue()
