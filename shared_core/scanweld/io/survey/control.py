"""A control table, checked against the clouds before the long work."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
from scipy.spatial import cKDTree

from scanweld.arrays import Floats, Mask
from scanweld.errors import InputError
from scanweld.geometry.control import ControlPoint
from scanweld.io.systems.frame import Frame
from scanweld.io.tables.control import ControlTable, read_control_table
from scanweld.settings.inputs import METRES_PER, InputSettings
from scanweld.words import counted, listed

MARGIN = 2.0  # metres beyond the drift, for what a sample misses of the surface
NEARBY = 20.0  # metres in plan within which sampled points show how high the cloud is
FEWEST_NEIGHBOURS = 10
NEAREST = 30  # sampled points, whose lowest is taken for the ground
VEHICLE_HEIGHT, TARGET_HEIGHT = 6.0, 6.0  # metres over the ground, at most, of a vehicle's scanner and of a target


@dataclass(frozen=True, eq=False)
class Extent:
    """Where the clouds are, in metres: each one's corners, a sample of the points, and the ground under the route."""

    frame: Frame
    bounds: Floats
    points: Floats
    route: Floats

    def holds(self, places: Floats, margin: float) -> Mask:
        low, high = self.bounds[:, 0, :2] - margin, self.bounds[:, 1, :2] + margin
        return np.array([((low <= place) & (place <= high)).all(axis=1).any() for place in places[:, :2]], bool)


def ground_under(route: Floats, seen: Floats) -> Floats:
    """`seen` runs from the route to sampled points. Only a vehicle keeps its height over the ground."""
    clearance = -float(np.percentile(seen[:, 2], 10)) if len(seen) else np.inf
    return route - (0, 0, clearance) if 0 < clearance < VEHICLE_HEIGHT else np.empty((0, 3))


def checked_control(
    path: Path, extent: Extent, inputs: InputSettings, drift: float
) -> tuple[list[ControlPoint], str, list[str]]:
    """The points, a fact for the report, and warnings. `drift` is how far the clouds may be from where they belong."""
    margin = drift + MARGIN
    table, order = _in_right_order(path, extent, inputs, margin)
    surveyed = np.array([point.surveyed for point in table.points])
    places = np.array([point.surveyed if point.picked is None else point.picked for point in table.points])
    inside, is_picked = extent.holds(places, margin), np.array([point.picked is not None for point in table.points])
    if not inside.any():
        what = "picked point" if is_picked.all() else "point"
        raise InputError(f"No {what} of {path} lies within the clouds. {_cause(places, extent, margin)}")
    if is_picked.any() and not extent.holds(surveyed, margin).any() and (cause := _known(surveyed, extent, margin)):
        raise InputError(f"The surveyed points of {path} lie far from their picks. {cause}")
    _check_heights(path, places[inside], extent, margin)
    warnings = list(table.warnings)
    if is_picked.any() and abs(above := float(np.median((surveyed - places)[is_picked, 2]))) > margin:
        warnings.append(f"{path.name}: the surveyed heights are {_gap(above)} the picks. {_HEIGHT_REMEDY}")
    fact = f"{inside.sum()} of {len(inside)} points lie within the clouds{order}"
    if checks := sum(point.is_check for point in table.points):
        fact += f"; {counted(checks, 'check point')}"
    return table.points, fact + f"; not used: {listed(table.unused, 20)}" * bool(table.unused), warnings


def _in_right_order(path: Path, extent: Extent, inputs: InputSettings, margin: float) -> tuple[ControlTable, str]:
    """PENZD and PNEZD look alike, and only the clouds tell them apart."""
    tables, counts, failure = [], [], None
    for north_first in (False, True):
        try:
            tables.append(read_control_table(path, extent.frame, inputs, north_first))
        except InputError as error:  # the wrong order may lie outside the CRS
            failure = failure or error
            continue
        if not tables[-1].is_order_open:
            return tables[-1], ""
        counts.append(
            (extent.holds(np.array([point.surveyed for point in tables[-1].points]), margin).sum(), north_first)
        )
    if not tables:
        raise failure or InputError(f"{path} cannot be read.")
    if len(counts) == 2 and 0 < max(counts)[0] < 2 * min(counts)[0]:
        raise InputError(
            f"{path} has no header, and fits the clouds with the northing first and with the easting first. "
            "Give --control-columns name,y,x,z or name,x,y,z."
        )
    best = counts.index(max(counts, key=lambda count: count[0]))
    return replace(tables[best]), f", read as {'PNEZD' if counts[best][1] else 'PENZD'}"


def _known(places: Floats, extent: Extent, margin: float) -> str | None:
    foot = METRES_PER["us-survey-foot"]
    causes: dict[str, Callable[[Floats], Floats]] = {
        "Its x and y are swapped. Name them northing and easting, or give --control-columns name,y,x,z.": (
            lambda places: places[:, [1, 0, 2]]
        ),
        "It is in metres, and the clouds are in feet. Give --control-crs.": lambda places: places / foot,
        "It is in feet, and the clouds are in metres. Give --control-crs.": lambda places: places * foot,
        "It is in millimetres. Write the unit in its header, as in x [mm].": lambda places: places / 1000,
    }
    return next((cause for cause, mend in causes.items() if extent.holds(mend(places), margin).mean() >= 0.5), None)


def _cause(places: Floats, extent: Extent, margin: float) -> str:
    nearest = np.linalg.norm(places[:, None, :2] - extent.bounds.mean(axis=1)[:100, :2], axis=2).min()
    return _known(places, extent, margin) or (
        f"The nearest is about {nearest:,.0f} m away. Check its columns, or give --control-crs."
    )


_HEIGHT_REMEDY = (
    "If one has ellipsoidal heights and the other heights above sea level, or they differ in unit, convert the control."
)


def _gap(metres: float) -> str:
    return f"{abs(metres):,.0f} m {'above' if metres > 0 else 'below'}"


def _check_heights(path: Path, places: Floats, extent: Extent, margin: float) -> None:
    """Refuse control of which every point is clear of all that the clouds have around it."""
    points, route, gaps = cKDTree(extent.points[:, :2]), cKDTree(extent.route[:, :2]), []
    for place in places:
        heights = extent.points[points.query_ball_point(place[:2], NEARBY), 2]
        if len(heights) >= FEWEST_NEIGHBOURS:
            nearest = points.query(place[:2], min(NEAREST, len(heights)))[1]
            low, high, ground = heights.min(), heights.max(), extent.points[nearest, 2].min()
        elif len(extent.route) and (found := route.query(place[:2]))[0] < NEARBY:
            ground = extent.route[found[1], 2]
            low, high = ground - TARGET_HEIGHT, ground + TARGET_HEIGHT
        else:
            around = extent.bounds[
                [replace(extent, bounds=b[None]).holds(place[None], margin)[0] for b in extent.bounds]
            ]
            low, high = around[:, 0, 2].min(), around[:, 1, 2].max()
            ground = np.clip(place[2], low, high)
        if low - margin <= place[2] <= high + margin:
            return
        gaps.append(place[2] - ground)
    raise InputError(f"All points of {path} lie about {_gap(float(np.median(gaps)))} the cloud. {_HEIGHT_REMEDY}")
