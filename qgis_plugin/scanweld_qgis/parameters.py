"""Parameters for inputs and outputs. Every input takes files as well as layers.

QGIS's own layer parameters refuse a file that QGIS cannot open, which is any LAS file without its PDAL provider, and
any SBET. With that provider they would index each cloud just to check it. So these let text through, and the core
judges it.
"""

from __future__ import annotations

from typing import Any

from qgis.core import (
    QgsProcessingOutputNumber,
    QgsProcessingParameterBoolean,
    QgsProcessingParameterFeatureSource,
    QgsProcessingParameterFile,
    QgsProcessingParameterFileDestination,
    QgsProcessingParameterFolderDestination,
    QgsProcessingParameterMultipleLayers,
    QgsProcessingParameterPointCloudLayer,
    QgsProcessingParameterVectorDestination,
)

from .compat import ADVANCED, FOLDER, HIDDEN, POINT_CLOUDS, POINTS, TABLES

ALL_FILES = "All files (*)"
CLOUD_FILES = f"Point clouds (*.las *.laz *.e57 *.ply *.pcd *.xyz *.pts *.ptx *.LAS *.LAZ);;{ALL_FILES}"
NEW_CLOUD = "LAS files (*.las);;LAZ files (*.laz);;PLY files (*.ply);;PCD files (*.pcd);;Text files (*.xyz)"
HTML = "HTML files (*.html)"
JSON = "JSON files (*.json)"
CSV = "CSV files (*.csv)"
TEXT = "Text files (*.txt)"


def _is_text(value: Any) -> bool:
    values = value if isinstance(value, list) else [value]
    return bool(values) and all(isinstance(item, str) and item for item in values)


class _Cloud(QgsProcessingParameterPointCloudLayer):
    def checkValueIsAcceptable(self, value: Any, context: Any = None) -> bool:
        return _is_text(value) or super().checkValueIsAcceptable(value, None)

    def createFileFilter(self) -> str:
        return CLOUD_FILES


class _Several(QgsProcessingParameterMultipleLayers):
    def checkValueIsAcceptable(self, value: Any, context: Any = None) -> bool:
        return _is_text(value) or super().checkValueIsAcceptable(value, None)

    def createFileFilter(self) -> str:
        return CLOUD_FILES if self.layerType() == POINT_CLOUDS else ALL_FILES


class _Table(QgsProcessingParameterFeatureSource):
    def checkValueIsAcceptable(self, value: Any, context: Any = None) -> bool:
        return _is_text(value) or super().checkValueIsAcceptable(value, context)

    def createFileFilter(self) -> str:
        return ALL_FILES


def explained(parameter: Any, text: str) -> Any:
    parameter.setHelp(text)
    return parameter


def advanced(parameter: Any) -> Any:
    parameter.setFlags(parameter.flags() | ADVANCED)
    return parameter


def hidden(parameter: Any) -> Any:
    """Scripts and saved models can still set it."""
    parameter.setFlags(parameter.flags() | HIDDEN)
    return parameter


def cloud(name: str, label: str, help: str = "A file or a point cloud layer.") -> Any:
    return explained(_Cloud(name, label), help)


def clouds(name: str = "CLOUDS", label: str = "Point clouds", help: str = "", *, optional: bool = False) -> Any:
    parameter = _Several(name, label, POINT_CLOUDS, optional=optional)
    return explained(parameter, f"{help} Files, folders or point cloud layers.".strip())


def clouds_or_folder(name: str = "CLOUDS", label: str = "Point clouds", help: str = "") -> list[Any]:
    """QGIS's list forgets files that it cannot open when a run is recalled from the history. A folder is kept."""
    whole = "All clouds in it, besides or in place of those above."
    return [
        clouds(name, label, help, optional=True),
        folder(f"{name}_FOLDER", f"Or a folder of {label.lower()}", whole),
    ]


def tables(name: str, label: str, help: str, *, optional: bool = False) -> Any:
    """Several files or point layers."""
    return explained(_Several(name, label, POINTS, optional=optional), help)


def table(name: str, label: str, help: str, *, optional: bool = False) -> Any:
    """One file or point layer, of which the user may take only the selected features."""
    return explained(_Table(name, label, [POINTS, TABLES], optional=optional), help)


def trajectory(name: str = "TRAJECTORY", label: str = "Trajectory", *, optional: bool = False) -> Any:
    return table(name, label, "A trajectory file, or a point layer with a time field.", optional=optional)


def trajectories(*, optional: bool = False) -> Any:
    return tables("TRAJECTORY", "Trajectory", "Trajectory files, or point layers with a time field.", optional=optional)


def control() -> Any:
    text = "A table or a point layer with name, x, y, z and, if picked, cloud_x, cloud_y, cloud_z and time."
    return table("CONTROL", "Control points", text, optional=True)


def ties() -> Any:
    return table("TIES", "Ties", 'A layer or a file of ties, as from "Measure ties".')


def file(name: str, label: str, help: str, kinds: str = ALL_FILES, *, optional: bool = False) -> Any:
    return explained(QgsProcessingParameterFile(name, label, fileFilter=kinds, optional=optional), help)


def folder(name: str, label: str, help: str) -> Any:
    return explained(QgsProcessingParameterFile(name, label, FOLDER, optional=True), help)


def new_folder(name: str, label: str, *, optional: bool = False) -> Any:
    return QgsProcessingParameterFolderDestination(name, label, optional=optional, createByDefault=not optional)


def new_file(name: str, label: str, kinds: str, *, optional: bool = False, by_default: bool = False) -> Any:
    return QgsProcessingParameterFileDestination(
        name, label, kinds, optional=optional, createByDefault=by_default or not optional
    )


def new_layer(name: str, label: str, geometry: Any = POINTS, *, optional: bool = False) -> Any:
    return QgsProcessingParameterVectorDestination(name, label, geometry, optional=optional, createByDefault=True)


def load_clouds() -> Any:
    parameter = QgsProcessingParameterBoolean("LOAD_CLOUDS", "Load the new clouds into the project", True)
    return explained(parameter, "QGIS needs its PDAL provider for that, and indexes each cloud first.")


def numbers(**labels: str) -> list[Any]:
    """Outputs on which a model can branch."""
    return [QgsProcessingOutputNumber(name, label) for name, label in labels.items()]
