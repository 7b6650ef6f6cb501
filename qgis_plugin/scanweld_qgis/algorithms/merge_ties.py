"""The way back of the round trip with CloudCompare."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import scanweld

from .. import parameters, styles
from ..settings import file_parameters
from .base import Algorithm

if TYPE_CHECKING:
    from ..run import Run


class MergeTies(Algorithm):
    ID, TITLE, GROUP = "mergeties", "Take back saved ties", "steps"
    HELP = """Merges ties that you saved in CloudCompare, or measured yourself, into a new tie layer.

    A saved tie replaces the one of the same name. CloudCompare saves them as ties.geojson, in the folder of the
    exported windows. Give the result to "Solve corrections" or "Adjust survey"."""

    def initAlgorithm(self, configuration: Any = None) -> None:
        self.add(
            parameters.ties(),
            parameters.tables("SAVED", "Saved ties", "Tie files or layers, or the folder of the exported windows."),
            *file_parameters(),
            parameters.new_layer("OUTPUT", "Merged ties"),
            *parameters.numbers(TIE_COUNT="Number of ties"),
        )

    def work(self, run: Run) -> dict[str, Any]:
        ties = run.sources.features("TIES") + run.sources.features("SAVED")
        return {"TIE_COUNT": run.job(scanweld.merge_ties, ties, run.layer("OUTPUT", styles.ties)).tie_count}
