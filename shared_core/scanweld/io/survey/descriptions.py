"""What one file of any kind holds, in words."""

from __future__ import annotations

from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from scanweld.arrays import Floats
from scanweld.errors import InputError
from scanweld.geometry.sampling import spread_indices
from scanweld.io.clouds.kinds import STREAMED, WRITTEN_SUFFIXES, cloud_format, scans_in
from scanweld.io.clouds.las_access import Scratch, open_las, trusted_bounds
from scanweld.io.clouds.loading import bounds_of, las_frame, load_whole, usable_points
from scanweld.io.files.paths import read_start
from scanweld.io.files.text import is_text
from scanweld.io.las.layout import POINT_SIZES, LasLayout, read_layout
from scanweld.io.survey.times import TICK_REMEDY
from scanweld.io.systems.clock import name_of, possible_bases, seconds_per_tick, week_and_second
from scanweld.io.systems.crs import crs_name
from scanweld.io.systems.frame import Frame
from scanweld.io.systems.ticks import cloud_tick, tick_warning
from scanweld.io.tables.control import open_control, read_control_table
from scanweld.io.tables.kinds import MOST_CONTROL_POINTS, kind_of
from scanweld.io.tables.matrix import is_matrix, read_matrix
from scanweld.io.tables.reading import read_table
from scanweld.io.tables.table import Table
from scanweld.io.tables.workbook import is_workbook
from scanweld.io.trajectory.files import read_alone
from scanweld.io.trajectory.formats.table import MOST_BYTES
from scanweld.io.trajectory.recordings import trajectory_format
from scanweld.progress import Tracker
from scanweld.settings.inputs import SECONDS_PER, InputSettings
from scanweld.words import counted, listed

CLOUD, TRAJECTORY, CONTROL, OTHER = "cloud", "trajectory", "control", "other"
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
    if is_workbook(path):
        return _control(path, inputs)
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
        if is_matrix(path):
            shift = read_matrix(path)[:3, 3]
            return Description(OTHER, {"Holds": "a matrix", "Last column": ", ".join(f"{n:.4f}" for n in shift)})
        found = _kind_of_table(read_table(path, inputs, tracker=tracker, most_bytes=MOST_BYTES), inputs)
        if found == CONTROL:
            return _control(path, inputs)
        if found == TRAJECTORY:
            return _trajectory(path, inputs, tracker)
    contents, warnings = load_whole(path, inputs, tracker)
    usable = int(usable_points(contents.points).sum())
    scans = len(scans_in(path))
    facts = {"Holds": f"a cloud of {len(contents.points):,} points", "Format": kind + f", {scans} scans" * (scans > 1)}
    if usable < len(contents.points):
        facts["Holds"] += f", {len(contents.points) - usable:,} of them without a return"
    facts["Fields"] = ", ".join(["x", "y", "z", *contents.fields])
    bounds, rows = bounds_of(contents.points) if usable else None, spread_indices(len(contents.points), 100_000)
    if (time := contents.time) is not None:
        rows = rows[usable_points(contents.points[rows])]
        time = _in_seconds(path, time[rows], contents.points[rows] * contents.frame.units, usable, inputs, warnings)
    return _cloud(facts, warnings, contents.frame, bounds, time)


def _kind_of_table(table: Table, inputs: InputSettings) -> str:
    """Columns that the user names for one kind of file settle a doubt, unless the table is clearly another."""
    kind = kind_of(table)
    is_short, is_cloud = len(table.lines) < MOST_CONTROL_POINTS, table.path.suffix.lower() in (".xyz", ".pts")
    if kind == CLOUD and not inputs.cloud_columns and not is_cloud:
        return CONTROL if inputs.control_columns and is_short else TRAJECTORY if inputs.trajectory_columns else kind
    named = {CLOUD: inputs.cloud_columns, TRAJECTORY: inputs.trajectory_columns, CONTROL: inputs.control_columns}
    given = [other for other, columns in named.items() if columns]
    return CLOUD if given == [CLOUD] and not table.names and kind == TRAJECTORY else kind


def _control(path: Path, inputs: InputSettings) -> Description:
    tables = [table for _, table in open_control(path, inputs)]
    count, warnings = len(tables[0].lines), tables[0].remarks()
    facts = {"Columns": ", ".join(filter(None, tables[0].names)) or "not named"}
    if not tables[0].has("latitude") and not inputs.control_crs:  # which need the clouds' grid
        control = read_control_table(path, Frame(), inputs)
        count, warnings = len(control.points), control.warnings
        checks = [point.name for point in control.points if point.is_check]
        facts |= {"Check points": listed(checks)} if checks else {}
        facts |= {"Not used": listed(control.unused, 20)} if control.unused else {}
    return Description(CONTROL, {"Holds": counted(count, "control point"), **facts}, warnings)


def _in_seconds(
    path: Path, time: Floats, points: Floats, count: int, inputs: InputSettings, warnings: list[str]
) -> Floats:
    """Adds to `warnings`."""
    tick = SECONDS_PER.get(inputs.time_unit) or cloud_tick(time, points, count)
    if inputs.time_unit == "auto" and tick != seconds_per_tick(time):
        warnings.append(f"{tick_warning(path.name, tick)} {TICK_REMEDY}")
    return time * tick


def _las(path: Path, kind: str, inputs: InputSettings, tracker: Tracker) -> Description:
    with Scratch() as scratch:
        file = open_las(path, scratch, tracker)
        frame, warnings = las_frame(path, file, inputs)
        layout, blocks, bounds = file.layout, file.blocks(50_000), trusted_bounds(file)
        if not blocks:
            raise InputError(f"{path} holds no points. Check how it was exported.")
        chosen = blocks[:: -(-len(blocks) // SAMPLED_BLOCKS)] + blocks[-1:]
        parts = [file.read(*block, frame.units) for block in tracker.over(chosen)]
    facts = {
        "Holds": f"a cloud of {layout.count:,} points",
        "Format": _las_format(read_layout(path)) if kind == "LAS" else kind,
    }
    facts["Resolution"] = ", ".join(f"{step * 1000:.3g}" for step in layout.scales * frame.units) + " mm"
    if not np.array_equal(bounds, layout.bounds):
        warnings.append(f"The bounds in the header of {path.name} are wrong. Those shown come from a sample.")
    stored, points = np.concatenate([part.time for part in parts]), np.vstack([part.xyz for part in parts])
    time = (
        None
        if layout.time_at is None
        else _in_seconds(path, stored, points, layout.count, inputs, warnings) + layout.time_offset
    )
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
        facts["Time"] = f"about {known.min():,.1f} to {known.max():,.1f} ({name_of(possible_bases(known))})"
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
        "Time": f"{own.time[0]:,.1f} to {own.time[-1]:,.1f} ({name_of(track.bases)})"
        + week_and_second(own.time[0], track.bases),
        "Route": f"{length:,.0f} {unit} in {len(drives)} drive{'s' * (len(drives) > 1)}, at {rate:.3g} Hz",
        "CRS": ("degrees, shown in " if track.projection.is_geographic else "") + crs_name(files.frame),
    }
    position = files.frame.to_file(own.position)
    return Description(
        TRAJECTORY, facts | _extent(np.array([position.min(axis=0), position.max(axis=0)])), files.warnings
    )
