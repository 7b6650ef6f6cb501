"""Candidates for DMPs: step A in section 2.3 of Takai et al. Each function gives distances along the route."""

import math

import numpy as np
from scipy.spatial import cKDTree

from scanweld.adjust.ties.route import STEP, Drive, Route
from scanweld.arrays import Floats, Mask
from scanweld.progress import SILENT, Tracker
from scanweld.settings.dmp import PAPER_SPACING, SPACING_TIME, DmpSettings

_DIRECTIONS = 9  # lines that are two of these 20 degree sectors apart can cross; nearer ones only weave
_SHORTEST_LOOP = 20.0  # metres; a route that cuts itself sooner is manoeuvring


def select_candidates(route: Route, settings: DmpSettings, tracker: Tracker = SILENT) -> dict[str, Floats]:
    """The candidates by reason."""
    found = {
        "crossing": trajectory_intersections(route, tracker),
        "turn": np.concatenate([orientation_changing_points(drive, settings) for drive in route.drives]),
        "acceleration": np.concatenate([velocity_changing_points(drive, settings) for drive in route.drives]),
        "start": np.array([drive.distance[0] for drive in route.drives]),
        "end": np.array([drive.distance[-1] for drive in route.drives]),
    }
    spacing = settings.dmp_spacing or _spacing_along(route, settings)
    return found | {"spacing": regular_intervals(route, np.concatenate(list(found.values())), spacing)}


def _spacing_along(route: Route, settings: DmpSettings) -> float:
    """From the speed at which most of the route was driven. Closer than two blocks, DMPs would only be thinned."""
    speeds = (np.diff(route.distance) / np.maximum(np.diff(route.time), 1e-6))[np.diff(route.drive) == 0]
    return min(max(SPACING_TIME * float(np.median(speeds)), 2 * settings.dmp_block), PAPER_SPACING)


def velocity_changing_points(drive: Drive, settings: DmpSettings) -> Floats:
    """Figure 2(a): before and after each run of accelerations of at least a_th."""
    speed = np.diff(drive.distance) / np.diff(drive.time)
    acceleration = np.diff(speed) / ((drive.time[2:] - drive.time[:-2]) / 2)
    inner = drive.distance[1:-1]
    return _around_runs(drive, np.abs(acceleration) >= settings.dmp_acceleration, inner, inner, settings.dmp_margin)


def orientation_changing_points(drive: Drive, settings: DmpSettings) -> Floats:
    """Figure 2(b): before and after each run of turn rates of at least omega_th, to either side."""
    turning = np.abs(np.diff(drive.heading)) / np.diff(drive.time) >= math.radians(settings.dmp_turn_rate)
    return _around_runs(drive, turning, drive.distance[:-1], drive.distance[1:], settings.dmp_margin)


def _around_runs(drive: Drive, flagged: Mask, begins: Floats, ends: Floats, margin: float) -> Floats:
    edges = np.diff(np.r_[0, flagged.astype(int), 0])
    around = np.r_[begins[edges[:-1] == 1] - margin, ends[edges[1:] == -1] + margin]
    return np.clip(around, drive.distance[0], drive.distance[-1])


def trajectory_intersections(route: Route, tracker: Tracker = SILENT) -> Floats:
    """Figure 2(c): where a line between two stations cuts another, seen from above.

    A line is tried against only the nearest few that run another way, so many passes cost no more than one each.
    """
    lines = np.flatnonzero(np.diff(route.drive) == 0)
    origin = route.position[lines, :2]
    span = route.position[lines + 1, :2] - origin
    middle, distance = origin + span / 2, route.distance[lines]
    sector = (np.arctan2(span[:, 1], span[:, 0]) % np.pi / np.pi * _DIRECTIONS).astype(int) % _DIRECTIONS
    found = [np.empty(0)]
    for direction in tracker.over(range(_DIRECTIONS)):
        own = np.flatnonzero(sector == direction)
        others = np.flatnonzero((sector - direction + 1) % _DIRECTIONS > 2)
        if not len(own) or not len(others):
            continue
        tree = cKDTree(middle[others], balanced_tree=False)
        nearest = tree.query(middle[own], k=4, distance_upper_bound=1.01 * STEP)[1]
        row, column = np.nonzero(nearest < len(others))
        a, b = own[row], others[nearest[row, column]]
        with np.errstate(divide="ignore", invalid="ignore"):
            on_a, on_b = (_cross(origin[b] - origin[a], span[line]) / _cross(span[a], span[b]) for line in (b, a))
        cuts = (np.abs(on_a - 0.5) <= 0.5 + 1e-6) & (np.abs(on_b - 0.5) <= 0.5 + 1e-6)
        cuts &= np.abs(distance[a] - distance[b]) > _SHORTEST_LOOP
        a, on_a = a[cuts], np.clip(on_a[cuts], 0, 1)
        found.append(distance[a] + on_a * (route.distance[lines[a] + 1] - distance[a]))
    return np.concatenate(found)


def _cross(a: Floats, b: Floats) -> Floats:
    return a[:, 0] * b[:, 1] - a[:, 1] * b[:, 0]


def regular_intervals(route: Route, candidates: Floats, spacing: float) -> Floats:
    """Figure 2(d): even steps wherever neighbouring candidates of a drive are more than d_eq apart."""
    ordered = np.unique(candidates)
    same_drive = np.diff(route.drive[route.station_at(ordered)]) == 0
    gaps = np.diff(ordered)
    filled = [
        np.linspace(ordered[i], ordered[i + 1], math.ceil(gaps[i] / spacing) + 1)[1:-1]
        for i in np.flatnonzero(same_drive & (gaps > spacing))
    ]
    return np.concatenate([np.empty(0), *filled])
