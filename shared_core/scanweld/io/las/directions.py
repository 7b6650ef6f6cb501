"""The directions in a LAS point, which turn with it: normals in extra bytes, and the line of a waveform."""

from __future__ import annotations

import struct
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from scanweld.arrays import Floats, Ints
from scanweld.io.formats.contents import direction_names, fitted
from scanweld.io.las.layout import POINT_SIZES, WAVEFORM_FORMATS, LasLayout
from scanweld.io.tables.columns import simplify

DESCRIPTOR = struct.Struct("<2xBB32s76x3d3d32x")  # type, options, name, scales and offsets
HAS_SCALE, HAS_OFFSET = 0x08, 0x10
_TYPES = ("u1", "i1", "<u2", "<i2", "<u4", "<i4", "<u8", "<i8", "<f4", "<f8")  # 11 to 30 are pairs and triples of these


@dataclass(frozen=True)
class Component:
    """A number at byte `at` of a point."""

    at: int
    dtype: str
    scale: float = 1.0
    offset: float = 0.0

    def stored_in(self, rows: Ints) -> np.ndarray:
        return rows[:, self.at : self.at + np.dtype(self.dtype).itemsize].view(self.dtype)[:, 0]


@dataclass(frozen=True)
class Direction:
    """A waveform's line is `in_file_units`, which may differ between heights and plan."""

    components: tuple[Component, ...]
    in_file_units: bool = False

    def turn(self, rows: Ints, turn: Callable[[Floats], Floats], units: Floats) -> None:
        size = units if self.in_file_units else 1.0
        with np.errstate(invalid="ignore", over="ignore"):
            old = np.stack([part.stored_in(rows) * part.scale + part.offset for part in self.components], axis=1)
            new = turn(np.nan_to_num(old.astype(float) * size)) / size
            known = (np.abs(old) < 1e30).all(axis=1) & old.any(axis=1)
            known &= (old != old[:, :1]).any(axis=1) | (np.abs(old[:, 0]) < 1)  # not a mark for none, such as -9999
            for part, values in zip(self.components, new[known].T, strict=True):
                part.stored_in(rows)[known] = fitted((values - part.offset) / part.scale, np.dtype(part.dtype))


def directions_of(layout: LasLayout) -> list[Direction]:
    found, at = [], POINT_SIZES[layout.point_format]
    if layout.point_format in WAVEFORM_FORMATS:  # the last three numbers of the standard point
        found.append(Direction(tuple(Component(at - 12 + 4 * axis, "<f4") for axis in range(3)), in_file_units=True))
    data, components = layout.data_of(b"LASF_Spec", 4) or b"", {}
    for kind, options, label, *numbers in DESCRIPTOR.iter_unpack(
        data[: len(data) // DESCRIPTOR.size * DESCRIPTOR.size]
    ):
        if not 0 < kind <= 3 * len(_TYPES):
            at += options  # which for unnamed bytes is their number
            continue
        name, (more, index) = label.split(b"\0")[0].decode("latin-1"), divmod(kind - 1, len(_TYPES))
        for axis in range(more + 1):
            scale = numbers[axis] if options & HAS_SCALE else 1.0
            part = Component(at, _TYPES[index], scale, numbers[3 + axis] if options & HAS_OFFSET else 0.0)
            at += np.dtype(part.dtype).itemsize
            is_signed = part.dtype[-2] != "u" or part.offset < 0
            if at <= layout.point_size and is_signed and np.isfinite(scale + part.offset) and scale:
                components[simplify(name).removesuffix("s") + "xyz"[axis] if more == 2 else name] = part
    return found + [Direction(tuple(components[name] for name in names)) for names in direction_names(components)]
