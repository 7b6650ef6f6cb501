"""Simulated rigid scans with known matrices: pairs, and stations outdoors and indoors."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from scanweld.arrays import Floats, Ints
from scanweld.geometry.rigid import invert, motion_to_matrix, transform, translation
from scanweld.simulate.scanners import cast_sweeps, static_scanner
from scanweld.simulate.scenes import Scene, build_offices, build_scene
from scanweld.simulate.simulation import Simulation
from scanweld.simulate.spec import NO_DRIFT, ScannerName, SceneName, SurveySpec
from scanweld.simulate.survey import simulate_survey
from scanweld.simulate.truth import rms_length

RigidScanner = ScannerName | Literal["static"]
TRIPOD_HEIGHT = 1.6


@dataclass(frozen=True, eq=False)
class SimulatedScan:
    """A misplaced scan. `matrix` takes its `points`, and the scanner's `path`, back to their true place."""

    points: Floats
    kind: Ints
    path: Floats
    matrix: Floats

    def error(self, matrix: Floats) -> float:
        """The RMS distance from the truth of the points moved by `matrix`."""
        return rms_length(transform(matrix, self.points) - transform(self.matrix, self.points))


def simulate_pair(
    scene: SceneName = "street",
    seed: int = 0,
    *,
    scanner: RigidScanner = "profile",
    target_scanner: RigidScanner | None = None,
    length: float = 60.0,
    points: int = 100_000,
    noise: float = 0.005,
    shift: float = 0.5,
    turn: float = 1.0,
    tilt: float = 0.2,
    changes: bool = True,
) -> tuple[SimulatedScan, SimulatedScan]:
    """A source and a true target of about `points` each, scanned in opposite directions or from tripods 6 m apart.

    The source is off by `shift` metres, `turn` degrees about the vertical, and `tilt` degrees about a level axis.
    """
    spec = SurveySpec(scene, length, points=2 * points, noise=noise, drift=NO_DRIFT, changes=changes)
    rng = np.random.default_rng([seed, 4])
    source = _scan_pass(spec, scanner, 1, seed, rng)
    target = _scan_pass(spec, target_scanner or scanner, 0, seed, rng)
    return _misplace(source, shift, turn, tilt, rng), target


def simulate_stations(
    count: int = 6,
    seed: int = 0,
    *,
    spacing: float = 18.0,
    points: int = 60_000,
    noise: float = 0.003,
    shift: float = 0.3,
    turn: float = 1.0,
    tilt: float = 0.1,
) -> list[SimulatedScan]:
    """Tripod scans about `spacing` apart, round a block of 30 to 110 m. All but the first are misplaced."""
    rng = np.random.default_rng([seed, 5])
    scene = build_scene("town", float(np.clip(2 * count * spacing, 240, 890)), 1, rng)
    corners = scene.course[[1, 2, 3]]
    ring = np.vstack([corners, corners[0] + corners[2] - corners[1], corners[0]])
    shares = 4 * np.arange(count) / count
    stations = np.stack([np.interp(shares, np.arange(5), column) for column in ring.T], axis=1)
    scans = [_scan_from(scene, 0, np.r_[station[:2], TRIPOD_HEIGHT], points, noise, rng) for station in stations]
    return scans[:1] + [_misplace(scan, shift, turn, tilt, rng) for scan in scans[1:]]


def simulate_traverse(
    scene: SceneName = "town", count: int = 6, seed: int = 0, *, spacing: float = 18.0, points: int = 40_000
) -> list[SimulatedScan]:
    """Tripod scans in their true places, `spacing` apart along a scene's course."""
    rng = np.random.default_rng([seed, 7])
    built = build_scene(scene, count * spacing, 1, rng)
    along = np.r_[0, np.cumsum(np.linalg.norm(np.diff(built.course, axis=0), axis=1))]
    stations = np.stack([np.interp(spacing * np.arange(count), along, column) for column in built.course.T], axis=1)
    return [_scan_from(built, 0, np.r_[station[:2], TRIPOD_HEIGHT], points, 0.003, rng) for station in stations]


def simulate_offices(rooms: int = 3, seed: int = 0, *, points: int = 60_000) -> list[SimulatedScan]:
    """Tripod scans in their true places, three for each room: before its door, in the door, and inside."""
    rng = np.random.default_rng([seed, 6])
    scene, stations = build_offices(rooms, rng)
    count = round(points / 1.9)  # indoors, every ray returns
    return [_scan_from(scene, 0, np.r_[station[:2], TRIPOD_HEIGHT], count, 0.002, rng) for station in stations]


def in_own_frame(scan: SimulatedScan, seed: int, tilt: float = 1.0) -> SimulatedScan:
    """The scan about its scanner, or the middle of its path, at any heading and with `tilt` degrees."""
    heading, lean = np.random.default_rng([seed, 8]).uniform(0, 2 * np.pi, 2)
    move = translation(-scan.path.mean(axis=0))
    for angles in ([0, 0, heading], np.radians(tilt) * np.array([np.cos(lean), np.sin(lean), 0])):
        move = motion_to_matrix(np.r_[0, 0, 0, angles], np.zeros(3)) @ move
    return SimulatedScan(
        transform(move, scan.points), scan.kind, transform(move, scan.path), scan.matrix @ invert(move)
    )


def _scan_pass(
    spec: SurveySpec, scanner: RigidScanner, index: int, seed: int, rng: np.random.Generator
) -> SimulatedScan:
    if scanner == "static":
        simulation = Simulation(spec, seed)
        station = simulation.axis * (spec.length / 2 + 6 * index - 3) + [0, 0, TRIPOD_HEIGHT]
        return _scan_from(simulation.scene, index, station, spec.points // 2, spec.noise, rng)
    noise = max(spec.noise, 0.02) if scanner == "airborne" else spec.noise
    survey = simulate_survey(replace(spec, scanner=scanner, noise=noise), seed)
    rows, records = survey.pass_index == index, survey.simulation.route.pass_index == index
    path = survey.true_trajectory.position[records]
    return SimulatedScan(survey.true_points[rows], survey.kind[rows], path, np.eye(4))


def _scan_from(
    scene: Scene, visit: int, station: Floats, count: int, noise: float, rng: np.random.Generator
) -> SimulatedScan:
    scanner = static_scanner(round(count * 1.9))  # about half of the rays go to the sky
    origins = np.tile(station, (len(scanner.mounts), 1))
    ranges, kinds = cast_sweeps(scanner, scene.solids, visit, origins, scanner.mounts, rng)
    hit = np.isfinite(ranges)
    directions = (scanner.mounts @ scanner.beams).transpose(0, 2, 1)[hit]
    points = station + directions * rng.normal(ranges[hit], noise)[:, None]
    return SimulatedScan(scene.to_map(points), kinds[hit], scene.to_map(station[None]), np.eye(4))


def _misplace(scan: SimulatedScan, shift: float, turn: float, tilt: float, rng: np.random.Generator) -> SimulatedScan:
    direction, lean = rng.normal(size=3) * [1, 1, 0.4], rng.uniform(0, 2 * np.pi)
    angles = np.radians([tilt * np.cos(lean), tilt * np.sin(lean), turn * rng.choice([-1, 1])])
    error = motion_to_matrix(np.r_[shift * direction / np.linalg.norm(direction), angles], scan.points.mean(axis=0))
    return SimulatedScan(transform(error, scan.points), scan.kind, transform(error, scan.path), invert(error))
