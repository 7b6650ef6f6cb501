"""A survey's matches in batches, each of which one task handles."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from scanweld.adjust.districts.shelf import Drawer, Kept, Shelf
from scanweld.adjust.matching.coplanarity import Matches, Misfit
from scanweld.adjust.matching.surfaces import CACHED_PATCHES, Surfaces
from scanweld.arrays import Floats, Ints, Mask
from scanweld.geometry.voxels import cell_keys, group_keys

KnotSums = tuple[Ints, Floats]
"""Some distinct knots, and a table with a column for each."""


@dataclass(frozen=True, eq=False)
class SurveyMatches:
    """`sample` is an even share of the matches, and all that the client sees of them."""

    batches: list[Kept[Matches]]
    sample: Matches
    shelf: Shelf
    drawer: Drawer


@dataclass(frozen=True, eq=False)
class Weighed:
    """A batch under one correction. Its matches join the `knots` at the (2, n) places `ends` among them.

    A match has up to one of the `votes` on what stops a slide, if it faces that by more than `least_facing`.
    """

    misfit: Misfit
    knots: Ints
    ends: Ints
    between_passes: Mask
    weight: Floats
    votes: Floats
    least_facing: Floats

    @cached_property
    def owner(self) -> Ints:
        """The earlier knot of each match."""
        return self.knots[self.ends.min(axis=0)]

    def summed(self, rows: Iterable[Floats | Mask], among: Ints | slice = slice(None)) -> KnotSums:
        """Each of the `rows` has a value for each match `among` all, which counts at both its knots."""
        (first, second), size = self.ends[:, among].astype(np.intp), len(self.knots)
        values = (row.astype(float, copy=False) for row in rows)
        return self.knots, np.array([np.bincount(first, own, size) + np.bincount(second, own, size) for own in values])


def in_batches(surfaces: Surfaces, first: Ints, second: Ints, is_wanted: Mask) -> Iterator[Matches]:
    """Those that link the same knots stay together, so that a batch touches few blocks of the solver's matrix."""
    if not is_wanted.any():
        return
    uses = np.bincount(np.r_[first, second], minlength=len(surfaces)).astype(np.float32)
    first, second = first[is_wanted], second[is_wanted]
    order = group_keys(cell_keys(np.sort([surfaces.interval[first], surfaces.interval[second]], axis=0).T))[0]
    for rows in np.array_split(order, len(order) // CACHED_PATCHES + 1):
        one, other = first[rows], second[rows]
        yield Matches(surfaces.select(one), surfaces.select(other), (uses[one] + uses[other]) / 2)


def renumbered(knots: Ints) -> tuple[Ints, Ints]:
    """As `np.unique` with its inverse, but without a sort."""
    is_present = np.bincount(knots.ravel()) > 0
    return np.flatnonzero(is_present), (np.cumsum(is_present, dtype=np.int32) - 1).take(knots)


def sums_by(label: Ints, rows: Floats) -> KnotSums:
    labels, place = renumbered(label)
    return labels, np.array([np.bincount(place, row, len(labels)) for row in rows])


def add_up(parts: Iterable[KnotSums], rows: int, knots: int) -> Floats:
    total = np.zeros((rows, knots))
    for own, sums in parts:
        total[:, own] += sums
    return total


def products(columns: Floats, weight: Floats) -> Iterator[Floats]:
    """The weighted products of each two columns, for `as_matrices` to arrange once they are summed."""
    for number, column in enumerate(columns):
        weighted = weight * column
        yield from (weighted * other for other in columns[number:])


def as_matrices(sums: Floats) -> Floats:
    upper = np.triu_indices(size := int(np.sqrt(2 * len(sums))))
    matrices = np.empty((sums.shape[1], size, size))
    matrices[:, upper[0], upper[1]] = matrices[:, upper[1], upper[0]] = sums.T
    return matrices
