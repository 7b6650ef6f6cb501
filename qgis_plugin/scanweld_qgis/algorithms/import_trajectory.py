"""Step 1: any trajectory file as a point layer."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING, Any

from scanweld import InputError
from scanweld.host import Progress, Tracker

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
            parameters.new_layer("OUTPUT", "Imported trajectory"),
            *parameters.numbers(POSE_COUNT="Number of poses"),
        )

    def work(self, run: Run) -> dict[str, Any]:
        files, clouds = run.sources.trajectories(), run.sources.clouds("CLOUDS")
        package = run.layer("OUTPUT", styles.poses, ".gpkg")
        if not run.destinations["OUTPUT"].lower().endswith(".gpkg"):
            raise InputError("A trajectory layer is too large for GeoJSON. Give a name that ends in .gpkg.")
        found = run.call(_import, files, clouds, package, run.input_settings())
        run.log(f"{name}: {fact}" for name, fact in found.facts.items())
        run.log(f"Warning: {warning}" for warning in found.warnings)
        return {"POSE_COUNT": len(found.trajectory.time)}


def _import(files: list[str], clouds: list[str], package: Path, inputs: Any, progress: Progress) -> Any:
    from scanweld.host import open_survey, read_alone

    from ..writing import write_poses

    tracker = Tracker(progress)
    reading = tracker.part("Reading the trajectory", 0, 0.3)
    found: Any
    if clouds:
        with open_survey(clouds, files, inputs, reading) as survey:
            found = survey
    else:
        found = read_alone(files, inputs, None, reading)
    write_poses(package, found.trajectory, found.frame, tracker.part("Writing the layer", 0.3, 1))
    return found
