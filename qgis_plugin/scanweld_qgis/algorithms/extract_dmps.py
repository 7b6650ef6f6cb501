"""Step 2: the DMPs of a trajectory, and their pairs."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import scanweld
from scanweld import DmpSettings

from .. import parameters, styles
from ..compat import LINES
from ..settings import file_parameters, setting_parameters
from .base import Algorithm

if TYPE_CHECKING:
    from ..run import Run


class ExtractDmps(Algorithm):
    ID, TITLE, GROUP = "extractdmps", "2. Extract DMPs", "steps"
    HELP = """Finds the places where passes will be compared: the difference modification points of Takai et al.

    They lie where the vehicle turns, changes speed or crosses its own path, and at intervals between. Each is paired
    with the other passes nearby.

    Edit the DMP layer as you like before you measure ties. A point that you add needs no attributes: it is snapped
    to the trajectory and paired. The lines between pairs are only for looking at."""

    def initAlgorithm(self, configuration: Any = None) -> None:
        self.add(
            parameters.trajectory(),
            *setting_parameters(DmpSettings),
            *file_parameters(trajectory=True),
            parameters.new_layer("OUTPUT", "DMPs"),
            parameters.new_layer("PAIRS", "DMP pairs", LINES, optional=True),
            *parameters.numbers(DMP_COUNT="Number of DMPs", PAIR_COUNT="Number of pairs"),
        )

    def work(self, run: Run) -> dict[str, Any]:
        result = run.job(
            scanweld.extract_dmps,
            run.sources.trajectories(),
            run.layer("OUTPUT", styles.dmps),
            pairs=run.layer("PAIRS", styles.pairs) or run.scratch / "pairs.geojson",  # or they would join the points
            settings=run.settings(DmpSettings),
        )
        return {"DMP_COUNT": result.dmp_count, "PAIR_COUNT": result.pair_count}
