"""A GeoTIFF that is written tile by tile, in any order, and whose empty tiles take next to no room."""

from __future__ import annotations

import struct
import zlib
from typing import IO

import numpy as np
from pyproj import CRS

from scanweld.arrays import Floats
from scanweld.io.files.folder import MAP_MARK, MAP_MARK_AT
from scanweld.io.systems.crs import epsg_code, horizontal
from scanweld.io.systems.frame import Frame

Tile = tuple[int, int]
_Entry = tuple[int, np.ndarray]

_NO_DATA = {"uint8": 0, "float32": -9999}
_FIELD_TYPES = {"|S1": 2, "<u2": 3, "<u4": 4, "<f8": 12, "<u8": 16}
_LARGEST_CLASSIC = 2**32 - 2**29  # bytes, with room for the tables of tiles. Beyond, it is a BigTIFF.
_SMALLEST_OVERVIEW = 1024  # pixels
_IS_OVERVIEW, _WIDTH, _HEIGHT, _DESCRIPTION, _TILE_OFFSETS, _TILE_SIZES = 254, 256, 257, 270, 324, 325
_PIXEL_SCALE, _TIE_POINT, _GEO_KEYS, _GDAL_NO_DATA = 33550, 33922, 34735, 42113
_USER_DEFINED = 32767


class TiledTiff:
    """The tile (i, j) has its lowest corner at i and j times `side` pixels, and its rows run from the north.

    All empty tiles point at one block of no-data, which any reader of TIFF understands.
    """

    def __init__(self, file: IO[bytes], side: int, pixel: float, dtype: str) -> None:
        self._file, self._side, self._pixel, self._dtype = file, side, pixel, np.dtype(dtype).newbyteorder("<")
        self._no_data = _NO_DATA[dtype]
        self._blocks: dict[Tile, tuple[int, int]] = {}
        file.write(bytes(MAP_MARK_AT) + MAP_MARK)
        self._empty = self._append(self.pack(np.full((side, side), np.nan)))

    def pack(self, image: Floats) -> bytes:
        """NaN is no data. Safe on any thread."""
        values = np.rint(image) if self._dtype.kind == "u" else image
        return zlib.compress(np.where(np.isnan(image), self._no_data, values).astype(self._dtype).tobytes(), 3)

    def add(self, tile: Tile, packed: bytes) -> None:
        self._blocks[tile] = self._append(packed)

    def finish(self, low: Tile, high: Tile, frame: Frame, description: str) -> None:
        """Write the overviews and the directories, for the tiles from `low` to `high`."""
        width, height = ((high[axis] - low[axis] + 1) * self._side for axis in (0, 1))
        levels = [(width, height, {(i - low[0], high[1] - j): block for (i, j), block in self._blocks.items()})]
        while max(width, height) > _SMALLEST_OVERVIEW:
            width, height = -(-width // 2), -(-height // 2)
            levels.append((width, height, self._halved(levels[-1][2])))
        is_big = self._file.seek(0, 2) > _LARGEST_CLASSIC
        size = self._pixel / frame.horizontal_unit
        corner = [0, 0, 0, low[0] * self._side * size, (high[1] + 1) * self._side * size, 0]
        place = [
            (_PIXEL_SCALE, np.array([size, size, 0], "<f8")),
            (_TIE_POINT, np.array(corner, "<f8")),
            *_crs_entries(frame),
        ]
        following = 0
        for number, level in reversed(list(enumerate(levels))):
            own = [(_IS_OVERVIEW, np.array([1], "<u4"))] if number else [(_DESCRIPTION, _text(description)), *place]
            following = self._write_directory([*self._image_entries(*level, is_big), *own], following, is_big)
        self._file.seek(0)
        self._file.write(
            struct.pack("<2sHHHQ", b"II", 43, 8, 0, following) if is_big else struct.pack("<2sHI", b"II", 42, following)
        )

    def _append(self, data: bytes) -> tuple[int, int]:
        at = self._file.seek(0, 2)
        self._file.write(data + bytes(len(data) % 2))
        return at, len(data)

    def _halved(self, blocks: dict[Tile, tuple[int, int]]) -> dict[Tile, tuple[int, int]]:
        """The next overview, from the tiles in the file, by their column and row."""
        halved, half = {}, self._side // 2
        for column, row in sorted({(column // 2, row // 2) for column, row in blocks}):
            image = np.full((2, half, 2, half), np.nan)
            for down, right in np.ndindex(2, 2):
                if block := blocks.get((2 * column + right, 2 * row + down)):
                    self._file.seek(block[0])
                    stored = np.frombuffer(zlib.decompress(self._file.read(block[1])), self._dtype)
                    quarters = stored.reshape(half, 2, half, 2).transpose(1, 3, 0, 2).reshape(4, half, half)
                    known = quarters != self._no_data
                    count = known.sum(axis=0)
                    np.divide((quarters * known).sum(axis=0), count, out=image[down, :, right], where=count > 0)
            halved[column, row] = self._append(self.pack(image.reshape(self._side, self._side)))
        return halved

    def _image_entries(
        self, width: int, height: int, blocks: dict[Tile, tuple[int, int]], is_big: bool
    ) -> list[_Entry]:
        shape = -(-height // self._side), -(-width // self._side)
        offsets, sizes = (
            np.full(shape, self._empty[0], "<u8" if is_big else "<u4"),
            np.full(shape, self._empty[1], "<u4"),
        )
        for (column, row), block in blocks.items():
            offsets[row, column], sizes[row, column] = block
        shorts = {
            258: 8 * self._dtype.itemsize,  # bits for a sample
            259: 8,  # compressed by deflate
            262: 1,  # zero is black
            277: 1,  # samples in a pixel
            284: 1,  # one plane
            322: self._side,  # a tile's width
            323: self._side,  # and its height
            339: 3 if self._dtype.kind == "f" else 1,  # floating point, or unsigned
        }
        return [
            (_WIDTH, np.array([width], "<u4")),
            (_HEIGHT, np.array([height], "<u4")),
            *((tag, np.array([value], "<u2")) for tag, value in shorts.items()),
            (_TILE_OFFSETS, offsets),
            (_TILE_SIZES, sizes),
            (_GDAL_NO_DATA, _text(str(self._no_data))),
        ]

    def _write_directory(self, entries: list[_Entry], following: int, is_big: bool) -> int:
        word, room = ("Q", 8) if is_big else ("I", 4)
        rows = []
        for tag, values in sorted(entries, key=lambda entry: entry[0]):
            data = values.tobytes()
            held = data.ljust(room, b"\0") if len(data) <= room else struct.pack(f"<{word}", self._append(data)[0])
            rows.append(struct.pack(f"<HH{word}", tag, _FIELD_TYPES[values.dtype.str], values.size) + held)
        count = struct.pack("<Q" if is_big else "<H", len(rows))
        return self._append(b"".join([count, *rows, struct.pack(f"<{word}", following)]))[0]


def _text(text: str) -> np.ndarray:
    return np.frombuffer(text.encode("ascii", "replace") + b"\0", "S1")


def _crs_entries(frame: Frame) -> list[_Entry]:
    """A grid without an EPSG code goes in as ESRI's WKT, which GDAL reads."""
    if not frame.crs:
        return []
    model, pixel_is_area, grid, citation, texts = 1024, (1025, 0, 1, 1), 3072, 3073, 34737
    if code := epsg_code(frame.crs):
        keys, entries = [(model, 0, 1, 1), pixel_is_area, (grid, 0, 1, code)], []
    else:
        text = f"ESRI PE String = {horizontal(CRS(frame.crs)).to_wkt('WKT1_ESRI')}|"
        keys = [(model, 0, 1, _USER_DEFINED), pixel_is_area, (citation, texts, len(text), 0)]
        entries = [(texts, _text(text))]
    return [(_GEO_KEYS, np.array([(1, 1, 0, len(keys)), *keys], "<u2")), *entries]
