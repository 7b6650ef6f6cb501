"""PLY, as text or binary. A mesh's faces and other elements are carried over as they are."""

from __future__ import annotations

import io
import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from scanweld.errors import InputError
from scanweld.io.files.paths import damaged, open_input
from scanweld.io.formats.contents import Contents, as_records, check_count, coordinate_type, from_records, plain_fields

_TYPES = {
    "char": "i1",
    "uchar": "u1",
    "short": "i2",
    "ushort": "u2",
    "int": "i4",
    "uint": "u4",
    "float": "f4",
    "double": "f8",
}
_ORDERS = {"ascii": "<", "binary_little_endian": "<", "binary_big_endian": ">"}
LONGEST_HEADER = 1_000_000


@dataclass(frozen=True)
class PlyForm:
    """The header's lines and the bytes before and after those of the vertices."""

    encoding: str = "binary_little_endian"
    lines_before: tuple[str, ...] = ()
    lines_after: tuple[str, ...] = ()
    before: bytes = b""
    after: bytes = b""
    order: tuple[str, ...] = ()
    single: bool = False
    count: int = 0


def read(path: Path) -> Contents:
    with open_input(path) as file:
        end = re.search(rb"^end_header[ \t]*(\r\n|\n|\r)", start := file.read(LONGEST_HEADER), re.M)
        if end is None:
            raise damaged(path, "its header has no end")
        lines = [line.strip() for line in start[: end.start()].decode("latin-1").split("\n")[1:] if line.strip()]
        try:
            encoding = next(line.split()[1] for line in lines if line.startswith("format"))
            lines = [line for line in lines if not line.startswith("format")]
            elements = _elements(lines, _ORDERS[encoding])
            vertex = next(index for index, element in enumerate(elements) if element[0] == "vertex")
        except (StopIteration, KeyError, IndexError, ValueError, TypeError):
            raise damaged(path, "its header does not describe vertices") from None
        _, count, kind, first_line = elements[vertex]
        if kind is None or (
            encoding != "ascii" and any(element[2] is None and element[1] for element in elements[:vertex])
        ):
            raise InputError(f"{path} has lists in or before its vertices, which are not read. Export it as a cloud.")
        if count * (2 * len(kind.names or ()) - 1 if encoding == "ascii" else kind.itemsize) > path.stat().st_size:
            raise damaged(path, f"its header claims {count:,} points, for which it is too small")
        check_count(path, count)
        file.seek(end.end())
        body = io.BytesIO(file.read())
    try:
        if encoding == "ascii":
            before = b"".join(body.readline() for element in elements[:vertex] for _ in range(element[1]))
            records = np.loadtxt((body.readline() for _ in range(count)), kind, ndmin=1) if count else np.empty(0, kind)
        else:
            before = body.read(sum(number * layout.itemsize for _, number, layout, _ in elements[:vertex] if layout))
            records = np.frombuffer(body.read(count * kind.itemsize), kind)
    except ValueError as error:
        raise damaged(path, f"its vertices cannot be read ({error})") from None
    after = body.read()
    if len(records) != count or (vertex == len(elements) - 1 and len(after.strip()) >= kind.itemsize):
        raise damaged(path, f"its header claims {count:,} points, but it holds another number")
    names = kind.names or ()
    points, fields = from_records(path, {name: records[name] for name in names})
    next_line = elements[vertex + 1][3] if vertex + 1 < len(elements) else len(lines)
    single = all(kind[name].itemsize == 4 for name in names if name.lower() == "x")
    form = PlyForm(encoding, tuple(lines[:first_line]), tuple(lines[next_line:]), before, after, names, single, count)
    return Contents(points, fields, form=form)


def _elements(lines: list[str], byte_order: str) -> list[tuple[str, int, np.dtype | None, int]]:
    """Each element's name, count, record type (None if it has lists) and line."""
    found: list[tuple[str, int, list[list[str]], int]] = []
    for index, words in enumerate(line.split() for line in lines):
        if words[0] == "element":
            if not words[2].isdigit():
                raise ValueError(words[2])
            found.append((words[1], int(words[2]), [], index))
        elif words[0] == "property":
            found[-1][2].append(words[1:])

    def record_type(properties: list[list[str]]) -> np.dtype | None:
        if any(words[0] == "list" for words in properties):
            return None
        return np.dtype(
            [(" ".join(name), byte_order + np.dtype(_TYPES.get(kind, kind)).str[1:]) for kind, *name in properties]
        )

    return [(name, count, record_type(properties), line) for name, count, properties, line in found]


def write(path: Path, contents: Contents) -> list[str]:
    form = contents.form if isinstance(contents.form, PlyForm) else PlyForm()
    if len(contents.points) != form.count:  # faces would point to the wrong vertices
        form = PlyForm(form.encoding, order=form.order, single=form.single)
    fields = {name: v.astype(float) if v.itemsize == 8 else v for name, v in plain_fields(contents.fields).items()}
    records = as_records(contents.points, fields, coordinate_type(contents.points, form.single), list(form.order))
    type_names = {code: name for name, code in _TYPES.items()}
    names = records.dtype.names or ()
    properties = [f"property {type_names[records.dtype[name].str[1:]]} {name}" for name in names]
    vertices = [f"element vertex {len(records)}", *properties]
    header = ["ply", f"format {form.encoding} 1.0", *form.lines_before, *vertices, *form.lines_after, "end_header\n"]
    with path.open("wb") as file:
        file.write("\n".join(header).encode("latin-1", errors="replace") + form.before)
        if form.encoding == "ascii":
            formats = [{"f4": "%.9g", "f8": "%.17g"}.get(records.dtype[name].str[1:], "%d") for name in names]
            np.savetxt(file, records, formats)
        else:
            file.write(records.astype(records.dtype.newbyteorder(_ORDERS[form.encoding]), copy=False).data)  # type: ignore[arg-type]
        file.write(form.after)
    return []
