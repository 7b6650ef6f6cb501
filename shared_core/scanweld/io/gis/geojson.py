"""GeoJSON in the cloud's own coordinates, with the `crs` member by which GDAL, and so QGIS, places it."""

from __future__ import annotations

import json
import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from scanweld.arrays import Floats
from scanweld.errors import InputError
from scanweld.io.files.outputs import PathLike
from scanweld.io.files.text import read_text
from scanweld.io.systems.frame import Frame

# Without this, GDAL would take a survey in local coordinates for degrees.
LOCAL_CRS = 'LOCAL_CS["Local coordinates",UNIT["metre",1]]'


@dataclass(frozen=True, eq=False)
class Feature:
    """`points` in metres: one point, or the rows of a line or, with `closed`, of a polygon. None has no geometry."""

    points: Floats | None
    properties: Mapping[str, Any] = field(default_factory=dict)
    closed: bool = False


def write_geojson(
    path: PathLike, features: Iterable[Feature], frame: Frame, members: Mapping[str, Any] | None = None
) -> None:
    """`members` go into the collection itself, such as a format's name and version. NaN is written as null."""
    head = {"type": "FeatureCollection", **plain(members or {}), "crs": _crs_member(frame)}
    lines = [
        json.dumps({"type": "Feature", "properties": plain(feature.properties), "geometry": _geometry(feature, frame)})
        for feature in features
    ]
    Path(path).write_text(json.dumps(head)[:-1] + ', "features": [\n' + ",\n".join(lines) + "\n]}\n", encoding="utf-8")


def read_geojson(path: PathLike, frame: Frame) -> tuple[list[Feature], dict[str, Any]]:
    """The features, in metres on the grid of `frame`, and the collection's other members."""
    try:
        members = json.loads(read_text(Path(path)))
        features = [_feature(item) for item in members.pop("features")]
        stated = ((members.get("crs") or {}).get("properties") or {}).get("name")
    except (ValueError, KeyError, TypeError, AttributeError, IndexError, RecursionError) as error:
        raise InputError(f"{path} is not a GeoJSON feature collection ({error}). Export the layer again.") from None
    from scanweld.io.systems.reproject import onto_grid

    convert = onto_grid(Path(path), stated, frame)
    return [Feature(None if f.points is None else convert(f.points), f.properties, f.closed) for f in features], members


def _crs_member(frame: Frame) -> dict[str, Any]:
    from scanweld.io.systems.crs import epsg_code

    code = epsg_code(frame.crs) if frame.crs else None
    return {"type": "name", "properties": {"name": f"urn:ogc:def:crs:EPSG::{code}" if code else frame.crs or LOCAL_CRS}}


def _geometry(feature: Feature, frame: Frame) -> dict[str, Any] | None:
    if feature.points is None:
        return None
    points = np.asarray(feature.points, float)
    coordinates = np.round(points / frame.units[: points.shape[-1]], 6).tolist()
    if points.ndim == 1:
        return {"type": "Point", "coordinates": coordinates}
    if feature.closed:
        return {"type": "Polygon", "coordinates": [[*coordinates, coordinates[0]]]}
    return {"type": "LineString", "coordinates": coordinates}


def _feature(item: dict[str, Any]) -> Feature:
    geometry, properties = item.get("geometry"), dict(item.get("properties") or {})
    if not geometry:
        return Feature(None, properties)
    kind, coordinates = geometry["type"], geometry["coordinates"]
    if kind.startswith("Multi"):  # QGIS promotes single parts when it saves
        (coordinates,) = coordinates
    closed = kind.endswith("Polygon")
    points = np.array(coordinates[0][:-1] if closed else coordinates, float)
    if points.shape[-1] < 2:
        raise ValueError("a position has fewer than two numbers")
    return Feature(points[..., :3], properties, closed)


def plain(value: Any) -> Any:
    """What `json` can write."""
    if isinstance(value, np.ndarray | np.generic):
        if value.dtype.kind in "iubU" or (value.dtype.kind == "f" and np.isfinite(value).all()):
            return value.tolist()
        value = value.tolist()
    if isinstance(value, Mapping):
        return {key: plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value
