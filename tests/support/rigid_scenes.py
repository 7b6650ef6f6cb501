"""Small scenes with exact geometry, and a way to misplace them at map coordinates."""

from functools import cache

import numpy as np

from scanweld.geometry.rigid import invert, motion_to_matrix, transform
from scanweld.simulate.rigid import SimulatedScan, simulate_pair

ORIGIN = np.array([431_000.0, 5_210_000.0, 300.0])
NUDGE = (0.4, 0.2, 0.1, 0.002, -0.002, 0.01)


def misplace(points, motion=NUDGE):
    points = points + ORIGIN
    matrix = motion_to_matrix(np.array(motion, float), points.mean(axis=0))
    return SimulatedScan(transform(matrix, points), np.zeros(len(points), int), np.empty((0, 3)), invert(matrix))


def room(seed, count=20_000, noise=0.003, half=(5, 3.5, 1.5)):
    rng = np.random.default_rng(seed)
    points = rng.uniform(-1, 1, (count, 3))
    on_face = np.arange(count), rng.integers(3, size=count)
    points[on_face] = np.sign(points[on_face])
    return points * half + rng.normal(0, noise, (count, 3))


def ground(seed, count=30_000, hills=0.0, half=20):
    rng = np.random.default_rng(seed)
    x, y = rng.uniform(-half, half, (2, count))
    return np.c_[x, y, hills * np.sin(x / 9) * np.cos(y / 13) + rng.normal(0, 0.005, count)]


def poles_from_one_side(seed, side):
    rng = np.random.default_rng(seed)
    feet = np.repeat(np.random.default_rng(5).uniform(-17, 17, (6, 2)), 800, axis=0)
    angle = side * rng.uniform(0, np.pi, len(feet))
    shafts = np.c_[feet + 0.12 * np.c_[np.cos(angle), np.sin(angle)], rng.uniform(0, 5, len(feet))]
    return np.vstack([ground(seed), shafts + rng.normal(0, 0.003, shafts.shape)])


def corridor_by_profiles(seed, spacing=0.1, per_turn=500, yaw=0.0, beams=(), side=0.0, length=16):
    """A helix of rays along x in a corridor 8 m wide, under 0.5 m beams that begin at `beams`."""
    rng = np.random.default_rng(seed)
    turns = np.arange(int(length / spacing) * per_turn) / per_turn
    angle = 2 * np.pi * (turns + rng.random())
    origins = np.c_[spacing * (turns + rng.random()), np.full(len(turns), side), 0 * turns]
    rays = np.c_[np.cos(angle) * np.sin(yaw), np.cos(angle) * np.cos(yaw), np.sin(angle)]
    ranges = _to_corridor(origins, rays)
    for start in beams:
        low, high = np.sort(
            [([start, -4, 2.5] - origins) / (rays + 1e-12), ([start + 0.5, 4, 3] - origins) / (rays + 1e-12)], axis=0
        )
        enters = low.max(axis=1)
        ranges = np.where((enters > 0) & (enters < high.min(axis=1)), np.minimum(enters, ranges), ranges)
    return origins + rays * rng.normal(ranges, 0.003)[:, None]


def corridor_from_a_tripod(seed, x):
    azimuth, elevation = (np.radians(a.ravel()) for a in np.meshgrid(np.arange(0, 360, 0.8), np.arange(-50, 88, 0.8)))
    rays = np.c_[np.cos(elevation) * np.cos(azimuth), np.cos(elevation) * np.sin(azimuth), np.sin(elevation)]
    ranges = np.random.default_rng(seed).normal(_to_corridor(np.zeros((1, 3)), rays), 0.002)
    return ([x, 0, 0] + rays * ranges[:, None])[ranges < 40]


def _to_corridor(origins, rays):
    walls = np.where(rays[:, 1:] > 0, [4, 3], [-4, -1.5]) - origins[:, 1:]
    return (np.abs(walls) / np.maximum(np.abs(rays[:, 1:]), 1e-12)).min(axis=1)


@cache
def street(seed=1, **options):
    return simulate_pair("street", seed, **{"length": 40, "points": 50_000} | options)


def aerial(seed=1):
    return street(
        seed, scanner="static", target_scanner="airborne", length=80, points=120_000, shift=2.5, turn=3, tilt=2
    )
