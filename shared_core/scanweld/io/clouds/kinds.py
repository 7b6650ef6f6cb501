"""Which format a cloud file has, and the formats that are read and written whole."""

from __future__ import annotations

import re
from pathlib import Path

from scanweld.errors import InputError
from scanweld.io.files.paths import read_start
from scanweld.io.files.text import is_text, not_text
from scanweld.io.formats import e57, pcd, ply, ptx, text
from scanweld.io.formats.contents import Contents, lost_words
from scanweld.io.pdal.pipelines import files_read, is_pipeline, read_stages
from scanweld.progress import Tracker
from scanweld.settings.inputs import InputSettings

LAS_SUFFIXES = (".las", ".laz")
WRITTEN_SUFFIXES = (*LAS_SUFFIXES, ".ply", ".pcd", ".e57", ".ptx", *text.SUFFIXES)
STREAMED = ("LAS", "PDAL pipeline")
WITH_SCANS = {"E57": e57, "PTX": ptx}


def cloud_format(path: Path) -> str:
    """By content: LAS (also for LAZ), PDAL pipeline, PLY, PCD, E57, PTX or text."""
    start = read_start(path)
    for name, signature in (("LAS", rb"LASF"), ("PLY", rb"ply\s"), ("E57", rb"ASTM-E57")):
        if re.match(signature, start):
            return name
    if re.match(rb"(#[^\n]*\n|\s)*(VERSION[^\n]*\n\s*)?FIELDS ", start):
        return "PCD"
    if ptx.is_ptx(start):
        return "PTX"
    if path.suffix.lower() in WRITTEN_SUFFIXES and path.suffix.lower() not in text.SUFFIXES:
        raise InputError(
            f"{path} is not the {path.suffix[1:].upper()} file that its name says. Copy or export it again."
        )
    if not is_text(start):
        raise not_text(path, start, "a LAS, LAZ, E57, PLY, PCD, PTX or text cloud, nor a PDAL pipeline that reads one")
    return "PDAL pipeline" if is_pipeline(start) or path.suffix.lower() == ".json" else "text"


def with_files_read(path: Path) -> list[Path]:
    """A cloud's path and, for a pipeline, the files that it reads: all that no output may replace."""
    return [path, *(files_read(read_stages(path)) if cloud_format(path) == "PDAL pipeline" else [])]


def output_name(path: Path) -> str:
    """The name for a moved copy of a cloud: its own, unless that would promise a format that is not written."""
    name = re.sub(r"\.copc(?=\.laz$)", "", path.name, flags=re.I)
    kind = cloud_format(path)
    if path.suffix.lower() in (LAS_SUFFIXES if kind in STREAMED else WRITTEN_SUFFIXES):
        return name
    return path.stem + ".laz" if kind == "PDAL pipeline" else name + {"text": ".txt"}.get(kind, "." + kind.lower())


def check_output(destination: Path) -> None:
    if destination.suffix.lower() not in WRITTEN_SUFFIXES:
        raise InputError(
            f"A cloud cannot be written as {destination.suffix!r}. End its name in {', '.join(WRITTEN_SUFFIXES)}."
        )


def scans_in(path: Path) -> list[int]:
    """The scans that have points, in a format that holds several."""
    kind = cloud_format(path)
    return WITH_SCANS[kind].scans_with_points(path) if kind in WITH_SCANS else []


def read_contents(path: Path, inputs: InputSettings, tracker: Tracker, scan: int | None = None) -> Contents:
    """Read a format that is not streamed."""
    kind = cloud_format(path)
    try:
        if kind in WITH_SCANS:
            return WITH_SCANS[kind].read(path, scan, tracker)
        return (
            ply.read(path)
            if kind == "PLY"
            else pcd.read(path, tracker)
            if kind == "PCD"
            else text.read(path, inputs, tracker)
        )
    except MemoryError:
        raise InputError(f"{path} does not fit in memory. Crop or thin it, for example with a PDAL pipeline.") from None


def write_contents(destination: Path, contents: Contents, tracker: Tracker) -> list[str]:
    """Write the format that the suffix names, and return warnings."""
    check_output(destination)
    suffix = destination.suffix.lower()
    if suffix in LAS_SUFFIXES:
        from scanweld.io.clouds.las_attributes import create

        return create(destination, contents, tracker) + lost_words(contents.fields)
    if suffix in text.SUFFIXES:
        return text.write(destination, contents, tracker)
    write = {".ply": ply.write, ".pcd": pcd.write, ".e57": e57.write, ".ptx": ptx.write}[suffix]
    return write(destination, contents) + lost_words(contents.fields)
