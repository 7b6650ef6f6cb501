"""Standard deviations of the correction, from random errors drawn with the adjustment's own covariance."""

from __future__ import annotations

import numpy as np

from scanweld.adjust.matching.coplanarity import Matches
from scanweld.adjust.matching.surfaces import Surfaces, scramble
from scanweld.adjust.model.corrections import Corrections, blend
from scanweld.adjust.model.passes import REFERENCE
from scanweld.adjust.solver.factor import Factor
from scanweld.arrays import Floats, Ints
from scanweld.geometry.voxels import group_keys
from scanweld.progress import Tracker

_BATCHES, _BATCH = 4, 24  # 96 draws give a standard deviation to 7%
_PLACES_PER_KNOT = 6


def standard_deviations(
    posterior: Factor, corrections: Corrections, matches: Matches, known_error: Floats, tracker: Tracker
) -> tuple[Floats, Floats]:
    """Per knot, the absolute and the relative standard deviation of the six numbers of a motion.

    The relative one is of the difference between two passes at the surfaces that they share, and NaN without any.
    `known_error` (knots, 6) is added to the random ones.
    """
    knots = len(corrections)
    rows, knot = _some_per_knot(matches)
    places = matches.select(rows)

    def squares(errors: Floats) -> tuple[Floats, Floats]:
        between = _displacement(errors, corrections, places.first) - _displacement(errors, corrections, places.second)
        return np.square(errors).sum(axis=2), np.square(between).sum(axis=2)

    absolute, at_places = squares(known_error[:, :, None])
    for seed in tracker.over(range(_BATCHES)):
        own, between = squares(posterior.unknowns.motions(posterior.sample(_BATCH, seed)))
        absolute += own / (_BATCHES * _BATCH)
        at_places += between / (_BATCHES * _BATCH)
    count = np.bincount(knot, minlength=knots).astype(float)
    relative = np.stack([np.bincount(knot, column, knots) for column in at_places.T], axis=1)
    return np.sqrt(absolute), np.sqrt(relative / np.where(count > 0, count, np.nan)[:, None])


def _some_per_knot(matches: Matches) -> tuple[Ints, Ints]:
    """A few matches of each knot, and that knot for each."""
    rows = np.r_[np.arange(len(matches)), np.flatnonzero(matches.second.own_pass != REFERENCE)]
    if not len(rows):
        return rows, rows
    knot = np.r_[matches.first.knot, matches.second.knot[rows[len(matches) :]]].astype(np.int64)
    order, _ = group_keys(1024 * knot + (1024 * scramble(rows)).astype(np.int64))
    rank = np.arange(len(order)) - np.searchsorted(knot[order], knot[order])
    chosen = order[rank < _PLACES_PER_KNOT]
    return rows[chosen], knot[chosen]


def _displacement(errors: Floats, corrections: Corrections, surfaces: Surfaces) -> Floats:
    """What the knots' errors (knot, 6, draw) do to the patches."""
    knot, share = corrections.locate(surfaces.time)
    motion = blend(errors, knot, share) * (surfaces.own_pass != REFERENCE)[:, None, None]
    lever = surfaces.centre - blend(corrections.pivot, knot, share)
    motion[:, :3] += np.cross(motion[:, 3:], lever[:, :, None], axis=1)
    return motion
