"""The calibration that an adjustment starts from: the vehicle's frame, the days, and how far each value may be off."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from scanweld.adjust.joint.layout import SurveyLayout
from scanweld.adjust.matching.surfaces import LEVEL, Surfaces
from scanweld.adjust.model.calibration import (
    ANGLE_SCALE,
    BASES,
    BORESIGHT,
    LEVER_ARM,
    PARAMETERS,
    RANGE,
    SEAT,
    TIME_LAG,
    Calibration,
    VehicleFrame,
)
from scanweld.adjust.model.corrections import Corrections
from scanweld.adjust.model.route import route_axes
from scanweld.adjust.model.scanners import ANY, Scanners
from scanweld.arrays import Floats, Ints, Mask
from scanweld.errors import InputError
from scanweld.geometry.trajectory import Trajectory, interpolate
from scanweld.words import counted

_STEP = 0.2  # seconds between poses: a degree of error in the frame changes a correction of 5 cm by 1 mm
_NIGHT = 6 * 3600.0  # seconds of pause, after which the scanners may have been mounted anew
# Standard deviations of what a system that was calibrated once is off by.
_ANGLE, _LARGEST_SWING = np.radians(0.2), 0.5  # and metres at the usual range: what scans from afar is set up better
_LEVER, _RANGE, _ANGLE_SCALE, _TIME_LAG, _SEAT = 0.03, 0.02, 1e-3, 0.003, 0.5
_FLYING, _WIDEST_SCAN = 20.0, np.radians(60)  # an airborne scanner sees all from this far above, within this angle
_NEARLY_ALL = 0.8  # of its patches lie there, and are level
_UNSEEN_SEAT = 1.5  # metres from the middle of its points, for a scanner on the ground
_UNSEEN_HEIGHT = 2.0  # scan ranges: how far from its points a scanner may be whose path is not known


def starting_calibration(
    layout: SurveyLayout,
    scanners: Scanners,
    trajectory: Trajectory | None,
    held: Mask,
    known: Calibration | None,
    known_name: str,
) -> Calibration | None:
    """None if there is nothing to apply or to estimate."""
    calibration = _uncalibrated(layout, scanners, trajectory)
    if known:
        return _as_known(calibration, known, known_name)
    # What is held stays exactly in place, and so do the scanners of its day.
    calibration.freedom[calibration.day(layout.knots.time[held])] = 0
    # Scans that were placed as wholes have poses that took up any error of the mounting, and beams of unknown origin.
    return calibration if len(calibration.free) and not (layout.is_stepped and len(scanners) == 1) else None


def _uncalibrated(layout: SurveyLayout, scanners: Scanners, trajectory: Trajectory | None) -> Calibration:
    knots, some = layout.knots, layout.some
    frame = vehicle_frame(knots, trajectory)
    pauses = np.flatnonzero(np.diff(knots.time) > _NIGHT)
    values, freedom = np.zeros(len(PARAMETERS)), np.zeros(len(PARAMETERS))
    if frame.basis == "points":
        _without_trajectory(values, freedom, some, layout.scan_range)
    else:
        _with_trajectory(freedom, some.lever.T, frame.basis)
    values, freedom = (np.tile(row, (len(pauses) + 1, len(scanners), 1)) for row in (values, freedom))
    return Calibration(scanners, frame, (knots.time[pauses] + knots.time[pauses + 1]) / 2, values, freedom)


def _as_known(start: Calibration, known: Calibration, name: str) -> Calibration:
    """With the values of the last day of the `known` calibration, from the file `name`, and no freedom."""
    remedy = "Give a calibration of the same system, or none."
    if known.frame.basis != start.frame.basis:
        raise InputError(
            f"The calibration in {name} was found {BASES[known.frame.basis]}, and this survey is adjusted "
            f"{BASES[start.frame.basis]}. Its axes would differ. {remedy}"
        )
    own, other = start.scanners, known.scanners
    order: Ints = np.arange(len(own))
    if own.by == other.by and own.columns:
        numbers = other.of_labels(np.array([members[0] for members in own.members], np.int64), "")
        order = numbers if (numbers != ANY).all() else order
    if len(own) > len(other) or (len(own) < len(other) and not own.columns):
        raise InputError(
            f"{name} has the calibration of {counted(len(other), 'scanner')}, and this survey shows {len(own)}. "
            f"Choose what marks them (--scanners). {remedy}"
        )
    values = np.broadcast_to(known.values[-1, order], start.values.shape).copy()
    return replace(start, values=values, freedom=0 * values)


def vehicle_frame(knots: Corrections, trajectory: Trajectory | None) -> VehicleFrame:
    """Without attitude, the vehicle is level and looks where it goes. Values are rounded as they are stored."""
    drives = np.split(knots.time, np.flatnonzero(~knots.joined) + 1)
    time = np.concatenate([np.linspace(own[0], own[-1], int((own[-1] - own[0]) / _STEP) + 2) for own in drives])
    forward = route_axes(knots)[:, 0]
    heading = np.interp(time, knots.time, np.unwrap(np.arctan2(forward[:, 0], forward[:, 1])))
    position, attitude, basis = knots.at(knots.pivot, time), np.outer(heading, [0.0, 0, 1]), "points"
    if trajectory is not None and (known := trajectory.covers(time, margin=0.5)).any():
        position[known], basis = trajectory.position_at(time[known]), "travel"
        if trajectory.attitude is not None:
            attitude[known] = interpolate(time[known], trajectory.time, np.unwrap(trajectory.attitude, axis=0))
            basis = "attitude"
    attitude = (attitude + np.pi) % (2 * np.pi) - np.pi
    return VehicleFrame(basis, Trajectory(time.round(4), position.round(3), attitude.round(5)))


def _with_trajectory(freedom: Floats, beams: Floats, basis: str) -> None:
    distance = np.linalg.norm(beams, axis=1)
    freedom[BORESIGHT] = min(_ANGLE, _LARGEST_SWING / max(float(np.median(distance)), 1.0))
    freedom[LEVER_ARM], freedom[RANGE], freedom[SEAT] = _LEVER, _RANGE, _SEAT
    freedom[TIME_LAG] = _TIME_LAG * (basis == "attitude")
    is_below = -beams[:, 2] > np.maximum(_FLYING, distance * np.cos(_WIDEST_SCAN))
    freedom[ANGLE_SCALE] = _ANGLE_SCALE * (is_below.mean() > _NEARLY_ALL)


def _without_trajectory(values: Floats, freedom: Floats, surfaces: Surfaces, scan_range: float) -> None:
    """The scanner's place is a guess, so a turn may pass for a shift."""
    height = _UNSEEN_HEIGHT * scan_range
    freedom[BORESIGHT] = angle = min(_ANGLE, _LARGEST_SWING / height)
    freedom[LEVER_ARM] = np.hypot(_LEVER, angle * height * np.array([1, 1, 0]))
    if height > 2 * _FLYING and np.mean(np.abs(surfaces.normal[2]) > LEVEL) > _NEARLY_ALL:
        values[SEAT], freedom[ANGLE_SCALE] = (0, 0, -height), _ANGLE_SCALE
    else:
        freedom[RANGE], freedom[SEAT] = _RANGE, _UNSEEN_SEAT
