"""Clouds as text: XYZ, PTS and CSV."""

from __future__ import annotations

import csv
import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from scanweld.arrays import Floats, Ints
from scanweld.errors import InputError
from scanweld.io.files.csv import as_text
from scanweld.io.formats.contents import Contents, Fields, direction_names, plain_fields
from scanweld.io.systems.frame import Frame
from scanweld.io.tables.columns import role_of, simplify
from scanweld.io.tables.editing import appended, as_cells, with_cells, write_edited
from scanweld.io.tables.numbers import is_number
from scanweld.io.tables.positions import grid_columns, metres_per
from scanweld.io.tables.reading import read_table
from scanweld.io.tables.table import LINES_AT_ONCE, Table
from scanweld.progress import SILENT, Tracker
from scanweld.settings.inputs import DETECT, InputSettings

SUFFIXES = (".xyz", ".txt", ".csv", ".pts", ".asc")


DECIMALS = 6
PTS_COLUMNS = {4: ["intensity"], 6: ["red", "green", "blue"], 7: ["intensity", "red", "green", "blue"]}
PTS_LOWEST, PTS_STEPS = -2048, 4096  # of its intensity
FULL_INTENSITY = 65535


@dataclass(frozen=True, eq=False)
class TextForm:
    """`table` has no rows: a copy reads them again. `order` names the fields from left to right."""

    table: Table
    order: tuple[str, ...]
    points: Floats


def read(path: Path, inputs: InputSettings, tracker: Tracker = SILENT) -> Contents:
    table = read_table(path, inputs, inputs.cloud_columns, tracker)
    axes = _coordinate_columns(table)
    points = np.stack([table.numbers(column, optional=True) for column in axes], axis=1)
    is_pts = not table.names and axes[0] == 0 and (path.suffix.lower() == ".pts" or bool(table.counts))
    names = table.names or ["", "", "", *(PTS_COLUMNS.get(table.width, []) if is_pts else [])]
    order: list[str] = []
    fields: Fields = {}
    for column in range(len(table.names) or table.width):
        name = names[column] if column < len(names) else ""
        if column in axes:
            name = "xyz"[axes.index(column)]
        else:
            name = name if name and name not in (*fields, *"xyz") else f"column_{column + 1}"
            try:
                fields[name] = (
                    table.numbers(column, optional=True) if role_of(name) != "name" else np.array(table.texts(column))
                )
            except InputError:
                fields[name] = np.array(table.texts(column))
        order.append(name)
    across = metres_per(table.unit(axes[0]), 1.0) if table.names else 1.0
    frame = Frame(None, across, metres_per(table.unit(axes[2]), across) if table.names else 1.0)
    form = TextForm(replace(table, lines=[], tracker=SILENT), tuple(order), points)
    return Contents(points, fields, frame, form, warnings=(*table.remarks(), *_count_warning(table)))


def _count_warning(table: Table) -> list[str]:
    if not table.counts or not set(table.counts) <= dict(table.headings).keys():
        return []
    stated = sum(int(re.sub(r"\D", "", line)[:18]) for number, line in table.headings if number in table.counts)
    if stated == len(table.lines) or (
        table.counts[0] > table.line_numbers[0] and len(table.counts) == 1 and not stated
    ):
        return []
    return [f"{table.path.name} counts {stated:,} points, but holds {len(table.lines):,}. It may be cut short."]


def as_las_intensity(values: np.ndarray) -> np.ndarray:
    """PTS counts from -2048 to 2047, and PTX and E57 often from 0 to 1. Both are spread over the 16 bits of LAS."""
    low, high = values.min(initial=0), values.max(initial=0)
    if PTS_LOWEST <= low < 0 and high <= -PTS_LOWEST and (values == np.round(values)).all():
        return np.minimum((values.astype(float) - PTS_LOWEST) * ((FULL_INTENSITY + 1) // PTS_STEPS), FULL_INTENSITY)
    return np.round(values * FULL_INTENSITY) if low >= 0 and high <= 1 and (values % 1).any() else values


def _coordinate_columns(table: Table) -> list[int]:
    if columns := grid_columns(table):
        return columns
    if table.has("latitude", "longitude"):
        raise InputError(
            f"{table.path} is in degrees, in which distances cannot be measured. Reproject it to a map grid."
        )
    if table.names or table.width < 3:
        raise InputError(f"{table.path} has no columns named x, y and z. Name them, or give --cloud-columns.")
    if table.all_numbers is None and not any(map(is_number, table.texts(0)[:100])) and table.width > 3:
        return [1, 2, 3]
    if table.width > 3 and len(table.lines) > 10 and (np.diff(table.numbers(0, optional=True)) == 1).all():
        return [1, 2, 3]  # the first column numbers the points
    return [0, 1, 2]


def write(path: Path, contents: Contents, tracker: Tracker = SILENT) -> list[str]:
    """A text cloud is copied with only its coordinates and normals changed, unless it is to become PTS."""
    suffix, form = path.suffix.lower(), contents.form
    if isinstance(form, TextForm) and (
        suffix != ".pts" or form.table.counts or form.table.path.suffix.lower() == suffix
    ):
        _write_copy(path, contents, form, tracker)
        return []
    fields = contents.fields if isinstance(form, TextForm) else plain_fields(contents.fields)
    lost: list[str] = []
    if suffix == ".pts":
        fields, lost = _pts_fields(fields)
    columns = dict(zip("xyz", np.round(contents.points, DECIMALS).T, strict=True)) | fields
    with path.open("w", encoding="utf-8", newline="") as file:
        writer = csv.writer(file, delimiter="," if suffix == ".csv" else " ", lineterminator="\n")
        writer.writerow([len(contents.points)] if suffix == ".pts" else [as_text(name) for name in columns])
        for start in range(0, len(contents.points), LINES_AT_ONCE):
            tracker.report(start / len(contents.points))
            cells = [_cells(values[start : start + LINES_AT_ONCE], ".") for values in columns.values()]
            writer.writerows(zip(*cells, strict=True))
    return [f"PTS has no place for {', '.join(lost)}. Write LAZ or CSV to keep all attributes."] * bool(lost)


def _pts_fields(fields: Fields) -> tuple[Fields, list[str]]:
    """Intensity and colour in the ranges of PTS, and the names of the other fields."""
    short = {name[0]: name for name in PTS_COLUMNS[7]}
    known = {short.get(key := simplify(name).removeprefix("scalar"), key): name for name in fields}
    kept = {
        name: fields[known[name]] for name in PTS_COLUMNS[7] if name in known and fields[known[name]].dtype.kind != "U"
    }
    lost = [name for key, name in known.items() if key not in kept]
    if "intensity" in kept:
        full = as_las_intensity(kept["intensity"])
        is_wide = full is not kept["intensity"] or full.max(initial=0) >= -PTS_LOWEST
        kept["intensity"] = full * (PTS_STEPS / (FULL_INTENSITY + 1)) // 1 + PTS_LOWEST if is_wide else full
    if max((kept[name].max(initial=0) for name in PTS_COLUMNS[6] if name in kept), default=0) > 255:
        kept |= {name: kept[name] // 256 for name in PTS_COLUMNS[6] if name in kept}
    return kept, lost


def _write_copy(path: Path, contents: Contents, form: TextForm, tracker: Tracker) -> None:
    table, rows = form.table, slice(None) if contents.rows is None else contents.rows
    places, separator = table.line_numbers[rows], table.separator
    moved = np.where(contents.points == form.points[rows], np.nan, contents.points)
    normals = [
        name for names in direction_names(form.order) for name in names if contents.fields[name].dtype.kind == "f"
    ]
    changed = dict(zip("xyz", moved.T, strict=True)) | {name: contents.fields[name] for name in normals}
    replaced = [name for name in contents.fields if name in form.order and name in contents.added]
    added = [name for name in contents.fields if name not in form.order]
    counts = dict(zip(table.counts, np.diff(np.searchsorted(places, [*table.counts, np.inf])).tolist(), strict=True))
    width = len(form.order)

    def edit(lines: list[str], numbers: Ints) -> list[str]:
        first = int(numbers[0])
        part = slice(*np.searchsorted(places, [first, numbers[-1] + 1]))
        cells: dict[int, Sequence[str | None]] = {
            form.order.index(name): as_cells(values[part], DECIMALS, table.mark) for name, values in changed.items()
        }
        cells |= {form.order.index(name): _cells(contents.fields[name][part], table.mark) for name in replaced}
        own = (places[part] - first).tolist()
        new = with_cells([lines[row] for row in own], separator, cells)
        if added:
            more = zip(*(_cells(contents.fields[name][part], table.mark) for name in added), strict=True)
            new = [appended(line, separator, texts, width) for line, texts in zip(new, more, strict=True)]
            if table.layout.header and 0 <= (header := table.layout.header - first) < len(lines):
                lines[header] = appended(lines[header], separator, added, 0)
        if contents.rows is not None:
            for number in table.line_numbers[slice(*np.searchsorted(table.line_numbers, [first, numbers[-1] + 1]))]:
                lines[number - first] = "\ufeff" * lines[number - first].startswith("\ufeff")
            for number in counts.keys() & set(numbers.tolist()):
                lines[number - first] = re.sub(r"\d+", str(counts[number]), lines[number - first])
        for row, line in zip(own, new, strict=True):
            lines[row] = line
        return lines

    write_edited(table.path, path, table.encoding, edit, tracker)


def _cells(values: np.ndarray, mark: str) -> list[str]:
    if values.dtype.kind == "U":
        return [text if is_number(text) else as_text(text) for text in values.tolist()]
    texts = values.astype(str).tolist() if values.dtype == np.float32 else map(repr, values.tolist())
    return [text.removesuffix(".0").replace(".", mark) for text in texts]


def pdal_options(path: Path) -> dict[str, Any]:
    """What PDAL's text reader must be told, since it knows only a first line of exact names."""
    table = read_table(path, DETECT)
    if table.mark != "." or table.all_numbers is None:
        raise InputError(f"PDAL cannot read {path}, which is not plain numbers with decimal points. Convert it to LAS.")
    axes = _coordinate_columns(table)
    names = [f"Column{column + 1}" for column in range(table.width)]
    for column, name in enumerate(table.names[: table.width]):
        if re.fullmatch(r"[A-Za-z]\w+", name, re.ASCII) and name not in names:
            names[column] = name
    for name, column in zip("XYZ", axes, strict=True):
        names[column] = name
    return {"header": table.separator.join(names), "separator": table.separator, "skip": int(table.line_numbers[0]) - 1}
