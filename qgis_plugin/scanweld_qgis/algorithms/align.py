"""One rigid motion between two clouds."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import scanweld
from scanweld import AlignSettings

from .. import parameters
from ..settings import file_parameters, setting_parameters
from .base import Algorithm

if TYPE_CHECKING:
    from ..run import Run


class Align(Algorithm):
    ID, TITLE, GROUP = "align", "Align two clouds", "scans"
    HELP = """Finds the shift and the rotation that put one cloud onto another.

    The method auto suits most jobs. Tick Search anywhere if the source is not yet within about 3 m and 5 degrees of
    its place, such as a scan in its scanner's own coordinates.

    The matrix takes the source's file coordinates to the target's. The log gives the residuals, and names any
    direction that the scene does not fix, such as the axis of a tunnel."""

    def initAlgorithm(self, configuration: Any = None) -> None:
        pairs = "A table or layer with name, x, y, z in the target and cloud_x, cloud_y, cloud_z in the source."
        self.add(
            parameters.cloud("SOURCE", "Source: the cloud to move"),
            parameters.cloud("TARGET", "Target: the cloud that stays"),
            *setting_parameters(AlignSettings),
            parameters.file("INITIAL", "Initial matrix", "Takes the source roughly to the target.", optional=True),
            parameters.table("CHECK_POINTS", "Check points", pairs, optional=True),
            *(
                parameters.advanced(
                    parameters.trajectory(f"{side.upper()}_TRAJECTORY", f"Scanner path of the {side}", optional=True)
                )
                for side in ("source", "target")
            ),
            *file_parameters(trajectory=True, control=True),
            parameters.load_clouds(),
            parameters.new_file("OUTPUT", "Aligned cloud", parameters.NEW_CLOUD, optional=True, by_default=True),
            parameters.new_file("MATRIX", "Matrix", parameters.TEXT, optional=True, by_default=True),
            parameters.new_file("REPORT", "Report", parameters.HTML, optional=True, by_default=True),
            parameters.new_file("PIPELINE", "PDAL pipeline", parameters.JSON, optional=True),
            parameters.new_file("MASKED", "Source with its deletion mask", parameters.NEW_CLOUD, optional=True),
            *parameters.numbers(
                RESIDUAL_BEFORE="Residual before (m)",
                RESIDUAL_AFTER="Residual after (m)",
                UNCERTAINTY="Expected error (m)",
                OVERLAP="Overlap (0 to 1)",
                WEAK_DIRECTIONS="Number of directions that the scene does not fix",
                WARNING_COUNT="Number of warnings",
            ),
        )

    def work(self, run: Run) -> dict[str, Any]:
        result = run.job(
            scanweld.align_files,
            run.sources.cloud("SOURCE"),
            run.sources.cloud("TARGET"),
            initial=run.sources.path("INITIAL"),
            check_points=run.sources.control("CHECK_POINTS"),
            source_trajectory=next(iter(run.sources.trajectories("SOURCE_TRAJECTORY")), None),
            target_trajectory=next(iter(run.sources.trajectories("TARGET_TRAJECTORY")), None),
            out=run.file("OUTPUT"),
            **{name.lower(): run.file(name) for name in ("MATRIX", "REPORT", "PIPELINE", "MASKED")},
            settings=run.settings(AlignSettings),
        )
        run.load_clouds(result.outputs)
        return {
            "RESIDUAL_BEFORE": result.residuals[0].before,
            "RESIDUAL_AFTER": result.residuals[0].after,
            "UNCERTAINTY": result.uncertainty,
            "OVERLAP": result.overlap,
            "WEAK_DIRECTIONS": len(result.weak_directions),
            "WARNING_COUNT": len(result.warnings),
        }
