"""The matches between passes that the last step relied on, in sums and examples."""

from __future__ import annotations

from dataclasses import dataclass
from functools import partial

import numpy as np

from scanweld.adjust.districts.shelf import Kept
from scanweld.adjust.joint.problem import Estimate
from scanweld.adjust.matching.batches import KnotSums, add_up, sums_by
from scanweld.adjust.matching.coplanarity import Matches, measure
from scanweld.adjust.matching.weighting import AT_THE_GATE, Weighting
from scanweld.arrays import Floats, Ints
from scanweld.geometry.voxels import cell_keys, group_keys
from scanweld.progress import Tracker

_EXAMPLES_PER_KNOT = 6
_CHOOSING = 11  # the draw


@dataclass(frozen=True, eq=False)
class Examples:
    """Matches that stand for a `knot`, by the (2, n) `time` and the (2, n, 3) `lever` of their two patches.

    The reference's time is NaN. Those with the least `luck` are kept.
    """

    knot: Ints
    luck: Floats
    time: Floats
    lever: Floats

    def few(self) -> Examples:
        if not len(self.knot):
            return self
        order, _ = group_keys(1024 * self.knot.astype(np.int64) + (1024 * self.luck).astype(np.int64))
        rank = np.arange(len(order)) - np.searchsorted(self.knot[order], self.knot[order])
        rows = order[rank < _EXAMPLES_PER_KNOT]
        return Examples(self.knot[rows], self.luck[rows], self.time[:, rows], self.lever[:, rows])


@dataclass(frozen=True, eq=False)
class UsedMatches:
    """`counts` is per knot. `links` has rows of a pass, another pass, an axis, and a number of matches."""

    counts: Ints
    links: Ints
    examples: Examples

    @classmethod
    def of(cls, estimate: Estimate, tracker: Tracker) -> UsedMatches:
        matches, weighting = estimate.matches, estimate.equations.weighting
        found = [_summary(matches.sample.select(slice(0)))]
        if weighting:
            found += matches.shelf.map(partial(_used, weighting), matches.batches, tracker)
        counts, links, examples = zip(*found, strict=True)
        columns = zip(*(vars(own).values() for own in examples), strict=True)
        joined = Examples(*(np.concatenate(own, axis=min(own[0].ndim - 1, 1)) for own in columns))
        return cls(add_up(counts, 1, len(estimate.corrections))[0].astype(np.int64), np.vstack(links), joined.few())


def _used(weighting: Weighting, kept: Kept[Matches]) -> tuple[KnotSums, Ints, Examples]:
    matches = kept.load()
    matches = matches.select(matches.between_passes)
    return _summary(matches.select(weighting.of(matches, measure(matches, weighting.corrections))[0] > AT_THE_GATE))


def _summary(matches: Matches) -> tuple[KnotSums, Ints, Examples]:
    first, second = matches.first, matches.second
    rows = np.r_[np.arange(len(matches)), np.flatnonzero(~second.is_reference)]
    knot = np.r_[first.knot, second.knot[~second.is_reference]]
    time = np.array([first.time, np.where(second.is_reference, np.nan, second.time)])
    examples = Examples(
        knot, first.luck(_CHOOSING)[rows], time[:, rows], np.array([first.lever.T, second.lever.T])[:, rows]
    )
    links = np.array([first.own_pass, second.own_pass, first.axis, np.ones(len(matches))], np.int64).T
    if len(matches):
        order, starts = group_keys(cell_keys(links))
        links = np.c_[links[order[starts], :3], np.diff(starts, append=len(order))]
    return sums_by(knot, np.ones((1, len(knot)))), links, examples.few()
