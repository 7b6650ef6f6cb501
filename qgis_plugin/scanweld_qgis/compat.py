"""Enum members whose home changed between QGIS 3.22 and 4. No other module asks which QGIS it runs in."""

import time
from collections.abc import Callable
from operator import attrgetter
from typing import Any

import qgis.core


def _member(current: str, former: str) -> Any:
    try:
        return attrgetter(current)(qgis.core.Qgis)
    except AttributeError:
        return attrgetter(former)(qgis.core)


ADVANCED = _member("ProcessingParameterFlag.Advanced", "QgsProcessingParameterDefinition.Flag.FlagAdvanced")
DOUBLE = _member("ProcessingNumberParameterType.Double", "QgsProcessingParameterNumber.Type.Double")
INTEGER = _member("ProcessingNumberParameterType.Integer", "QgsProcessingParameterNumber.Type.Integer")
FOLDER = _member("ProcessingFileParameterBehavior.Folder", "QgsProcessingParameterFile.Behavior.Folder")
POINT_CLOUDS = _member("ProcessingSourceType.PointCloud", "QgsProcessing.SourceType.TypePointCloud")
POINTS = _member("ProcessingSourceType.VectorPoint", "QgsProcessing.SourceType.TypeVectorPoint")
LINES = _member("ProcessingSourceType.VectorLine", "QgsProcessing.SourceType.TypeVectorLine")
POLYGONS = _member("ProcessingSourceType.VectorPolygon", "QgsProcessing.SourceType.TypeVectorPolygon")
TABLES = _member("ProcessingSourceType.Vector", "QgsProcessing.SourceType.TypeVector")
PREFERRED_WKT = _member("CrsWktVariant.Preferred", "QgsCoordinateReferenceSystem.WktVariant.WKT_PREFERRED")
ANY_GEOMETRY = _member(
    "ProcessingFeatureSourceFlag.SkipGeometryValidityChecks",
    "QgsProcessingFeatureSource.Flag.FlagSkipGeometryValidityChecks",
)
POINT_GEOMETRY = _member("GeometryType.Point", "QgsWkbTypes.GeometryType.PointGeometry")
HIDDEN = _member("ProcessingParameterFlag.Hidden", "QgsProcessingParameterDefinition.Flag.FlagHidden")
DISCRETE = _member("ShaderInterpolationMethod.Discrete", "QgsColorRampShader.Type.Discrete")
LINE_GEOMETRY = _member("GeometryType.Line", "QgsWkbTypes.GeometryType.LineGeometry")


def date_batch_results() -> Callable[[], None]:
    """The batch dialog of 3.22 lists its HTML outputs without the time that the Results Viewer demands, and fails.

    Returns what undoes this mend.
    """
    from processing.core.ProcessingResults import resultsList

    if qgis.core.Qgis.QGIS_VERSION_INT >= 33000:
        return lambda: None
    add = resultsList.addResult

    def add_dated(icon: Any, name: str, timestamp: Any = None, result: Any = None) -> None:
        add(icon, name, timestamp or time.localtime(), result)

    resultsList.addResult = add_dated
    return lambda: delattr(resultsList, "addResult")
