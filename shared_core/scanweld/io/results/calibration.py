"""The member `calibration` of `corrections.json`. docs/calibration.md describes it."""

from __future__ import annotations

import json
from typing import Any

import numpy as np

from scanweld.adjust.model.calibration import BASES, PARAMETERS, Calibration, VehicleFrame
from scanweld.adjust.model.scanners import SCANNER_COLUMNS, Scanners
from scanweld.arrays import Floats
from scanweld.geometry.trajectory import Trajectory

_LARGEST_VALUE, _LARGEST_POSE = 1e3, 1e11  # beyond any mounting, and any clock or grid


def calibration_text(calibration: Calibration) -> str:
    """JSON, with a line for each mounting and each pose."""
    head = {
        "scanners": {"by": calibration.scanners.by, "members": calibration.scanners.members},
        "basis": calibration.frame.basis,
        "new_days": calibration.new_days.tolist(),
    }
    mountings = [
        {"day": day + 1, "scanner": scanner + 1, **dict(zip(PARAMETERS, values, strict=True))}
        for day, daily in enumerate(calibration.values.tolist())
        for scanner, values in enumerate(daily)
    ]
    lists = {"mountings": mountings, "poses": _poses(calibration).tolist()}
    members = [f"  {json.dumps(name)}: {json.dumps(value)}" for name, value in head.items()]
    for name, rows in lists.items():
        members.append(f'  "{name}": [\n' + ",\n".join("   " + json.dumps(row) for row in rows) + "\n  ]")
    return "{\n" + ",\n".join(members) + "\n }"


def parse_calibration(stored: dict[str, Any]) -> Calibration:
    """Raises the errors that damaged JSON raises in any lookup or conversion."""
    scanners, new_days = _scanners(stored["scanners"]), np.array(stored["new_days"], float)
    poses = np.array(stored["poses"], float)
    if poses.ndim != 2 or poses.shape[1] != 7 or len(poses) < 2 or not (np.abs(poses) < _LARGEST_POSE).all():
        raise ValueError("each pose of the calibration needs a time, a place and three angles")
    if new_days.ndim != 1 or not all((np.diff(np.r_[-np.inf, times]) > 0).all() for times in (poses[:, 0], new_days)):
        raise ValueError("the times of the calibration must rise")
    expected = [(day + 1, scanner + 1) for day in range(len(new_days) + 1) for scanner in range(len(scanners))]
    if [(row["day"], row["scanner"]) for row in stored["mountings"]] != expected:
        raise ValueError("the calibration needs a mounting for each day and scanner, in their order")
    values = np.array([[row[name] for name in PARAMETERS] for row in stored["mountings"]], float)
    if values.ndim != 2 or not (np.abs(values) < _LARGEST_VALUE).all() or stored["basis"] not in BASES:
        raise ValueError("a value or the basis of the calibration cannot be true")
    values = values.reshape(len(new_days) + 1, len(scanners), len(PARAMETERS))
    frame = VehicleFrame(stored["basis"], Trajectory(poses[:, 0].copy(), poses[:, 1:4].copy(), poses[:, 4:].copy()))
    return Calibration(scanners, frame, new_days, values, 0 * values)


def calibration_numbers(calibration: Calibration) -> Floats:
    """All that a checksum must cover."""
    return np.r_[calibration.new_days, calibration.values.ravel(), _poses(calibration).ravel()]


def _poses(calibration: Calibration) -> Floats:
    poses = calibration.frame.poses
    return np.c_[poses.time, poses.position, poses.attitude]


def _scanners(stored: dict[str, Any]) -> Scanners:
    scanners = Scanners(stored["by"], tuple(map(tuple, stored["members"])))
    members = [member for own in scanners.members for member in own]
    if scanners.by in SCANNER_COLUMNS:
        fits = all(type(member) is int and 0 <= member < 2**16 for member in members)
    else:
        fits = scanners == Scanners() or (scanners.by == "file" and all(isinstance(name, str) for name in members))
    if not (fits and 0 < len(scanners) < 2**7):
        raise ValueError("the scanners of the calibration cannot be told apart")
    return scanners
