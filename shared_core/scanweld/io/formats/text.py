"""Clouds as text: XYZ, PTS and CSV."""

from __future__ import annotations

import csv
import re
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from scanweld.errors import InputError
from scanweld.io.formats.contents import Contents, Fields, plain_fields
from scanweld.io.systems.frame import Frame
from scanweld.io.tables.columns import role_of
from scanweld.io.tables.numbers import is_number
from scanweld.io.tables.positions import grid_columns, metres_per
from scanweld.io.tables.table import LINES_AT_ONCE, Table, as_text, read_table
from scanweld.progress import SILENT, Tracker
from scanweld.settings.inputs import DETECT, InputSettings

SUFFIXES = (".xyz", ".txt", ".csv", ".pts", ".asc")


@dataclass(frozen=True)
class TextForm:
    """`order` names the fields from left to right, and `header` is the row of names, if the file had one."""

    separator: str
    mark: str
    order: tuple[str, ...]
    header: tuple[str, ...]


def read(path: Path, inputs: InputSettings, tracker: Tracker = SILENT) -> Contents:
    if path.suffix.lower() == ".ptx":
        raise InputError(
            f"{path} is PTX, whose scan poses are not read. Export it as E57, or read it with a PDAL pipeline."
        )
    table = read_table(path, inputs, inputs.cloud_columns, tracker)
    axes = _coordinate_columns(table)
    points = np.stack([table.numbers(column, optional=True) for column in axes], axis=1)
    order: list[str] = []
    fields: Fields = {}
    for column in range(len(table.names) or table.width):
        name = table.names[column] if table.names else ""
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
    header = () if inputs.cloud_columns else tuple(table.names)
    return Contents(points, fields, frame, TextForm(table.separator, table.mark, tuple(order), header))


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
    suffix = path.suffix.lower()
    if isinstance(contents.form, TextForm):
        form, fields = contents.form, contents.fields
    else:
        fields = plain_fields(contents.fields)
        order = ("x", "y", "z", *fields)
        form = TextForm("," if suffix == ".csv" else " ", ".", order, order if suffix != ".pts" else ())
    columns = dict(zip("xyz", np.round(contents.points, 6).T, strict=True)) | fields
    added = [name for name in columns if name not in form.order]
    with path.open("w", encoding="utf-8", newline="") as file:
        writer = csv.writer(file, delimiter=form.separator, lineterminator="\n")
        if form.header:
            writer.writerow([as_text(name) for name in (*form.header, *added)])
        elif suffix == ".pts":
            writer.writerow([len(contents.points)])
        for start in range(0, len(contents.points), LINES_AT_ONCE):
            tracker.report(start / len(contents.points))
            cells = [_cells(columns[name][start : start + LINES_AT_ONCE], form.mark) for name in (*form.order, *added)]
            writer.writerows(zip(*cells, strict=True))
    return []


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
