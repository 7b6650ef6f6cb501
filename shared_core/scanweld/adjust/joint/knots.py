"""Where the knots go, and the route that their pivots trace."""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np
from scipy import sparse
from scipy.ndimage import gaussian_filter1d
from scipy.spatial import cKDTree

from scanweld.adjust.model.corrections import Corrections
from scanweld.adjust.patches.reduction import TimeSlices
from scanweld.adjust.solver.fronts import elimination_cost
from scanweld.adjust.solver.unknowns import MOTION
from scanweld.arrays import Floats, Mask
from scanweld.geometry.trajectory import Trajectory, interpolate
from scanweld.geometry.voxels import one_per_voxel

_LONGEST_PAUSE = 10.0  # seconds without points that still belong to one drive
_IDLE_SPACING = 4.0  # seconds between knots where the trajectory runs on without points
_LONGEST_STEP = 20.0  # seconds; scans that are farther apart are corrected each by itself
_SHORTEST = 0.1  # seconds that a drive, or its part beside a jump, lasts at least
_FEWEST_POINTS = 100
_TRAVEL = 5.0  # metres between knots
_FAST = 1.5  # times that
_SPACING = 0.5, 1.0  # seconds: no finer than a slice, and fine enough for a vehicle that stands and drifts
_WIDEST_SPACING = 4.0  # seconds, in a block
_NODES_PER_RANGE = 3  # of the graph from which the solver's cost is estimated
_VISIT = 30.0  # seconds: a node is one visit of one place
_OPERATIONS_PER_POINT = 25.0  # in each of some fifty factorisations, which together then cost as much as reading
_FREE_OPERATIONS = 2.5e8  # take a tenth of a second


def without_strays(slices: TimeSlices) -> TimeSlices:
    """Leave out the odd points whose times, often zero, belong to no drive. They get no knots, and stay in place."""
    drive = np.r_[0, np.cumsum(slices.first_time[1:] - slices.last_time[:-1] > _LONGEST_PAUSE)]
    lasts = np.bincount(drive, slices.last_time - slices.first_time) > 0
    is_real = (np.bincount(drive, slices.count) >= _FEWEST_POINTS) & (
        lasts | (np.bincount(drive) > 1) | is_stepped(slices)
    )
    return TimeSlices(*(values[is_real[drive]] for values in vars(slices).values()))


def choose_spacing(slices: TimeSlices, trajectory: Trajectory | None) -> float:
    """About five metres of travel, but never finer than the time stamps. The prior keeps close knots smooth."""
    if len(slices.count) < 2:
        return 1.0
    steps = np.diff(slices.first_time)
    if is_stepped(slices):
        return min(float(np.median(steps)), _LONGEST_STEP)
    route = trajectory.position_at(slices.first_time) if trajectory else slices.centre
    speed = np.percentile(np.linalg.norm(np.diff(route, axis=0), axis=1) / steps, 75)
    return round(float(np.clip(_TRAVEL / max(speed, 1e-9), *_SPACING)), 1)


def affordable_spacing(
    spacing: float, knots: Corrections, scan_range: float, points: float, scanners: int = 1
) -> float:
    """Side-by-side lines link each knot to hundreds, and the solver's cost grows with the cube of their number.

    Such a scanner sees far, so its knots may lie farther apart: up to its range. A fast vehicle with one scanner
    gets twice as many knots if it can afford them, or the kinks of a large correction would pass for a turn of the
    survey. A second scanner shows that turn.
    """
    size = scan_range / _NODES_PER_RANGE
    nodes = knots.pivot[one_per_voxel(np.c_[knots.pivot[:, :2], knots.time * size / _VISIT], size), :2]
    pairs = cKDTree(nodes).query_pairs(scan_range, output_type="ndarray")
    links = sparse.coo_matrix((np.ones(len(pairs)), pairs.T), (len(nodes),) * 2)
    cost = elimination_cost(links + links.T) * (MOTION * len(knots) / len(nodes)) ** 3
    wanted = (cost / max(_FREE_OPERATIONS, _OPERATIONS_PER_POINT * points)) ** (1 / 3)
    travel = np.percentile(np.linalg.norm(np.diff(knots.pivot, axis=0), axis=1)[knots.joined], 75)
    widest = max(spacing, min(spacing * scan_range / max(travel, 1e-9), _WIDEST_SPACING))
    is_fast = travel > max(_FAST * _TRAVEL, scan_range / _NODES_PER_RANGE) and spacing <= _SPACING[0] and scanners == 1
    return max(spacing / 2 if is_fast else spacing, round(min(spacing * wanted, widest), 1))


def place_knots(
    slices: TimeSlices, trajectory: Trajectory | None, spacing: float, cuts: Sequence[float] = ()
) -> tuple[Corrections, Mask]:
    """Knots over all times that have points, and which of them do. Others follow the rest of the same drives.

    `cuts` are the times at which each position jump begins and ends. Both get a knot.
    """
    pause = max(_LONGEST_PAUSE, 2 * spacing)
    edges = [0, *(np.flatnonzero(slices.first_time[1:] - slices.last_time[:-1] > pause) + 1), len(slices.count)]
    times, pivots = [], []
    for first, stop in pairwise(edges):
        start, end = slices.first_time[first], slices.last_time[stop - 1]
        if (
            is_stepped(slices)
            and stop - first > 1
            and spacing <= 1.01 * np.median(np.diff(slices.first_time[first:stop]))
        ):
            time = np.r_[slices.first_time[first : stop - 1], end]
        else:
            end = max(end, start + _SHORTEST)
            time = _even_between_jumps(start, end, spacing, np.reshape(cuts, (-1, 2)))
        middles = (slices.first_time[first:stop] + slices.last_time[first:stop]) / 2
        times.append(time)
        pivots.append(_pivots(time, interpolate(time, middles, slices.centre[first:stop]), trajectory))
    time, pivot = np.concatenate(times), np.vstack(pivots)
    scanned = np.ones(len(time), bool)
    if trajectory:
        idle = _idle_times(time, trajectory, pause)
        order = np.argsort(np.r_[time, idle])
        time, pivot = np.r_[time, idle][order], np.vstack([pivot, trajectory.position_at(idle)])[order]
        scanned = order < len(scanned)
    return Corrections.none(time, np.r_[0, np.cumsum(np.diff(time) > pause)], pivot), scanned


def _even_between_jumps(start: float, end: float, spacing: float, jumps: Floats) -> Floats:
    inside = jumps[(jumps[:, 0] > start + _SHORTEST) & (jumps[:, 1] < end - _SHORTEST)]
    spans = np.r_[start, inside.ravel(), end].reshape(-1, 2)
    return np.concatenate([np.linspace(a, b, int(np.ceil((b - a) / spacing)) + 1) for a, b in spans])


def is_stepped(slices: TimeSlices) -> bool:
    """Whether whole scans share one time stamp, at least a slice apart."""
    return bool(np.average(slices.last_time == slices.first_time, weights=slices.count) > 0.5)


def _pivots(time: Floats, centres: Floats, trajectory: Trajectory | None) -> Floats:
    """The scanner's position where it is known, else the smoothed centre of the points."""
    width = 1.5 / float(np.median(np.diff(time)))
    pad = int(4 * width) + 1
    smooth = gaussian_filter1d(np.pad(centres, ((pad, pad), (0, 0)), "reflect", reflect_type="odd"), width, axis=0)
    smooth = smooth[pad:-pad]
    if trajectory is None or not (known := trajectory.covers(time, margin=0.5)).any():
        return smooth
    scanner = trajectory.position_at(time[known])
    return smooth + interpolate(time, time[known], scanner - smooth[known])


def _idle_times(scanned: Floats, trajectory: Trajectory, pause: float) -> Floats:
    """Times for sparse knots on the parts of the scanned drives that have no points, such as other tiles."""
    idle = [np.empty(0)]
    for drive in trajectory.drives():
        start, end = trajectory.time[drive][[0, -1]]
        inside = scanned[(scanned >= start - pause) & (scanned <= end + pause)]
        if not len(inside):
            continue
        stops = np.r_[min(start, inside[0]), inside, max(end, inside[-1])]
        least = np.r_[_IDLE_SPACING, np.full(len(inside) - 1, pause), _IDLE_SPACING]
        for gap in np.flatnonzero(np.diff(stops) > least):
            time = np.linspace(
                stops[gap], stops[gap + 1], int(np.ceil((stops[gap + 1] - stops[gap]) / _IDLE_SPACING)) + 1
            )
            idle.append(time[int(gap > 0) : len(time) - int(gap < len(inside))])
    found = np.concatenate(idle)
    nearest = np.clip(np.searchsorted(scanned, found), 1, len(scanned) - 1)
    return found[np.minimum(np.abs(scanned[nearest] - found), np.abs(scanned[nearest - 1] - found)) > 1.0]
