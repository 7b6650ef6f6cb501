"""Which patches ask for a partner, and in which pass. All is drawn once, and alike in every district."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from scanweld.adjust.matching.surfaces import LEVEL, Surfaces
from scanweld.adjust.model.passes import REFERENCE
from scanweld.adjust.patches.planes import PLANE
from scanweld.arrays import Floats, Ints, Mask
from scanweld.geometry.voxels import cell_keys, group_keys

_PARTNERS = 2  # passes before and after: matching all with all would grow with the square of their number
_WALL_PARTNERS = 4  # many passes see only scraps of a wall, and a chain through those would break
_OWN_SHARE = 0.25  # of the patches search their own pass, which steadies a spinning scanner
_LONGEST_ODDS = 30.0  # times the usual variance, beyond which a thick patch's chance sinks no further
_ABOVE_GROUND = 0.5  # metres: more than a kerb or a street's slope
_ASKING, _PARTNER, _REFERENCE_OR_OWN = range(3)  # the draws


@dataclass(frozen=True, eq=False)
class Requests:
    """The patches at `rows` search the pass `partner`. Those that `may_stay` search their own, where that is wanted."""

    rows: Ints
    partner: Ints
    may_stay: Mask


def chances(surfaces: Surfaces, usual_error: float) -> Floats:
    """Random choice lets far patches fix the turns too, but the odds are against thick ones."""
    return np.clip(surfaces.height_error / usual_error, 1, _LONGEST_ODDS) ** -0.5


def within_quota(surfaces: Surfaces, chance: Floats, totals: Floats, quota: float) -> Mask:
    """About `quota` patches per knot and axis, so that the few that face along the route all take part.

    `totals` has, for each such group in the whole survey, the number of its patches and the sum of their chances.
    """
    count, total = np.maximum(totals.take(surfaces.group, axis=1), 1e-9)
    # Where even the thin patches cannot fill the quota, the thick ones must.
    return (surfaces.luck(_ASKING) * total < quota * chance) | (count <= quota)


def above_the_ground(surfaces: Surfaces) -> Mask:
    """The level patches that are not on their knot's ground. They are few, and alone show height at another moment."""
    level = np.flatnonzero((surfaces.axis == 2) & ~surfaces.is_reference)
    knot, height = surfaces.knot[level], surfaces.centre[2, level]
    is_above = np.zeros(len(surfaces), bool)
    is_above[level] = height > np.bincount(knot, height)[knot] / np.bincount(knot)[knot] + _ABOVE_GROUND
    return is_above


def choose_partners(surfaces: Surfaces, asks: Mask, cell_size: float) -> Requests:
    """For each asking patch, a pass to search, with odds by the patches that it has in that cell. Alone, its own.

    Passes whose patches face the same way come first: of a block's lines, only those on one side see a wall.
    """
    asking, own_pass = np.flatnonzero(asks), surfaces.own_pass
    if not len(asking):
        return Requests(asking, own_pass[asking], asks[asking])
    cell = cell_keys(np.floor(surfaces.centre[:2] / cell_size).astype(np.int64).T)
    luck, dice = (surfaces.luck(draw)[asking] for draw in (_PARTNER, _REFERENCE_OR_OWN))
    east, north, up = surfaces.normal
    sector = np.where(is_level := np.abs(up) > LEVEL, 4, 2 * (east > north) + (east > -north))
    alike = _draw_passes(
        5 * cell + sector, own_pass, asking, luck, np.where(is_level[asking], _PARTNERS, _WALL_PARTNERS)
    )
    anyone = _draw_passes(cell, own_pass, asking, luck, _PARTNERS)
    partner = np.where((alike != own_pass[asking]) & (surfaces.kind[asking] == PLANE), alike, anyone)
    partner[np.isin(cell[asking], cell[surfaces.is_reference]) & (dice > 0.5)] = REFERENCE
    return Requests(asking, partner, dice < _OWN_SHARE)


def _draw_passes(cell: Ints, own_pass: Ints, asking: Ints, luck: Floats, reach: Ints | int) -> Ints:
    order, starts = group_keys(cell_keys(np.array([cell, own_pass]).T))
    visit_cell, ends = cell[order[starts]], np.r_[starts[1:], len(order)]
    visit = np.empty(len(order), np.int64)
    visit[order] = np.repeat(np.arange(len(starts)), ends - starts)
    visit = visit[asking]
    cell_first = np.searchsorted(visit_cell, visit_cell)[visit]
    cell_last = np.searchsorted(visit_cell, visit_cell, side="right")[visit] - 1
    low, high = starts[np.maximum(visit - reach, cell_first)], ends[np.minimum(visit + reach, cell_last)]
    own_count = ends[visit] - starts[visit]
    others = high - low - own_count
    pick = low + (luck * others).astype(np.int64)
    pick += np.where(pick >= starts[visit], own_count, 0)
    return np.where(others > 0, own_pass[order[np.minimum(pick, len(order) - 1)]], own_pass[asking])
