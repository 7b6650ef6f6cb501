"""Inside QGIS: adding, editing and looking at layers."""

import os

import qgis.utils
from qgis.core import (
    QgsCoordinateReferenceSystem,
    QgsFeature,
    QgsGeometry,
    QgsPoint,
    QgsPointCloudLayer,
    QgsProject,
    QgsRenderContext,
    QgsVectorLayer,
)

project = QgsProject.instance()


def add_layer(source, provider="ogr", crs=None):
    """Add a layer to the project, and return its id."""
    kind = QgsPointCloudLayer if provider in ("ept", "copc", "vpc") else QgsVectorLayer
    layer = kind(source, os.path.basename(source.partition("?")[0]), provider)
    assert layer.isValid(), source
    if crs:
        layer.setCrs(QgsCoordinateReferenceSystem(crs))
    return project.addMapLayer(layer).id()


def find_layer(path):
    """The id of the loaded layer that shows a file."""
    return next(layer.id() for layer in project.mapLayers().values() if layer.source().partition("|")[0] == path)


def clear_project():
    for layer in project.mapLayers().values():
        if isinstance(layer, QgsVectorLayer):
            layer.rollBack()
    project.clear()
    qgis.utils.iface.messageBar().clearWidgets()


def features(layer_id):
    """Each feature's attributes, with its geometry as `wkt`."""
    layer = project.mapLayer(layer_id)
    names = layer.fields().names()
    return [
        {**dict(zip(names, feature.attributes(), strict=True)), "wkt": feature.geometry().asWkt()}
        for feature in layer.getFeatures()
    ]


def lit_pixels(layer_id):
    """The map coordinates of a raster's pixels that its style draws."""
    layer = project.mapLayer(layer_id)
    extent, size = layer.extent(), layer.rasterUnitsPerPixelX()
    block = layer.renderer().block(1, extent, layer.width(), layer.height())
    return [
        (extent.xMinimum() + (column + 0.5) * size, extent.yMaximum() - (row + 0.5) * size)
        for row in range(layer.height())
        for column in range(layer.width())
        if block.color(row, column) >> 24
    ]


def select(layer_id, expression):
    project.mapLayer(layer_id).selectByExpression(expression)
    return project.mapLayer(layer_id).selectedFeatureCount()


def delete_features(layer_id, expression):
    """As with the mouse: the edit is not saved."""
    count, layer = select(layer_id, expression), project.mapLayer(layer_id)
    layer.startEditing()
    layer.deleteSelectedFeatures()
    return count


def add_point(layer_id, x, y):
    """As with the mouse: the point has no attributes and no height, and is not saved."""
    layer = project.mapLayer(layer_id)
    feature = QgsFeature(layer.fields())
    feature.setGeometry(QgsGeometry(QgsPoint(x, y, 0)))
    layer.startEditing()
    assert layer.addFeature(feature)


def layers():
    """The layer tree from the top, with each layer's legend and how many of its features the style leaves out."""
    found = []
    for node in project.layerTreeRoot().findLayers():
        layer = node.layer()
        entry = {"id": layer.id(), "name": layer.name(), "group": node.parent().name(), "visible": node.isVisible()}
        entry |= {"crs": layer.crs().authid(), "centre": list(layer.extent().center())}
        found.append(entry | (_style(layer) if isinstance(layer, QgsVectorLayer) else {}))
    return found


def _style(layer):
    renderer, context = layer.renderer().clone(), QgsRenderContext()
    context.expressionContext().appendScope(layer.createExpressionContextScope())
    renderer.startRender(context, layer.fields())
    colours = []
    for feature in layer.getFeatures():
        context.expressionContext().setFeature(feature)
        symbol = renderer.symbolForFeature(feature, context)
        colours.append(symbol and symbol.color().name())
    renderer.stopRender(context)
    return {
        "styled_by": sorted(renderer.usedAttributes(context) & set(layer.fields().names())),
        "legend": [item.label() for item in renderer.legendSymbolItems()],
        "styles": layer.styleManager().styles(),
        "colours": colours,
    }
