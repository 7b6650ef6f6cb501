"""Bringing results into the project. Processing loads them on the main thread, once the algorithm has ended."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import qgis.utils
from qgis.core import (
    QgsCoordinateReferenceSystem,
    QgsProcessingContext,
    QgsProcessingLayerPostProcessorInterface,
    QgsProcessingUtils,
    QgsProject,
    QgsProviderRegistry,
    QgsRasterLayer,
    QgsVectorLayer,
)
from qgis.PyQt.QtCore import QTimer

from scanweld import InputError

from .job import Job
from .settings import crs_text
from .styles import Style

MOST_CLOUDS = 20  # QGIS indexes each cloud that it loads, which takes about as long as the adjustment

_waiting: list[Any] = []  # QGIS keeps only the C++ half of a post-processor alive


@dataclass(frozen=True)
class View:
    """A layer to show."""

    title: str
    path: Path
    style: Style
    visible: bool = True
    has_legend: bool = True


class _AfterLoading(QgsProcessingLayerPostProcessorInterface):
    def __init__(self, action: Style) -> None:
        super().__init__()
        self._action = action
        _waiting.append(self)

    def postProcessLayer(self, layer: Any, context: Any, feedback: Any) -> None:
        _waiting.remove(self)
        self._action(layer)


def style_when_loaded(context: Any, path: str, style: Style) -> None:
    if context.willLoadLayerOnCompletion(path):
        context.layerToLoadOnCompletionDetails(path).setPostProcessor(_AfterLoading(style))


def load_group(context: Any, title: str, views: Sequence[View], job: Job | None = None) -> None:
    """Load the rasters, and the views that have features, into one group, the first on top."""
    project, shown = context.project(), {}
    if project is None:
        return
    for view in views:
        is_raster = view.path.suffix == ".tif"
        layer = QgsRasterLayer(str(view.path), view.title) if is_raster else QgsVectorLayer(str(view.path), view.title)
        if layer.isValid() if is_raster else layer.featureCount() > 0:
            if crs_text(layer.crs()) is None:  # or QGIS would complain, over the verdict, that it cannot transform it
                layer.setCrs(QgsCoordinateReferenceSystem())
            context.temporaryLayerStore().addMapLayer(layer)
            details = QgsProcessingContext.LayerDetails(view.title, project)
            details.forceName = True
            context.addLayerToLoadOnCompletion(layer.id(), details)
            shown[layer.id()] = view

    def finish(layer: Any) -> None:
        shown[layer.id()].style(layer)
        if layer.id() == next(iter(shown)):
            QTimer.singleShot(0, partial(_gather, project, title, shown, job))  # once Processing has placed them all

    for layer_id in shown:
        style_when_loaded(context, layer_id, finish)


def _gather(project: Any, title: str, shown: dict[str, View], job: Job | None) -> None:
    """Before 3.32, Processing can neither group nor order what it loads."""
    root = project.layerTreeRoot()
    group = root.insertGroup(0, title)
    if job:
        job.store_in(group)
    for layer_id, view in shown.items():
        if (placed := root.findLayer(layer_id)) is not None:
            node = group.addLayer(placed.layer())
            node.setItemVisibilityChecked(view.visible)
            node.setExpanded(view.visible and view.has_legend)
            placed.parent().removeChildNode(placed)
    if qgis.utils.iface is not None and project is QgsProject.instance() and group.findLayers():
        _bring_into_view(qgis.utils.iface, group.findLayers()[-1].layer(), len(shown) == len(project.mapLayers()))


def _bring_into_view(iface: Any, layer: Any, is_alone: bool) -> None:
    """A user who is looking at a part of the survey keeps that view."""
    canvas = iface.mapCanvas()
    iface.setActiveLayer(layer)
    if is_alone and not layer.crs().isValid():  # a new project would take local metres for degrees
        QgsProject.instance().setCrs(layer.crs())
    if is_alone or not canvas.extent().intersects(
        canvas.mapSettings().layerExtentToOutputExtent(layer, layer.extent())
    ):
        QTimer.singleShot(0, iface.zoomToActiveLayer)


def refuse_loaded(context: Any, folder: Path, suffix: str = "") -> None:
    """Windows cannot replace a file that QGIS has open, which would show only at the end of a long run."""
    for layer in context.project().mapLayers().values() if context.project() else ():
        file = Path(layer.source().partition("|")[0])
        if file.parent == folder and file.name.endswith(suffix):
            raise InputError(
                f'The layer "{layer.name()}" shows an earlier result in {folder}. '
                "Remove its group from the project, or choose another folder."
            )


def load_clouds(context: Any, feedback: Any, paths: Iterable[Path]) -> None:
    clouds = [path for path in paths if path.suffix.lower() in (".las", ".laz")]
    if not clouds or context.project() is None:
        return
    if stale := [index for path in clouds if (index := path.with_suffix(".copc.laz")).exists()]:
        feedback.pushWarning(
            f"QGIS would show its index of an earlier result, {stale[0]}. Delete that, then add the cloud."
        )
    elif "pdal" not in QgsProviderRegistry.instance().providerList():
        feedback.pushInfo("The clouds are not loaded: this QGIS has no PDAL provider, and so cannot show LAS or LAZ.")
    elif len(clouds) > MOST_CLOUDS:
        feedback.pushInfo(f"The {len(clouds)} clouds are not loaded. Add those that you want from {clouds[0].parent}.")
    else:
        for path in clouds:
            hint = QgsProcessingUtils.LayerHint.PointCloud
            details = QgsProcessingContext.LayerDetails(path.stem, context.project(), "", hint)
            context.addLayerToLoadOnCompletion(str(path), details)
