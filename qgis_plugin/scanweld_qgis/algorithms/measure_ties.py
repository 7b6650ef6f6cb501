"""Step 3: the relative motion between passes."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import scanweld
from scanweld import TieSettings

from .. import parameters, styles
from ..settings import file_parameters, setting_parameters
from .base import Algorithm

if TYPE_CHECKING:
    from ..run import Run


class MeasureTies(Algorithm):
    ID, TITLE, GROUP = "measureties", "3. Measure ties", "steps"
    HELP = """Aligns short windows of two passes. Each result is a tie: how far the passes differ at that place.

    ccicp measures at each pair of DMPs; without a DMP layer it finds them itself. ground-poles cuts the survey into
    segments, and takes no DMPs.

    The layer is coloured by how well the two windows fit. The field "weak" names directions that the scene does not
    fix. Delete ties that you do not trust, or export them to CloudCompare."""

    def initAlgorithm(self, configuration: Any = None) -> None:
        self.add(
            *parameters.clouds_or_folder(help="All passes of the survey."),
            parameters.trajectory(),
            parameters.table("DMPS", "DMPs", 'From "Extract DMPs", perhaps edited.', optional=True),
            *setting_parameters(TieSettings),
            *file_parameters(trajectory=True),
            parameters.new_layer("OUTPUT", "Ties"),
            *parameters.numbers(
                TIE_COUNT="Number of ties",
                FAILED_COUNT="Number of ties that could not be measured",
                LARGEST_DIFFERENCE="Largest difference between passes (m)",
            ),
        )

    def work(self, run: Run) -> dict[str, Any]:
        dmps = next(iter(run.sources.features("DMPS")), None)
        result = run.job(
            scanweld.measure_ties,
            run.sources.clouds_or_folder("CLOUDS"),
            run.sources.trajectories(),
            run.layer("OUTPUT", styles.ties),
            dmps=dmps,
            settings=run.settings(TieSettings),
        )
        return {
            "TIE_COUNT": result.tie_count,
            "FAILED_COUNT": result.failed_count,
            "LARGEST_DIFFERENCE": result.largest_difference,
        }
