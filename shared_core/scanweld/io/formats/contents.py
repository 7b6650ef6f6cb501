"""All that a cloud file holds, in a form that any format can be written from."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, get_args

import numpy as np
from numpy.typing import NDArray

from scanweld.arrays import Floats, Ints, Mask
from scanweld.errors import InputError
from scanweld.geometry.columns import Column, Columns
from scanweld.io.systems.frame import Frame
from scanweld.io.tables.columns import role_of, simplify

MOST_POINTS = 1_000_000_000
_DIRECTIONS = ("n{}", "normal{}", "{}normal", "{}t")  # the last is that of a waveform
SINGLE_PRECISION_REACH = 2048.0  # below it, float32 rounds by less than 0.1 mm

# By simplified name. The further spellings are those of PDAL, of LAS before 1.4, and of E57.
_COLUMNS: dict[str, Column] = {simplify(name): name for name in get_args(Column)} | {
    "scanchannel": "scanner_channel",
    "scananglerank": "scan_angle",
    "returncount": "number_of_returns",
    "returnindex": "return_number",
}

Fields = dict[str, NDArray[Any]]


@dataclass(frozen=True, eq=False)
class Contents:
    """`points` are in file coordinates. `form` is what else the file's own format needs to write it again.

    `rows` says which of the file's points a subset has, and `added` which fields are not the file's.
    """

    points: Floats
    fields: Fields = field(default_factory=dict)
    frame: Frame = field(default_factory=Frame)
    form: object = None
    scanner: Floats | None = None
    warnings: tuple[str, ...] = ()
    rows: Ints | None = None
    added: tuple[str, ...] = ()

    @property
    def time_field(self) -> str | None:
        names = [name for name, values in self.fields.items() if values.ndim == 1 and values.dtype.kind in "fiu"]
        return next((name for name in names if role_of(simplify(name).removeprefix("scalar")) == "time"), None)

    @property
    def time(self) -> Floats | None:
        return self.fields[self.time_field].astype(float) if self.time_field else None

    @property
    def columns(self) -> Columns:
        """The fields that are one of the named columns, in the file's own types and units."""
        found: dict[Column, NDArray[Any]] = {}
        for name, values in self.fields.items():
            key = simplify(name).removeprefix("scalar")
            if key in _COLUMNS and values.ndim == 1 and values.dtype.kind in "fiub":
                found.setdefault(_COLUMNS[key], values + 1 if key == "returnindex" else values)  # E57 counts from 0
        return found

    def subset(self, mask: Mask) -> Contents:
        rows = np.flatnonzero(mask) if self.rows is None else self.rows[mask]
        fields = {name: values[mask] for name, values in self.fields.items()}
        return replace(self, points=self.points[mask], fields=fields, rows=rows)

    def with_points(self, moved: Floats) -> Contents:
        """No-return points stay at the origin, where readers know them."""
        no_return = ~np.any(self.points, axis=1, keepdims=True)
        return replace(self, points=np.where(no_return & (no_return.sum() > 1), 0.0, moved))

    def with_normals_turned(self, turn: Callable[[Floats], Floats]) -> Contents:
        """`turn` takes a direction for each point."""
        fields = dict(self.fields)
        for names in direction_names(fields):
            if all(fields[name].ndim == 1 and fields[name].dtype.kind in "fi" for name in names):
                turned = turn(np.stack([fields[name] for name in names], axis=1).astype(float))
                fields |= {name: fitted(row, fields[name].dtype) for name, row in zip(names, turned.T, strict=True)}
        return replace(self, fields=fields)


def direction_names(names: Iterable[str]) -> list[list[str]]:
    """The triples of fields that are directions, such as normals."""
    known = {simplify(name).removeprefix("scalar"): name for name in names}
    triples = ([known.get(pattern.format(axis), "") for axis in "xyz"] for pattern in _DIRECTIONS)
    return [triple for triple in triples if all(triple)]


def fitted(values: Floats, dtype: np.dtype) -> NDArray[Any]:
    if dtype.kind != "f":
        values = np.rint(np.nan_to_num(values)).clip(np.iinfo(dtype).min, np.iinfo(dtype).max)
    return values.astype(dtype)


def coordinate_type(points: Floats, single: bool) -> str:
    """float32 only where the source had it and it still loses nothing that matters."""
    reach = np.abs(points[np.isfinite(points)]).max(initial=0)
    return "<f4" if single and reach < SINGLE_PRECISION_REACH else "<f8"


def as_records(points: Floats, fields: Fields, coordinates: str, order: list[str]) -> NDArray[Any]:
    """Little-endian records, whose fields follow `order` as far as it names them."""
    columns = {name: points[:, axis].astype(coordinates) for axis, name in enumerate("xyz")} | fields
    names = [name for name in order if name in columns] + [name for name in columns if name not in order]
    records = np.empty(
        len(points), [(name, columns[name].dtype.newbyteorder("<"), columns[name].shape[1:]) for name in names]
    )
    for name in names:
        records[name] = columns[name]
    return records


def from_records(path: Path, columns: Fields) -> tuple[Floats, Fields]:
    """The points, and the other fields."""
    fields = {name.lower() if name in ("X", "Y", "Z") else name: values for name, values in columns.items()}
    if not all(axis in fields and fields[axis].ndim == 1 for axis in "xyz"):
        raise InputError(f"{path} has no x, y and z, only {', '.join(fields)[:200]}. Export it with its coordinates.")
    with np.errstate(invalid="ignore"):
        return np.stack([fields.pop(axis).astype(float) for axis in "xyz"], axis=1), fields


def plain_fields(fields: Fields) -> Fields:
    """One number a field, named without spaces. PCL's packed colour becomes red, green and blue."""
    plain: Fields = {}
    for name, values in fields.items():
        if name in ("rgb", "rgba") and values.itemsize == 4 and values.ndim == 1:
            packed = np.ascontiguousarray(values).view("<u4")
            plain |= {
                colour: (packed >> bits).astype(np.uint8) for colour, bits in (("red", 16), ("green", 8), ("blue", 0))
            }
        elif values.dtype.kind in "fiub":
            word = "_".join(name.split()) or "field"
            numbers = values.astype(np.uint8) if values.dtype.kind == "b" else values
            plain |= {word: numbers} if values.ndim == 1 else {f"{word}_{i}": row for i, row in enumerate(numbers.T)}
    return plain


def lost_words(fields: Fields) -> list[str]:
    """A warning of the fields that `plain_fields` leaves out."""
    lost = [name for name, values in fields.items() if values.dtype.kind == "U"]
    return [f"Only text files keep the words in {', '.join(lost)}. Write CSV to keep them."] * bool(lost)


def check_count(path: Path, count: int) -> None:
    if count > MOST_POINTS:
        raise InputError(
            f"{path} has {count:,} points, and at most {MOST_POINTS:,} are read at once. Crop or thin it, for example "
            "with a PDAL pipeline."
        )
