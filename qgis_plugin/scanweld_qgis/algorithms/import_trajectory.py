"""Step 1: any trajectory file as a point layer."""

from __future__ import annotations

from contextlib import nullcontext
from pathlib import Path
from typing import TYPE_CHECKING, Any

from scanweld.progress import Progress, Tracker

from .. import parameters, styles
from ..settings import file_parameters
from .base import Algorithm

if TYPE_CHECKING:
    from ..run import Run


class ImportTrajectory(Algorithm):
    ID, TITLE, GROUP = "importtrajectory", "1. Import trajectory", "steps"
    HELP = """Reads trajectory files of any usual format into one point layer, with time and attitude.

    With the survey's clouds, the layer gets their CRS, clock and heights, and is checked against them. Without
    clouds it keeps its own, and latitudes and longitudes go to their UTM zone.

    Angles are in degrees, and the heading counts from grid north."""

    def initAlgorithm(self, configuration: Any = None) -> None:
        self.add(
            parameters.trajectories(),
            parameters.clouds(help="The clouds that the trajectory belongs to.", optional=True),
            *file_parameters(trajectory=True),
            parameters.new_layer("OUTPUT", "Trajectory"),
            *parameters.numbers(POSE_COUNT="Number of poses"),
        )

    def work(self, run: Run) -> dict[str, Any]:
        files, clouds = run.sources.trajectories(), run.sources.clouds("CLOUDS")
        table = run.layer("OUTPUT", styles.poses, ".csv")
        found = run.call(_import, files, clouds, table, run.input_settings())
        run.table_crs = found.frame.crs
        run.log([f"{name}: {fact}" for name, fact in found.facts.items()] + [f"Warning: {w}" for w in found.warnings])
        return {"POSE_COUNT": len(found.trajectory.time)}


def _import(files: list[str], clouds: list[str], table: Path, inputs: Any, progress: Progress) -> Any:
    from scanweld.io.survey import open_survey
    from scanweld.io.trajectories import read_alone, write_trajectory_table

    tracker = Tracker(progress).part("Reading the trajectory", 0, 0.5)
    with (
        open_survey(clouds, files, inputs, tracker)
        if clouds
        else nullcontext(read_alone(files, inputs, None, tracker)) as found
    ):
        write_trajectory_table(table, found.trajectory, found.frame)
    return found
