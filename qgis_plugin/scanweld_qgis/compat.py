"""Enum members whose home changed between QGIS 3.22 and 4. No other module asks which QGIS it runs in."""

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
