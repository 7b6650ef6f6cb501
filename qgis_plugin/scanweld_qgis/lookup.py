"""What an algorithm's inputs stand for in the project. This must run on the main thread, before the work.

In QGIS 3.44, looking a layer up drops a cache of the project. From a worker, that crashes the window if it is drawing.
"""

from __future__ import annotations

import os
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from qgis.core import (
    QgsMapLayer,
    QgsProcessingFeatureSourceDefinition,
    QgsProcessingParameters,
    QgsProcessingUtils,
    QgsProviderRegistry,
    QgsVectorLayer,
)

from .compat import POINT_CLOUDS
from .settings import crs_text, evaluate

# Files that only QGIS can read. The core reads all others itself, since it knows their units and clocks.
_GIS_SUFFIXES = {".gpkg", ".shp", ".fgb", ".gml", ".kml", ".sqlite", ".tab", ".gdb", ".ods"}
_GEOJSON_SUFFIXES = {".geojson", ".json"}
_READ_AS_GEOJSON = {"DMPS", "TIES", "SAVED"}


@dataclass(frozen=True)
class Given:
    """One value of an input: a path for the core, or a layer and the path of its file, if it has one."""

    path: str
    layer_name: str | None = None
    features: Any = None  # of a vector layer that QGIS can read
    assigned_crs: str | None = None  # of a point cloud layer, where the user has replaced the file's
    is_filtered: bool = False


def look_up(algorithm: Any, parameters: dict[str, Any], context: Any) -> dict[str, list[Given]]:
    """The values of each input that takes files or layers, by its name."""
    found = {}
    for definition in algorithm.parameterDefinitions():
        name, kind = definition.name(), definition.type()
        if kind == "file":
            found[name] = [Given(str(value)) for value in _values(parameters.get(name), context)]
        elif kind in ("pointcloud", "multilayer", "source"):
            is_cloud = kind == "pointcloud" or (kind == "multilayer" and definition.layerType() == POINT_CLOUDS)
            values = _values(parameters.get(name), context)
            found[name] = [_cloud(v, context) if is_cloud else _table(v, definition, context) for v in values]
    return found


def _values(given: Any, context: Any) -> list[Any]:
    given = evaluate(given, context)
    if isinstance(given, list | tuple):  # a model nests the lists of several sources
        return [value for item in given for value in _values(item, context)]
    return [] if given is None else [given]


def _loaded_layer(value: Any, context: Any) -> Any:
    return value if isinstance(value, QgsMapLayer) else QgsProcessingUtils.mapLayerFromString(value, context, False)


def _cloud(value: Any, context: Any) -> Given:
    if (layer := _loaded_layer(value, context)) is None:
        return Given(value)
    is_assigned = layer.dataProvider() is not None and layer.crs() != layer.dataProvider().crs()
    is_filtered = bool(getattr(layer, "subsetString", str)())  # QGIS 3.22 cannot filter clouds
    return Given(layer.source(), layer.name(), None, crs_text(layer.crs()) if is_assigned else None, is_filtered)


def _table(value: Any, definition: Any, context: Any) -> Given:
    has_options = isinstance(value, QgsProcessingFeatureSourceDefinition)
    source = evaluate(value.source, context) if has_options else value
    is_plain_file = not has_options and isinstance(source, str) and not _needs_qgis(source, definition.name())
    layer = _loaded_layer(source, context)
    # QGIS opens a file by itself to check a dialog. Only a layer of the project can hold the user's choices.
    if is_plain_file and (layer is None or (os.path.isfile(source) and not _is_in_project(layer, context))):
        return Given(source)
    layer = layer or QgsProcessingUtils.mapLayerFromString(source, context)
    if not isinstance(layer, QgsVectorLayer) or not layer.isValid():
        return Given("", source if layer is None else layer.name())
    file = QgsProviderRegistry.instance().decodeUri(layer.providerType(), layer.source()).get("path") or ""
    if not has_options and definition.name() not in _READ_AS_GEOJSON and _is_untouched_table(layer, file):
        return Given(file)
    return Given(
        file,
        layer.name(),
        QgsProcessingParameters.parameterAsSource(definition, value if has_options else layer, context),
    )


def _is_in_project(layer: Any, context: Any) -> bool:
    return context.project() is not None and context.project().mapLayer(layer.id()) is not None


def _is_untouched_table(layer: Any, file: str) -> bool:
    """As when a text file is dropped on the window. QGIS takes its first line for a header, whatever that is."""
    is_text = Path(file).suffix.lower() not in _GIS_SUFFIXES | _GEOJSON_SUFFIXES | {".xlsx"} and os.path.isfile(file)
    return is_text and not layer.isSpatial() and not layer.isModified() and not layer.subsetString()


def _needs_qgis(source: str, name: str) -> bool:
    if not os.path.exists(source):
        return any(mark in source for mark in ("|layer", "://", "dbname="))
    suffix = Path(source).suffix.lower()
    if suffix == ".xlsx":
        return name != "CONTROL"
    return suffix in _GIS_SUFFIXES or (suffix in _GEOJSON_SUFFIXES and name not in _READ_AS_GEOJSON)
