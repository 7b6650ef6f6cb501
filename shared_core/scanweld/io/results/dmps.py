"""DMPs as GeoJSON that users can edit: delete one, move one, or add a bare point."""

from __future__ import annotations

import math
import re
from collections import defaultdict
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from scanweld.adjust.ties.route import STEP, Route
from scanweld.arrays import Floats
from scanweld.errors import InputError
from scanweld.io.files.outputs import PathLike
from scanweld.io.gis.geojson import Feature, read_geojson, write_geojson
from scanweld.io.systems.frame import Frame
from scanweld.papers.takai.dmp import Dmps, add_dmps, snap_to_route
from scanweld.settings.dmp import DmpSettings

VERSION = 1


def write_dmps(path: PathLike, dmps: Dmps, frame: Frame, pairs_path: PathLike | None = None) -> None:
    """The lines between paired DMPs go to `pairs_path`, or else follow the points."""
    time, position, partners = dmps.time, dmps.position, defaultdict(list)
    lines = []
    for source, target in dmps.pairs:
        partners[source].append(dmps.ids[target])
        partners[target].append(dmps.ids[source])
        distance = round(float(np.linalg.norm(position[source] - position[target])), 2)
        properties = {"source": dmps.ids[source], "target": dmps.ids[target], "distance": distance}
        lines.append(Feature(position[[source, target]], properties))
    points = [
        Feature(
            position[i],
            {
                "dmp": number,
                "time": round(time[i], 6),
                "reason": dmps.reasons[i],
                "paired_with": " ".join(map(str, sorted(partners[i]))),
                "version": VERSION,
            },
        )
        for i, number in enumerate(dmps.ids)
    ]
    write_geojson(path, points if pairs_path else points + lines, frame)
    if pairs_path:
        write_geojson(pairs_path, lines, frame)


def read_dmps(
    path: PathLike, route: Route, frame: Frame, clock: Callable[[Floats], Floats], settings: DmpSettings
) -> Dmps:
    """A DMP that is still where its time says keeps its pairs. Any other point is snapped to the route and paired."""
    features = [f for f in read_geojson(path, frame)[0] if f.points is not None and f.points.ndim == 1]
    if not features:
        raise InputError(f"{path} holds no points. Give the DMPs' points, not the lines of their pairs.")
    rows = [{key.casefold(): value for key, value in feature.properties.items()} for feature in features]
    for row in rows:
        check_version(path, row, VERSION)
    places = np.array([np.asarray(feature.points)[:2] for feature in features])
    time = np.array([_number(row.get("time")) for row in rows])
    dated = np.isfinite(time)
    distance = route.distance_at(clock(np.where(dated, time, route.time[0])))
    in_place = dated & (np.linalg.norm(route.position_at(distance)[:, :2] - places, axis=1) <= STEP)
    kept: dict[int, int] = {}
    for index in np.flatnonzero(in_place).tolist():
        if math.isfinite(number := _number(rows[index].get("dmp"))):
            kept.setdefault(int(number), index)
    rank = {number: position for position, number in enumerate(kept)}
    pairs = [
        (rank[number], rank[other])
        for number, index in kept.items()
        for other in map(int, re.findall(r"\d+", str(rows[index].get("paired_with") or "")))
        if other in rank and other != number
    ]
    reasons = [str(rows[index].get("reason") or "user") for index in kept.values()]
    dmps = Dmps.in_order(route, distance[list(kept.values())].tolist(), reasons, pairs, list(kept))
    added = np.setdiff1d(np.arange(len(rows)), list(kept.values()))
    if not len(added):
        return dmps
    snapped, off = snap_to_route(route, places[added])
    if off.max() > (limit := max(100.0, settings.dmp_pair_distance)):
        x, y = places[added[np.argmax(off)]] / frame.horizontal_unit
        raise InputError(
            f"The DMP at {x:.1f}, {y:.1f} in {Path(path)} is {off.max():.0f} m from the trajectory. "
            f"Move it to within {limit:g} m, or check that the DMPs and the trajectory belong together."
        )
    return add_dmps(dmps, np.where(in_place[added], distance[added], snapped), settings)


def check_version(path: PathLike, attributes: Mapping[str, Any], newest: int) -> None:
    """Each feature carries the version, because a GIS that saves a layer keeps nothing else."""
    if _number(attributes.get("version")) > newest:
        raise InputError(f"{path} was written by a newer Scanweld (version {attributes['version']}). Update Scanweld.")


def _number(value: Any) -> float:
    try:
        return float(value)
    except (TypeError, ValueError):
        return math.nan
