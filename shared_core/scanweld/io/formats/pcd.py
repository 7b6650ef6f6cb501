"""The Point Cloud Library's PCD: ascii, binary and binary_compressed."""

from __future__ import annotations

import io
import struct
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
from scipy.spatial.transform import Rotation

from scanweld.arrays import Floats
from scanweld.geometry.rigid import transform
from scanweld.io.files.paths import damaged, open_input
from scanweld.io.formats.contents import Contents, as_records, check_count, coordinate_type, from_records, plain_fields
from scanweld.progress import SILENT, Tracker

LONGEST_HEADER = 100  # lines
BEST_COMPRESSION = 88  # LZF's longest copy is 264 bytes from 3


@dataclass(frozen=True)
class PcdForm:
    """`viewpoint` is x, y, z, qw, qx, qy, qz. An organised cloud is `height` rows of `width` points."""

    width: int = 0
    height: int = 1
    viewpoint: tuple[float, ...] = (0, 0, 0, 1, 0, 0, 0)
    order: tuple[str, ...] = ()
    single: bool = True

    def moved(self, matrix: Floats) -> PcdForm:
        w, x, y, z = self.viewpoint[3:] if any(self.viewpoint[3:]) else (1, 0, 0, 0)
        x, y, z, w = (Rotation.from_matrix(np.array(matrix[:3, :3])) * Rotation.from_quat([x, y, z, w])).as_quat()
        return replace(self, viewpoint=(*transform(matrix, np.array(self.viewpoint[:3])), w, x, y, z))


def read(path: Path, tracker: Tracker = SILENT) -> Contents:
    header: dict[str, list[str]] = {}
    with open_input(path) as file:
        for _ in range(LONGEST_HEADER):
            key, *words = file.readline(65_536).decode("latin-1").split() or [""]
            header[key.upper()] = words
            if "DATA" in header:
                break
        try:
            names = [name if name != "_" else f"_{index}" for index, name in enumerate(header["FIELDS"])]
            counts = [int(count) for count in header.get("COUNT", ["1"] * len(names))]
            types = [f"<{kind.lower()}{size}" for kind, size in zip(header["TYPE"], header["SIZE"], strict=True)]
            kind = np.dtype(
                [(name, t, (n,) if n != 1 else ()) for name, t, n in zip(names, types, counts, strict=True)]
            )
            height = int(header.get("HEIGHT", ["1"])[0])
            count = int(header["POINTS"][0]) if "POINTS" in header else int(header["WIDTH"][0]) * height
            viewpoint = tuple(float(word) for word in header.get("VIEWPOINT", ()))
            storage = header["DATA"][0].lower()
        except (KeyError, IndexError, ValueError, TypeError):
            raise damaged(path, "its header is incomplete") from None
        least_bytes = {"ascii": 2 * sum(counts) - 1, "binary": kind.itemsize}.get(
            storage, kind.itemsize / BEST_COMPRESSION
        )
        if not 0 <= count * least_bytes <= path.stat().st_size:
            raise damaged(path, f"its header claims {count:,} points, for which it is too small")
        check_count(path, count)
        body = file.read()
    try:
        records = _records(body, storage, kind, count, tracker) if count else np.empty(0, kind)
    except (ValueError, IndexError, struct.error) as error:
        raise damaged(path, f"its {count:,} points cannot be read ({error})") from None
    padding = [name for name, given in zip(names, header["FIELDS"], strict=True) if given == "_"]
    points, fields = from_records(path, {name: records[name] for name in names if name not in padding})
    single = all(kind[name].itemsize == 4 for name in names if name.lower() == "x")
    form = PcdForm(count // max(height, 1), height, order=tuple(names), single=single)
    return Contents(points, fields, form=replace(form, viewpoint=viewpoint) if len(viewpoint) == 7 else form)


def _records(body: bytes, storage: str, kind: np.dtype, count: int, tracker: Tracker) -> np.ndarray:
    if storage == "binary":
        return np.frombuffer(body, kind, count)
    if storage == "ascii":
        records = np.loadtxt(io.BytesIO(body), kind, ndmin=1)
        if len(records) != count:
            raise ValueError(f"it holds {len(records):,}")
        return records
    if storage != "binary_compressed":
        raise ValueError(f"{storage} is no known storage")
    packed, size = struct.unpack_from("<II", body)
    if size != count * kind.itemsize:
        raise ValueError("the sizes disagree")
    data, records, at = decompress_lzf(body[8 : 8 + packed], size, tracker), np.empty(count, kind), 0
    for name in kind.names or ():  # stored field by field
        records[name] = np.frombuffer(data, kind[name], count, at)
        at += count * kind[name].itemsize
    return records


def decompress_lzf(data: bytes, size: int, tracker: Tracker = SILENT) -> bytearray:
    """A control byte under 32 begins a literal run; any other begins a copy of earlier output."""
    out, at = bytearray(), 0
    while at < len(data) and len(out) <= size:
        tracker.check()
        pause = min(at + 200_000, len(data))
        while at < pause:
            control = data[at]
            if control < 32:
                out += data[at + 1 : at + control + 2]
                at += control + 2
                continue
            length = (control >> 5) + 2
            if length == 9:
                at += 1
                length += data[at]
            distance = ((control & 31) << 8) + data[at + 1] + 1
            at += 2
            start = len(out) - distance
            if start < 0:
                raise ValueError("a copy begins before the data")
            out += (
                out[start : start + length] if length <= distance else (out[start:] * (length // distance + 1))[:length]
            )
    if len(out) != size:
        raise ValueError("the compressed data have the wrong length")
    return out


def write(path: Path, contents: Contents) -> list[str]:
    """Always binary."""
    own = isinstance(contents.form, PcdForm)
    form = contents.form if isinstance(contents.form, PcdForm) else PcdForm()
    coordinates = coordinate_type(contents.points, form.single)
    records = as_records(
        contents.points, contents.fields if own else plain_fields(contents.fields), coordinates, list(form.order)
    )
    kinds = [records.dtype[name] for name in records.dtype.names or ()]
    organised = form.width * form.height == len(records)
    header: dict[str, Sequence[object]] = {
        "VERSION": [0.7],
        "FIELDS": ["_".join(name.split()) for name in records.dtype.names or ()],
        "SIZE": [kind.base.itemsize for kind in kinds],
        "TYPE": [kind.base.kind.upper() for kind in kinds],
        "COUNT": [kind.itemsize // kind.base.itemsize for kind in kinds],
        "WIDTH": [form.width if organised else len(records)],
        "HEIGHT": [form.height if organised else 1],
        "VIEWPOINT": [f"{value:.17g}" for value in form.viewpoint],
        "POINTS": [len(records)],
        "DATA": ["binary"],
    }
    lines = [
        "# .PCD v0.7 - Point Cloud Data file format",
        *(" ".join(map(str, [key, *words])) for key, words in header.items()),
    ]
    with path.open("wb") as file:
        file.write("\n".join([*lines, ""]).encode("latin-1", errors="replace"))
        file.write(records.data)
    if form.single and coordinates == "<f8":
        return ["The PCD file has 64-bit coordinates, since 32 bits would round them. Not every program reads those."]
    return []
