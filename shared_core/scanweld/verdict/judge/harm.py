"""Where a correction makes a survey worse than it came. No tolerance plays a part, since this decides the result."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, fields

import numpy as np

from scanweld.adjust.model.corrections import Corrections
from scanweld.adjust.model.outcome import Outcome
from scanweld.arrays import Floats, Ints, Mask
from scanweld.compare.statistics import Groups
from scanweld.geometry.vectors import row_dots
from scanweld.verdict.judge.gaps import Differences, gather_gaps
from scanweld.verdict.judge.markings import MarkingEvidence
from scanweld.verdict.judge.pieces import LONG, SHORT, USUAL, CorrectedRoute, both_sides
from scanweld.verdict.judge.readings import Readings

HARMS = {
    "torn": "took apart what coincided",
    "widened": "moved surfaces apart",
    "slid": "slid passes along each other for no reason",
    "strayed": "moved all passes together, by far more than they disagreed",
}
NONE = -1

_TORN_LENGTHS, _WIDENED_LENGTHS = (USUAL, LONG), (SHORT, USUAL, LONG)
_DETECTION = 3.0  # standard deviations of noise that a change must exceed
_LEAST_CHANGE = 0.02  # metres: a scanner's own systematic errors are about this large
_WIDER = 1.5  # times the gap before
_PARTED = 0.75  # spacings by which the nearest point must move away; sampling alone does less
_FEWEST_VOTES = 8  # one car gives fewer
# A true correction gains several times as many partners as it loses. A false one loses about as many as it gains.
_LOST_PER_GAINED, _LOST_SHARE = 0.75, 0.03
_DECISIVE = 2  # gains for each loss; by chance, they are about equal
_LEVERAGE = 2.0  # surfaces that face a move squarely, or as many slopes as show it equally well
_LEAST_MOVE = 0.1  # metres; a smaller unexplained move is within what a trajectory is trusted to
_LEAST_SLIDE = 2 * _LEAST_MOVE  # two passes may each be off that far
_EXPLAINED = 2.5  # times the disagreement that was removed
_CARRIED = 4.0  # the same within a pass, where small steps add up
_HIGH_SHARE = 0.9  # few surfaces face a move squarely, and only they show its size
_OPEN_THROUGHOUT = 0.75  # of the knots of a long piece; nearby evidence carries across a shorter gap
_OPEN_SHARE = 0.2  # of the route: with more scanned once, a misclosure may swing all of it


@dataclass(frozen=True, eq=False)
class _Votes:
    """Each reading once for each of its moments, at its `knot`. `gain` is the metres by which it came closer."""

    readings: Readings
    knot: Ints
    relative: Floats
    gain: Floats
    spacing: float

    @classmethod
    def of(cls, readings: Readings, corrections: Corrections, spacing: float) -> _Votes:
        row, knot = both_sides(corrections, readings.time, readings.other_time, readings.other_pass)
        own = readings.select(row)
        relative, gap, distance = own.move - own.other_move, np.abs(own.gap), own.distance
        by_plane, by_point = gap[:, 0] - gap[:, 1], distance[:, 0] - distance[:, 1]
        is_clear = np.abs(by_plane) > _LEAST_CHANGE + _DETECTION * own.noise.max(axis=1)
        is_clear &= np.where(by_plane > 0, own.meets[:, 1], own.meets[:, 0])
        has_parted = (distance.min(axis=1) < spacing) & (np.abs(by_point) > _PARTED * spacing)
        gain, size = np.select([is_clear, has_parted], [by_plane, by_point]), np.linalg.norm(relative, axis=1)
        # What the move cannot have caused is another choice of neighbours.
        return cls(
            own, knot, relative, np.where(np.abs(gain) < _EXPLAINED * size, np.clip(gain, -size, size), 0), spacing
        )

    @property
    def between_passes(self) -> Mask:
        return self.readings.own_pass != self.readings.other_pass

    @property
    def weight(self) -> Floats:
        """Within a pass, both moments of a reading vote in one piece."""
        return np.where(self.between_passes, 1, 0.5)

    def total(self, pieces: Ints, values: Floats | Mask) -> Floats:
        """Per knot, the sum over its piece."""
        return np.bincount(pieces[self.knot], values, pieces[-1] + 1).astype(float)[pieces]

    def quantile(self, pieces: Ints, values: Floats, rows: Mask, share: float = 0.5) -> Floats:
        """Per knot, that of the sizes in its piece, or zero if there are too few."""
        result, piece = np.zeros(pieces[-1] + 1), pieces[self.knot[rows]]
        if len(piece):
            groups = Groups(piece)
            sizes = np.abs(values[rows][groups.ranked(values[rows], share)])
            result[piece[groups.first]] = sizes * (groups.counts >= _FEWEST_VOTES)
        return result[pieces]


@dataclass(frozen=True, eq=False)
class Signs:
    """What the readings in each knot's pieces show. `torn` and `widened` have a column for each length of piece.

    The others are metres: the level move between passes that is `called_for`, their `slides` along and across the
    route, the disagreement that was removed where they were `apart` and `within` a pass, and the `common` move.
    """

    torn: Mask
    widened: Mask
    overlaps: Mask
    called_for: Floats
    slides: Floats
    apart: Floats
    within: Floats
    common: Floats

    def select(self, knots: slice) -> Signs:
        return Signs(*(values[knots].copy() for values in vars(self).values()))

    @classmethod
    def join(cls, parts: Sequence[Signs]) -> Signs:
        return cls(*(np.concatenate([getattr(part, field.name) for part in parts]) for field in fields(cls)))


def closed_by_markings(outcome: Outcome, route: CorrectedRoute) -> Floats:
    """Per knot, the largest slide nearby that markings bear out."""
    return _largest_near(MarkingEvidence.of(outcome, route).closed, route)


def read_signs(
    readings: Readings,
    differences: Differences,
    corrections: Corrections,
    route: CorrectedRoute,
    painted: Floats,
    spacing: float,
) -> Signs:
    """They hold for the knots whose pieces have all their readings among these."""
    votes, usual, long = _Votes.of(readings, corrections, spacing), route.pieces(), route.pieces(LONG)
    between, forward, slide = votes.between_passes, route.forward[votes.knot], votes.relative[:, :2]
    overlaps = votes.total(usual, between) >= _FEWEST_VOTES
    axes = forward, forward[:, ::-1] * [-1, 1]
    return Signs(
        torn=np.transpose([_torn(votes, route.pieces(length), painted) for length in _TORN_LENGTHS]),
        widened=np.transpose([_widened(differences, corrections, route, length) for length in _WIDENED_LENGTHS]),
        overlaps=overlaps,
        # A pass that was off in height may well be off as far in plan.
        called_for=np.maximum(_called_for(votes, long), _removed(votes, long, between)),
        slides=np.transpose([votes.quantile(usual, row_dots(slide, axis), between) for axis in axes]),
        apart=_removed(votes, usual, between),
        within=_removed(votes, usual, ~between),
        common=_common_move(votes, corrections, usual, overlaps),
    )


def find_harm(
    outcome: Outcome, route: CorrectedRoute, signs: Signs, painted: Floats, noise: float, spacing: float
) -> Ints:
    """Each knot's place in `HARMS`, or `NONE`. `noise` is that of a usual gap."""
    is_asked = bool(outcome.ties or outcome.has_reference or outcome.has_control)
    hidden = _DETECTION * noise  # the disagreement that the correction may have removed unseen
    torn = _at_finest(route, _TORN_LENGTHS, signs.torn)
    found = {
        "torn": torn,
        "widened": _at_finest(route, _WIDENED_LENGTHS, signs.widened),
        "slid": _slid(signs, outcome, route, np.maximum(painted, hidden), spacing) & (not is_asked),
        "strayed": _strayed(signs, outcome, route, torn, painted, hidden) & (not is_asked),
    }
    may_move = outcome.knots.scanned & (~outcome.knots.held | (outcome.corrections.calibration is not None))
    return np.select([found[harm] & may_move for harm in HARMS], list(range(len(HARMS))), NONE)


def _at_finest(route: CorrectedRoute, lengths: Sequence[float], by_length: Mask) -> Mask:
    """A longer piece counts only if no shorter one within it shows where the harm is."""
    found = np.zeros(len(route.run), bool)
    for length, flags in zip(lengths, by_length.T, strict=True):
        pieces = route.pieces(length)
        found |= flags & ~np.isin(pieces, pieces[found])
    return found


def _torn(votes: _Votes, pieces: Ints, painted: Floats) -> Mask:
    """A large move must beat staying put on all that is there: edges, poles and crowns too."""
    size = np.linalg.norm(votes.relative, axis=1)
    # A slide that markings bear out, as `painted` says, loses and gains partners by chance.
    is_large = size > np.maximum(_PARTED * votes.spacing, _EXPLAINED * painted[votes.knot])
    counts = is_large & (np.abs(votes.gain) > np.minimum(size / 2, _PARTED * votes.spacing))
    lost, gained = (votes.total(pieces, votes.weight * (counts & side)) for side in (votes.gain < 0, votes.gain > 0))
    had_partner = votes.total(pieces, votes.weight * (is_large & (votes.readings.distance[:, 0] < votes.spacing)))
    return (lost >= _FEWEST_VOTES) & (lost > _LOST_PER_GAINED * gained) & (lost > _LOST_SHARE * had_partner)


def _widened(differences: Differences, corrections: Corrections, route: CorrectedRoute, length: float) -> Mask:
    """The gaps of all facings add up as a vector: a small loss on one is a fair price for a large gain on another."""
    gaps = gather_gaps(differences, corrections, route, length, pooled=True)
    before, after = (
        np.sqrt(np.bincount(gaps.piece, gap**2, gaps.pieces[-1] + 1)) for gap in (gaps.before, gaps.proven)
    )
    return (after > _WIDER * before + _LEAST_CHANGE)[gaps.pieces]


def _slid(signs: Signs, outcome: Outcome, route: CorrectedRoute, least: Floats, spacing: float) -> Mask:
    """A level move of one pass against another, far beyond any that the surfaces along that pass call for."""
    called_for, pieces = np.zeros(route.pass_index.max() + 1), route.pieces(LONG)
    np.maximum.at(called_for, route.pass_index, np.maximum(signs.called_for, least))
    # The solver also uses poles, which are too thin for the sample to show a small move.
    is_fixed = np.transpose(
        [
            np.bincount(pieces, axis) < _OPEN_THROUGHOUT * np.bincount(pieces)
            for axis in outcome.knots.unconstrained[:, :2].T
        ]
    )
    unseen = np.where(is_fixed[pieces], spacing, _LEAST_SLIDE)
    return (signs.slides > _EXPLAINED * called_for[route.pass_index, None] + unseen).sum(axis=1) > 0


def _called_for(votes: _Votes, pieces: Ints) -> Floats:
    """Per knot, the level move between passes that walls, slopes or edges in its piece bear out."""
    own, slide = votes.readings, votes.relative[:, :2]
    slope, closed, noise = np.hypot(*own.normal[:, :2].T), row_dots(slide, own.normal[:, :2]), own.noise[:, 1]
    shows = votes.between_passes & own.on_plane[:, 1] & (slope > _DETECTION * noise / votes.spacing)
    # A normal that is tilted by chance predicts a change of the gap that does not happen.
    surprise = own.gap[:, 1] - own.gap[:, 0] - row_dots(votes.relative, own.normal)
    shows &= np.abs(closed) > np.maximum(noise, 2 * np.abs(surprise))
    is_better = np.abs(own.gap[:, 1]) < np.abs(own.gap[:, 1] - closed)
    leverage = votes.total(pieces, shows * np.where(is_better, 1, -1) * slope**2)
    by_planes = votes.quantile(pieces, closed / np.maximum(slope, 1e-9), shows & is_better, _HIGH_SHARE)
    gained, lost = (votes.between_passes & (side * votes.gain > _PARTED * votes.spacing) for side in (1, -1))
    by_points = votes.quantile(pieces, np.hypot(*slide.T), gained)
    is_gain = votes.total(pieces, gained) > _DECISIVE * votes.total(pieces, lost)
    return np.maximum(by_planes * (leverage >= _LEVERAGE), by_points * is_gain)


def _strayed(signs: Signs, outcome: Outcome, route: CorrectedRoute, torn: Mask, painted: Floats, hidden: float) -> Mask:
    """A move that all looks at a place share is fair up to about the disagreement that the correction removed."""
    overlaps, apart, within = signs.overlaps, np.maximum(signs.apart * ~torn, painted), signs.within * ~torn
    allowed = _EXPLAINED * np.maximum(_largest_near(apart, route), np.median(apart[overlaps]) if overlaps.any() else 0)
    allowed = np.maximum(allowed, _largest_near(within, route))
    if route.length[~overlaps].sum() > _OPEN_SHARE * route.length.sum() or outcome.knots.held.any():
        # Odometry carries an error forward, and a loop's misclosure is spread over all of it.
        carried = np.maximum(np.maximum.accumulate(within), _largest_near(within, route))
        allowed = np.maximum(allowed, _EXPLAINED * apart.max() + _CARRIED * carried)
    return signs.common > _LEAST_MOVE + np.maximum(allowed, _EXPLAINED * hidden)


def _common_move(votes: _Votes, corrections: Corrections, pieces: Ints, overlaps: Mask) -> Floats:
    own = votes.readings
    step = -votes.relative  # the shared move is the smallest on the way from one look's move to the other's
    share = -row_dots(own.move, step) / np.maximum(row_dots(step, step), 1e-12)
    shared = np.linalg.norm(own.move + np.clip(share, 0, 1)[:, None] * step, axis=1)
    # Against another pass, the move of a pass that alone was off is not shared.
    common = votes.quantile(pieces, shared, votes.between_passes | ~overlaps[votes.knot])
    unseen = votes.total(pieces, np.ones(len(shared))) < _FEWEST_VOTES
    return np.where(unseen, np.linalg.norm(corrections.shift, axis=1), common)


def _removed(votes: _Votes, pieces: Ints, rows: Mask) -> Floats:
    """Per knot, the disagreement among `rows` that the correction clearly removed in its piece."""
    better, worse = (votes.total(pieces, rows & side) for side in (votes.gain > 0, votes.gain < 0))
    return votes.quantile(pieces, votes.gain, rows & (votes.gain > 0), _HIGH_SHARE) * (better > _DECISIVE * worse)


def _largest_near(values: Floats, route: CorrectedRoute) -> Floats:
    """Per knot, the largest in its long piece and the two beside it."""
    pieces = route.pieces(LONG)
    largest = np.pad(np.maximum.reduceat(values, np.flatnonzero(np.diff(pieces, prepend=-1))), 1)
    return np.max([largest[:-2], largest[1:-1], largest[2:]], axis=0)[pieces]
