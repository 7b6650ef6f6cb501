"""An algorithm's inputs, whether files or layers, as the paths that the core takes."""

from __future__ import annotations

import os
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

from scanweld.errors import InputError
from scanweld.progress import Tracker

from .cloud_layers import files_behind
from .export import export_features, export_table
from .settings import crs_text, evaluate

# Files that only QGIS can read. The core reads all others itself, since it knows their units and clocks.
_GIS_SUFFIXES = {".gpkg", ".shp", ".fgb", ".gml", ".kml", ".sqlite", ".tab", ".gdb", ".xlsx", ".ods"}
_GEOJSON_SUFFIXES = {".geojson", ".json"}


class Sources:
    """Layers are exported to `scratch`. What was learnt on the way is in the public attributes."""

    def __init__(
        self, algorithm: Any, parameters: dict[str, Any], context: Any, feedback: Any, scratch: Path, tracker: Tracker
    ) -> None:
        self._algorithm, self._parameters, self._context, self._feedback = algorithm, parameters, context, feedback
        self._scratch, self._tracker = scratch, tracker
        self.files: list[Path] = []  # all inputs, those behind layers too
        self.layer_files: list[Path] = []
        self.layer_names: dict[Path, str] = {}  # by exported file
        self.crs: dict[str, set[str | None]] = {}  # by the setting that they imply; None is a file, which has its own

    def clouds(self, name: str) -> list[str]:
        given = []
        for value in self._values(name):
            layer = self._project_layer(value)
            given.append(value if layer is None else self._cloud_source(layer))
        paths = [path for source in given for path in files_behind(source)]
        if originals := sorted(set(paths) - set(given)):
            self._feedback.pushInfo(f"Reading the original files in place of their index, such as {originals[0]}.")
        self.files += map(Path, paths)
        return paths

    def clouds_or_folder(self, name: str) -> list[str]:
        if paths := self.clouds(name) + self.clouds(f"{name}_FOLDER"):
            return paths
        raise InputError(f'"{self._label(name)}" is empty. Choose files or layers, or a folder.')

    def cloud(self, name: str) -> str:
        paths = self.clouds(name)
        if len(paths) != 1:
            raise InputError(
                f'"{self._label(name)}" takes one cloud, but got {len(paths)}. Choose one file, or run a batch.'
            )
        return paths[0]

    def trajectories(self, name: str = "TRAJECTORY") -> list[str]:
        return [self._table(name, value, "trajectory_crs") for value in self._values(name)]

    def control(self, name: str) -> str | None:
        return next((self._table(name, value, "control_crs") for value in self._values(name)), None)

    def features(self, name: str) -> list[str]:
        """DMPs or ties."""
        paths = []
        for value in self._values(name):
            if (source := self._source(name, value, _GIS_SUFFIXES)) is not None:
                value = self._new_file(source, ".geojson")
                export_features(source, value, self._tracker)
            paths.append(str(value))
        return paths

    def path(self, name: str) -> str | None:
        paths = [str(value) for value in self._values(name)]
        self.files += map(Path, paths)
        return next(iter(paths), None)

    def _label(self, name: str) -> str:
        return str(self._algorithm.parameterDefinition(name).description())

    def _table(self, name: str, value: Any, setting: str) -> str:
        crs = None
        if (source := self._source(name, value, _GIS_SUFFIXES | _GEOJSON_SUFFIXES)) is not None:
            # A dialog starts on the active point layer, and these have enough fields to pass for a trajectory.
            if {"paired_with", "source_time"} & set(source.fields().names()):
                raise InputError(
                    f'The layer "{source.sourceName()}" holds DMPs or ties. Choose another as "{self._label(name)}".'
                )
            self._feedback.setProgressText(f'Reading the layer "{source.sourceName()}"')
            value = self._new_file(source, ".csv")
            crs = export_table(source, value, self._tracker)
        self.crs.setdefault(setting, set()).add(crs)
        return str(value)

    def _values(self, name: str) -> list[Any]:
        given = evaluate(self._parameters.get(name), self._context)
        values = given if isinstance(given, list | tuple) else [given]
        while any(isinstance(value, list) for value in values):  # a model nests the lists of several sources
            values = [item for value in values for item in (value if isinstance(value, list) else [value])]
        return [value for value in (evaluate(value, self._context) for value in values) if value is not None]

    def _project_layer(self, value: Any) -> Any:
        if isinstance(value, QgsMapLayer):
            return value
        return QgsProcessingUtils.mapLayerFromString(value, self._context, False)

    def _cloud_source(self, layer: Any) -> str:
        if getattr(layer, "subsetString", str)():
            self._feedback.pushWarning(f'The filter of the layer "{layer.name()}" is ignored: all its points are used.')
        if layer.dataProvider() is not None and layer.crs() != layer.dataProvider().crs():  # the user assigned it
            self.crs.setdefault("crs", set()).add(crs_text(layer.crs()))
        return str(layer.source())

    def _source(self, name: str, value: Any, suffixes: set[str]) -> Any:
        """The features that a value stands for, or None if it names files for the core to read."""
        if isinstance(value, QgsProcessingFeatureSourceDefinition):
            layer = QgsProcessingUtils.mapLayerFromString(value.source.staticValue(), self._context)
        else:
            layer = self._project_layer(value)
        if layer is None and isinstance(value, str):
            self.files.append(Path(value))
            is_uri = not os.path.exists(value) and any(mark in value for mark in ("|layer", "://", "dbname="))
            if not is_uri and not (Path(value).suffix.lower() in suffixes and os.path.exists(value)):
                return None
            layer = QgsProcessingUtils.mapLayerFromString(value, self._context)
        if not isinstance(layer, QgsVectorLayer) or not layer.isValid():
            shown = value if layer is None else layer.name()
            raise InputError(f'QGIS cannot read {shown} as a vector layer. Choose another "{self._label(name)}".')
        if file := QgsProviderRegistry.instance().decodeUri(layer.providerType(), layer.source()).get("path"):
            self.files.append(Path(file))
            self.layer_files.append(Path(file))
        chosen = value if isinstance(value, QgsProcessingFeatureSourceDefinition) else layer
        source = QgsProcessingParameters.parameterAsSource(
            self._algorithm.parameterDefinition(name), chosen, self._context
        )
        if not source.featureCount():
            raise InputError(f'The layer "{layer.name()}" gives no features. Check its selection and its filter.')
        return source

    def _new_file(self, source: Any, suffix: str) -> Path:
        """Named after the layer, since reports list their inputs by name."""
        stem = "".join(letter if letter.isalnum() else "-" for letter in source.sourceName()[:60]) or "layer"
        path = self._scratch / f"input-{len(self.layer_names)}" / (stem + suffix)
        path.parent.mkdir()
        self.layer_names[path] = source.sourceName()
        return path
