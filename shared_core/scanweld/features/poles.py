"""Lamp posts and tree trunks by height layers and RANSAC arcs: section 2.4.1 of Xu et al."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.sparse import coo_matrix
from scipy.sparse.csgraph import connected_components
from scipy.spatial import cKDTree

from scanweld.arrays import Floats, Ints, Mask
from scanweld.features.ground import height_above_ground
from scanweld.geometry.voxels import group_keys, group_voxels
from scanweld.progress import SILENT, Tracker
from scanweld.settings.ground_poles import PoleSettings

_LAYER = 0.3  # metres
_CELL = 0.1  # metres, well below the clearance
_CLEARANCE = 0.5  # a pole stands this far from anything else at its height
_RADII = (0.02, 0.6)  # metres, from a sign's post to an old trunk
_FEWEST_POINTS = 12  # over twice the five unknowns of a leaning cylinder
_ARC_TOLERANCE = 0.015  # plus a tenth of the radius, for bark and taper
_STEEPEST_LEAN = 0.2  # metres per metre
_TALLEST = 20.0  # metres; no shaft is followed higher
_LOWEST = 0.1  # metres; what is lower is rough ground
_COLUMN = 0.5  # metres: the width of the columns in which a shaft's points are looked up
_SHAFT_REACH = 1.5  # metres beyond the radius, for the lean, the clearance and a column's width
_RANSAC_POINTS = 400  # enough to rank circles
_RANSAC_TRIALS = 100  # with most points on the arc, many of them are free of outliers
_LEAST_ON_ARC = 0.7  # of a cluster's points; a bush has fewer
_CLEARLY_BETTER = 0.7  # of the upright misfit, for a leaning cylinder to win
_TAPER = 0.1  # of the radius; see `_ARC_TOLERANCE`
_WORST_MISFIT = 0.05  # metres; a point farther off is a sign or a twig, and costs no more
_LEAST_SAG = 0.04  # RMS, as a share of the radius: an arc of about 60 degrees
_SAG_OVER_MISFIT = 0.7  # or noise alone could have bent the arc
_ON_SHAFT = 0.08  # metres from the cylinder, which is extrapolated here


@dataclass(frozen=True, eq=False)
class Pole:
    """`band` and `members` index the cloud: the points on the arc between the two set heights, and the whole shaft.

    `centre` is on the axis in the middle of the band, `lean` is the axis's run per metre of rise, `base` is the height
    of the ground, and `height` is that of the shaft up to the crown or lamp.
    """

    centre: Floats
    lean: Floats
    radius: float
    base: float
    height: float
    band: Ints
    members: Ints

    def axis_at(self, z: Floats) -> Floats:
        return np.c_[self.centre[:2] + np.outer(z - self.centre[2], self.lean), z]


def find_poles(
    points: Floats, ground: Mask, settings: PoleSettings | None = None, tracker: Tracker = SILENT
) -> list[Pole]:
    settings = settings or PoleSettings()
    height = height_above_ground(points, ground, tracker)
    band = pass_through(height, settings.pole_bottom, settings.pole_top)
    standing = np.flatnonzero(~ground & (height > _LOWEST) & (height < _TALLEST))
    order, starts = group_voxels(points[standing, :2], _COLUMN)
    if not len(band) or not len(standing):
        return []
    columns, column_tree = np.split(standing[order], starts[1:]), cKDTree(points[standing[order[starts]], :2])
    middle, poles = (settings.pole_bottom + settings.pole_top) / 2, []
    for cluster in tracker.over(isolated_clusters(points[band, :2])):
        own = band[cluster]
        if not fills_layers(height[own], settings):
            continue
        base = float(np.median(points[own, 2] - height[own]))
        origin = np.r_[points[own, :2].mean(axis=0), base + middle]
        if (arc := ransac_arc(points[own] - origin)) is None:
            continue
        shift, lean, radius, on_arc = arc
        centre = origin + np.r_[shift, 0]
        near = np.concatenate(
            [columns[i] for i in sorted(column_tree.query_ball_point(centre[:2], radius + _SHAFT_REACH))]
        )
        offset = points[near] - centre
        off_axis = np.linalg.norm(offset[:, :2] - np.outer(offset[:, 2], lean), axis=1) - radius
        shaft, top = shaft_below_crown(off_axis, points[near, 2] - base, settings.pole_top)
        poles.append(Pole(centre, lean, radius, base, top, own[on_arc], np.union1d(near[shaft], own[on_arc])))
    return poles


def pass_through(height: Floats, bottom: float, top: float) -> Ints:
    """Equation 17: above parked cars and below crowns."""
    return np.flatnonzero((height >= bottom) & (height <= top))


def isolated_clusters(places: Floats) -> list[Ints]:
    """Project onto a grid, join nearby cells, and keep the groups that are as small as a pole."""
    order, starts = group_voxels(places, _CELL)
    links = cKDTree(places[order[starts]]).query_pairs(_CLEARANCE, output_type="ndarray")
    graph = coo_matrix((np.ones(len(links), bool), (links[:, 0], links[:, 1])), shape=(len(starts), len(starts)))
    labels = np.repeat(connected_components(graph, directed=False)[1], np.diff(np.r_[starts, len(order)]))
    by_label, starts = group_keys(labels)
    order, ends = order[by_label], np.r_[starts[1:], len(order)]
    width = (np.maximum.reduceat(places[order], starts) - np.minimum.reduceat(places[order], starts)).max(axis=1)
    small = (width <= 2 * _RADII[1]) & (ends - starts >= _FEWEST_POINTS)
    return [order[start:end] for start, end in zip(starts[small], ends[small], strict=True)]


def fills_layers(height: Floats, settings: PoleSettings) -> bool:
    """A pole has points in every height layer of the band. A person or a hanging branch has not."""
    layers = max(2, round((settings.pole_top - settings.pole_bottom) / _LAYER))
    return bool(np.histogram(height, layers, (settings.pole_bottom, settings.pole_top))[0].all())


def ransac_arc(points: Floats) -> tuple[Floats, Floats, float, Mask] | None:
    """The circle that most points lie on, seen along the pole: centre, lean, radius and which points."""
    rng = np.random.default_rng(0)
    sample = points[rng.permutation(len(points))[:_RANSAC_POINTS]]
    trend = np.polyfit(sample[:, 2], sample[:, :2], 1)[0]
    best: tuple[Floats, Floats, float, Mask] | None = None
    # Slanting scan lines fake a lean, so upright is tried first and wins unless leaning is clearly better.
    for lean, leans in ((np.zeros(2), False), (trend, True)):
        if (circle := _best_of_three_point_circles(sample[:, :2] - np.outer(sample[:, 2], lean), rng)) is None:
            continue
        centre, radius = circle
        for _ in range(2):
            on_arc = np.abs(_off_circle(points, centre, lean, radius)) <= _tolerance(radius)
            centre, lean, radius = fit_cylinder(points[on_arc], centre, lean, radius, free_lean=leans)
        if not (
            _RADII[0] <= radius <= _RADII[1] and np.hypot(*lean) <= _STEEPEST_LEAN and on_arc.mean() >= _LEAST_ON_ARC
        ):
            continue
        if on_arc.sum() < _FEWEST_POINTS or not _curves(points[on_arc], centre, lean, radius):
            continue
        if best is None or _misfit(points, centre, lean, radius) < _CLEARLY_BETTER * _misfit(points, *best[:3]):
            best = centre, lean, radius, on_arc
    return best


def _best_of_three_point_circles(places: Floats, rng: np.random.Generator) -> tuple[Floats, float] | None:
    a, b, c = (places @ [1, 1j])[rng.integers(len(places), size=(3, _RANSAC_TRIALS))]
    with np.errstate(divide="ignore", invalid="ignore"):
        w = (c - a) / (b - a)
        centres = a + (b - a) * (w - np.abs(w) ** 2) / (2j * w.imag)
        radii = np.abs(a - centres)
    possible = (radii >= _RADII[0]) & (radii <= _RADII[1])
    if not possible.any():
        return None
    centres, radii = centres[possible], radii[possible]
    off = np.abs(np.abs((places @ [1, 1j])[:, None] - centres) - radii)
    best = np.argmin(np.square(np.minimum(off, 2 * _ARC_TOLERANCE)).sum(axis=0))
    return np.array([centres[best].real, centres[best].imag]), float(radii[best])


def fit_cylinder(
    points: Floats, centre: Floats, lean: Floats, radius: float, *, free_lean: bool = False, free_radius: bool = True
) -> tuple[Floats, Floats, float]:
    """Refine a nearly upright cylinder by least squares. `centre` is where its axis meets z = 0."""
    values = np.r_[centre, lean, radius]
    free = np.array([True, True, free_lean, free_lean, free_radius])
    for _ in range(5 if len(points) >= 5 else 0):
        spokes = points[:, :2] - values[:2] - np.outer(points[:, 2], values[2:4])
        length = np.maximum(np.linalg.norm(spokes, axis=1), 1e-9)
        outward = spokes / length[:, None]
        jacobian = np.c_[outward, outward * points[:, 2:], np.ones(len(points))]
        values[free] += np.linalg.lstsq(jacobian[:, free], length - values[4], rcond=None)[0]
    return values[:2], values[2:4], float(values[4])


def _off_circle(points: Floats, centre: Floats, lean: Floats, radius: float) -> Floats:
    return np.linalg.norm(points[:, :2] - centre - np.outer(points[:, 2], lean), axis=1) - radius


def _tolerance(radius: float) -> float:
    return _ARC_TOLERANCE + _TAPER * radius


def _misfit(points: Floats, centre: Floats, lean: Floats, radius: float) -> float:
    return float(
        np.sqrt(np.square(np.minimum(np.abs(_off_circle(points, centre, lean, radius)), _WORST_MISFIT)).mean())
    )


def _curves(points: Floats, centre: Floats, lean: Floats, radius: float) -> bool:
    """Whether the points go far enough round to fix a centre. A strip of wall, or two scan lines, fit many circles."""
    spokes = points[:, :2] - centre - np.outer(points[:, 2], lean)
    directions = np.c_[spokes / np.maximum(np.linalg.norm(spokes, axis=1), 1e-9)[:, None], np.ones(len(points))]
    sag = np.sqrt(max(np.linalg.eigvalsh(directions.T @ directions / len(points))[0], 0))
    return bool(sag > _LEAST_SAG and sag * radius > _SAG_OVER_MISFIT * _misfit(points, centre, lean, radius))


def shaft_below_crown(off_surface: Floats, height: Floats, known_top: float) -> tuple[Mask, float]:
    """Follow the shaft up to the layer where it ends, or widens abruptly into a crown or a lamp's arm."""
    layer, layers = (np.maximum(height, 0) / _LAYER).astype(int), int(_TALLEST / _LAYER) + 2
    on_shaft = off_surface < _ON_SHAFT
    inside, beside = (
        np.bincount(layer[which], minlength=layers) for which in (on_shaft, ~on_shaft & (off_surface < _CLEARANCE))
    )
    first = int(known_top / _LAYER)
    end = first + int(np.argmax(np.r_[(inside[first:] == 0) | (beside[first:] > inside[first:]), True]))
    shaft = on_shaft & (layer < end)
    return shaft, float(height[shaft].max(initial=known_top))
