"""Tie files: GeoJSON that users can edit in a GIS, and tables of ties that they measured."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

from scanweld.adjust.model.corrections import Corrections
from scanweld.adjust.ties.measurement import NotedTie
from scanweld.adjust.ties.tie import Tie
from scanweld.adjust.ties.windows import SCANNER_RANGE
from scanweld.arrays import Floats
from scanweld.errors import InputError
from scanweld.io.files.outputs import PathLike
from scanweld.io.files.paths import expand_paths
from scanweld.io.files.text import read_text
from scanweld.io.gis.geojson import Feature, read_geojson, write_geojson
from scanweld.io.results import tie_records
from scanweld.io.results.dmps import check_version
from scanweld.io.systems.crs import frame_of, given_crs, parse_crs, with_given_units
from scanweld.io.systems.frame import Frame
from scanweld.io.tables.columns import interpret, simplify
from scanweld.io.tables.positions import metres_per
from scanweld.io.tables.reading import read_table
from scanweld.io.tables.table import Table
from scanweld.settings.inputs import DETECT, InputSettings

AnyTie = TypeVar("AnyTie", bound=Tie)
Record = dict[str, Any]

_FARTHEST = 3000.0  # metres from the scanner; an aircraft's swath is narrower
_COLUMNS = {simplify(name): name for name in (*tie_records.NUMBERS, *tie_records.TEXTS)}
_ROLES = {"east": "x", "north": "y", "cloud_x": "x", "cloud_y": "y", "cloud_z": "z"}


def tie_paths(paths: PathLike | Iterable[PathLike]) -> list[Path]:
    if not (found := expand_paths(paths, (".geojson", ".csv"))):
        raise InputError("No tie file is given. Name at least one.")
    return found


def write_ties(path: PathLike, ties: Iterable[Tie], frame: Frame) -> None:
    write_geojson(path, [Feature(tie.centre, tie_records.to_record(tie, frame)) for tie in ties], frame)


def read_ties(paths: PathLike | Iterable[PathLike], frame: Frame, inputs: InputSettings = DETECT) -> list[NotedTie]:
    """The ties of all files, with their times as written. A tie replaces one of the same name in an earlier file."""
    ties: dict[str, NotedTie] = {}
    for path in tie_paths(paths):
        records = _geojson_records(path, frame) if _is_geojson(path) else _table_records(path, frame, inputs)
        taken: set[str] = set()
        for number, record in enumerate(records, 1):
            name = given = str(record.get("name") or "").strip() or f"{path.stem}-{number}"
            if name in taken:
                name = f"{given} ({number})"
            taken.add(name)
            try:
                ties[name] = tie_records.from_record(record, name, frame)
            except tie_records.BadRecord as error:
                raise InputError(f"{path}, tie {given[:60]}: {error}") from None
    return list(ties.values())


def frame_of_ties(paths: PathLike | Iterable[PathLike], inputs: InputSettings = DETECT) -> Frame | None:
    """The frame of the cloud that the ties were measured in, for steps that have no cloud. A table states none."""
    for path in filter(_is_geojson, tie_paths(paths)):
        features, members = read_geojson(path, Frame())
        crs = parse_crs(str(((members.get("crs") or {}).get("properties") or {}).get("name", "")))
        frame = frame_of(crs) if crs and crs.is_projected else Frame()
        units = [feature.properties.get(key) for feature in features[:1] for key in ("unit", "height_unit")]
        if len(units) == 2 and all(isinstance(unit, int | float) and 0.01 < unit < 100 for unit in units):
            frame = Frame(frame.crs, *map(float, units))  # type: ignore[arg-type]
        if frame.crs or not inputs.crs:
            return frame
    return with_given_units(frame_of(given_crs(inputs.crs, "--crs")), inputs) if inputs.crs else None


def on_clock(ties: Sequence[AnyTie], clock: Callable[[Floats], Floats]) -> list[AnyTie]:
    times = np.reshape(clock(np.ravel([(tie.source_time, tie.target_time) for tie in ties])), (-1, 2)).tolist()
    return [replace(tie, source_time=a, target_time=b) for tie, (a, b) in zip(ties, times, strict=True)]


def place_ties(ties: Sequence[AnyTie], clock: Callable[[Floats], Floats], knots: Corrections) -> list[AnyTie]:
    """The ties on the survey's clock. One that belongs to another time or place is refused."""
    placed = on_clock(ties, clock) if ties else []
    for given, tie in zip(ties, placed, strict=True):
        times = np.array([tie.source_time, tie.target_time])
        if not (covered := knots.covers(times)).all():
            raise InputError(
                f"The tie {tie.name} has the time {given.target_time if covered[0] else given.source_time:.3f}, at "
                f"which nothing was recorded. The survey runs from {knots.time[0]:.3f} to {knots.time[-1]:.3f}. "
                "Correct or delete the tie."
            )
        scanners = knots.at(knots.pivot, times)
        if (off := np.linalg.norm((scanners - tie.centre)[:, :2], axis=1).max()) > _reach(tie, scanners):
            raise InputError(
                f"The tie {tie.name} lies {off:.0f} m from where the scanner was at its times. Check its times, and "
                "that x and y are in the clouds' coordinates. --time-offset and --crs settle those of the trajectory."
            )
    return placed


def _reach(tie: Tie, scanners: Floats) -> float:
    """How far from the scanner a tie may lie. A measured one knows; any other is within the scanner's range."""
    known = tie.notes.get("scanner_distance") if isinstance(tie, NotedTie) else None
    if isinstance(known, int | float):
        return known + 30
    return min(_FARTHEST, SCANNER_RANGE + 2 * float(np.abs(scanners[:, 2] - tie.centre[2]).max()))


def _is_geojson(path: Path) -> bool:
    try:
        return read_text(path).lstrip().startswith("{")
    except InputError:
        return False  # the table reader takes more encodings, or says what is wrong


def _geojson_records(path: Path, frame: Frame) -> Iterator[Record]:
    """The attributes count. The geometry only shows the tie, unless the user drew it and left x, y or z blank."""
    for feature in read_geojson(path, frame)[0]:
        record = {_COLUMNS.get(simplify(key), key): value for key, value in feature.properties.items()}
        check_version(path, record, tie_records.VERSION)
        if feature.points is not None and feature.points.ndim == 1:
            drawn = feature.points / frame.units[: len(feature.points)]
            for key, value in zip(tie_records.PLACE, drawn.tolist(), strict=False):
                if record.get(key) is None and (key != "z" or value):  # a GIS draws at height zero
                    record[key] = value
        yield record


def _table_records(path: Path, frame: Frame, inputs: InputSettings) -> list[Record]:
    table = read_table(path, inputs)
    columns: dict[str, list[Any]] = {}
    for index, title in enumerate(table.names):
        key = _column_key(title)
        if key in columns:
            raise InputError(f"{path} has two columns for {key}. Rename or delete one.")
        if key in tie_records.TEXTS:
            columns[key] = table.texts(index)
        elif key in tie_records.NUMBERS:
            columns[key] = (table.numbers(index, optional=True) * _scale(table, index, key, frame)).tolist()
    if not {"source_time", "target_time"} <= columns.keys():
        raise InputError(
            f"{path} is not a table of ties. Give it the header name,source_time,target_time,x,y,z,dx,dy,dz."
        )
    return [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)]


def _column_key(title: str) -> str:
    bare = title.replace("[", "(").partition("(")[0]
    for name in (bare, bare.rpartition("_")[0] if interpret(f"x_{bare.rpartition('_')[2]}")[2] else ""):
        if simplify(name) in _COLUMNS:
            return _COLUMNS[simplify(name)]
    role = interpret(title)[0] or ""
    return _ROLES.get(role, role) if role in _ROLES or role in _COLUMNS.values() else ""


def _scale(table: Table, column: int, key: str, frame: Frame) -> float:
    """From the unit that a column states to that of a record."""
    unit = table.unit(column) or interpret(f"x_{table.names[column].rpartition('_')[2]}")[2]
    if key in (*tie_records.TURN, "sigma_turn"):
        return {"radians": 180 / np.pi, "gon": 0.9}.get(unit or "", 1.0)
    usual = frame.vertical_unit if key.endswith("z") else frame.horizontal_unit
    return 1.0 if key.endswith("time") else metres_per(unit, usual) / usual
