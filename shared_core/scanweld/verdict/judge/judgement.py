"""An adjustment's outcome, with what the judge finds on the raw points."""

from __future__ import annotations

from dataclasses import dataclass, fields
from functools import partial
from itertools import pairwise

import numpy as np

from scanweld.adjust.districts.shelf import Drawer, Kept
from scanweld.adjust.model.corrections import Corrections
from scanweld.adjust.model.outcome import Outcome
from scanweld.adjust.model.passes import Passes
from scanweld.arrays import Floats, Ints
from scanweld.errors import FitError
from scanweld.geometry.sampling import spread_indices
from scanweld.geometry.voxels import distinct
from scanweld.progress import SILENT, Tracker
from scanweld.verdict.judge.gaps import Differences, RouteGaps, differences_of
from scanweld.verdict.judge.harm import NONE, Signs, closed_by_markings, find_harm, read_signs
from scanweld.verdict.judge.pieces import LONG, CorrectedRoute, both_sides, corrected_route
from scanweld.verdict.judge.readings import Readings, SampledSurvey, Tile, cut_tiles, take_readings

LEG_KNOTS = 1000  # whose readings are in memory at a time
_SHOWN_KNOTS = 3000  # the figures of a longer survey rest on as many readings as these have


@dataclass(frozen=True, eq=False, kw_only=True)
class JudgedOutcome(Outcome):
    """`harm` has each knot's place in `HARMS`, or `NONE`. `put_back` has the same for the knots that were left as they
    came, because an earlier adjustment did that harm. `roughness` is how far single points scatter about a plane.

    The `differences` of a long survey are only a sample. It comes with the `gaps` of them all.
    """

    differences: Differences
    harm: Ints
    put_back: Ints
    roughness: float
    largest_move: float
    gaps: RouteGaps | None = None


def judge(outcome: Outcome, sampled: SampledSurvey, tracker: Tracker = SILENT) -> JudgedOutcome:
    corrections = outcome.corrections
    if not np.isfinite(corrections.state).all():
        raise FitError(
            "The adjustment has no solution. Look for jumps in the trajectory, and for wrong control or ties."
        )
    shelf, route, count = sampled.shelf, corrected_route(outcome), len(corrections)
    drawer, share = shelf.drawer(), _SHOWN_KNOTS / count
    task = partial(_read, outcome.passes, corrections, share, drawer)
    tiles = list(shelf.map(task, cut_tiles(sampled, corrections), tracker))
    painted, legs = closed_by_markings(outcome, route), _legs(route, tiles)
    signs, gaps = [], None
    weigh = partial(_weigh_leg, corrections, route, painted, sampled.spacing, share < 1)
    for own_signs, own_gaps in shelf.map(weigh, legs, tracker):
        signs.append(own_signs)
        gaps = gaps.followed_by(own_gaps) if gaps and own_gaps else own_gaps
    on_planes = np.hstack([tile.on_planes for tile in tiles])
    noise, roughness = np.median(on_planes, axis=1).tolist() if on_planes.size else (0.0, 0.0)
    return JudgedOutcome(
        **{field.name: getattr(outcome, field.name) for field in fields(Outcome)},
        differences=Differences.join([tile.shown for tile in tiles]),
        harm=find_harm(outcome, route, Signs.join(signs), painted, noise, sampled.spacing),
        put_back=np.full(count, NONE),
        roughness=roughness,
        largest_move=max(tile.largest_move for tile in tiles),
        gaps=gaps,
    )


@dataclass(frozen=True, eq=False)
class _ReadTile:
    """Its `readings` touch the `knots`. A share of them is `shown`, and gives noise and roughness `on_planes`."""

    readings: Kept[Readings]
    knots: Ints
    shown: Differences
    on_planes: Floats
    largest_move: float


@dataclass(frozen=True, eq=False)
class _Leg:
    """Some `knots` in a row. All readings in their pieces have a moment at the knots `wider`, and lie in `tiles`."""

    knots: slice
    wider: slice
    tiles: list[Kept[Readings]]


def _read(passes: Passes, corrections: Corrections, share: float, drawer: Drawer, tile: Tile) -> _ReadTile:
    readings, largest_move = take_readings(tile, passes, corrections)
    knots = distinct(both_sides(corrections, readings.time, readings.other_time, readings.other_pass)[1])
    some = readings.select(spread_indices(len(readings), int(np.ceil(share * len(readings)))))
    on_planes = np.array([some.noise[:, 1], some.roughness])[:, some.on_plane[:, 1]]
    return _ReadTile(drawer.keep(readings), knots, differences_of(some), on_planes, largest_move)


def _legs(route: CorrectedRoute, tiles: list[_ReadTile]) -> list[_Leg]:
    pieces, legs = route.pieces(LONG), []
    touched = np.concatenate([tile.knots for tile in tiles])
    tile_of = np.repeat(np.arange(len(tiles)), [len(tile.knots) for tile in tiles])
    for start, stop in pairwise(np.linspace(0, len(pieces), -(-len(pieces) // LEG_KNOTS) + 1).astype(int).tolist()):
        wider = slice(*np.searchsorted(pieces, [pieces[start] - 1, pieces[stop - 1] + 2]).tolist())
        own = distinct(tile_of[(touched >= wider.start) & (touched < wider.stop)])
        legs.append(_Leg(slice(start, stop), wider, [tiles[number].readings for number in own] or [tiles[0].readings]))
    return legs


def _weigh_leg(
    corrections: Corrections, route: CorrectedRoute, painted: Floats, spacing: float, with_gaps: bool, leg: _Leg
) -> tuple[Signs, RouteGaps | None]:
    def own(readings: Readings) -> Readings:
        row, knot = both_sides(corrections, readings.time, readings.other_time, readings.other_pass)
        return readings.select(distinct(row[(knot >= leg.wider.start) & (knot < leg.wider.stop)]))

    readings = Readings.join([own(tile.load()) for tile in leg.tiles])
    differences = differences_of(readings)
    signs = read_signs(readings, differences, corrections, route, painted, spacing).select(leg.knots)
    return signs, RouteGaps.of(differences, corrections, route).starting_in(leg.knots) if with_gaps else None
