"""Distances between clouds, or between passes."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import scanweld
from scanweld import CompareSettings

from .. import parameters, styles
from ..compat import POLYGONS
from ..settings import file_parameters, setting_parameters
from .base import Algorithm

if TYPE_CHECKING:
    from ..run import Run


class Compare(Algorithm):
    ID, TITLE, GROUP = "compare", "Compare clouds", "scans"
    HELP = """Measures how far clouds lie from a reference or, without one, how far their passes lie apart.

    Distances are to flat surfaces, and include the scanner's noise. The layer's colours follow the tolerance alone,
    so two runs with one tolerance, as before and after an adjustment, share a scale."""

    def initAlgorithm(self, configuration: Any = None) -> None:
        self.add(
            *parameters.clouds_or_folder(),
            parameters.clouds("REFERENCE", "Reference cloud", "Leave it empty to compare passes.", optional=True),
            *setting_parameters(CompareSettings),
            *file_parameters(),
            parameters.load_clouds(),
            parameters.new_layer("OUTPUT", "Differences", POLYGONS, optional=True),
            parameters.new_folder("DISTANCES", "Folder for copies with a distance field", optional=True),
            parameters.new_file("PICTURE", "Map and histograms", "PNG files (*.png)", optional=True),
            *parameters.numbers(
                MEDIAN="Median distance (m)",
                P95="Distance that 95% are within (m)",
                RMS="RMS distance (m)",
                WITHIN="Share within the tolerance (0 to 1)",
                OVERLAP="Overlap (0 to 1)",
            ),
        )

    def work(self, run: Run) -> dict[str, Any]:
        settings = run.settings(CompareSettings)
        result = run.job(
            scanweld.compare_files,
            run.sources.clouds_or_folder("CLOUDS"),
            run.sources.clouds("REFERENCE") or None,
            layer=run.layer("OUTPUT", styles.by_distance("distance_mm", styles.square, settings.tolerance)),
            out=run.file("DISTANCES"),
            picture=run.file("PICTURE"),
            settings=settings,
        )
        run.load_clouds(result.outputs)
        return {name.upper(): getattr(result, name) for name in ("median", "p95", "rms", "within", "overlap")}
