"""Vector layers to files that the core reads, as the user sees them: filtered, selected, with unsaved edits."""

from __future__ import annotations

import csv
import json
import math
from collections.abc import Iterator
from itertools import islice
from pathlib import Path
from typing import Any

from qgis.core import QgsFeatureRequest, QgsWkbTypes
from qgis.PyQt.QtCore import QDate, QDateTime, Qt, QTime, QVariant

from scanweld import InputError
from scanweld.host import Tracker, role_of

from .compat import ANY_GEOMETRY, POINT_GEOMETRY
from .settings import crs_text

_PLAN_ROLES = {"x", "y", "east", "north", "latitude", "longitude"}


def export_table(source: Any, path: Path, tracker: Tracker) -> str | None:
    """Write a trajectory or control layer as CSV. Returns the CRS of its coordinates.

    The geometry replaces the fields that hold positions. Its Z counts unless it is zero throughout, as it is in many
    layers whose heights are in a field.
    """
    places = [_point(source, feature) for feature in islice(_features(source, tracker), 1000)]
    has_plan = any(place is not None for place in places)
    has_z = any(place is not None and math.isfinite(place.z()) and place.z() != 0 for place in places)
    replaced = (_PLAN_ROLES if has_plan else set()) | ({"z"} if has_z else set())
    names = source.fields().names()
    kept = [index for index, name in enumerate(names) if role_of(name) not in replaced and name != "fid"]
    plan = ["longitude", "latitude"] if source.sourceCrs().isGeographic() else ["x", "y"]
    position = (plan if has_plan else []) + (["z"] if has_z else [])
    with path.open("w", newline="", encoding="utf-8") as file:
        writer = csv.writer(file)
        writer.writerow([names[index] for index in kept] + position)
        for feature in _features(source, tracker):
            values, place = feature.attributes(), _point(source, feature)
            coordinates = [None] * 3 if place is None else [place.x(), place.y(), place.z()]
            writer.writerow([_plain(values[index]) for index in kept] + coordinates[: len(position)])
    return crs_text(source.sourceCrs()) if has_plan else None


def export_features(source: Any, path: Path, tracker: Tracker) -> None:
    """Write a DMP or tie layer as GeoJSON. QGIS's own writer would drop a CRS that has no EPSG code."""
    names = source.fields().names()
    features = [
        {
            "type": "Feature",
            "properties": dict(zip(names, map(_plain, feature.attributes()), strict=True)),
            "geometry": json.loads(feature.geometry().asJson()),
        }
        for feature in _features(source, tracker)
    ]
    collection: dict[str, Any] = {"type": "FeatureCollection", "features": features}
    if crs := crs_text(source.sourceCrs()):
        collection["crs"] = {"type": "name", "properties": {"name": crs}}
    path.write_text(json.dumps(collection), encoding="utf-8")


def _features(source: Any, tracker: Tracker) -> Iterator[Any]:
    for count, feature in enumerate(source.getFeatures(QgsFeatureRequest(), ANY_GEOMETRY)):
        if count % 5000 == 0:
            tracker.check()
        yield feature


def _point(source: Any, feature: Any) -> Any:
    geometry = feature.geometry()
    if geometry.isEmpty():
        return None
    if geometry.type() != POINT_GEOMETRY or geometry.constGet().nCoordinates() != 1:
        kind = QgsWkbTypes.displayString(geometry.wkbType())
        raise InputError(
            f'The layer "{source.sourceName()}" holds {kind} geometry. Give a layer with one point for each feature.'
        )
    return geometry.vertexAt(0)


def _plain(value: Any) -> Any:
    if isinstance(value, QDateTime | QTime):
        return value.toString(Qt.DateFormat.ISODateWithMs)
    if isinstance(value, QDate):
        return value.toString(Qt.DateFormat.ISODate)
    if value is None or isinstance(value, QVariant):  # NULL
        return None
    return value if isinstance(value, str | int | float | list) else str(value)
