"""The papers' adjustments from end to end: measure ties by Takai's or Xu's method, then solve."""

from __future__ import annotations

from collections.abc import Sequence

from scanweld.adjust.model.corrections import Corrections
from scanweld.adjust.patches.blocks import Block
from scanweld.adjust.solver.observations import Observations
from scanweld.adjust.ties.measurement import Measurement, needed_trajectory
from scanweld.adjust.ties.route import trace_route
from scanweld.adjust.ties.tie import Tie
from scanweld.arrays import Mask
from scanweld.geometry.trajectory import Trajectory
from scanweld.papers.takai import differences as takai
from scanweld.papers.takai.dmp import find_dmps
from scanweld.papers.takai.least_squares import knots_along, solve_ties
from scanweld.papers.xu import segments as xu
from scanweld.progress import SILENT, Tracker
from scanweld.settings.ties import PaperSettings


def measure_by(
    method: str,
    trajectory: Trajectory | None,
    blocks: Sequence[Block],
    settings: PaperSettings,
    tracker: Tracker = SILENT,
) -> Measurement:
    """`method` is ccicp, ground-poles, or ties, which measures none."""
    route = trace_route(needed_trajectory(trajectory, method), tracker.part("", 0, 0.01))
    if method == "ground-poles":
        return xu.measure(route, blocks, settings, tracker.part("", 0.01, 1))
    dmps = find_dmps(route, settings, tracker.part("", 0.01, 0.02))
    if method == "ties":
        return Measurement([], dmps.time, 0, [])
    return takai.measure(dmps, blocks, settings, tracker.part("", 0.02, 1))


def adjust_by(
    method: str,
    trajectory: Trajectory | None,
    blocks: Sequence[Block],
    settings: PaperSettings,
    *,
    knots: Corrections | None = None,
    user_ties: Sequence[Tie] = (),
    further: Sequence[Observations] = (),
    held: Mask | None = None,
    tracker: Tracker = SILENT,
) -> tuple[Corrections, list[Tie], list[str]]:
    """The correction, the ties behind it, and warnings. A user's tie replaces a measured one of the same name."""
    measured = measure_by(method, trajectory, blocks, settings, tracker.part("Measuring ties", 0, 0.95))
    ties = list({tie.name: tie for tie in (*measured.ties, *user_ties)}.values())
    knots = knots_along(needed_trajectory(trajectory, method)) if knots is None else knots
    solution = solve_ties(
        knots, ties, measured.anchors, further=further, held=held, tracker=tracker.part("Solving", 0.95, 1)
    )
    return solution.corrections, ties, measured.warnings + solution.warnings
