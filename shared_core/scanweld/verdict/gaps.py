"""How far each piece of each pass is from each other pass, direction by direction.

One median over all surfaces would hide a pass that has slid along the street, since few surfaces face that way.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from scanweld.adjust.model.outcome import Outcome
from scanweld.adjust.model.passes import REFERENCE
from scanweld.adjust.model.route import route_axes
from scanweld.arrays import Floats, Ints, Mask
from scanweld.compare.statistics import Groups, is_level

FACINGS = ("in height", "across the route", "along the route")
PIECE_LENGTH = 20.0
PIECE_DURATION = 30.0  # a vehicle that stands still drifts too
FEWEST_SURFACES = 8
# A misplaced pass moves every surface, whereas parked cars move only their own. Cars are a small part of the level
# surfaces but often most of those that face along a street, so each facing is judged by its own share.
JUDGED_SHARE = np.array([0.6, 0.5, 0.25])


@dataclass(frozen=True, eq=False)
class CorrectedRoute:
    """Per knot: its corrected place, level direction of travel, pass, the metres it stands for, and its piece."""

    position: Floats
    forward: Floats
    pass_index: Ints
    length: Floats
    piece: Ints


@dataclass(frozen=True, eq=False)
class SegmentGaps:
    """One row per piece, other pass and facing that has enough surfaces.

    `before` and `after` are typical gaps, those of the differences' rows `early_example` and `example`. `proven` is
    the part of `after` that neither roughness nor chance explains. `checked` says per piece whether it has a row.
    """

    piece: Ints
    other_pass: Ints
    facing: Ints
    before: Floats
    after: Floats
    proven: Floats
    early_example: Ints
    example: Ints
    checked: Mask


def corrected_route(outcome: Outcome) -> CorrectedRoute:
    corrections = outcome.corrections
    position, pass_index = corrections.pivot + corrections.shift, outcome.passes.at(corrections.time)
    steps = np.diff(position[:, :2], axis=0) * corrections.joined[:, None]
    step_lengths = np.hypot(*steps.T)
    length = (np.r_[0, step_lengths] + np.r_[step_lengths, 0]) / 2 * outcome.knots.scanned

    breaks = ~corrections.joined | (np.diff(pass_index) != 0) | (np.diff(np.cumsum(length) // PIECE_LENGTH) != 0)
    breaks |= np.diff(np.cumsum(np.r_[0, np.diff(corrections.time) * (step_lengths < 0.1)]) // PIECE_DURATION) != 0
    return CorrectedRoute(position, route_axes(corrections)[:, 0, :2], pass_index, length, np.r_[0, np.cumsum(breaks)])


def gather_gaps(outcome: Outcome, route: CorrectedRoute) -> SegmentGaps:
    """Each difference counts for both of its passes, since either may be the one that is off."""
    differences, checked = outcome.differences, np.zeros(route.piece[-1] + 1, bool)
    if not len(differences):
        none, no_gaps = np.empty(0, np.int64), np.empty(0)
        return SegmentGaps(none, none, none, no_gaps, no_gaps, no_gaps, none, none, checked)
    mutual = np.flatnonzero(differences.other_pass != REFERENCE)
    row = np.r_[np.arange(len(differences)), mutual]
    knot = outcome.corrections.nearest(np.r_[differences.time, differences.other_time[mutual]])
    piece, other_pass = route.piece[knot], np.r_[differences.other_pass, differences.own_pass[mutual]]

    normal = differences.normal[row]
    along = np.abs(np.einsum("ij,ij->i", normal[:, :2], route.forward[knot]))
    facing = np.where(is_level(normal), 0, np.where(along > 0.6, 2, 1))
    groups = Groups(piece, other_pass, facing)
    share, kept = JUDGED_SHARE[facing[groups.first]], groups.counts >= FEWEST_SURFACES
    early_example, example = (
        row[groups.ranked(gaps[row], share)][kept] for gaps in (differences.before, differences.after)
    )

    # Among few surfaces, one kerb or car is a large part, so more of them must differ before it counts.
    surely = differences.after[row[groups.ranked(differences.after[row], share * _sureness(groups.counts))]]
    roughness = 0.6745 * groups.median_size(differences.noise[row])  # the median size of normal noise
    proven = np.sqrt(np.maximum(surely**2 - roughness**2, 0))[kept]

    first, before, after = groups.first[kept], differences.before[early_example], differences.after[example]
    checked[piece[first]] = True
    return SegmentGaps(
        piece[first], other_pass[first], facing[first], abs(before), abs(after), proven, early_example, example, checked
    )


def _sureness(counts: Ints) -> Floats:
    return np.maximum(1 - 1.5 / np.sqrt(counts), 0)
