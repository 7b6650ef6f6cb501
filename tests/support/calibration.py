"""Simulated calibration errors, and made-up calibrations."""

import numpy as np

from scanweld.adjust.model.calibration import PARAMETERS, Calibration, VehicleFrame
from scanweld.adjust.model.scanners import Scanners
from scanweld.geometry.trajectory import Trajectory
from scanweld.simulate.spec import ORIGIN

FLAWED = {"boresight": 0.12, "lever": 0.015}
SIZES = np.r_[np.full(3, 0.004), np.full(4, 0.03), 1e-3, 0.003, np.full(3, 0.5)]


def true_corrections(survey):
    """For each head, what undoes its errors, in the report's signs. The simulator's axes are forward, left and up."""
    errors, signs = survey.simulation.head_errors, np.array([-1, 1, 1])
    rows = np.c_[np.degrees(errors.boresight) * signs, errors.lever * signs, -errors.range_offset]
    return [dict(zip(PARAMETERS, row, strict=False)) for row in rows]


def random_calibration(rng, start, end):
    """Two scanners on two days, on a swaying vehicle that drives a circle at map coordinates."""
    time = np.linspace(start, end, int((end - start) / 0.2))
    phase = (time - start) / 9
    position = ORIGIN + np.c_[90 * np.sin(phase), 90 * np.cos(phase), np.sin(3 * phase)]
    attitude = np.c_[0.05 * np.sin(9 * phase), 0.04 * np.cos(7 * phase), phase + np.pi / 2]
    frame, freedom = VehicleFrame("attitude", Trajectory(time, position, attitude)), np.tile(SIZES, (2, 2, 1))
    scanners, new_days = Scanners("channel", ((0,), (1,))), np.array([(start + end) / 2])
    return Calibration(scanners, frame, new_days, freedom * rng.normal(size=freedom.shape), freedom)
