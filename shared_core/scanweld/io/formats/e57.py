"""E57 through libE57, from the `e57` extra. Its scans are read with their poses applied."""

from __future__ import annotations

import hashlib
import os
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from scanweld.arrays import Floats
from scanweld.errors import InputError, OutputError
from scanweld.geometry.rigid import transform
from scanweld.io.files.paths import damaged
from scanweld.io.formats.contents import Contents, Fields, check_count, fitted, plain_fields
from scanweld.io.formats.e57_poses import check_size, pose_matrix
from scanweld.io.systems.crs import frame_of, parse_crs
from scanweld.io.systems.frame import Frame
from scanweld.io.tables.columns import simplify
from scanweld.progress import SILENT, Tracker

BUFFER_POINTS = 500_000
COLOURS, FULL_COLOURS = ("red", "green", "blue"), (255, 65535)
CARTESIAN = ("cartesianX", "cartesianY", "cartesianZ")
SPHERICAL = ("sphericalRange", "sphericalAzimuth", "sphericalElevation")
_STATES = ("cartesianInvalidState", "sphericalInvalidState")
_ATTRIBUTES = {
    "intensity": "intensity",
    "colorRed": "red",
    "colorGreen": "green",
    "colorBlue": "blue",
    "rowIndex": "row",
    "columnIndex": "column",
    "returnIndex": "return_index",
    "returnCount": "return_count",
    "timeStamp": "gps_time",
}
NORMALS = {"nor:normalX": "nx", "nor:normalY": "ny", "nor:normalZ": "nz"}


def library(path: Path) -> Any:
    try:
        import pye57
    except ImportError:
        raise InputError(f"E57 files such as {path.name} need pye57. Run `pip install pye57`.") from None
    return pye57


def name_for_library(path: Path) -> bytes:
    """libE57 takes UTF-8 on Windows, and elsewhere the name's own bytes, which need not be UTF-8."""
    return os.fsencode(path)


@contextmanager
def open_file(path: Path) -> Iterator[Any]:
    check_size(path)
    pye57 = library(path)
    try:
        with pye57.E57(name_for_library(path)) as file:
            yield file
    except pye57.libe57.E57Exception as error:
        raise damaged(path, str(error).strip().splitlines()[0]) from None


def scans_with_points(path: Path) -> list[int]:
    with open_file(path) as file:
        return [index for index in range(file.scan_count) if file.get_header(index).point_count]


def read(path: Path, scan: int | None = None, tracker: Tracker = SILENT) -> Contents:
    """Points that the scanner marked as invalid are NaN. Of several scans, the fields that all have are kept."""
    chosen = scans_with_points(path) if scan is None else [scan]
    with open_file(path) as file:
        headers = [file.get_header(index) for index in chosen]
        if (count := sum(header.point_count for header in headers)) > 8 * path.stat().st_size:
            raise damaged(path, f"it claims {count:,} points, for which it is too small")
        check_count(path, count)
        scans = [_read_scan(path, file, header, tracker) for header in tracker.over(headers)]
        stated = file.root["coordinateMetadata"].value() if file.root.isDefined("coordinateMetadata") else ""
    crs = parse_crs(stated) if stated.strip() else None
    frame = frame_of(crs) if crs and crs.is_projected else Frame()
    if frame.horizontal_unit != 1 or frame.vertical_unit != 1:  # E57 is in metres, whatever its CRS says
        frame = Frame()
    if len(scans) == 1:
        return Contents(*scans[0][:2], frame, scanner=scans[0][2])
    if not scans:
        return Contents(np.empty((0, 3)))
    shared = [name for name in scans[0][1] if all(name in fields for _, fields, _ in scans)]
    fields = {name: np.concatenate([fields[name] for _, fields, _ in scans]) for name in shared}
    return Contents(np.concatenate([points for points, _, _ in scans]), fields, frame)


def _read_scan(path: Path, file: Any, header: Any, tracker: Tracker) -> tuple[Floats, Fields, Floats]:
    axes = CARTESIAN if set(CARTESIAN) <= set(header.point_fields) else SPHERICAL
    state = _STATES[axes is SPHERICAL]
    if not set(axes) <= set(header.point_fields):
        raise damaged(path, "a scan has no coordinates")
    names = [name for name in (*axes, state, *_ATTRIBUTES, *NORMALS) if name in header.point_fields]
    columns = {
        name: np.empty(header.point_count, float if name in (*axes, "timeStamp") else np.float32) for name in names
    }
    arrays, buffers = _buffers(library(path).libe57, file, names)
    reader, done = header.points.reader(buffers), 0
    try:
        while done < header.point_count and (count := reader.read()):
            tracker.check()
            for name in names:
                columns[name][done : done + count] = arrays[name][:count]
            done += count
    finally:
        reader.close()
    if done < header.point_count:
        raise damaged(path, f"a scan claims {header.point_count:,} points, but holds {done:,}")
    a, b, c = (columns[name] for name in axes)
    points = (
        np.c_[a, b, c]
        if axes is CARTESIAN
        else a[:, None] * np.c_[np.cos(c) * np.cos(b), np.cos(c) * np.sin(b), np.sin(c)]
    )
    points[~points.any(axis=1) | (columns.get(state, 0) != 0)] = np.nan
    pose = pose_of(header.node)
    fields = {ours: columns[name] for name, ours in (_ATTRIBUTES | NORMALS).items() if name in columns}
    fields |= _full_colours(header.node, {name: fields[name] for name in COLOURS if name in fields})
    if "gps_time" in fields and header.node.isDefined("acquisitionStart"):
        fields["gps_time"] += header.node["acquisitionStart"]["dateTimeValue"].value()
    return (
        transform(pose, points),
        Contents(points, fields).with_normals_turned(lambda normals: normals @ pose[:3, :3].T).fields,
        pose[:3, 3],
    )


def _full_colours(scan: Any, colours: Fields) -> Fields:
    """In 8 or 16 bits, whatever limits the scan states, such as 1 or 4095."""
    highest = max((float(np.nanmax(values, initial=0)) for values in colours.values()), default=0)
    limit = FULL_COLOURS[highest > FULL_COLOURS[0]]
    if scan.isDefined("colorLimits/colorRedMaximum"):
        node = scan["colorLimits"]["colorRedMaximum"]
        stated = node.scaledValue() if hasattr(node, "scaledValue") else node.value()
        limit = stated if 0 < stated >= highest else limit
    full = FULL_COLOURS[limit != FULL_COLOURS[0]]
    return {name: fitted(values * (full / limit), np.min_scalar_type(full)) for name, values in colours.items()}


def pose_of(scan: Any) -> Floats:
    """By name: writers differ in the order of the elements."""

    def part(name: str, keys: str) -> list[float] | None:
        defined = scan.isDefined("pose") and scan["pose"].isDefined(name)
        return [scan["pose"][name][key].value() for key in keys] if defined else None

    return pose_matrix(part("rotation", "xyzw"), part("translation", "xyz"))


def _buffers(libe57: Any, file: Any, names: list[str]) -> tuple[Fields, Any]:
    arrays = {name: np.empty(BUFFER_POINTS) for name in names}
    return arrays, buffers_for(libe57, file.image_file, arrays)


def buffers_for(libe57: Any, image_file: Any, arrays: Fields) -> Any:
    buffers = libe57.VectorSourceDestBuffer()
    for name, array in arrays.items():
        buffers.append(libe57.SourceDestBuffer(image_file, name, array, len(array), True, True))
    return buffers


def write(path: Path, contents: Contents) -> list[str]:
    """One scan, in metres, whose pose is the scanner's position if that is known."""
    libe57 = library(path).libe57
    points = contents.frame.to_metres(contents.points)
    valid = np.isfinite(points.sum(axis=1))
    origin = np.zeros(3) if contents.scanner is None else contents.frame.to_metres(contents.scanner)
    columns = dict(zip(CARTESIAN, np.where(valid[:, None], points - origin, 0).T, strict=True))
    columns[_STATES[0]] = np.where(valid, 0, 2)
    known = {simplify(ours): name for name, ours in _ATTRIBUTES.items()}
    known |= {name[0]: known[name] for name in COLOURS}
    fields = plain_fields(contents.fields)
    kept = {name: known[key] for name in fields if (key := simplify(name).removeprefix("scalar")) in known}
    columns |= {theirs: fields[name] for name, theirs in kept.items()}
    identity = hashlib.sha256(np.ascontiguousarray(points[:1000]).tobytes()).hexdigest()
    try:
        file = _NewFile(libe57, path, identity, contents.frame.crs if (contents.frame.units == 1).all() else None)
        try:
            file.add_scan(columns, origin)
        finally:
            file.image_file.close()
    except libe57.E57Exception as error:
        raise OutputError(
            f"Cannot write an E57 file in {path.parent}: {str(error).splitlines()[0]}. Free some space."
        ) from None
    lost = [name for name in fields if name not in kept]
    return [f"E57 has no place for {', '.join(lost)}. Write LAZ or PLY to keep all attributes."] if lost else []


class _NewFile:
    """pye57's own writer rounds to 32 bits and draws random identifiers."""

    def __init__(self, libe57: Any, path: Path, identity: str, crs: str | None) -> None:
        self._libe57, self._identity = libe57, identity
        self.image_file = libe57.ImageFile(name_for_library(path), "w")
        self.image_file.extensionsAdd("", libe57.E57_V1_0_URI)
        self._scans = libe57.VectorNode(self.image_file, True)
        root = {
            "formatName": "ASTM E57 3D Imaging Data File",
            "guid": self._guid(0),
            "versionMajor": 1,
            "versionMinor": 0,
        }
        for name, value in (root | {"coordinateMetadata": crs or "", "data3D": self._scans}).items():
            self.image_file.root().set(name, self._node(value))

    def _guid(self, half: int) -> str:
        return f"{{{uuid.UUID(self._identity[32 * half : 32 * half + 32])}}}"

    def _node(self, value: Any) -> Any:
        if isinstance(value, dict):
            structure = self._libe57.StructureNode(self.image_file)
            for name, item in value.items():
                structure.set(name, self._node(item))
            return structure
        kinds = {str: self._libe57.StringNode, int: self._libe57.IntegerNode, float: self._libe57.FloatNode}
        return kinds[type(value)](self.image_file, value) if type(value) in kinds else value

    def add_scan(self, columns: Fields, origin: Floats) -> None:
        libe57, prototype = self._libe57, dict[str, Any]()
        colours = [name for name in columns if name.startswith("color")]
        full = FULL_COLOURS[any(np.nanmax(columns[name], initial=0) > FULL_COLOURS[0] for name in colours)]
        for name, values in columns.items():
            low, high = int(np.nanmin(values, initial=0)), max(int(np.nanmax(values, initial=0)), 2)
            is_real = name in (*CARTESIAN, "intensity", "timeStamp") or (values % 1).any()
            high = max(high, full) if name in colours else high
            prototype[name] = 0.0 if is_real else libe57.IntegerNode(self.image_file, 0, low, high)
        limits: dict[str, dict[str, float]] = {}
        if colours:
            limits["colorLimits"] = {
                name + end: value for name in colours for end, value in (("Minimum", 0), ("Maximum", full))
            }
        if len(known := columns.get("intensity", origin[:0])) and np.isfinite(known).any():
            ends = float(np.nanmin(known)), float(np.nanmax(known))
            limits["intensityLimits"] = dict(zip(("intensityMinimum", "intensityMaximum"), ends, strict=True))
        points = libe57.CompressedVectorNode(
            self.image_file, self._node(prototype), libe57.VectorNode(self.image_file, True)
        )
        pose = {
            "rotation": {"w": 1.0, "x": 0.0, "y": 0.0, "z": 0.0},
            "translation": dict(zip("xyz", origin.tolist(), strict=True)),
        }
        self._scans.append(self._node({"guid": self._guid(1), "pose": pose, **limits, "points": points}))
        arrays, buffers = _buffers(libe57, self, list(columns))
        writer, total = points.writer(buffers), len(columns[CARTESIAN[0]])
        for start in range(0, total, BUFFER_POINTS):
            count = min(BUFFER_POINTS, total - start)
            for name, values in columns.items():
                arrays[name][:count] = values[start : start + count]
            writer.write(count)
        writer.close()
