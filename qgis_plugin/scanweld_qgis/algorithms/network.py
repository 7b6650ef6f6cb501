"""Many rigid scans at once."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING, Any

from qgis.core import QgsProcessingOutputHtml

import scanweld
from scanweld import NetworkSettings

from .. import parameters
from ..settings import file_parameters, setting_parameters
from .base import Algorithm

if TYPE_CHECKING:
    from ..run import Run


class Network(Algorithm):
    ID, TITLE, GROUP = "network", "Adjust scan network", "scans"
    HELP = """Aligns many overlapping scans together, so that errors do not pile up along a chain. Tick Search
    anywhere if each is still in its scanner's own coordinates.

    The first scan in the list stays fixed; drag another to the top to change that. The folder gets each moved scan,
    its matrix and a report. A scan that overlaps no other is named in the log, and not written."""

    def initAlgorithm(self, configuration: Any = None) -> None:
        rough = "Holds a matrix NAME.txt for each scan that is not roughly in place."
        self.add(
            *parameters.clouds_or_folder("SCANS", "Scans", "The first stays fixed."),
            *setting_parameters(NetworkSettings),
            parameters.advanced(parameters.folder("INITIAL", "Folder of initial matrices", rough)),
            *file_parameters(),
            parameters.load_clouds(),
            parameters.new_folder("OUTPUT", "Output folder"),
            QgsProcessingOutputHtml("REPORT", "Report"),
            *parameters.numbers(
                UNCONNECTED="Number of scans that could not be placed",
                MISCLOSURE="Largest misclosure (m)",
                UNCERTAINTY="Largest expected error of a placed scan (m)",
                WARNING_COUNT="Number of warnings",
            ),
        )

    def work(self, run: Run) -> dict[str, Any]:
        scans, initial, folder = (
            run.sources.clouds_or_folder("SCANS"),
            run.sources.path("INITIAL"),
            run.folder("OUTPUT"),
        )
        settings = run.settings(NetworkSettings)
        result = run.job(scanweld.align_network_files, scans, folder, initial=initial, settings=settings)
        run.load_clouds(result.outputs)
        return {
            "REPORT": str(Path(folder, "report.html")),
            "UNCONNECTED": len(result.unconnected),
            "MISCLOSURE": max(link.misclosure for link in result.links if link.used),
            "UNCERTAINTY": max(station.uncertainty for station in result.stations if station.matrix is not None),
            "WARNING_COUNT": len(result.warnings),
        }
