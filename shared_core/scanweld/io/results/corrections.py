"""`corrections.json`: a correction that can be replayed exactly. docs/adjusting.md describes the format."""

from __future__ import annotations

import hashlib
import json
from collections.abc import Mapping
from dataclasses import asdict, dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from scanweld.adjust.model.corrections import Corrections
from scanweld.adjust.model.passes import Passes
from scanweld.arrays import Floats, Mask
from scanweld.errors import InputError
from scanweld.io.files.outputs import PathLike
from scanweld.io.files.text import read_text
from scanweld.io.results.calibration import calibration_numbers, calibration_text, parse_calibration
from scanweld.io.systems.clock import Base
from scanweld.io.systems.crs import parse_crs
from scanweld.io.systems.frame import Frame

FORMAT, VERSION = "scanweld-corrections", 1
CALIBRATED = 2  # the version of a file with a calibration, which an older reader must refuse rather than pass over
_REMEDY = "Use the corrections.json that `scanweld adjust` or `scanweld solve` wrote."
_LATEST, _FARTHEST, _LARGEST_SHIFT = 1e11, 1e9, 1e8  # seconds and metres, beyond any clock and any grid
_LARGEST = 2 << 30  # bytes: ten times what 1,000 km need


@dataclass(frozen=True, eq=False)
class Witnesses:
    """Each row is a point's time, and its place before and after. `reach` is how far the scanner saw."""

    rows: Floats
    reach: float


@dataclass(frozen=True, eq=False)
class StoredCorrections:
    """`clock` is the survey's `clock_description`, where it had clouds. `scanned` knots had points."""

    corrections: Corrections
    frame: Frame
    clock: Mapping[str, Any] | None
    scanned: Mask
    witnesses: Witnesses | None
    warnings: list[str]
    passes: Passes | None = None


def write_corrections(
    path: PathLike,
    corrections: Corrections,
    frame: Frame,
    clock: Mapping[str, Any] | None = None,
    scanned: Mask | None = None,
    witnesses: Witnesses | None = None,
    passes: Passes | None = None,
) -> None:
    """One knot per line, at full precision, in metres and radians whatever the clouds' units."""
    version = CALIBRATED if corrections.calibration else VERSION
    head = json.dumps({"format": FORMAT, "version": version, "frame": asdict(frame), "clock": clock}, indent=1)
    head = f'{head[:-2]},\n "checksum": "{_checksum(corrections)}"'
    if witnesses:
        points = np.c_[witnesses.rows[:, 0], witnesses.rows[:, 1:].round(4)].tolist()
        head += f',\n "witnesses": {json.dumps({"reach": round(witnesses.reach, 1), "points": points})}'
    if passes:
        head += f',\n "passes": {json.dumps(np.c_[passes.start, passes.end].tolist())}'
    if corrections.calibration:
        head += f',\n "calibration": {calibration_text(corrections.calibration)}'
    names = ("time", "drive", "pivot", "shift", "turn")
    columns = {name: getattr(corrections, name).tolist() for name in names}
    if scanned is not None:
        columns["scanned"] = scanned.tolist()
    rows = (dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True))
    knots = ",\n".join("  " + json.dumps(row) for row in rows)
    Path(path).write_text(f'{head},\n "knots": [\n{knots}\n ]\n}}\n', encoding="utf-8")


def read_corrections(path: PathLike) -> StoredCorrections:
    try:
        stored = json.loads(read_text(Path(path), largest=_LARGEST))
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path} is not valid JSON ({error}), and may be cut short. {_REMEDY}") from None
    if not isinstance(stored, dict) or stored.get("format") != FORMAT:
        raise InputError(f"{path} is not a file of corrections. {_REMEDY}")
    if stored.get("version") not in (VERSION, CALIBRATED):
        raise InputError(
            f"{path} has format version {stored.get('version')!r}, and this Scanweld reads {VERSION} and "
            f"{CALIBRATED}. Upgrade Scanweld."
        )
    try:
        corrections = _knots(stored["knots"])
        if stored["version"] == CALIBRATED:
            corrections = replace(corrections, calibration=parse_calibration(stored["calibration"]))
        scanned = np.array([bool(knot.get("scanned", True)) for knot in stored["knots"]])
        frame, clock, witnesses = (
            _frame(stored["frame"]),
            _clock(stored.get("clock")),
            _witnesses(stored.get("witnesses")),
        )
        is_edited = stored.get("checksum", checksum := _checksum(corrections)) != checksum
        warning = f"{path} was edited or damaged since it was written: its numbers do not match its checksum. {_REMEDY}"
        passes = _passes(stored.get("passes"))
        return StoredCorrections(corrections, frame, clock, scanned, witnesses, [warning] * is_edited, passes)
    except (KeyError, TypeError, AttributeError, ValueError, OverflowError) as error:
        cause = f"{error} is missing" if isinstance(error, KeyError) else str(error)
        raise InputError(f"{path} is damaged: {cause}. {_REMEDY}") from None


def _knots(knots: list[dict[str, Any]]) -> Corrections:
    time, drive = (np.array([knot[name] for knot in knots], float) for name in ("time", "drive"))
    pivot, shift, turn = (np.array([knot[name] for knot in knots], float) for name in ("pivot", "shift", "turn"))
    if time.ndim != 1 or drive.ndim != 1 or any(rows.shape != (len(time), 3) for rows in (pivot, shift, turn)):
        raise ValueError("each knot needs a time, and a pivot, a shift and a turn of three numbers")
    if not all(np.isfinite(rows).all() for rows in (time, drive, pivot, shift, turn)):
        raise ValueError("a value is not a number")
    limits = ((time, _LATEST), (drive, _FARTHEST), (pivot, _FARTHEST), (shift, _LARGEST_SHIFT), (turn, np.pi))
    if any(np.abs(rows).max() > limit for rows, limit in limits):
        raise ValueError("a value is too large for a time, a place, a shift or a turn")
    if (np.diff(time) <= 0).any() or (np.diff(drive) < 0).any() or np.unique(drive, return_counts=True)[1].min() < 2:
        raise ValueError("the times must rise, with at least two knots in each drive")
    return Corrections(time, drive.astype(int), pivot, shift, turn)


def _frame(stored: dict[str, Any]) -> Frame:
    frame = Frame(stored["crs"], float(stored["horizontal_unit"]), float(stored["vertical_unit"]))
    if not isinstance(frame.crs, str | None) or not ((frame.units > 0) & np.isfinite(frame.units)).all():
        raise ValueError("the frame needs a CRS as text or null, and positive units")
    if frame.crs and parse_crs(frame.crs) is None:
        raise ValueError("its CRS cannot be read")
    return frame


def _clock(stored: Any) -> Mapping[str, Any] | None:
    if not isinstance(stored, dict | None):
        raise ValueError("the clock must be an object or null")
    if stored:
        times = np.array([*stored["times"], stored["wrap_below"]], float)
        is_known = stored["bases"] and all(name in Base.__members__ for name in stored["bases"])
        if not is_known or times.ndim != 1 or len(times) < 2 or not (np.abs(times) < _LATEST).all():
            raise ValueError("the clock needs known bases, and times")
    return stored


def _passes(stored: Any) -> Passes | None:
    if not stored:
        return None
    spans = np.array(stored, float)
    if spans.shape[1:] != (2,) or not np.isfinite(spans).all() or (np.diff(spans[:, 0]) < 0).any():
        raise ValueError("the passes must be pairs of times, in order")
    return Passes(*spans.T)


def _witnesses(stored: Any) -> Witnesses | None:
    if stored is None:
        return None
    witnesses = Witnesses(np.array(stored["points"], float).reshape(-1, 7), float(stored["reach"]))
    if not (np.abs(np.r_[witnesses.rows.ravel(), witnesses.reach]) < _LATEST).all():
        raise ValueError("a witness is not a number")
    return witnesses


def _checksum(corrections: Corrections) -> str:
    values = np.c_[corrections.time, corrections.drive, corrections.pivot, corrections.state].ravel()
    if corrections.calibration:
        values = np.r_[values, calibration_numbers(corrections.calibration)]
    return hashlib.sha256((values + 0.0).astype("<f8").tobytes()).hexdigest()[:16]
