"""`corrections.json`: a correction that can be replayed exactly. docs/adjusting.md describes the format."""

from __future__ import annotations

import json
from collections.abc import Mapping
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

import numpy as np

from scanweld.adjust.model.corrections import Corrections
from scanweld.arrays import Mask
from scanweld.errors import InputError
from scanweld.io.files.outputs import PathLike
from scanweld.io.files.text import read_text
from scanweld.io.systems.frame import Frame

FORMAT, VERSION = "scanweld-corrections", 1
_REMEDY = "Use the corrections.json that `scanweld adjust` or `scanweld solve` wrote."
_LARGEST = 2 << 30  # bytes: ten times what 1,000 km need


@dataclass(frozen=True, eq=False)
class StoredCorrections:
    """`clock` is the survey's `clock_description`, where it had clouds. `scanned` knots had points."""

    corrections: Corrections
    frame: Frame
    clock: Mapping[str, Any] | None
    scanned: Mask


def write_corrections(
    path: PathLike,
    corrections: Corrections,
    frame: Frame,
    clock: Mapping[str, Any] | None = None,
    scanned: Mask | None = None,
) -> None:
    """One knot per line, at full precision, in metres and radians whatever the clouds' units."""
    head = json.dumps({"format": FORMAT, "version": VERSION, "frame": asdict(frame), "clock": clock}, indent=1)
    names = ("time", "drive", "pivot", "shift", "turn")
    columns = {name: getattr(corrections, name).tolist() for name in names}
    if scanned is not None:
        columns["scanned"] = scanned.tolist()
    rows = (dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True))
    knots = ",\n".join("  " + json.dumps(row) for row in rows)
    Path(path).write_text(f'{head[:-2]},\n "knots": [\n{knots}\n ]\n}}\n', encoding="utf-8")


def read_corrections(path: PathLike) -> StoredCorrections:
    try:
        stored = json.loads(read_text(Path(path), largest=_LARGEST))
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path} is not valid JSON ({error}), and may be cut short. {_REMEDY}") from None
    if not isinstance(stored, dict) or stored.get("format") != FORMAT:
        raise InputError(f"{path} is not a file of corrections. {_REMEDY}")
    if stored.get("version") != VERSION:
        raise InputError(
            f"{path} has format version {stored.get('version')!r}, and this Scanweld reads {VERSION}. Upgrade Scanweld."
        )
    try:
        corrections = _knots(stored["knots"])
        scanned = np.array([bool(knot.get("scanned", True)) for knot in stored["knots"]])
        return StoredCorrections(corrections, _frame(stored["frame"]), _clock(stored.get("clock")), scanned)
    except (KeyError, TypeError, ValueError, OverflowError) as error:
        cause = f"{error} is missing" if isinstance(error, KeyError) else str(error)
        raise InputError(f"{path} is damaged: {cause}. {_REMEDY}") from None


def _knots(knots: list[dict[str, Any]]) -> Corrections:
    time, drive = (np.array([knot[name] for knot in knots], float) for name in ("time", "drive"))
    pivot, shift, turn = (np.array([knot[name] for knot in knots], float) for name in ("pivot", "shift", "turn"))
    if time.ndim != 1 or drive.ndim != 1 or any(rows.shape != (len(time), 3) for rows in (pivot, shift, turn)):
        raise ValueError("each knot needs a time, and a pivot, a shift and a turn of three numbers")
    if not all(np.isfinite(rows).all() for rows in (time, drive, pivot, shift, turn)):
        raise ValueError("a value is not a number")
    if (np.diff(time) <= 0).any() or (np.diff(drive) < 0).any() or np.unique(drive, return_counts=True)[1].min() < 2:
        raise ValueError("the times must rise, with at least two knots in each drive")
    return Corrections(time, drive.astype(int), pivot, shift, turn)


def _frame(stored: dict[str, Any]) -> Frame:
    frame = Frame(stored["crs"], float(stored["horizontal_unit"]), float(stored["vertical_unit"]))
    if not isinstance(frame.crs, str | None) or not ((frame.units > 0) & np.isfinite(frame.units)).all():
        raise ValueError("the frame needs a CRS as text or null, and positive units")
    return frame


def _clock(stored: Any) -> Mapping[str, Any] | None:
    if not isinstance(stored, dict | None):
        raise ValueError("the clock must be an object or null")
    return stored
