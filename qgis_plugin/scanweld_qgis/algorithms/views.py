"""A cross-section, and the maps."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING, Any

from qgis.core import (
    QgsCoordinateReferenceSystem,
    QgsProcessingOutputRasterLayer,
    QgsProcessingParameterBoolean,
    QgsProcessingParameterPoint,
)

import scanweld
from scanweld import AdjustSettings, InputSettings, MapSettings, SectionSettings
from scanweld.host import Progress

from .. import loading, parameters, styles
from ..job import Job, changed_fields
from ..settings import file_parameters, setting_parameters, tolerance_parameter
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

    def work(self, run: Run) -> dict[str, Any]:
        clouds = run.sources.clouds_or_folder("CLOUDS")
        crs = QgsCoordinateReferenceSystem.fromWkt(run.call(_crs_of, clouds, run.input_settings()) or "")
        ends = (self.parameterAsPoint(run.parameters, name, run.context, crs) for name in ("FROM", "TO"))
        result = run.job(
            scanweld.cut_section,
            clouds,
            *((end.x(), end.y()) for end in ends),
            run.file("OUTPUT"),
            corrections=run.sources.path("CORRECTIONS"),
            settings=run.settings(SectionSettings),
        )
        return {"DIFFERENCE_BEFORE": result.before, "DIFFERENCE_AFTER": result.after}


def _crs_of(clouds: list[str], inputs: InputSettings, progress: Progress) -> str | None:
    from scanweld.host import expand_paths, read_extent

    return next((read_extent(path, inputs)[0].crs for path in expand_paths(clouds)), None)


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
