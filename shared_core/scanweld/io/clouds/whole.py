"""Whole clouds of any format: reading their points, and writing them moved, thinned or with a new field."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from scanweld.arrays import Floats, Ints, Mask
from scanweld.errors import InputError
from scanweld.geometry.rigid import transform
from scanweld.io.clouds.flags import is_rejected, read_accepted
from scanweld.io.clouds.kinds import (
    LAS_SUFFIXES,
    STREAMED,
    check_output,
    cloud_format,
    output_name,
    scans_in,
    with_files_read,
    write_contents,
)
from scanweld.io.clouds.las_access import Scratch, open_las, writable
from scanweld.io.clouds.loading import bounds_of, las_frame, load, usable_points
from scanweld.io.files.outputs import PathLike
from scanweld.io.files.paths import expand_paths, unique_names
from scanweld.io.formats import e57_poses
from scanweld.io.formats.contents import Contents
from scanweld.io.formats.pcd import PcdForm
from scanweld.io.formats.ptx import PtxForm
from scanweld.io.las.georeference import stated_frame
from scanweld.io.las.layout import read_layout
from scanweld.io.las.rewrite import rewrite
from scanweld.io.systems.crs import common_frame, settle_frame
from scanweld.io.systems.frame import Frame
from scanweld.progress import SILENT, Tracker
from scanweld.settings.inputs import DETECT, InputSettings

__all__ = ["check_output", "expand_paths", "output_name", "unique_names", "with_files_read"]

BLOCK_POINTS = 1_000_000


@dataclass(frozen=True, eq=False)
class Cloud:
    """A file's points, in its order and in metres. `usable` leaves out NaN, no-return, withheld and noise points.

    `scan` is the index within an E57 or PTX file, for one of its scans, and `scanner` is where that stood.
    """

    points: Floats
    usable: Mask
    time: Floats | None
    frame: Frame
    path: Path
    warnings: tuple[str, ...] = ()
    scan: int | None = None
    scanner: Floats | None = None
    intensity: Floats | Ints | None = None

    @property
    def blanked(self) -> Floats:
        """The points, with NaN for those that are not usable."""
        return self.points if self.usable.all() else np.where(self.usable[:, None], self.points, np.nan)

    @property
    def name(self) -> str:
        """A file name for a moved copy."""
        name = Path(output_name(self.path))
        return name.name if self.scan is None else f"{name.stem}-{self.scan + 1}{name.suffix}"


def read_cloud(
    path: PathLike,
    inputs: InputSettings = DETECT,
    tracker: Tracker = SILENT,
    scan: int | None = None,
    intensity: bool = False,
) -> Cloud:
    """The scans of an E57 file come posed, and joined unless `scan` picks one."""
    path = Path(path)
    contents, warnings = load(path, inputs, tracker, scan, attributes=False, intensity=intensity)
    usable = usable_points(contents.points)
    if not usable.any():
        raise InputError(f"{path} holds no points{' with coordinates' * bool(len(usable))}. Check how it was exported.")
    usable &= ~is_rejected(contents.columns, len(usable))
    if not usable.any():
        raise InputError(f"All points of {path} are withheld or classed as noise. Clear those flags to use them.")
    frame, scanner = contents.frame, contents.scanner
    points = contents.points if (frame.units == 1).all() else frame.to_metres(contents.points)
    return Cloud(
        points,
        usable,
        contents.time,
        frame,
        path,
        tuple(warnings),
        scan,
        None if scanner is None else frame.to_metres(scanner),
        contents.columns.get("intensity") if intensity else None,
    )


def read_attributes(path: PathLike, inputs: InputSettings = DETECT, tracker: Tracker = SILENT) -> Contents:
    """A cloud in file coordinates with its fields by name. LAS attributes that are zero throughout are left out."""
    return load(Path(path), inputs, tracker, None, attributes=True)[0]


def read_extent(path: PathLike, inputs: InputSettings = DETECT, tracker: Tracker = SILENT) -> tuple[Frame, Floats]:
    """A cloud's frame, and its lowest and highest corner in file coordinates. Of LAS, only the header is read."""
    path = Path(path)
    if cloud_format(path) == "LAS":
        layout = read_layout(path)
        return settle_frame(path, stated_frame(layout)[0], layout.bounds, inputs)[0], layout.bounds
    contents = load(path, inputs, tracker, None, attributes=False)[0]
    return contents.frame, bounds_of(contents.points)


def read_scans(
    path: PathLike, inputs: InputSettings = DETECT, tracker: Tracker = SILENT, intensity: bool = False
) -> Iterator[Cloud]:
    """One cloud for each scan of an E57 or PTX file that has several. Any other file is one cloud."""
    scans = scans_in(Path(path))
    for index, scan in enumerate(scans if len(scans) > 1 else [None]):
        yield read_cloud(
            path,
            inputs,
            tracker.part("", index / max(len(scans), 1), (index + 1) / max(len(scans), 1)),
            scan,
            intensity,
        )


def in_one_frame(clouds: Sequence[Cloud]) -> list[Cloud]:
    """Refuse clouds in differing systems, and give one that states nothing the units and CRS of the others."""
    frame, warnings = common_frame({cloud.path: cloud.frame for cloud in clouds})
    return [
        replace(cloud, points=frame.to_metres(cloud.points), frame=frame, warnings=(*cloud.warnings, *warnings))
        if cloud.frame == Frame() and frame != Frame()
        else replace(cloud, frame=frame)
        for cloud in clouds
    ]


def stream_points(
    path: PathLike, inputs: InputSettings = DETECT, tracker: Tracker = SILENT
) -> tuple[Frame, Iterator[Floats]]:
    """A cloud's frame, and its usable points in metres, a block at a time. LAS and LAZ are never whole in memory."""

    def frame_then_blocks() -> Iterator[Frame | Floats]:
        if cloud_format(Path(path)) not in STREAMED:
            cloud = read_cloud(path, inputs, tracker.part("", 0, 0.5))
            yield cloud.frame
            for start in tracker.over(range(0, len(cloud.points), BLOCK_POINTS)):
                yield cloud.points[start : start + BLOCK_POINTS][cloud.usable[start : start + BLOCK_POINTS]]
            return
        with Scratch() as scratch:
            file = open_las(Path(path), scratch, tracker)
            frame = las_frame(Path(path), file, inputs)[0]
            yield frame
            for block in tracker.over(file.blocks(BLOCK_POINTS)):
                points = read_accepted(file, *block, frame.units).xyz
                yield points if (usable := usable_points(points)).all() else points[usable]

    items = frame_then_blocks()
    return next(items), items  # type: ignore[return-value]


def write_moved(
    source_path: PathLike,
    destination: PathLike,
    matrix: Floats,
    inputs: InputSettings = DETECT,
    tracker: Tracker = SILENT,
    frame: Frame | None = None,
    scan: int | None = None,
) -> list[str]:
    """Write the cloud with all its attributes, moved by `matrix` (in metres), in the format that `destination` names.

    `frame` is the one that `in_one_frame` gave the cloud. Returns warnings.
    """
    source, destination = Path(source_path), Path(destination)
    check_output(destination)
    kind, suffix = cloud_format(source), destination.suffix.lower()
    if kind in STREAMED and suffix in LAS_SUFFIXES:
        with Scratch() as scratch, writable(destination, tracker) as target:
            file = open_las(source, scratch, tracker)
            units = (frame or las_frame(source, file, inputs)[0]).units
            rotation, shift = matrix[:3, :3], matrix[:3, 3:]
            return rewrite(
                file,
                target,
                lambda points: (rotation @ points.xyz.T + shift).T,
                units,
                source.name,
                tracker,
                (),
                lambda directions, _: directions @ rotation.T,
            )
    if kind == "E57" and suffix == ".e57" and scan is None and (frame is None or (frame.units == 1).all()):
        e57_poses.write_moved(source, destination, matrix, tracker)
        return []
    contents, _ = load(source, inputs, tracker.part("", 0, 0.5), scan, attributes=True)
    in_file = (frame or contents.frame).matrix_to_file(matrix)
    moved = contents.with_points(transform(in_file, contents.points)).with_normals_turned(
        lambda d: d @ matrix[:3, :3].T
    )
    if isinstance(moved.form, PcdForm | PtxForm):
        moved = replace(moved, form=moved.form.moved(in_file))
    scanner = None if contents.scanner is None else transform(in_file, contents.scanner)
    return write_contents(
        destination, replace(moved, frame=frame or moved.frame, scanner=scanner), tracker.part("", 0.5, 1)
    )


def write_with_field(
    source: PathLike,
    destination: PathLike,
    name: str,
    values: np.ndarray,
    inputs: InputSettings = DETECT,
    tracker: Tracker = SILENT,
) -> list[str]:
    """Copy a cloud with one more field, which has a value for every point of the file."""
    values = np.asarray(values)
    return _copy(
        Path(source),
        Path(destination),
        None,
        {name: values.astype(np.uint8) if values.dtype == bool else values},
        inputs,
        tracker,
    )


def write_subset(
    source: PathLike, destination: PathLike, mask: Mask, inputs: InputSettings = DETECT, tracker: Tracker = SILENT
) -> list[str]:
    """Copy the points that `mask` selects, with all their attributes."""
    return _copy(Path(source), Path(destination), mask, {}, inputs, tracker)


def write_points(
    destination: PathLike,
    points: Floats,
    frame: Frame,
    time: Floats | None = None,
    fields: Mapping[str, np.ndarray] | None = None,
    tracker: Tracker = SILENT,
) -> list[str]:
    """Write points, given in metres, as a new cloud."""
    columns = ({} if time is None else {"gps_time": time}) | {name: np.asarray(v) for name, v in (fields or {}).items()}
    return write_contents(Path(destination), Contents(frame.to_file(points), columns, frame), tracker)


def _copy(
    source: Path,
    destination: Path,
    mask: Mask | None,
    added: dict[str, np.ndarray],
    inputs: InputSettings,
    tracker: Tracker,
) -> list[str]:
    check_output(destination)
    if cloud_format(source) in STREAMED and destination.suffix.lower() in LAS_SUFFIXES:
        from scanweld.io.clouds.las_attributes import copy

        with Scratch() as scratch:
            copy(open_las(source, scratch, tracker), destination, mask, added, tracker)
        return []
    contents, _ = load(source, inputs, tracker.part("", 0, 0.5), None, attributes=True)
    contents = replace(contents, fields=contents.fields | added, added=tuple(added))
    return write_contents(destination, contents if mask is None else contents.subset(mask), tracker.part("", 0.5, 1))
