"""A copy of an E57 file in which each point has moved on its own. Scans, images and all other fields stay."""

from __future__ import annotations

from pathlib import Path
from typing import Any

import numpy as np

from scanweld.arrays import Floats
from scanweld.errors import InputError, OutputError
from scanweld.io.formats import e57
from scanweld.io.formats.contents import Contents, Fields
from scanweld.progress import Tracker

BLOB_BYTES = 1 << 24


def write_points_moved(source: Path, destination: Path, moved: Contents, tracker: Tracker) -> list[str]:
    """`moved` is what `e57.read` gave, with other points and normals. Returns warnings."""
    libe57 = e57.library(source).libe57
    with e57.open_file(source) as file:
        try:
            target = libe57.ImageFile(e57.name_for_library(destination), "w")
            try:
                _Copier(source, libe57, file, target, tracker).copy(moved)
            finally:
                target.close()
        except libe57.E57Exception as error:
            cause = str(error).strip().splitlines()[0]
            raise OutputError(f"Cannot copy {source} to {destination.parent}: {cause}. Free some space.") from None
        images = file.root["images2D"] if file.root.isDefined("images2D") else ()
        has_poses = any(images[index].isDefined("pose") for index in range(len(images)))
    return [f"The images in {source.name} keep their poses, while the points have moved."] * has_poses


class _Copier:
    """libE57 takes data only once their node hangs in the tree, so they wait in `_blobs` and `_vectors`."""

    def __init__(self, path: Path, libe57: Any, file: Any, target: Any, tracker: Tracker) -> None:
        self._path, self._lib, self._file, self._target, self._tracker = path, libe57, file, target, tracker
        self._blobs: list[tuple[Any, Any]] = []
        self._vectors: list[tuple[Any, Any]] = []
        self._new_columns: dict[str, Fields] = {}
        self._new_numbers: dict[str, float] = {}

    def copy(self, moved: Contents) -> None:
        old, start = self._file.image_file, 0
        self._target.extensionsAdd("", self._lib.E57_V1_0_URI)
        for index in range(old.extensionsCount()):
            if old.extensionsPrefix(index):
                self._target.extensionsAdd(old.extensionsPrefix(index), old.extensionsUri(index))
        for header in map(self._file.get_header, range(self._file.scan_count)):
            rows = slice(start, start := start + header.point_count)
            self._plan_scan(header, moved.points[rows], {name: values[rows] for name, values in moved.fields.items()})
        for child in self._children(self._file.root):
            self._target.root().set(child.elementName(), self._node(child))
        for pair in self._blobs:
            self._copy_blob(*pair)
        for pair in self._vectors:
            self._copy_vector(*pair)

    def _plan_scan(self, header: Any, points: Floats, fields: Fields) -> None:
        pose, scan = e57.pose_of(header.node), header.node.pathName()
        local = (points - pose[:3, 3]) @ pose[:3, :3]
        x, y, z = local.T
        polar = np.linalg.norm(local, axis=1), np.arctan2(y, x), np.arctan2(z, np.hypot(x, y))
        columns = dict(zip((*e57.CARTESIAN, *e57.SPHERICAL), (x, y, z, *polar), strict=True))
        if all(name in fields for name in e57.NORMALS.values()):
            normals = np.stack([fields[name] for name in e57.NORMALS.values()], axis=1) @ pose[:3, :3]
            columns |= dict(zip(e57.NORMALS, normals.T, strict=True))
        self._new_columns[f"{scan}/points"] = {name: columns[name] for name in header.point_fields if name in columns}
        if np.isfinite(x).any():
            names = [f"cartesianBounds/{axis}" for axis in "xyz"] + ["sphericalBounds/range"]
            for name, values in zip(names, (x, y, z, polar[0]), strict=True):
                self._new_numbers[f"{scan}/{name}Minimum"] = float(np.nanmin(values))
                self._new_numbers[f"{scan}/{name}Maximum"] = float(np.nanmax(values))

    def _children(self, node: Any) -> list[Any]:
        return [node[index] for index in range(node.childCount())]

    def _node(self, node: Any, free: Fields | None = None) -> Any:
        """Children named in `free` become numbers without limits, which moved points might pass."""
        lib, target = self._lib, self._target
        if node.pathName() in self._new_numbers:
            return lib.FloatNode(target, self._new_numbers[node.pathName()])
        if isinstance(node, lib.FloatNode):
            value = min(max(node.value(), node.minimum()), node.maximum())
            return lib.FloatNode(target, value, node.precision(), node.minimum(), node.maximum())
        if isinstance(node, lib.IntegerNode):
            return lib.IntegerNode(target, node.value(), node.minimum(), node.maximum())
        if isinstance(node, lib.ScaledIntegerNode):
            limits = node.minimum(), node.maximum()
            return lib.ScaledIntegerNode(target, node.rawValue(), *limits, node.scale(), node.offset())
        if isinstance(node, lib.StringNode):
            return lib.StringNode(target, node.value())
        if isinstance(node, lib.BlobNode):
            self._blobs.append((node, copy := lib.BlobNode(target, node.byteCount())))
        elif isinstance(node, lib.CompressedVectorNode):
            prototype = self._node(lib.StructureNode(node.prototype()), self._new_columns.get(node.pathName()))
            copy = lib.CompressedVectorNode(target, prototype, lib.VectorNode(target, True))
            self._vectors.append((node, copy))
        elif isinstance(node, lib.VectorNode):
            copy = lib.VectorNode(target, True)
            for child in self._children(node):
                copy.append(self._node(child))
        else:
            copy = lib.StructureNode(target)
            for child in self._children(node):
                is_free = child.elementName() in (free or ())
                copy.set(child.elementName(), lib.FloatNode(target, 0.0) if is_free else self._node(child))
        return copy

    def _copy_blob(self, old: Any, new: Any) -> None:
        for start in range(0, old.byteCount(), BLOB_BYTES):
            data = np.empty(min(BLOB_BYTES, old.byteCount() - start), np.uint8)
            old.read(data, start, len(data))
            new.write(data, start, len(data))

    def _copy_vector(self, old: Any, new: Any) -> None:
        fields, changed = (
            self._children(self._lib.StructureNode(old.prototype())),
            self._new_columns.get(old.pathName(), {}),
        )
        numbers = self._lib.FloatNode, self._lib.IntegerNode, self._lib.ScaledIntegerNode
        if other := [field.elementName() for field in fields if not isinstance(field, numbers)]:
            raise InputError(f"{self._path} has the field {other[0]}, which cannot be copied. Export it as LAZ.")
        arrays = {
            field.elementName(): np.empty(
                e57.BUFFER_POINTS,
                "q" if isinstance(field, self._lib.IntegerNode) and field.elementName() not in changed else "d",
            )
            for field in fields
        }
        writer, done = new.writer(e57.buffers_for(self._lib, self._target, arrays)), 0
        try:
            if old.childCount():
                reader = old.reader(e57.buffers_for(self._lib, self._file.image_file, arrays))
                try:
                    while count := reader.read():
                        self._tracker.check()
                        for name, values in changed.items():
                            part = values[done : done + count]
                            np.copyto(arrays[name][:count], part, where=np.isfinite(part))
                        writer.write(count)
                        done += count
                finally:
                    reader.close()
        finally:
            writer.close()
