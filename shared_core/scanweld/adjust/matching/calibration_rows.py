"""What each value of the scanners' calibration does to a surface match. These values are global unknowns."""

from __future__ import annotations

import numpy as np

from scanweld.adjust.matching.coplanarity import Matches, Misfit
from scanweld.adjust.matching.surfaces import Surfaces
from scanweld.adjust.model.calibration import (
    ANGLE_SCALE,
    BORESIGHT,
    LEVER_ARM,
    NEAREST,
    PARAMETERS,
    RANGE,
    SEAT,
    TIME_LAG,
    Calibration,
)
from scanweld.adjust.model.corrections import Corrections, blend
from scanweld.adjust.model.passes import REFERENCE
from scanweld.adjust.solver.unknowns import GlobalTerm
from scanweld.arrays import Floats, Ints


def calibration_term(calibration: Calibration) -> GlobalTerm:
    return GlobalTerm("calibration", len(calibration.free))


def calibration_rows(
    matches: Matches, misfit: Misfit, corrections: Corrections, calibration: Calibration
) -> tuple[Floats, Ints]:
    """The Jacobian, per unit of freedom, and the place of each of its columns among the free values.

    Only the days and scanners that these matches have get columns.
    """
    sides = matches.first, matches.second
    mountings = [calibration.day(side.time) * len(calibration.scanners) + side.scanner for side in sides]
    present, column = np.unique(np.concatenate(mountings), return_inverse=True)
    rows = np.zeros((len(matches), len(present), len(PARAMETERS)), np.float32)
    for side, own, sign in zip(sides, column.reshape(2, -1), (1, -1), strict=True):
        values = calibration.values.reshape(-1, len(PARAMETERS))[present[own]]
        normal = misfit.normal * (sign * (side.own_pass != REFERENCE))[:, None]
        rows[np.arange(len(matches)), own] += _derivatives(
            side, misfit.position, normal, corrections, calibration, values
        )
    places = (len(PARAMETERS) * present[:, None] + np.arange(len(PARAMETERS))).ravel()
    freedom = calibration.freedom.ravel()[places]
    kept = np.flatnonzero(freedom)
    return rows.reshape(len(matches), len(places))[:, kept] * freedom[kept], np.searchsorted(
        calibration.free, places[kept]
    )


def _derivatives(
    side: Surfaces, position: Floats, normal: Floats, corrections: Corrections, calibration: Calibration, values: Floats
) -> Floats:
    """At the match, and not at the patch's centre. Else a turn that both patches share would seem measured."""
    frame, (knot, share) = calibration.frame, corrections.locate(side.time)
    pivot, turning = blend(corrections.pivot, knot, share), corrections.rotation_minus_identity.take(knot, axis=0)
    lever = position - pivot - blend(corrections.shift, knot, share)
    # Back to the uncorrected survey, in which the frame is given.
    lever, normal = (vector + np.einsum("nji,nj->ni", turning, vector) for vector in (lever, normal))
    pose, between = frame.locate(side.time + np.einsum("ij,ij->i", side.time_gradient, pivot + lever - side.centre))
    pose_near, sight = pose + (between > 0.5), pivot + lever - blend(frame.poses.position, pose, between)
    velocity, spin = (rates.take(pose_near, axis=0) for rates in frame.rates)
    derivatives = np.empty((len(normal), len(PARAMETERS)), np.float32)
    derivatives[:, TIME_LAG] = np.einsum("ij,ij->i", velocity + np.cross(spin, sight), normal)
    axes = frame.axes.take(pose_near, axis=0)
    beam, normal = (np.einsum("nji,nj->ni", axes, vector) for vector in (sight, normal))
    beam -= values[:, SEAT]
    distance = np.maximum(np.sqrt(np.einsum("ij,ij->i", beam, beam)), NEAREST)[:, None]
    facing = np.einsum("ij,ij->i", beam, normal)[:, None] / distance
    derivatives[:, BORESIGHT], derivatives[:, LEVER_ARM], derivatives[:, RANGE, None] = (
        np.cross(beam, normal),
        normal,
        facing,
    )
    derivatives[:, ANGLE_SCALE] = -np.arctan2(beam[:, 1], beam[:, 2]) * derivatives[:, 0]
    aside = normal - facing * beam / distance
    derivatives[:, SEAT] = np.cross(values[:, BORESIGHT], normal) - values[:, RANGE, None] * aside / distance
    return derivatives
