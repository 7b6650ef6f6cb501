"""Trajectories drawn as polylines, at map coordinates."""

import numpy as np
from scipy.ndimage import gaussian_filter1d

from scanweld.geometry.trajectory import Trajectory

ORIGIN = np.array([650_000.0, 4_900_000.0, 120.0])
START = 3.9e8


def drive(corners, speed=10.0, rate=20, start=START):
    """Follow the corners at a steady speed, rounding each over a few metres."""
    corners = np.array(corners, float)
    legs = np.r_[0, np.cumsum(np.linalg.norm(np.diff(corners, axis=0), axis=1))]
    fine = np.arange(-20, legs[-1] + 20, 0.25)
    line = gaussian_filter1d(np.c_[[np.interp(fine, legs, axis) for axis in corners.T]].T, 12, axis=0)[80:-80]
    along = np.r_[0, np.cumsum(np.linalg.norm(np.diff(line, axis=0), axis=1))]
    line, along = line[(along > 4) & (along < along[-1] - 4)], along[(along > 4) & (along < along[-1] - 4)]
    time = np.arange(along[0] / speed, along[-1] / speed, 1 / rate)
    position = np.c_[[np.interp(time * speed, along, axis) for axis in line.T]].T
    return Trajectory(start + time, np.pad(position, ((0, 0), (0, 3 - position.shape[1]))) + ORIGIN)


def join(*drives):
    return Trajectory(np.concatenate([d.time for d in drives]), np.vstack([d.position for d in drives]))


def shuttle(passes, length=300.0):
    """Out and back in two lanes, each pass a drive of its own."""
    lanes = [(0, 0), (length, 0)], [(length, 3.5), (0, 3.5)]
    return join(*(drive(lanes[n % 2], start=START + n * (length / 10 + 60)) for n in range(passes)))
