"""Scanners, and casting their rays into a scene."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.spatial.transform import Rotation

from scanweld.arrays import Floats, Ints, Mask
from scanweld.simulate.solids import Kind, Solids, hit_distance
from scanweld.simulate.spec import ScannerName

FLYING_HEIGHT = 150.0
DRONE_HEIGHT = 60.0
_CORNERS = np.array([[x, y, z] for x in (-1, 1) for y in (-1, 1) for z in (-1, 1)], float).T
_DOWN_AND_ACROSS = Rotation.from_euler("y", 90, degrees=True)  # a head that turns about the vehicle's forward axis


@dataclass(frozen=True, eq=False)
class Scanner:
    """A head that sweeps its beams about its own z axis. Successive sweeps take the `mounts` in turn.

    `azimuth` rises through a sweep. `spacing` is the metres driven from one sweep to the next.
    """

    azimuth: Floats
    elevation: Floats
    mounts: Floats
    reach: float
    spacing: float

    @property
    def beams(self) -> Floats:
        level = np.cos(self.elevation)
        return np.array([level * np.cos(self.azimuth), level * np.sin(self.azimuth), np.sin(self.elevation)], "f4")


def build_scanner(name: ScannerName, rays_per_metre: float, speed: float) -> Scanner:
    """A scanner whose rays are spread about evenly along and across the route."""
    if name == "spinning":
        channels = 32 if rays_per_metre > 10_000 else 16
        steps = max(90, round(rays_per_metre * speed / 10 / channels))
        azimuth = np.repeat(np.linspace(-np.pi, np.pi, steps, endpoint=False), channels)
        elevation = np.tile(np.radians(np.linspace(-25, 12, channels)), steps)
        return Scanner(azimuth, elevation, np.eye(3)[None], 50.0, len(azimuth) / rays_per_metre)
    if name == "airborne":
        half_angle, typical_range, reach, tilts = np.radians(24), FLYING_HEIGHT, 1.3 * FLYING_HEIGHT, [(0, -9), (0, 9)]
    elif name == "drone":
        half_angle, typical_range, reach, tilts = np.radians(38), DRONE_HEIGHT, 1.6 * DRONE_HEIGHT, [(0, -12), (0, 12)]
    else:
        half_angle, typical_range, reach = np.pi, 7.0, 45.0
        tilts = [(35, -15), (-35, -15)] if name == "profile" else [(0, 0)]
    count = max(16, round(np.sqrt(rays_per_metre * 2 * half_angle * typical_range)))
    mounts = (Rotation.from_euler("ZY", tilts, degrees=True) * _DOWN_AND_ACROSS).as_matrix()
    azimuth = np.linspace(-half_angle, half_angle, count, endpoint=False)
    return Scanner(azimuth, np.zeros(count), mounts, reach, count / rays_per_metre)


def static_scanner(rays: int) -> Scanner:
    """A scanner on a tripod: upright sweeps, with one mount for each bearing."""
    count = round(np.sqrt(2 * rays))
    bearings = np.linspace(0, np.pi, count // 2, endpoint=False)
    mounts = (Rotation.from_euler("z", bearings[:, None]) * _DOWN_AND_ACROSS).as_matrix()
    azimuth = np.linspace(-np.pi, np.pi, count, endpoint=False)
    azimuth = azimuth[np.abs(azimuth) > 0.5]  # the tripod hides the ground below
    return Scanner(azimuth, np.zeros(len(azimuth)), mounts, 60.0, 0.0)


def cast_sweeps(
    scanner: Scanner, solids: Solids, visit: int, origins: Floats, heads: Floats, rng: np.random.Generator
) -> tuple[Floats, Ints]:
    """The range and the kind of what each beam hits, as (sweeps, beams) arrays. A miss has an infinite range.

    Each sweep is cast from one of `origins`, with the head turned by one of the matrices `heads`.
    """
    beams = scanner.beams
    descent = -(heads[:, 2].astype(np.float32) @ beams)
    ranges = origins[:, 2:].astype(np.float32) / np.maximum(descent, np.float32(1e-9))
    kinds = np.full(ranges.shape, Kind.GROUND, np.uint8)

    middle = origins.mean(axis=0)
    nearby = solids.near(middle, scanner.reach + np.linalg.norm(origins - middle, axis=1).max(), visit)
    in_view = _in_view(scanner, solids, nearby, origins, heads)
    for column in np.flatnonzero(in_view.any(axis=0)):
        index, rows = nearby[column], np.flatnonzero(in_view[:, column])
        offset = origins[rows] - solids.centre[index]
        corners = heads[rows].transpose(0, 2, 1) @ (solids.axes[index] @ _CORNERS - offset[:, :, None])
        origin = (solids.to_unit[index] @ offset.T).astype(np.float32)[:, :, None]
        turns = (solids.to_unit[index] @ heads[rows]).transpose(1, 0, 2).astype(np.float32)
        for span in _beams_towards(scanner.azimuth, corners):
            distance = hit_distance(solids.kind[index], origin, turns @ beams[:, span], rng)
            so_far = ranges[rows, span]
            ranges[rows, span] = np.minimum(distance, so_far)
            kinds[rows, span] = np.where(distance < so_far, solids.kind[index], kinds[rows, span])
    ranges[ranges > scanner.reach] = np.inf
    return ranges, kinds


def _in_view(scanner: Scanner, solids: Solids, nearby: Ints, origins: Floats, heads: Floats) -> Mask:
    """Which sweep may meet which solid."""
    offsets = solids.centre[nearby] - origins[:, None]
    in_reach = np.linalg.norm(offsets, axis=2) < scanner.reach + solids.radius[nearby]
    if scanner.elevation.any():
        return in_reach
    spin_axes = heads[:, :, 2]
    thickness = np.abs(spin_axes @ solids.axes[nearby]).sum(axis=2).T
    return in_reach & (np.abs(np.einsum("sij,sj->si", offsets, spin_axes)) <= thickness)


def _beams_towards(azimuth: Floats, corners: Floats) -> list[slice]:
    """The runs of beams whose azimuth lies among that of a solid's corners, given in the head's axes."""
    angles = np.arctan2(corners[:, 1], corners[:, 0])
    first = angles[0, 0]
    angles = (angles - first + np.pi) % (2 * np.pi) - np.pi + first
    low, high = angles.min(), angles.max()
    if high - low >= np.pi:
        return [slice(None)]
    spans = np.searchsorted(azimuth, np.add.outer([-2 * np.pi, 0, 2 * np.pi], [low, high]))
    return [slice(start, stop) for start, stop in spans if stop > start]
