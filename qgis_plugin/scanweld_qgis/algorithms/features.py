"""What the papers' methods see in one cloud: its ground, its poles and its edge map."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

from qgis.core import QgsProcessingParameterRasterDestination

import scanweld
from scanweld import AlignSettings
from scanweld.host import GroundSettings, PoleSettings

from .. import parameters, styles
from ..settings import file_parameters, setting_parameters
from .base import Algorithm

if TYPE_CHECKING:
    from ..run import Run


class ExtractGround(Algorithm):
    ID, TITLE, GROUP = "extractground", "Extract ground", "features"
    HELP = """Writes the ground points of a street scan, with all their attributes, by the filter of Xu et al.

    It is made for roads. For steep streets, raise the steepest gradient."""

    def initAlgorithm(self, configuration: Any = None) -> None:
        self.add(
            parameters.cloud("CLOUD", "Point cloud"),
            *setting_parameters(GroundSettings),
            *file_parameters(),
            parameters.load_clouds(),
            parameters.new_file("OUTPUT", "Ground points", parameters.NEW_CLOUD),
            *parameters.numbers(COUNT="Number of ground points"),
        )

    def work(self, run: Run) -> dict[str, Any]:
        cloud, settings = run.sources.cloud("CLOUD"), run.settings(AlignSettings)
        result = run.job(scanweld.extract_ground, cloud, run.file("OUTPUT"), settings=settings)
        run.load_clouds(result.outputs)
        return {"COUNT": result.count}


class ExtractPoles(Algorithm):
    ID, TITLE, GROUP = "extractpoles", "Extract poles", "features"
    HELP = """Finds lamp posts, sign posts and tree trunks by the method of Xu et al., and writes a point for each.

    Poles are measured in a band above the ground, over parked cars and below crowns and signs."""

    def initAlgorithm(self, configuration: Any = None) -> None:
        self.add(
            parameters.cloud("CLOUD", "Point cloud"),
            *setting_parameters(PoleSettings),
            *file_parameters(),
            parameters.new_layer("OUTPUT", "Poles"),
            *parameters.numbers(COUNT="Number of poles"),
        )

    def work(self, run: Run) -> dict[str, Any]:
        cloud, settings = run.sources.cloud("CLOUD"), run.settings(AlignSettings)
        result = run.job(scanweld.extract_poles, cloud, run.layer("OUTPUT", styles.poles), settings=settings)
        return {"COUNT": result.count}


class EdgeMap(Algorithm):
    ID, TITLE, GROUP = "edgemap", "Make edge map", "features"
    HELP = """Draws a cloud's walls from above, as the raster that edge-icp and edge-phase match (Avidar et al.).

    Lay the maps of a ground scan and of an airborne cloud over each other to see whether they share enough walls."""

    def initAlgorithm(self, configuration: Any = None) -> None:
        self.add(
            parameters.cloud("CLOUD", "Point cloud"),
            *(each for each in setting_parameters(AlignSettings) if each.name().startswith("EDGE_")),
            *file_parameters(),
            QgsProcessingParameterRasterDestination("OUTPUT", "Edge map"),
            *parameters.numbers(COUNT="Number of edge pixels"),
        )

    def work(self, run: Run) -> dict[str, Any]:
        cloud, settings = run.sources.cloud("CLOUD"), run.settings(AlignSettings)
        result = run.job(scanweld.make_edge_map, cloud, run.raster("OUTPUT", styles.edges), settings=settings)
        return {"COUNT": result.count}
