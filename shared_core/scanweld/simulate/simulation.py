"""A scene, a route and its drift, scanned batch by batch."""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from scanweld.arrays import Floats, Ints
from scanweld.geometry.control import ControlPoint
from scanweld.geometry.trajectory import Trajectory, attitude_to_rotation
from scanweld.parallel import ordered_map
from scanweld.progress import SILENT, Tracker
from scanweld.simulate.calibration import draw_head_errors
from scanweld.simulate.drift import draw_error
from scanweld.simulate.paint import Painting
from scanweld.simulate.route import LINE_SPACING, RECORD_STEP, plan_route
from scanweld.simulate.scanners import Scanner, build_scanner, cast_sweeps
from scanweld.simulate.scenes import build_scene
from scanweld.simulate.solids import Kind
from scanweld.simulate.spec import ORIGIN, SurveySpec
from scanweld.simulate.traffic import Traffic

RAYS_PER_BATCH = 200_000
METRES_PER_BATCH = 30.0


class Batch(NamedTuple):
    """Successive points of one pass."""

    pass_index: int
    points: Floats
    true_points: Floats
    time: Floats
    kind: Ints
    channel: Ints
    intensity: Ints


class Simulation:
    """A scene, a route and its drift, from which points are made batch by batch, so a survey may exceed memory."""

    def __init__(self, spec: SurveySpec, seed: int = 0) -> None:
        self.spec, self._seed = spec, seed
        scene_rng, route_rng, drift_rng = (np.random.default_rng([seed, part]) for part in range(3))
        visits = spec.passes if spec.changes else 1
        flies = spec.scanner in ("airborne", "drone")
        if flies and spec.traffic:
            raise ValueError("Traffic drives beside a car. Choose a car's scanner, or no traffic.")
        block = (spec.passes - 1) * LINE_SPACING if spec.scanner == "drone" else None
        self.scene = build_scene(spec.scene, spec.length, visits, scene_rng, hinterland=flies, block=block)
        self.route = plan_route(self.scene.course, spec, route_rng)
        level = self.route.trajectory
        self.true_trajectory = Trajectory(level.time, self.scene.to_map(level.position), level.attitude)
        outage_time = sum(self.route.pass_span(spec.passes - 1)) / 2
        self.error = draw_error(self.true_trajectory, spec.drift, outage_time, drift_rng)
        self.trajectory = self.error.drifted_trajectory()
        self.traffic = Traffic(self.route, spec.traffic, np.random.default_rng([seed, 6]))
        self.painting = spec.paint and Painting(spec.paint, self.scene, np.random.default_rng([seed, 8]))
        trial = build_scanner(spec.scanner, 500, self.route.speed)
        self.head_errors = draw_head_errors(spec, len(trial.mounts), np.random.default_rng([seed, 7]))
        self.scanner = self._fit_scanner(trial)

    @property
    def axis(self) -> Floats:
        """The direction in which the course starts: a tunnel's axis."""
        forward = self.scene.course[1] - self.scene.course[0]
        return forward / np.linalg.norm(forward)

    def batches(self, tracker: Tracker = SILENT) -> Iterator[Batch]:
        """The points in the order of time."""
        scanner = self.scanner
        size = max(1, int(min(RAYS_PER_BATCH / len(scanner.azimuth), METRES_PER_BATCH / scanner.spacing)))
        period = scanner.spacing / self.route.speed
        work = []
        for index in range(self.spec.passes):
            first, last = self.route.pass_span(index)
            starts = first + period * np.arange(int((last - first) / period))
            work += [(index, sweep, starts[sweep : sweep + size]) for sweep in range(0, len(starts), size)]
        for done, batch in enumerate(ordered_map(lambda item: self._scan(scanner, *item), work, tracker)):
            tracker.report(done / len(work))
            yield batch

    def control(self) -> list[ControlPoint]:
        """Marks on the road, spread along the course, each picked in one of the passes in turn."""
        if self.painting and self.spec.paint and self.spec.paint.targets:
            return self.painting.control()
        level, count, marks = self.route.trajectory, self.spec.control_points, []
        for number in range(count):
            index, share = number % self.spec.passes, (number + 0.5) / count
            records = np.flatnonzero(self.route.pass_index == index)
            record = records[int(len(records) * (1 - share if index % 2 else share))]
            time = level.time[[record]]
            surveyed = self.scene.to_map(level.position[[record]] - [0, 0, level.position[0, 2]])
            picked = self.error.move(surveyed, time)
            marks.append(ControlPoint(f"P{number + 1}", surveyed[0], picked[0], float(time[0])))
        return marks

    def _fit_scanner(self, trial: Scanner) -> Scanner:
        """Try a few sweeps to learn how many rays return, and so how many make the wanted number of points."""
        time, speed = self.route.trajectory.time, self.route.speed
        starts = time[np.linspace(0, len(time) - 1, 26).astype(int)[1:-1]]
        hits = [len(self._scan(trial, 0, sweep, starts[[sweep]]).time) for sweep in range(len(starts))]
        rays = self.spec.points * len(trial.azimuth) / np.mean(hits)
        return build_scanner(self.spec.scanner, rays / (len(time) * RECORD_STEP * speed), speed)

    def _scan(self, scanner: Scanner, index: int, first_sweep: int, starts: Floats) -> Batch:
        rng = np.random.default_rng([self._seed, 3, index, first_sweep])
        period = scanner.spacing / self.route.speed
        origins, heads = self._poses(starts + period / 2)
        mount = (first_sweep + np.arange(len(starts))) % len(scanner.mounts)
        heads = heads @ scanner.mounts[mount]
        ranges, kinds = cast_sweeps(scanner, self.scene.solids, index, origins, heads, rng)
        if self.spec.traffic:
            to_vehicle = self.traffic.ranges(starts + period / 2, origins, heads @ scanner.beams, rng)
            is_nearer = to_vehicle < np.minimum(ranges, scanner.reach)
            ranges[is_nearer], kinds[is_nearer] = to_vehicle[is_nearer], Kind.TRAFFIC
        hit = np.isfinite(ranges)
        ranges[~hit] = 0
        ranges += np.float32(self.spec.noise) * rng.standard_normal(ranges.shape, np.float32)

        points = (heads @ scanner.beams) * ranges[:, None] + origins[:, :, None]  # (sweeps, 3, beams)
        points[:, 2] += self.scene.lift(points[:, 0], points[:, 1])
        points += np.array(ORIGIN)[:, None]
        # Within a sweep the drift is as good as linear in time, which saves a rotation for each point.
        share = np.arange(len(scanner.azimuth)) / len(scanner.azimuth)
        at_start, at_end = self.error.matrices(starts), self.error.matrices(starts + period)
        change = at_end - at_start
        drifted = at_start[:, :, :3] @ points + at_start[:, :, 3:]
        drifted += share * (change[:, :, :3] @ points + change[:, :, 3:])
        time = starts[:, None] + share * period
        drifted, points = (np.stack([array[:, axis][hit] for axis in range(3)], axis=1) for array in (drifted, points))
        time, channel = time[hit], np.zeros(len(points), np.uint8)
        intensity = np.zeros(len(points), np.uint16)
        if self.head_errors or self.painting:
            channel[:] = np.repeat(mount, hit.sum(axis=1))
        if self.painting:
            intensity[:] = self.painting.intensity(points, kinds[hit], ranges[hit], channel, index, rng)
        if len(time) and self.head_errors:
            drifted[:] = self.error.move(self.head_errors.move(points, time, channel, self.true_trajectory), time)
        elif len(time) and (self.spec.drift.jumps or self.spec.drift.bad_tail):  # these are not linear within a sweep
            drifted[:] = self.error.move(points, time)
        return Batch(index, drifted, points, time, kinds[hit], channel, intensity)

    def _poses(self, time: Floats) -> tuple[Floats, Floats]:
        level = self.route.trajectory
        after = np.clip(np.searchsorted(level.time, time), 1, len(level.time) - 1)
        share = ((time - level.time[after - 1]) / RECORD_STEP).clip(0, 1)[:, None]
        origins = level.position[after - 1] * (1 - share) + level.position[after] * share
        attitude = np.zeros((len(time), 3)) if level.attitude is None else level.attitude[after]
        return origins, attitude_to_rotation(attitude).as_matrix()
