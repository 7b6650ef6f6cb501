"""Find the control points that the others contradict, before they can bend the survey."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

import numpy as np

from scanweld.adjust.control.points import ControlRows
from scanweld.adjust.model.corrections import Corrections
from scanweld.adjust.solver.factor import Factor
from scanweld.arrays import Floats, Ints
from scanweld.geometry.control import ControlPoint
from scanweld.progress import Tracker

_SIGMAS = 5.0  # a sound point among hundreds stays within it
_ENOUGH_TO_JUDGE_SCALE = 6  # points, for the median of the others' scores to mean something
_EXPLAINED = 0.2  # of a miss: a slip that leaves less is its likely cause


def find_blunders(
    rows: ControlRows,
    corrections: Corrections,
    posterior: Factor,
    farthest: float,
    tracker: Tracker,
    *,
    trust_prior: bool,
) -> list[int]:
    """Leave each point out in turn, and see how well the rest predict it (Baarda's data snooping).

    `posterior` is that of the adjustment without any control. Until the prior has learned from the
    control it may be far too loose or too tight, so a point is then judged by how well the others are predicted.
    """
    jacobian = rows.jacobian(corrections)
    jacobian.resize(len(rows.point), len(posterior.unknowns))
    misfit = rows.residual(corrections) + jacobian @ posterior.step()
    blunders = [int(point) for point in np.unique(rows.point[np.abs(rows.residual(corrections)) > farthest])]
    kept = ~np.isin(rows.point, blunders)
    jacobian, misfit, rows = jacobian[kept], misfit[kept], rows.select(kept)
    if len(set(rows.point)) < 3:
        return blunders  # of two points that disagree, either may be wrong
    columns = [
        jacobian @ posterior.solve(jacobian[i : i + 48].T.toarray()) for i in tracker.over(range(0, len(misfit), 48))
    ]
    precision = np.linalg.inv(np.hstack(columns) + np.diag(rows.sigma**2))
    members = {int(point): np.flatnonzero(rows.point == point) for point in np.unique(rows.point)}
    while len(members) >= 3:
        tracker.check()
        scores = _scores(precision, misfit, members)
        worst = max(scores, key=scores.__getitem__)
        own = members.pop(worst)
        miss = np.linalg.solve(precision[np.ix_(own, own)], precision[own] @ misfit)
        precision = precision - precision[:, own] @ np.linalg.solve(precision[np.ix_(own, own)], precision[own])
        scale = 1.0
        if len(members) + 1 >= _ENOUGH_TO_JUDGE_SCALE:
            others = _scores(precision, misfit, members)
            # The medians of the lengths of standard normal vectors are near the root of their size less 0.6.
            scale = float(np.median([score / np.sqrt(len(members[i]) - 0.58) for i, score in others.items()]))
            scale = max(scale, 1.0) if trust_prior else scale
        if scores[worst] < _SIGMAS * scale or (np.abs(miss) < _SIGMAS * rows.sigma[own]).all():
            break
        blunders.append(worst)
    return blunders


def likely_cause(point: ControlPoint, others: Sequence[ControlPoint], in_cloud: Floats | None) -> str:
    """A guess at what went wrong. `in_cloud` is the corrected picked position, if there is one."""
    if in_cloud is None:
        return "It contradicts the other points. Check its height, and that it lies on an open, flat surface."
    miss = np.linalg.norm(in_cloud - point.surveyed)
    if np.linalg.norm(in_cloud - point.surveyed[[1, 0, 2]]) < _EXPLAINED * miss:
        return "Its x and y seem to be swapped."
    nearest = min(others, key=lambda other: float(np.linalg.norm(in_cloud - other.surveyed)))
    if np.linalg.norm(in_cloud - nearest.surveyed) < _EXPLAINED * miss:
        return f"The picked position is that of {nearest.name}. Check the names."
    found = "its picture" if point.target else "the pick"
    return f"It is {miss:.3f} m from where the other points put it. Check its coordinates and {found}."


def _scores(precision: Floats, misfit: Floats, members: Mapping[int, Ints]) -> dict[int, float]:
    """How many standard deviations each point is from its prediction."""
    pull = precision @ misfit
    return {
        point: float(np.sqrt(np.abs(pull[own] @ np.linalg.solve(precision[np.ix_(own, own)], pull[own]))))
        for point, own in members.items()
    }
