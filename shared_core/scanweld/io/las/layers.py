"""Recompressing only what moved. In point formats 6 to 10, a LAZ chunk holds each attribute in a layer of its own.

A chunk is its first point as it is, its count, the size of each layer, and the layers. The layer of X and Y also says
when time, scan angle or source change, so those three are decoded with it. No other layer depends on a coordinate, and
all of them are copied without being decoded.
"""

from __future__ import annotations

import struct

import numpy as np

from scanweld.arrays import Ints
from scanweld.io.las import laz
from scanweld.io.las.layout import POINT_SIZES, LasLayout

CORE_SIZE, CORE_LAYERS = POINT_SIZES[6], 9
MOVED_LAYERS = 2  # X and Y, then Z
WITNESS_LAYERS = (5, 7, 8)  # scan angle, source and time
FURTHER_LAYERS = {6: 0, 7: 1, 8: 2, 9: 1, 10: 3}  # of colour, infrared and waveform; each extra byte adds one more


def can_splice(layout: LasLayout, chunks: laz.Chunks | None, description: bytes | None) -> bool:
    """Whether the output, of `description`, has the same chunks and the same coding as the input."""
    if layout.point_format < 6 or chunks is None or description is None or chunks.fixed_size is None:
        return False
    return chunks.description[:4] == description[:4] and chunks.description[32:] == description[32:]


def splice(layout: LasLayout, chunks: laz.Chunks, start: int, rows: Ints) -> laz.Encoded | None:
    """The chunks from point `start` with the coordinates of `rows`, decoded for `laz.MOVING`. Spoils their intensity.

    None if the file's encoder saw changes elsewhere than ours does, so that its layers would not fit.
    """
    size = chunks.fixed_size or laz.USUAL_CHUNK
    moved = np.ascontiguousarray(rows[:, :CORE_SIZE])
    moved[:, 12:14].view("<u2")[:] = 0  # an intensity that happens to be decoded is not worth encoding
    core, table = laz.encode(laz.describe(6, CORE_SIZE, size), moved)
    edges = chunks.bytes[start // size :][: len(table) + 1].tolist()
    original = memoryview(layout.read(edges[0], edges[-1]))
    count = CORE_LAYERS + FURTHER_LAYERS[layout.point_format] + layout.point_size - POINT_SIZES[layout.point_format]
    spliced, at = [], 0
    for index, (_, length) in enumerate(table):
        new_head, new = _take_apart(core[at : at + length], CORE_SIZE, CORE_LAYERS)
        head, old = _take_apart(
            original[edges[index] - edges[0] : edges[index + 1] - edges[0]], layout.point_size, count
        )
        if any(new[layer] != old[layer] for layer in WITNESS_LAYERS):
            return None
        layers = new[:MOVED_LAYERS] + old[MOVED_LAYERS:]
        spliced.append(b"".join([new_head[:12], head[12:], struct.pack(f"<{count}I", *map(len, layers)), *layers]))
        at += length
    return memoryview(b"".join(spliced)), [(size, len(chunk)) for chunk in spliced]


def _take_apart(chunk: memoryview, point_size: int, count: int) -> tuple[bytes, list[bytes]]:
    """The first point with the count, and the layers."""
    edges = np.cumsum([point_size + 4 + 4 * count, *struct.unpack_from(f"<{count}I", chunk, point_size + 4)]).tolist()
    return bytes(chunk[: point_size + 4]), [bytes(chunk[edges[index] : edges[index + 1]]) for index in range(count)]
