"""The control table: name,x,y,z[,cloud_x,cloud_y,cloud_z[,time]], and optionally sigmas and a check column."""

from __future__ import annotations

import re
from collections import Counter

import numpy as np
from pyproj import CRS, Transformer
from pyproj.exceptions import ProjError

from scanweld.arrays import Floats
from scanweld.errors import InputError
from scanweld.geometry.control import ControlPoint
from scanweld.io.files.outputs import PathLike
from scanweld.io.files.text import is_unicode
from scanweld.io.systems.crs import differing_datums, frame_of, given_crs, horizontal, vertical
from scanweld.io.systems.frame import Frame
from scanweld.io.systems.reproject import Projection
from scanweld.io.tables.columns import role_of, simplify
from scanweld.io.tables.positions import columns_of, geographic, grid_columns, lengths, sigmas
from scanweld.io.tables.table import Table, read_table
from scanweld.io.tables.times import read_times
from scanweld.settings.inputs import DETECT, InputSettings

PLAIN_COLUMNS = ("name", "x", "y", "z", "cloud_x", "cloud_y", "cloud_z", "time")
WORST_CONVERSION = 0.1  # metres; a coarser change of datum would spoil what control is for

_CHECK_WORDS = {"check", "checkpoint", "chk", "cp", "ckp", "validation", "kontrollpunkt"}
_CONTROL_WORDS = {"", "control", "controlpoint", "gcp", "ctrl", "fixed", "passpunkt"}
_YES = {"1", "yes", "y", "true", "t", "x", "ja", "oui", "si", "wahr", "vrai"}
_NO = {"0", "no", "n", "false", "f", "nein", "non", "falsch", "faux"}


def read_control(path: PathLike, frame: Frame, inputs: InputSettings = DETECT) -> list[ControlPoint]:
    """Surveyed positions may be in `inputs.control_crs`. Picked ones are in the cloud's file coordinates."""
    table = read_table(path, inputs, inputs.control_columns)
    if not table.names and table.width in (4, 7, 8):
        table = table.named(PLAIN_COLUMNS[: table.width])
    surveyed, units = _surveyed(table, frame, inputs)
    picked, sigma = _picked(table, frame), _sigma(table, units)
    # Without a pick, a time is when the point was surveyed, not when it was scanned.
    time = read_times(table, optional=True)[0] if table.has("time", "cloud_x") else np.full(len(surveyed), np.nan)
    return [
        ControlPoint(
            name,
            surveyed[row],
            None if np.isnan(picked[row, 0]) else picked[row],
            None if np.isnan(time[row]) else float(time[row]),
            None if np.isnan(sigma[row, 0]) else sigma[row],
            is_check,
        )
        for row, (name, is_check) in enumerate(zip(_names(table, inputs), _checks(table), strict=True))
    ]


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


def _whole_rows(table: Table, values: Floats, names: str) -> Floats:
    partial = np.isnan(values).any(axis=1) & ~np.isnan(values).all(axis=1)
    if partial.any():
        raise table.error(int(np.argmax(partial)), f"only some of {names} are filled in. Give all three or none.")
    return values


def _names(table: Table, inputs: InputSettings) -> list[str]:
    """A point that is picked in several passes has a row for each, and the report must tell them apart."""
    column = table.column("name")
    if column is None and role_of(table.names[0]) is None:
        column = 0
    texts = [""] * len(table.lines) if column is None else table.texts(column)
    # Western names have an accent here and there. Three in a row are another script in a code page of its own.
    garbled = next((row for row, text in enumerate(texts) if re.search(r"[^\x00-\x7f]{3}", text)), None)
    if garbled is not None and not inputs.encoding and not is_unicode(table.path):
        raise table.error(garbled, "the name is in an unknown encoding. Save the table as UTF-8, or give --encoding.")
    seen: Counter[str] = Counter()
    names = []
    for text, line in zip(texts, table.line_numbers, strict=True):
        name = text or f"line {line}"
        seen[name] += 1
        names.append(name if seen[name] == 1 else f"{name} ({seen[name]})")
    return names


def _checks(table: Table) -> list[bool]:
    """A column named check holds yes or no, and so does one named use. Any of them may hold check or control."""
    column = table.column("kind")
    if column is None:
        return [False] * len(table.lines)
    title = simplify(table.names[column])
    yes, no = (_YES, _NO) if "check" in title else (_NO, _YES) if title == "use" else (set(), set())
    checks = []
    for row, text in enumerate(table.texts(column)):
        word = simplify(text)
        if (yes or title == "role") and word not in yes | no | _CHECK_WORDS | _CONTROL_WORDS:
            raise table.error(row, f"{text[:40]!r} in {table.title(column)} is not understood. Write check or control.")
        checks.append(word in yes | _CHECK_WORDS)
    return checks
