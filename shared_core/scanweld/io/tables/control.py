"""The control table: name,x,y,z[,cloud_x,cloud_y,cloud_z[,time]], and optionally sigmas, check and target."""

from __future__ import annotations

import re
from collections import Counter
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
from pyproj import CRS, Transformer
from pyproj.exceptions import ProjError

from scanweld.arrays import Floats
from scanweld.errors import InputError
from scanweld.geometry.control import TARGETS, ControlPoint
from scanweld.io.files.outputs import PathLike
from scanweld.io.files.text import FALLBACK
from scanweld.io.systems.crs import differing_datums, frame_of, given_crs, horizontal, vertical
from scanweld.io.systems.frame import Frame
from scanweld.io.systems.reproject import Projection
from scanweld.io.tables.checks import check_points, names_checks
from scanweld.io.tables.columns import role_of, simplify
from scanweld.io.tables.layout import split
from scanweld.io.tables.numbers import parse_number
from scanweld.io.tables.positions import SIGMA_ROLES, columns_of, geographic, grid_columns, lengths, sigmas
from scanweld.io.tables.reading import parse_table, read_table
from scanweld.io.tables.table import Table
from scanweld.io.tables.times import read_times
from scanweld.io.tables.workbook import is_workbook, read_sheets
from scanweld.settings.inputs import DETECT, InputSettings
from scanweld.words import listed

PLAIN_COLUMNS = ("name", "x", "y", "z", "cloud_x", "cloud_y", "cloud_z", "time")
WORST_CONVERSION = 0.1  # metres; a coarser change of datum would spoil what control is for

LARGEST_ACCURACY = 1.0  # metres; smaller values beside a far larger position are accuracies or residuals, not picks

_TARGET_TITLES = ("target", "targettype", "targetkind", "targetshape")
_TARGET_WORDS = {
    "checkerboard": "chequerboard checkboard chessboard checker checkered",
    "cross": "plus",
    "disc": "disk circle dot",
    "chevron": "v",
    "none": "no surface",
}
_TARGET_OF = {word: kind for kind, words in _TARGET_WORDS.items() for word in (kind, *words.split())}


@dataclass(frozen=True, eq=False)
class ControlTable:
    """`is_order_open` where nothing in the file says whether north or east comes first. East was taken."""

    points: list[ControlPoint]
    unused: list[str]
    warnings: list[str]
    is_order_open: bool


def read_control(path: PathLike, frame: Frame, inputs: InputSettings = DETECT) -> list[ControlPoint]:
    return read_control_table(Path(path), frame, inputs).points


def open_control(path: Path, inputs: InputSettings) -> list[tuple[str, Table]]:
    """The table of a text file, or those of a workbook's sheets by their names."""
    if not is_workbook(path):
        return [("", read_table(path, inputs, inputs.control_columns))]
    tables = []
    for name, lines in read_sheets(path).items():
        with suppress(InputError):  # a sheet without numbers
            tables.append((name, parse_table(path, iter([lines]), inputs, inputs.control_columns)))
    if not tables:
        raise InputError(f"{path} has no sheet with rows of numbers. Check that it is the right file.")
    return tables


def read_control_table(path: Path, frame: Frame, inputs: InputSettings, north_first: bool = False) -> ControlTable:
    """Surveyed positions may be in `inputs.control_crs`. Picked ones are in the cloud's file coordinates."""
    sheets = open_control(path, inputs)
    placed = [item for item in sheets if grid_columns(item[1]) or item[1].has("latitude", "longitude")] or sheets[:1]
    checks = [item for item in placed if names_checks(item[0])]
    main = next((item for item in placed if item not in checks), placed[0])
    first, *others = (
        _read_sheet(table, frame, inputs, north_first) for _, table in [main, *(c for c in checks if c is not main)]
    )
    points = first.points + [replace(point, is_check=True) for other in others for point in other.points]
    warnings = first.warnings + [warning for other in others for warning in other.warnings]
    if passed := [repr(item[0]) for item in sheets if item is not main and item not in checks]:
        warnings.append(f"{path.name}: the control is read from the sheet {main[0]!r}, not from {listed(passed)}.")
    seen: Counter[str] = Counter()
    for row, point in enumerate(points):  # a point that is picked in several passes has a row for each
        seen[point.name] += 1
        points[row] = point if seen[point.name] == 1 else replace(point, name=f"{point.name} ({seen[point.name]})")
    return replace(first, points=points, warnings=warnings)


def _read_sheet(table: Table, frame: Frame, inputs: InputSettings, north_first: bool) -> ControlTable:
    warnings, is_order_open = table.remarks(), False
    if not table.names and table.width >= 4:
        table, is_order_open, guessed = _with_names(table, frame, north_first)
        warnings += guessed
    surveyed, units = _surveyed(table, frame, inputs)
    picked, sigma, names = _picked(table, frame), _sigma(table, units), _names(table, inputs)
    # Without a pick, a time is when the point was surveyed, not when it was scanned.
    time = read_times(table, optional=True)[0] if table.has("time", "cloud_x") else np.full(len(surveyed), np.nan)
    targets, target_column = _targets(table)
    checks, telling, doubts = check_points(table, names)
    points = [
        ControlPoint(
            name,
            surveyed[row],
            None if np.isnan(picked[row, 0]) else picked[row],
            None if np.isnan(time[row]) else float(time[row]),
            None if np.isnan(sigma[row, 0]) else sigma[row],
            is_check,
            targets[row],
        )
        for row, (name, is_check) in enumerate(zip(names, checks, strict=True))
    ]
    position = grid_columns(table) or columns_of(table, "latitude", "longitude", "z")
    roles = (*SIGMA_ROLES, "cloud_x", "cloud_y", "cloud_z", *["time"] * table.has("cloud_x"))
    unused = table.unused({_name_column(table), target_column, *position, *telling, *map(table.column, roles)})
    return ControlTable(points, unused, warnings + doubts, is_order_open)


def _with_names(table: Table, frame: Frame, north_first: bool) -> tuple[Table, bool, list[str]]:
    """A table without a header: the plain columns, or PENZD and PNEZD. Also whether it is those, and warnings."""
    rows = [split(line, table.separator) for line in table.lines]
    further = [[parse_number(cell, table.mark) for cell in row[4:7]] for row in rows]
    triples = np.array([row for row in further if len(row) == 3 and None not in row], float).reshape(-1, 3)
    if not len(triples) and any(cell for row in rows for cell in row[4:]):
        names = ["name", *("yx" if north_first else "xy"), "z", "description"]
        return table.named(names), True, []
    if table.width not in (4, 7, 8) and len(triples):
        return table, False, []
    plain = table.named(PLAIN_COLUMNS[: table.width if len(triples) else 4])
    if not len(triples) or np.abs(triples * frame.units).max() > LARGEST_ACCURACY:
        return plain, False, []
    if np.median(np.abs(lengths(plain, [1, 2, 3], frame.units)).max(axis=1)) < 10 * LARGEST_ACCURACY:
        return plain, False, []
    are_sigmas = bool((triples >= 0).all())
    reading = "read as standard deviations" if are_sigmas else "not used"
    warning = (
        f"{table.path.name}: columns 5 to 7 are too small to be places in the cloud, and are {reading}. "
        "--control-columns overrides that."
    )
    return table.named([*PLAIN_COLUMNS[:4], *SIGMA_ROLES[:3] * are_sigmas]), False, [warning]


def _surveyed(table: Table, frame: Frame, inputs: InputSettings) -> tuple[Floats, Floats]:
    """The positions on the grid, and the metres in the table's units."""
    crs = given_crs(inputs.control_crs, "--control-crs") if inputs.control_crs else None
    columns = grid_columns(table)
    eastings = [index for index, name in enumerate(table.names) if role_of(name) in ("x", "east")]
    if len({tuple(table.texts(index)) for index in eastings}) > 1:
        raise InputError(
            f"{table.path} has two columns for one value: {table.title(eastings[0])} and {table.title(eastings[1])}. "
            "Name the surveyed position x, y, z, and the one in the cloud cloud_x, cloud_y, cloud_z."
        )
    if table.has("latitude", "longitude", "z") and (columns is None or (crs and crs.is_geographic)):
        grid = crs or (CRS(frame.crs) if frame.crs else None)
        if grid is None or grid.geodetic_crs is None:
            raise InputError(f"{table.path} is in degrees, but the clouds state no map grid to put it on. Give --crs.")
        units = np.full(3, frame_of(crs).vertical_unit if crs and len(crs.axis_info) > 2 else frame.vertical_unit)
        crs = grid if grid.is_geographic else horizontal(grid).geodetic_crs
        positions = geographic(table, units[2])
    elif columns is None:
        raise InputError(
            f"{table.path} has no columns for x, y and z. Give it the header name,x,y,z, or give --control-columns."
        )
    else:
        units = frame_of(crs).units if crs else frame.units
        positions = lengths(table, columns, units)
    if crs is None:
        return positions, units
    surveyed = Projection.between(table.path, crs, frame).to_grid(positions)
    if not np.isfinite(surveyed).all():
        raise InputError(f"{table.path} does not lie in {crs.name}. Check --control-crs and the order of the columns.")
    if frame.crs:
        _check_datum(table, crs, CRS(frame.crs), positions, surveyed)
        surveyed[:, 2] = _heights(table, crs, CRS(frame.crs), positions)
    return surveyed, units


def _check_datum(table: Table, source: CRS, grid: CRS, positions: Floats, surveyed: Floats) -> None:
    """Datums that PROJ takes to coincide pass. A shift that it knows only roughly, or not at all, does not."""
    source, grid = horizontal(source), horizontal(grid)
    if not (source.geodetic_crs and grid.geodetic_crs) or source.geodetic_crs.equals(grid.geodetic_crs, True):
        return
    first = (positions[0, :2] / frame_of(source).horizontal_unit).tolist()
    degrees = Transformer.from_crs(source, source.geodetic_crs, always_xy=True).transform(*first)
    try:
        change = Transformer.from_crs(source.geodetic_crs, grid.geodetic_crs, always_xy=True, allow_ballpark=False)
        unchanged = np.allclose(change.transform(*degrees), degrees, rtol=0, atol=1e-8)
        used = change.get_last_used_operation() if change.accuracy < 0 else change
        if unchanged or 0 <= used.accuracy <= WORST_CONVERSION:
            return
    except ProjError:
        pass
    raise InputError(
        f"{table.path} is in {source.name}, and PROJ has no change of datum to {grid.name} that is exact enough for "
        "control. Install the country's PROJ grid, or convert the table with the official tool."
    )


def _heights(table: Table, source: CRS, grid: CRS, positions: Floats) -> Floats:
    """Heights are converted only where both sides state their datum."""
    theirs, ours = vertical(source), vertical(grid)
    ellipsoidal = theirs is None and len(source.axis_info) == 3
    if ours is None or not (ellipsoidal or (theirs and differing_datums(theirs, ours))):
        return positions[:, 2]
    try:
        change = Transformer.from_crs(source, grid, always_xy=True, allow_ballpark=False)
        x, y, z = frame_of(source).to_file(positions).T.tolist()
        heights = np.array(change.transform(x, y, z, errcheck=True)[2])
    except ProjError:
        raise InputError(
            f"The heights of {table.path} cannot be converted to {ours.name}, since PROJ lacks the geoid model. "
            "Install it with projsync, or give heights in the clouds' datum and a CRS without heights."
        ) from None
    return heights * frame_of(grid).vertical_unit


def _picked(table: Table, frame: Frame) -> Floats:
    columns = columns_of(table, "cloud_x", "cloud_y", "cloud_z")
    if not columns:
        return np.full((len(table.lines), 3), np.nan)
    if len(columns) < 3:
        raise InputError(f"{table.path} has only some of cloud_x, cloud_y and cloud_z. Give all three or none.")
    return _whole_rows(table, lengths(table, columns, frame.units, optional=True), "cloud_x, cloud_y and cloud_z")


def _sigma(table: Table, units: Floats) -> Floats:
    sigma = sigmas(table, units)
    if sigma is None:
        return np.full((len(table.lines), 3), np.nan)
    return np.where(np.isnan(sigma), np.fmax.reduce(sigma, axis=1)[:, None], sigma)


def _targets(table: Table) -> tuple[list[str | None], int | None]:
    """Each row's kind, "none", or None if its cell is empty; and the column. A column "target" may hold names too."""
    for column, title in enumerate(map(simplify, table.names)):
        if title not in _TARGET_TITLES:
            continue
        texts = table.texts(column)
        kinds = [_TARGET_OF.get(simplify(text)) for text in texts]
        is_only_name = table.column("name") == column and not all(kinds)
        if title == "target" and (is_only_name or (len(set(texts)) == len(texts) > 1 and not any(kinds))):
            continue
        for row, (text, kind) in enumerate(zip(texts, kinds, strict=True)):
            if text.strip(" -") and kind is None:
                raise table.error(row, f"{text[:40]!r} is no kind of target. Write {', '.join(TARGETS)} or none.")
        return kinds, column
    return [None] * len(table.lines), None


def _whole_rows(table: Table, values: Floats, names: str) -> Floats:
    partial = np.isnan(values).any(axis=1) & ~np.isnan(values).all(axis=1)
    if partial.any():
        raise table.error(int(np.argmax(partial)), f"only some of {names} are filled in. Give all three or none.")
    return values


def _name_column(table: Table) -> int | None:
    column = table.column("name")
    if column is not None and column == _targets(table)[1]:
        column = None
    return 0 if column is None and role_of(table.names[0]) is None else column


def _names(table: Table, inputs: InputSettings) -> list[str]:
    column = _name_column(table)
    texts = [""] * len(table.lines) if column is None else table.texts(column)
    # Western names have an accent here and there. Three in a row are another script in a code page of its own.
    garbled = next((row for row, text in enumerate(texts) if re.search(r"[^\x00-\x7f]{3}", text)), None)
    if garbled is not None and not inputs.encoding and table.encoding == FALLBACK:
        raise table.error(garbled, "the name is in an unknown encoding. Save the table as UTF-8, or give --encoding.")
    return [text or f"line {line}" for text, line in zip(texts, table.line_numbers, strict=True)]
