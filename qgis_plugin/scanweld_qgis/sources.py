"""An algorithm's inputs, whether files or layers, as the paths that the core takes."""

from __future__ import annotations

from pathlib import Path
from typing import Any

from scanweld import InputError
from scanweld.host import Tracker

from .cloud_layers import files_behind
from .export import export_features, export_table
from .lookup import Given


class Sources:
    """Layers are exported to `scratch`. What was learnt on the way is in the public attributes."""

    def __init__(self, algorithm: Any, feedback: Any, scratch: Path, tracker: Tracker) -> None:
        self._algorithm, self._feedback, self._scratch, self._tracker = algorithm, feedback, scratch, tracker
        self._given: dict[str, list[Given]] = algorithm.given
        values = [given for values in self._given.values() for given in values if given.path]
        self.files = [Path(given.path) for given in values]
        self.layer_files = [Path(given.path) for given in values if given.features is not None]
        self.layer_names: dict[Path, str] = {}  # by exported file
        self.crs: dict[str, set[str | None]] = {}  # by the setting that they imply; None is a file, which has its own

    def clouds(self, name: str) -> list[str]:
        for given in self._given[name]:
            if given.is_filtered:
                self._feedback.pushWarning(f'The filter of the layer "{given.layer_name}" is ignored.')
            if given.assigned_crs:
                self.crs.setdefault("crs", set()).add(given.assigned_crs)
        paths = [path for given in self._given[name] for path in files_behind(given.path)]
        if originals := sorted(set(paths) - {given.path for given in self._given[name]}):
            self._feedback.pushInfo(f"Reading the original files in place of their index, such as {originals[0]}.")
        return paths

    def clouds_or_folder(self, name: str) -> list[str]:
        if paths := self.clouds(name) + self.clouds(f"{name}_FOLDER"):
            return paths
        raise InputError(f'"{self._label(name)}" is empty. Choose files or layers, or a folder.')

    def cloud(self, name: str) -> str:
        paths = self.clouds(name)
        if len(paths) != 1:
            raise InputError(
                f'"{self._label(name)}" takes one cloud, but got {len(paths)}. Choose one, or run a batch.'
            )
        return paths[0]

    def trajectories(self, name: str = "TRAJECTORY") -> list[str]:
        return [self._table(name, given, "trajectory_crs") for given in self._given[name]]

    def control(self, name: str) -> str | None:
        return next((self._table(name, given, "control_crs") for given in self._given[name]), None)

    def features(self, name: str) -> list[str]:
        """DMPs or ties."""
        paths = []
        for given in self._given[name]:
            if (export := self._export_path(name, given, ".geojson")) is not None:
                export_features(given.features, export, self._tracker)
            paths.append(str(export or given.path))
        return paths

    def path(self, name: str) -> str | None:
        return next((given.path for given in self._given[name]), None)

    def _label(self, name: str) -> str:
        return str(self._algorithm.parameterDefinition(name).description())

    def _table(self, name: str, given: Given, setting: str) -> str:
        crs = None
        if (export := self._export_path(name, given, ".csv")) is not None:
            # A dialog starts on the active point layer, and these have enough fields to pass for a trajectory.
            if {"paired_with", "source_time"} & set(given.features.fields().names()):
                raise InputError(
                    f'The layer "{given.layer_name}" holds DMPs or ties. Choose another as "{self._label(name)}".'
                )
            self._feedback.setProgressText(f'Reading the layer "{given.layer_name}"')
            crs = export_table(given.features, export, self._tracker)
        self.crs.setdefault(setting, set()).add(crs)
        return str(export or given.path)

    def _export_path(self, name: str, given: Given, suffix: str) -> Path | None:
        """None for a file. It is named after the layer, since reports list their inputs by name."""
        if (layer := given.layer_name) is None:
            return None
        if given.features is None:
            raise InputError(f'QGIS cannot read {layer} as a vector layer. Choose another as "{self._label(name)}".')
        if not given.features.featureCount():
            raise InputError(f'The layer "{layer}" gives no features. Check its selection and its filter.')
        stem = "".join(letter if letter.isalnum() else "-" for letter in layer[:60]) or "layer"
        path = self._scratch / f"input-{len(self.layer_names)}" / (stem + suffix)
        path.parent.mkdir()
        self.layer_names[path] = layer
        return path
