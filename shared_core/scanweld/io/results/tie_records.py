"""A tie as flat attributes, which are the same in GeoJSON and in a table. Lengths are in the cloud's units."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from scanweld.adjust.ties.measurement import NotedTie
from scanweld.adjust.ties.tie import Tie, measured_shifts
from scanweld.arrays import Floats
from scanweld.io.systems.frame import Frame

VERSION = 1
SIGMA = 0.01  # metres, of a shift that states none
TURN_SIGMA = 0.02  # degrees
LARGEST_SHIFT = 100.0  # metres

PLACE, SHIFT, TURN = ("x", "y", "z"), ("dx", "dy", "dz"), ("rx", "ry", "rz")
PICKED, SIGMAS = ("target_x", "target_y", "target_z"), ("sigma_x", "sigma_y", "sigma_z")
NUMBERS = ("source_time", "target_time", *PLACE, *SHIFT, *TURN, *PICKED, *SIGMAS, "sigma", "sigma_turn")
TEXTS = ("name", "information", "along_only")
_BOOKKEEPING = ("difference_mm", "unit", "height_unit", "version", "fid", "id")
_UPPER = np.triu_indices(6)


class BadRecord(ValueError):
    """The cause and the remedy. The reader adds the file and the tie."""


def to_record(tie: Tie, frame: Frame) -> dict[str, Any]:
    return {
        "name": tie.name,
        "difference_mm": round(1000 * float(measured_shifts(tie.motion[None], [tie])[0]), 1),
        "residual_mm": None,
        **(tie.notes if isinstance(tie, NotedTie) else {}),
        "source_time": tie.source_time,
        "target_time": tie.target_time,
        **dict(zip(PLACE, frame.to_file(tie.centre), strict=True)),
        **dict(zip(SHIFT, frame.to_file(tie.motion[:3]), strict=True)),
        **dict(zip(TURN, np.degrees(tie.motion[3:]), strict=True)),
        "information": " ".join(map(repr, tie.information[_UPPER].tolist())),
        "unit": frame.horizontal_unit,
        "height_unit": frame.vertical_unit,
        "version": VERSION,
    }


def from_record(record: Mapping[str, Any], name: str, frame: Frame) -> NotedTie:
    """A blank shift or turn is one that was not measured. A sigma overrides `information`."""
    times, centre = _numbers(record, "source_time", "target_time"), _numbers(record, *PLACE)
    if np.isnan(times).any() or times[0] == times[1]:
        raise BadRecord("source_time and target_time must be the GPS times of two passes. Fill them in.")
    if np.isnan(centre).any():
        raise BadRecord("x, y and z must say where the spot is at source_time. Fill them in.")
    shift = _numbers(record, *SHIFT)
    shift = frame.to_metres(np.where(np.isnan(shift), _numbers(record, *PICKED) - centre, shift))
    motion = np.r_[shift, np.radians(_numbers(record, *TURN))]
    measured = ~np.isnan(motion)
    if not measured.any():
        raise BadRecord("nothing is measured. Fill in dx, dy and dz, or target_x, target_y and target_z.")
    motion[~measured] = 0
    if (length := np.linalg.norm(motion[:3])) > LARGEST_SHIFT:
        raise BadRecord(f"the passes would be {length:.0f} m apart. Check the units and the order of the columns.")
    information = _information(record, measured, frame)
    if _is_yes(record.get("along_only")):
        information = only_along(motion[:3], information)
    notes = {key: value for key, value in record.items() if key not in (*NUMBERS, *TEXTS, *_BOOKKEEPING)}
    return NotedTie(name, float(times[0]), float(times[1]), frame.to_metres(centre), motion, information, notes)


def only_along(shift: Floats, information: Floats) -> Floats:
    """The information of a tie that says how far the passes are apart along `shift`, and nothing else."""
    if not shift.any():
        raise BadRecord("along_only needs a shift, which gives the direction. Fill one in.")
    direction = np.r_[shift / np.linalg.norm(shift), 0, 0, 0]
    return np.outer(direction, direction) * (direction @ information @ direction)


def _information(record: Mapping[str, Any], measured: np.ndarray, frame: Frame) -> Floats:
    common, turn = _numbers(record, "sigma", "sigma_turn")
    own = _numbers(record, *SIGMAS)
    sigma = np.r_[frame.to_metres(np.where(np.isnan(own), common, own)), np.full(3, math.radians(turn))]
    if (sigma < 1e-7).any():
        raise BadRecord("a sigma must be above zero. Correct it, or leave it blank.")
    if np.isnan(sigma).all() and record.get("information"):
        return _marginal(_parse_information(str(record["information"])), measured)
    sigma = np.where(np.isnan(sigma), np.repeat([SIGMA, math.radians(TURN_SIGMA)], 3), sigma)
    return np.diag(measured / sigma**2)


def _parse_information(text: str) -> Floats:
    matrix = np.zeros((6, 6))
    try:
        matrix[_UPPER] = np.array(text.split(), float).reshape(21)
        matrix += np.triu(matrix, 1).T
        if np.isfinite(matrix).all() and np.linalg.eigvalsh(matrix)[0] >= -1e-9 * matrix.max() and matrix.any():
            return matrix
    except ValueError:
        pass
    raise BadRecord("information is not the 21 numbers of an inverse covariance. Restore it, or give a sigma.")


def _marginal(information: Floats, measured: np.ndarray) -> Floats:
    """What is still known once the user has blanked some components."""
    blank = ~measured
    if not blank.any():
        return information
    rest = information - information[:, blank] @ np.linalg.pinv(information[np.ix_(blank, blank)]) @ information[blank]
    return rest * np.outer(measured, measured)


def _numbers(record: Mapping[str, Any], *keys: str) -> Floats:
    values = np.full(len(keys), np.nan)
    for index, key in enumerate(keys):
        try:
            values[index] = math.nan if record.get(key) in (None, "") else float(record[key])
        except (TypeError, ValueError, OverflowError):
            values[index] = math.inf
        if np.isinf(values[index]):
            raise BadRecord(f"{key} is {str(record[key])[:40]!r}. Give a number.")
    return values


def _is_yes(value: Any) -> bool:
    word = "" if value is None else str(value).strip().casefold()
    if word not in ("", "0", "0.0", "no", "n", "false", "1", "1.0", "yes", "y", "true", "x"):
        raise BadRecord(f"along_only is {word[:40]!r}. Write yes or no.")
    return word in ("1", "1.0", "yes", "y", "true", "x")
