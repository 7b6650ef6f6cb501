"""What one file of any kind holds, in words."""

from __future__ import annotations

from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from scanweld.arrays import Floats
from scanweld.errors import InputError
from scanweld.io.clouds.kinds import STREAMED, WRITTEN_SUFFIXES, cloud_format
from scanweld.io.clouds.las_access import Scratch, open_las, trusted_bounds
from scanweld.io.clouds.loading import bounds_of, las_frame, load_whole, usable_points
from scanweld.io.files.paths import read_start
from scanweld.io.files.text import is_text
from scanweld.io.formats import e57, text
from scanweld.io.las.layout import POINT_SIZES, LasLayout, read_layout
from scanweld.io.systems.clock import name_of, possible_bases, seconds_per_tick
from scanweld.io.systems.crs import crs_name
from scanweld.io.systems.frame import Frame
from scanweld.io.tables.matrix import read_matrix
from scanweld.io.tables.table import Table, read_table
from scanweld.io.trajectory.files import read_alone
from scanweld.io.trajectory.recordings import trajectory_format
from scanweld.progress import Tracker
from scanweld.settings.inputs import InputSettings

CLOUD, TRAJECTORY, CONTROL, OTHER = "cloud", "trajectory", "control", "other"
MOST_CONTROL_POINTS = 5000
SAMPLED_BLOCKS = 12


@dataclass(frozen=True, eq=False)
class Description:
    """`bounds`, of a cloud that has points, are in file coordinates."""

    kind: str
    facts: dict[str, str]
    warnings: list[str] = field(default_factory=list)
    frame: Frame = field(default_factory=Frame)
    bounds: Floats | None = None
    has_time: bool = False


def describe_file(path: Path, inputs: InputSettings, tracker: Tracker) -> Description:
    start = read_start(path)
    try:
        kind = cloud_format(path)
    except InputError:
        if is_text(start) or path.suffix.lower() in WRITTEN_SUFFIXES:
            raise
        if trajectory_format(path) == "accuracy":
            return Description(TRAJECTORY, {"Holds": "the accuracy of an SBET (smrmsg)"})
        return _trajectory(path, inputs, tracker)
    if kind in STREAMED:
        return _las(path, kind, inputs, tracker)
    if kind == "text":
        if trajectory_format(path) == "GPX":
            return _trajectory(path, inputs, tracker)
        with suppress(InputError):
            shift = read_matrix(path)[:3, 3]
            return Description(OTHER, {"Holds": "a matrix", "Last column": ", ".join(f"{n:.4f}" for n in shift)})
        table = read_table(path, inputs, tracker=tracker)
        if (
            len(table.lines) < MOST_CONTROL_POINTS
            and (inputs.control_columns or _is_control(table))
            and not _is_trajectory(table)
        ):
            columns = ", ".join(table.names) or "not named"
            return Description(CONTROL, {"Holds": f"{len(table.lines):,} control points", "Columns": columns})
        if _is_trajectory(table) or (inputs.trajectory_columns and path.suffix.lower() not in (".xyz", ".pts")):
            return _trajectory(path, inputs, tracker)
    contents, warnings = load_whole(path, inputs, tracker)
    usable = int(usable_points(contents.points).sum())
    scans = len(e57.scans_with_points(path)) if kind == "E57" else 1
    facts = {"Holds": f"a cloud of {len(contents.points):,} points", "Format": kind + f", {scans} scans" * (scans > 1)}
    if usable < len(contents.points):
        facts["Holds"] += f", {len(contents.points) - usable:,} of them without a return"
    facts["Fields"] = ", ".join(["x", "y", "z", *contents.fields])
    return _cloud(facts, warnings, contents.frame, bounds_of(contents.points) if usable else None, contents.time)


def _is_control(table: Table) -> bool:
    if table.names:
        return table.has("cloud_x") or table.has("name") or table.has("kind")
    return table.width in (4, 7, 8) and table.all_numbers is None


def _is_trajectory(table: Table) -> bool:
    """A text cloud may have times too, but hardly attitudes, and its name tells it apart."""
    if table.has("cloud_x") or table.path.suffix.lower() in set(text.SUFFIXES) - {".txt", ".csv"}:
        return False
    if table.names:
        moves = any(table.has(role) for role in ("heading", "yaw", "qw"))
        return table.has("time") and (moves or not table.has("name"))
    values = table.all_numbers
    return values is not None and table.width in (4, 7, 8, 10) and bool((np.diff(values[:, 0]) >= 0).mean() > 0.95)


def _las(path: Path, kind: str, inputs: InputSettings, tracker: Tracker) -> Description:
    with Scratch() as scratch:
        file = open_las(path, scratch, tracker)
        frame, warnings = las_frame(path, file, inputs)
        layout, blocks, bounds = file.layout, file.blocks(50_000), trusted_bounds(file)
        if not blocks:
            raise InputError(f"{path} holds no points. Check how it was exported.")
        chosen = blocks[:: -(-len(blocks) // SAMPLED_BLOCKS)] + blocks[-1:]
        times = [file.read(*block, frame.units).time for block in tracker.over(chosen)]
    facts = {
        "Holds": f"a cloud of {layout.count:,} points",
        "Format": _las_format(read_layout(path)) if kind == "LAS" else kind,
    }
    facts["Resolution"] = ", ".join(f"{step * 1000:.3g}" for step in layout.scales * frame.units) + " mm"
    if not np.array_equal(bounds, layout.bounds):
        warnings.append(f"The bounds in the header of {path.name} are wrong. Those shown come from a sample.")
    time = None if layout.time_at is None else np.concatenate(times) + layout.time_offset
    return _cloud(facts, warnings, frame, bounds, time)


def _las_format(layout: LasLayout) -> str:
    parts = ["COPC" if layout.is_copc else "LAZ" if layout.compressed else "LAS"]
    parts[0] += " {}.{}".format(*layout.version)
    parts.append(f"point format {layout.point_format}")
    if extra := layout.point_size - POINT_SIZES[layout.point_format]:
        parts.append(f"{extra} extra bytes")
    return ", ".join(parts)


def _cloud(
    facts: dict[str, str], warnings: list[str], frame: Frame, bounds: Floats | None, time: Floats | None
) -> Description:
    facts |= {"CRS": crs_name(frame), "Units": frame.unit_names} | (_extent(bounds) if bounds is not None else {})
    known = np.empty(0) if time is None else time[np.isfinite(time) & (time != 0)]
    if len(known):
        seconds = known * seconds_per_tick(known)
        facts["Time"] = f"about {seconds.min():,.1f} to {seconds.max():,.1f} ({name_of(possible_bases(seconds))})"
    else:
        facts["Time"] = ("none" if time is None else "all zero") + ": it can be aligned, but not adjusted"
    return Description(CLOUD, facts, warnings, frame, bounds, bool(len(known)))


def _extent(bounds: Floats) -> dict[str, str]:
    return {
        "Extent": "; ".join(
            f"{axis} {low:.2f} to {high:.2f}" for axis, (low, high) in zip("xyz", bounds.T, strict=True)
        )
    }


def _trajectory(path: Path, inputs: InputSettings, tracker: Tracker) -> Description:
    files = read_alone(path, inputs, tracker=tracker)
    own, track = files.trajectory, files.tracks[0]
    drives = own.drives()
    length = sum(np.linalg.norm(np.diff(own.position[drive], axis=0), axis=1).sum() for drive in drives)
    unit, rate = "file units" if files.frame == Frame() else "m", 1 / np.median(np.diff(own.time))
    facts = {
        "Holds": f"a trajectory of {len(own.time):,} records",
        "Format": ", ".join([track.recording.format, *track.recording.notes]),
        "Fields": "time, position" + ", attitude" * (own.attitude is not None) + ", accuracy" * (own.sigma is not None),
        "Time": f"{own.time[0]:,.1f} to {own.time[-1]:,.1f} ({name_of(track.bases)})",
        "Route": f"{length:,.0f} {unit} in {len(drives)} drive{'s' * (len(drives) > 1)}, at {rate:.3g} Hz",
        "CRS": ("degrees, shown in " if track.projection.is_geographic else "") + crs_name(files.frame),
    }
    position = files.frame.to_file(own.position)
    return Description(
        TRAJECTORY, facts | _extent(np.array([position.min(axis=0), position.max(axis=0)])), files.warnings
    )
