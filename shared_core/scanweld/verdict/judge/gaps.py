"""How far each piece of each pass is from the others, direction by direction.

One median over all surfaces would hide a pass that has slid along the street, since few surfaces face that way.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, fields, replace

import numpy as np

from scanweld.adjust.model.corrections import Corrections
from scanweld.arrays import Floats, Ints, Mask
from scanweld.compare.statistics import Groups
from scanweld.geometry.voxels import cell_keys
from scanweld.verdict.judge.pieces import SHORT, SLIVER, USUAL, CorrectedRoute, both_sides, facings
from scanweld.verdict.judge.readings import Readings

FEWEST_SURFACES = 8
# A misplaced pass moves every surface, whereas a vehicle moves only its own. Parked cars are often most of what faces
# along a street, and a lorry that keeps pace draws a wall beside it. So each facing is judged by its own share, and
# last, walls that all stand in the lanes by theirs. In a short piece, one vehicle may be all of those.
_JUDGED_SHARE, _SHORT_SHARE = np.array([0.5, 0.5, 0.25, 0.05]), np.array([0.5, 0.25, 0.0, 0.0])
_ACROSS, _IN_LANES = 1, 3
_LANES, _TALLEST = 7.0, 4.5  # metres to each side of the scanner, and above or below it
_MEDIAN_NOISE = 0.6745  # the median size of normal noise, in standard deviations
_CHANCE = 1.5  # over the root of a group's size, the part of its share that chance may fill


@dataclass(frozen=True, eq=False)
class Differences:
    """Signed distances along `normal` between two looks at flat places, before and after the correction.

    The looks are two passes or, where `own_pass` is `other_pass`, two moments or scanners of one. Parked cars and
    other changes are among them. `noise` is the standard deviation that the places' own roughness explains. Against the
    reference cloud, `other_pass` is `REFERENCE` and `other_time` is NaN.
    """

    position: Floats
    normal: Floats
    time: Floats
    other_time: Floats
    own_pass: Ints
    other_pass: Ints
    scanner: Ints
    other_scanner: Ints
    before: Floats
    after: Floats
    noise: Floats

    def __len__(self) -> int:
        return len(self.after)

    def select(self, rows: Mask | Ints | slice) -> Differences:
        return Differences(*(column[rows] for column in vars(self).values()))

    @classmethod
    def join(cls, parts: Sequence[Differences]) -> Differences:
        return cls(*(np.concatenate([getattr(part, field.name) for part in parts]) for field in fields(cls)))

    @property
    def between_passes(self) -> Mask:
        return self.own_pass != self.other_pass

    @property
    def between_scanners(self) -> Mask:
        """Of one pass."""
        return ~self.between_passes & (self.scanner != self.other_scanner)


@dataclass(frozen=True, eq=False)
class PieceGaps:
    """One row per piece, other pass and facing that has enough surfaces. `pieces` has the piece of each knot.

    `before` and `after` are typical gaps, those of the differences' rows `early_example` and `example`. `proven` is
    the part of `after` that neither roughness nor chance explains.
    """

    pieces: Ints
    piece: Ints
    other_pass: Ints
    between_passes: Mask
    facing: Ints
    before: Floats
    after: Floats
    proven: Floats
    early_example: Ints
    example: Ints

    def knots(self, rows: Mask) -> Mask:
        return np.isin(self.pieces, self.piece[rows])

    def select(self, rows: Mask) -> PieceGaps:
        return replace(self, **{name: values[rows] for name, values in vars(self).items() if name != "pieces"})


@dataclass(frozen=True, eq=False)
class RouteGaps:
    """The gaps of the usual pieces, the short ones and the slivers. Those of the usual ones point to `examples`."""

    usual: PieceGaps
    short: PieceGaps
    slivers: PieceGaps
    examples: Differences

    @classmethod
    def of(cls, differences: Differences, corrections: Corrections, route: CorrectedRoute) -> RouteGaps:
        usual, short, slivers = (gather_gaps(differences, corrections, route, size) for size in (USUAL, SHORT, SLIVER))
        return cls(usual, short, slivers, differences)

    def starting_in(self, knots: slice) -> RouteGaps:
        """The pieces whose first knot is one of these, with only their own examples."""

        def own(gaps: PieceGaps) -> PieceGaps:
            first = np.searchsorted(gaps.pieces, gaps.piece)
            return gaps.select((first >= knots.start) & (first < knots.stop))

        usual = own(self.usual)
        examples, rows = self.examples.select(np.r_[usual.early_example, usual.example]), np.arange(len(usual.piece))
        usual = replace(usual, early_example=rows, example=len(rows) + rows)
        return RouteGaps(usual, own(self.short), own(self.slivers), examples)

    def followed_by(self, later: RouteGaps) -> RouteGaps:
        def both(first: PieceGaps, second: PieceGaps) -> PieceGaps:
            shift = len(self.examples)
            second = replace(second, early_example=second.early_example + shift, example=second.example + shift)
            columns = {name: np.r_[values, getattr(second, name)] for name, values in vars(first).items()}
            return replace(PieceGaps(**columns), pieces=first.pieces)

        gaps = both(self.usual, later.usual), both(self.short, later.short), both(self.slivers, later.slivers)
        return RouteGaps(*gaps, Differences.join([self.examples, later.examples]))


def differences_of(readings: Readings) -> Differences:
    """The places that lie on their partner's plane in either state, so that neither is favoured."""
    kept = readings.select(readings.meets.sum(axis=1) > 0)
    before, after = kept.gap.T
    return Differences(
        kept.position,
        kept.normal,
        kept.time,
        kept.other_time,
        kept.own_pass,
        kept.other_pass,
        kept.scanner,
        kept.other_scanner,
        before,
        after,
        kept.noise[:, 1],
    )


def gather_gaps(
    differences: Differences, corrections: Corrections, route: CorrectedRoute, length: float, *, pooled: bool = False
) -> PieceGaps:
    """Gaps for pieces of this `length`. If `pooled`, all other passes count as one."""
    is_sliver = length < SHORT  # several of them share a knot
    pieces = np.arange(len(corrections)) if is_sliver else route.pieces(length)
    if not len(differences):
        none, no_gaps = np.empty(0, np.int64), np.empty(0)
        return PieceGaps(pieces, none, none, none > 0, none, no_gaps, no_gaps, no_gaps, none, none)
    row, knot = both_sides(corrections, differences.time, differences.other_time, differences.other_pass)
    mirrored = row[len(differences) :]
    other_pass = np.r_[differences.other_pass, differences.own_pass[mirrored]]
    sliver = is_sliver * np.floor(
        corrections.at(route.progress, np.r_[differences.time, differences.other_time[mirrored]]) / length
    )
    between, facing = differences.between_passes[row], facings(differences.normal[row], route.forward[knot])
    label = cell_keys(np.array([pieces[knot], sliver, between if pooled else other_pass, facing], np.int64).T)
    in_lanes = np.bincount(row, _is_in_lanes(differences.position[row], knot, route))[row] > 0
    used, only_in_lanes = _without_traffic(label, in_lanes & (facing == _ACROSS))

    groups = Groups(label[used])
    row, first = row[used], used[groups.first]
    kind = np.where(only_in_lanes[first], _IN_LANES, facing[first])
    share = (_SHORT_SHARE if length <= SHORT else _JUDGED_SHARE)[kind]
    kept = (groups.counts >= FEWEST_SURFACES * np.where(between[first], 1, 2)) & (share > 0)  # both sides count
    early_example, example = (
        row[groups.ranked(gaps[row], share)][kept] for gaps in (differences.before, differences.after)
    )

    # Among few surfaces, one kerb or car is a large part, so more of them must differ before it counts.
    sureness = np.maximum(1 - _CHANCE / np.sqrt(groups.counts), 0)
    surely = differences.after[row[groups.ranked(differences.after[row], share * sureness)]]
    roughness = _MEDIAN_NOISE * groups.median_size(differences.noise[row])
    proven = np.sqrt(np.maximum(surely**2 - roughness**2, 0))[kept]

    first, before, after = first[kept], abs(differences.before[early_example]), abs(differences.after[example])
    return PieceGaps(
        pieces,
        pieces[knot[first]],
        other_pass[first],
        between[first],
        facing[first],
        before,
        after,
        proven,
        early_example,
        example,
    )


def _without_traffic(label: Ints, may_be_traffic: Mask) -> tuple[Ints, Mask]:
    """The rows to use: where a `label` has enough others, only those. Also the rows of the labels that have not."""
    group = np.unique(label, return_inverse=True)[1]
    has_others = (np.bincount(group, ~may_be_traffic) >= FEWEST_SURFACES)[group]
    return np.flatnonzero(~(may_be_traffic & has_others)), ~has_others & (np.bincount(group, may_be_traffic) > 0)[group]


def _is_in_lanes(position: Floats, knot: Ints, route: CorrectedRoute) -> Mask:
    (east, north, up), forward = (position - route.position[knot]).T, route.forward[knot]
    return (np.abs(north * forward[:, 0] - east * forward[:, 1]) < _LANES) & (np.abs(up) < _TALLEST)
