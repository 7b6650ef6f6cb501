"""Standard deviations of the correction, from random errors drawn with the adjustment's own covariance."""

from __future__ import annotations

from functools import partial

import numpy as np

from scanweld.adjust.model.corrections import Corrections, blend
from scanweld.adjust.precision.used import Examples
from scanweld.adjust.solver.factor import Factor
from scanweld.adjust.solver.unknowns import MOTION
from scanweld.arrays import Floats
from scanweld.geometry.rigid import skew
from scanweld.progress import Tracker

_BATCHES, _BATCH = 4, 24  # 96 draws give a standard deviation to 7%
_CACHED_EXAMPLES = 1000


def standard_deviations(
    posterior: Factor, corrections: Corrections, examples: Examples, known_error: Floats, tracker: Tracker
) -> tuple[Floats, Floats]:
    """Per knot, the absolute and the relative standard deviation of the six numbers of a motion.

    The relative one is of the difference between two passes at the surfaces that they share, and NaN without any.
    `known_error` (knots, 6) is added to the random ones.
    """
    knots, knot = len(corrections), examples.knot

    def squares(errors: Floats) -> tuple[Floats, Floats]:
        between = np.empty((len(knot), MOTION))
        for part in (slice(start, start + _CACHED_EXAMPLES) for start in range(0, len(knot), _CACHED_EXAMPLES)):
            first, second = map(
                partial(_displacement, errors, corrections), examples.time[:, part], examples.lever[:, part]
            )
            between[part] = np.square(first - second).sum(axis=2)
        return np.square(errors).sum(axis=2), between

    absolute, at_places = squares(known_error[:, :, None])
    for seed in tracker.over(range(_BATCHES)):
        own, between = squares(posterior.unknowns.motions(posterior.sample(_BATCH, seed)))
        absolute += own / (_BATCHES * _BATCH)
        at_places += between / (_BATCHES * _BATCH)
    count = np.bincount(knot, minlength=knots).astype(float)
    relative = np.stack([np.bincount(knot, column, knots) for column in at_places.T], axis=1)
    return np.sqrt(absolute), np.sqrt(relative / np.where(count > 0, count, np.nan)[:, None])


def _displacement(errors: Floats, corrections: Corrections, time: Floats, lever: Floats) -> Floats:
    """What the knots' errors (knot, 6, draw) do to patches. Those without a time stay."""
    motion = blend(errors, *corrections.locate(np.nan_to_num(time))) * np.isfinite(time)[:, None, None]
    motion[:, :3] -= skew(lever) @ motion[:, 3:]
    return motion
