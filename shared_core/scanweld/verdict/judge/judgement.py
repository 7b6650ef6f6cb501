"""An adjustment's outcome, with what the judge finds on the raw points."""

from __future__ import annotations

from dataclasses import dataclass, fields

import numpy as np

from scanweld.adjust.model.outcome import Outcome
from scanweld.arrays import Ints
from scanweld.errors import FitError
from scanweld.geometry.sampling import spread_indices
from scanweld.progress import SILENT, Tracker
from scanweld.verdict.judge.gaps import Differences, differences_of
from scanweld.verdict.judge.harm import NONE, find_harm
from scanweld.verdict.judge.readings import SampledSurvey, take_readings

_MOVED_POINTS = 200_000  # among which the largest move is sought


@dataclass(frozen=True, eq=False, kw_only=True)
class JudgedOutcome(Outcome):
    """`harm` has each knot's place in `HARMS`, or `NONE`. `put_back` has the same for the knots that were left as they
    came, because an earlier adjustment did that harm. `roughness` is how far single points scatter about a plane.
    """

    differences: Differences
    harm: Ints
    put_back: Ints
    roughness: float
    largest_move: float


def judge(outcome: Outcome, sampled: SampledSurvey, tracker: Tracker = SILENT) -> JudgedOutcome:
    corrections = outcome.corrections
    if not np.isfinite(corrections.state).all():
        raise FitError(
            "The adjustment has no solution. Look for jumps in the trajectory, and for wrong control or ties."
        )
    readings = take_readings(sampled, outcome.passes, corrections, tracker)
    differences, roughness = differences_of(readings), readings.roughness[readings.on_plane[:, 1]]
    some = sampled.survey.select(spread_indices(len(sampled.survey), _MOVED_POINTS))
    moves = np.linalg.norm(corrections.correct(some.points(), some.time, some.scanner) - some.points(), axis=1)
    return JudgedOutcome(
        **{field.name: getattr(outcome, field.name) for field in fields(Outcome)},
        differences=differences,
        harm=find_harm(outcome, readings, differences, sampled.spacing),
        put_back=np.full(len(corrections), NONE),
        roughness=float(np.median(roughness)) if len(roughness) else 0.0,
        largest_move=float(moves.max(initial=0)),
    )
