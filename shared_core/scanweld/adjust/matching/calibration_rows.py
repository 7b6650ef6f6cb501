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
from scanweld.adjust.model.corrections import Corrections
from scanweld.adjust.solver.unknowns import GlobalTerm
from scanweld.arrays import Floats, Ints
from scanweld.geometry.vectors import as_columns, crossed, dots, transposed_times


def calibration_term(calibration: Calibration) -> GlobalTerm:
    return GlobalTerm("calibration", len(calibration.free))


def calibration_rows(
    matches: Matches, misfit: Misfit, corrections: Corrections, calibration: Calibration
) -> tuple[Floats, Ints]:
    """The Jacobian as (value, match), per unit of freedom, and the place of each of its rows among the free values.

    Only the days and scanners that these matches have get rows.
    """
    sides, count = (matches.first, matches.second), len(PARAMETERS)
    mountings = np.array([calibration.day(side.time) * len(calibration.scanners) + side.scanner for side in sides])
    present, values = np.flatnonzero(np.bincount(mountings.ravel())), as_columns(calibration.values.reshape(-1, count))
    rows = np.zeros((len(present), count, len(matches)), np.float32)
    normals = misfit.normal, -misfit.normal * ~matches.second.is_reference
    for side, own, lever, normal in zip(sides, mountings, misfit.levers, normals, strict=True):
        derivatives = _derivatives(side, lever, normal, corrections, calibration, values.take(own, axis=1))
        for total, mounting in zip(rows, present, strict=True):
            total += derivatives * (own == mounting)
    places = (count * present[:, None] + np.arange(count)).ravel()
    freedom = calibration.freedom.ravel()[places].astype(np.float32)
    kept = np.flatnonzero(freedom)
    rows = rows.reshape(len(places), len(matches))[kept] * freedom[kept, None]
    return rows, np.searchsorted(calibration.free, places[kept])


def _derivatives(
    side: Surfaces, lever: Floats, normal: Floats, corrections: Corrections, calibration: Calibration, values: Floats
) -> Floats:
    """At the match, and not at the patch's centre. Else a turn that both patches share would seem measured."""
    frame, turning = calibration.frame, corrections.intervals.turning.take(side.interval, axis=-1)
    # Back to the uncorrected survey, in which the frame is given.
    lever, normal = (vector + transposed_times(turning, vector) for vector in (lever, normal))
    aside = lever - side.lever
    pose, between = frame.locate(side.time + dots(side.time_gradient, aside))
    axes, velocity, spin = (table.take(pose + (between > 0.5), axis=-1) for table in frame.columns[:3])
    sight = (side.centre - frame.poses.position.take(pose, axis=0).T).astype(np.float32, order="C")
    sight += aside - between * frame.columns[3].take(pose, axis=1)
    derivatives = np.empty((len(PARAMETERS), len(side)), np.float32)
    derivatives[TIME_LAG] = dots(velocity + crossed(spin, sight), normal)
    beam, normal = transposed_times(axes, sight) - values[SEAT], transposed_times(axes, normal)
    distance = np.maximum(np.sqrt(dots(beam, beam)), NEAREST)
    facing = dots(beam, normal) / distance
    derivatives[BORESIGHT], derivatives[LEVER_ARM], derivatives[RANGE] = crossed(beam, normal), normal, facing
    derivatives[ANGLE_SCALE] = -np.arctan2(beam[1], beam[2]) * derivatives[0]
    across_beam = normal - facing / distance * beam
    derivatives[SEAT] = crossed(values[BORESIGHT], normal) - values[RANGE] / distance * across_beam
    return derivatives
