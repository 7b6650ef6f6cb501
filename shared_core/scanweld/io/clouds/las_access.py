"""Any LAS, LAZ or pipeline as a file that can be read here: what needs PDAL goes through a temporary LAS file."""

from __future__ import annotations

import secrets
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np

from scanweld.arrays import Floats
from scanweld.errors import InputError
from scanweld.io.files.paths import read_start
from scanweld.io.las import laz
from scanweld.io.las.layout import read_layout
from scanweld.io.las.reader import LasFile
from scanweld.io.las.rewrite import write_unpacked
from scanweld.io.pdal import runner as pdal
from scanweld.io.pdal.pipelines import convert_to_las
from scanweld.progress import Tracker


class Scratch:
    """A temporary folder that is made when it is first needed, and removed at the end of the `with` block."""

    def __init__(self) -> None:
        self._folder: tempfile.TemporaryDirectory[str] | None = None

    def new_file(self, suffix: str = ".las") -> Path:
        self._folder = self._folder or tempfile.TemporaryDirectory(prefix="scanweld-", ignore_cleanup_errors=True)
        return Path(self._folder.name, secrets.token_hex(6) + suffix)

    def __enter__(self) -> Scratch:
        return self

    def __exit__(self, *error: object) -> None:
        if self._folder:
            self._folder.cleanup()


def open_las(path: Path, scratch: Scratch, tracker: Tracker) -> LasFile:
    """`path` is LAS, LAZ or a pipeline."""
    if read_start(path, 4) == b"LASF":
        layout = read_layout(path)
        if laz.has_lazrs() and laz.is_unchunked(layout):
            write_unpacked(layout, unpacked := scratch.new_file(), tracker)
            return LasFile.open(unpacked)
        if laz.has_lazrs() or not layout.compressed:
            return LasFile.open(path)
        _require_pdal(path)
    converted = scratch.new_file()
    convert_to_las(path, converted, tracker)
    return LasFile.open(converted)


@contextmanager
def writable(destination: Path, tracker: Tracker) -> Iterator[Path]:
    """Where to write LAS or LAZ so that it ends up in `destination`."""
    if destination.suffix.lower() != ".laz" or laz.has_lazrs():
        yield destination
        return
    _require_pdal("Writing LAZ")
    with Scratch() as scratch:
        plain = scratch.new_file()
        yield plain
        convert_to_las(plain, destination, tracker)


def _require_pdal(subject: object) -> None:
    if not pdal.has_pdal():
        raise InputError(
            f"{subject} needs lazrs or PDAL, and neither was found. Run `pip install lazrs`. {pdal.HOW_TO_GET}"
        )


def trusted_bounds(file: LasFile) -> Floats:
    """The header's bounds in file coordinates, or a sample's if they do not even hold the first point."""
    layout = file.layout
    if not layout.count:
        return np.zeros((2, 3))
    at = layout.points_at + (8 if layout.compressed else 0)  # a LAZ chunk begins with a plain point
    first = np.frombuffer(layout.read(at, at + 12), "<i4") * layout.scales + layout.offsets
    low, high = layout.bounds
    if np.isfinite(layout.bounds).all() and ((low - 1 <= first) & (first <= high + 1)).all():
        return layout.bounds
    points = sampled_points(file)
    return np.array([points.min(axis=0), points.max(axis=0)])


def sampled_points(file: LasFile) -> Floats:
    """About ten blocks from all over the file, in its coordinates."""
    blocks = file.blocks(laz.USUAL_CHUNK)
    return np.concatenate([file.read(*block, np.ones(3)).xyz for block in blocks[:: len(blocks) // 10 + 1]])
