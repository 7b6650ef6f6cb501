"""A cross-section, and the maps."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING, Any

from qgis.core import (
    QgsProcessingOutputRasterLayer,
    QgsProcessingParameterBoolean,
    QgsProcessingParameterPoint,
)

import scanweld
from scanweld import AdjustSettings, InputError, InputSettings, MapSettings, SectionSettings
from scanweld.host import Progress

from .. import loading, parameters, styles
from ..job import Job, changed_fields
from ..settings import crs_text, file_parameters, setting_parameters, tolerance_parameter
from .base import Algorithm

if TYPE_CHECKING:
    from scanweld import MapResult

    from ..run import Run

_CORRECTIONS = "The corrections.json of an adjustment. With it, give the clouds as they were before."


def _sources() -> list[Any]:
    corrections = parameters.file("CORRECTIONS", "Corrections", _CORRECTIONS, parameters.JSON, optional=True)
    return [*parameters.clouds_or_folder(), corrections]


class Section(Algorithm):
    ID, TITLE, GROUP = "section", "Cut a section", "views"
    HELP = """Cuts a slice between two points, coloured by pass, and saves it as a picture or as a small cloud.

    With corrections it shows before and after. The first section indexes the clouds, and later ones are quick.

    To look around freely, use <b>Plugins > Scanweld > Section</b>."""

    def initAlgorithm(self, configuration: Any = None) -> None:
        self.add(
            *_sources(),
            QgsProcessingParameterPoint("FROM", "Left end"),
            QgsProcessingParameterPoint("TO", "Right end"),
            *setting_parameters(SectionSettings),
            *file_parameters(),
            parameters.new_file("OUTPUT", "Section", f"PNG files (*.png);;{parameters.NEW_CLOUD}"),
            *parameters.numbers(
                DIFFERENCE_BEFORE="Median difference in height before (m)",
                DIFFERENCE_AFTER="Median difference in height after (m)",
            ),
        )

    def prepareAlgorithm(self, parameters: dict[str, Any], context: Any, feedback: Any) -> bool:
        self._ends = []
        for name in ("FROM", "TO"):
            point = self.parameterAsPoint(parameters, name, context)
            self._ends.append((point.x(), point.y(), crs_text(self.parameterAsPointCrs(parameters, name, context))))
        return super().prepareAlgorithm(parameters, context, feedback)

    def work(self, run: Run) -> dict[str, Any]:
        clouds = run.sources.clouds_or_folder("CLOUDS")
        result = run.job(
            scanweld.cut_section,
            clouds,
            *run.call(_on_grid_of, clouds, self._ends, run.input_settings()),
            run.file("OUTPUT"),
            corrections=run.sources.path("CORRECTIONS"),
            settings=run.settings(SectionSettings),
        )
        return {"DIFFERENCE_BEFORE": result.before, "DIFFERENCE_AFTER": result.after}


def _on_grid_of(
    clouds: list[str], places: list[tuple[float, float, str | None]], inputs: InputSettings, progress: Progress
) -> list[tuple[float, float]]:
    """By pyproj: on one of its pooled threads, QGIS 3.22 now and then hands a point back untransformed."""
    from pyproj import Transformer
    from pyproj.exceptions import ProjError

    from scanweld.host import expand_paths, read_extent

    grid = next((read_extent(path, inputs)[0].crs for path in expand_paths(clouds)), None)
    try:
        return [
            Transformer.from_crs(crs, grid, always_xy=True).transform(x, y, errcheck=True) if crs and grid else (x, y)
            for x, y, crs in places
        ]
    except ProjError:
        raise InputError(
            '"Left end" and "Right end" cannot be put on the clouds\' grid. Give them in its CRS.'
        ) from None


class Map(Algorithm):
    ID, TITLE, GROUP = "map", "Make maps", "views"
    HELP = """Maps the intensity of the street, fine enough to see paint, and the height between passes.

    It needs no PDAL. With corrections, it maps the corrected clouds, and the differences before and after.

    The section tool works on the group that this loads, so use it also to look at raw clouds or an earlier result."""

    def initAlgorithm(self, configuration: Any = None) -> None:
        self.add(
            *_sources(),
            *setting_parameters(MapSettings),
            tolerance_parameter(),
            *file_parameters(),
            parameters.advanced(QgsProcessingParameterBoolean("LOAD_LAYERS", "Load the maps into the project", True)),
            parameters.new_folder("OUTPUT", "Output folder"),
            QgsProcessingOutputRasterLayer("INTENSITY", "Intensity"),
            QgsProcessingOutputRasterLayer("HEIGHT_DIFFERENCE", "Height difference"),
        )

    def work(self, run: Run) -> dict[str, Any]:
        clouds, folder = run.sources.clouds_or_folder("CLOUDS"), Path(run.folder("OUTPUT"))
        corrections, tolerance = run.sources.path("CORRECTIONS"), run.settings(AdjustSettings).tolerance
        loading.refuse_loaded(run.context, folder, ".tif")
        maps = run.job(scanweld.make_maps, clouds, folder, corrections=corrections, settings=run.settings(MapSettings))
        if run.flag("LOAD_LAYERS"):
            inputs = changed_fields(run.input_settings())
            job = Job(str(folder), run.keep(clouds, folder), corrections, None, {"tolerance": tolerance}, inputs)
            views = [*difference_views(maps, tolerance), street_view(maps)]
            loading.load_group(run.context, f"Scanweld: {folder.name}", views, job)
        return {"INTENSITY": str(maps.intensity), "HEIGHT_DIFFERENCE": str(maps.difference)}


def difference_views(maps: MapResult, tolerance: float) -> list[loading.View]:
    style = styles.height_difference(tolerance)
    if maps.difference_before is None:
        return [loading.View("Height difference", maps.difference, style)]
    return [
        loading.View("Heights after", maps.difference, style),
        loading.View("Heights before", maps.difference_before, style, visible=False),
    ]


def street_view(maps: MapResult) -> loading.View:
    return loading.View("Intensity", maps.intensity, styles.intensity, has_legend=False)
