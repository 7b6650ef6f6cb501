"""Rows that each have a place, packed by neighbourhood, and the cutting of the map into districts."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Generic, Protocol, TypeVar

import numpy as np

from scanweld.adjust.districts.shelf import Drawer, Kept
from scanweld.arrays import Floats, Ints, Mask
from scanweld.geometry.sampling import spread_indices

EVERYWHERE = np.array([[-np.inf] * 2, [np.inf] * 2])  # a box is its low and its high corner in plan
_PARCEL_ROWS = 60_000  # a district opens few parcels, and reads few rows in vain
_ROWS_PER_SPOT = 500  # each of a parcel's spots stands for so many


Rows = TypeVar("Rows", bound="Located")


class Located(Protocol):
    def __len__(self) -> int: ...

    def plan(self) -> Floats:
        """(2, n): east and north."""

    def select(self: Rows, rows: Mask | Ints, /) -> Rows: ...


@dataclass(frozen=True, eq=False)
class Parcel(Generic[Rows]):
    """`count` rows within `box`, which lie as its (2, n) `spots` do. They go through `finish` when they are loaded."""

    rows: Kept[Rows]
    count: int
    box: Floats
    spots: Floats
    finish: Callable[[Rows], Rows] | None = None

    def load(self, box: Floats) -> Rows:
        rows = self.rows.load()
        if (self.box[0] < box[0]).any() or (self.box[1] >= box[1]).any():
            rows = rows.select(np.flatnonzero(inside(rows.plan(), box)))
        return self.finish(rows) if self.finish else rows

    def finished_by(self, finish: Callable[[Rows], Rows]) -> Parcel[Rows]:
        return replace(self, finish=finish)


def pack(rows: Rows, drawer: Drawer) -> list[Parcel[Rows]]:
    plan, parcels = rows.plan(), []
    pending = [np.arange(len(rows))] if len(rows) else []
    while pending:
        place = plan.take(index := pending.pop(), axis=1)
        box, spots = np.array([place.min(axis=1), place.max(axis=1)]), place[:, _spots_among(len(index))]
        axis = spots.std(axis=1).argmax()
        if len(index) > _PARCEL_ROWS and (is_low := place[axis] < np.median(spots[axis])).any():
            pending += [index[~is_low], index[is_low]]
        else:
            parcels.append(Parcel(drawer.keep(rows.select(index)), len(index), box, spots))
    return parcels


def cut_districts(parcels: Sequence[Parcel[Rows]], size: int, step: float, narrowest: float) -> list[Floats]:
    """As `cut_map`, for the rows of parcels."""
    counts = [np.full(own.spots.shape[1], own.count / own.spots.shape[1]) for own in parcels]
    spots = np.hstack([np.empty((2, 0)), *(own.spots for own in parcels)])
    return cut_map(spots, np.concatenate([np.empty(0), *counts]), size, step, narrowest)


def cut_map(spots: Floats, counts: Floats, size: int, step: float, narrowest: float) -> list[Floats]:
    """Boxes that cover the map and hold about `size` rows at most, with their borders at multiples of `step`.

    Each of the (2, n) `spots` stands for `counts` rows. Those within `narrowest` stay together, since their margins
    would be most of the work.
    """

    def halves(spots: Floats, count: Floats, box: Floats) -> Iterator[Floats]:
        if count.sum() > size:
            extent = np.ptp(np.quantile(spots, [0.1, 0.9], axis=1), axis=0) / 0.8
            axis, low, high = extent.argmax(), box.copy(), box.copy()
            low[1, axis] = high[0, axis] = step * np.round(np.median(spots[axis]) / step)
            is_low = spots[axis] < low[1, axis]
            if extent[axis] > narrowest and is_low.any() and not is_low.all():
                yield from halves(spots[:, is_low], count[is_low], low)
                yield from halves(spots[:, ~is_low], count[~is_low], high)
                return
        yield box

    return list(halves(spots, counts, EVERYWHERE))


def reaching(parcels: Sequence[Parcel[Rows]], boxes: Sequence[Floats]) -> list[list[Parcel[Rows]]]:
    """For each box, the parcels that may have rows in it."""
    low, high = np.reshape([own.box for own in parcels], (-1, 2, 2)).transpose(1, 0, 2)
    return [[parcels[i] for i in np.flatnonzero(overlapping(low, high, box)).tolist()] for box in boxes]


def overlapping(low: Floats, high: Floats, box: Floats) -> Mask:
    """Of places within the (n, 2) corners `low` and `high`, whether any may be `inside` the box."""
    return ((low < box[1]) & (high >= box[0])).all(axis=1)


def widened(box: Floats, margin: float) -> Floats:
    return box + np.array([[-margin], [margin]])


def inside(plan: Floats, box: Floats) -> Mask:
    return (plan[0] >= box[0, 0]) & (plan[0] < box[1, 0]) & (plan[1] >= box[0, 1]) & (plan[1] < box[1, 1])


def outside_by(plan: Floats, box: Floats) -> Floats:
    """How far the box would have to be widened to hold each place."""
    return np.maximum(np.maximum(box[0, :, None] - plan, plan - box[1, :, None]).max(axis=0), 0)


def _spots_among(count: int) -> Ints:
    return spread_indices(count, count // _ROWS_PER_SPOT + 1)
