"""Find passes that run side by side, but that no chain of matches or ties joins.

Two days with different height datums each agree within themselves, and would otherwise look perfect.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from scanweld.adjust.model.corrections import Corrections
from scanweld.adjust.model.passes import REFERENCE, Passes
from scanweld.adjust.ties.tie import Tie
from scanweld.arrays import Ints, Mask
from scanweld.geometry.voxels import cell_keys

_CELL = 12.0  # metres
_FEWEST_CELLS = 5  # shared by two passes; an overpass shares fewer
_CHANCE = 0.03  # the share of the usual matches that unrelated surfaces may give
_UP = 2


def find_unlinked(knots: Corrections, scanned: Mask, passes: Passes, matched: Ints, ties: Sequence[Tie]) -> Mask:
    """The knots at which, on some axis, a pass and its neighbour belong to groups that are not joined.

    `matched` are the links of `UsedMatches`.
    """
    numbers = np.flatnonzero(scanned)
    cells = cell_keys(np.floor((knots.pivot + knots.shift)[numbers, :2] / _CELL).astype(np.int64))
    visits, visit = np.unique(np.c_[cells, passes.at(knots.time[numbers])], axis=0, return_inverse=True)
    earlier = np.flatnonzero(visits[1:, 0] == visits[:-1, 0])
    if not len(earlier):
        return np.zeros(len(knots), bool)
    size, (one, other) = len(passes) + 1, (visits[earlier, 1], visits[earlier + 1, 1])  # the last is the reference
    shared = _counts(one, other, size)
    shared_cells = _entries(shared, one, other)
    visited = np.bincount(visits[:, 1], minlength=size)
    tied = passes.at(np.reshape([(tie.source_time, tie.target_time) for tie in ties], (-1, 2))).T

    is_apart = np.zeros(len(visits), bool)
    for axis in range(3):
        first, second, _, count = matched[matched[:, 2] == axis].T
        counts = _counts(first, np.where(second == REFERENCE, size - 1, second), size, count)
        per_cell = np.asarray(counts.sum(axis=1)).ravel() / np.maximum(visited, 1)
        pairs = counts.tocoo()
        usual = np.minimum(per_cell[pairs.row], per_cell[pairs.col]) * _entries(shared, pairs.row, pairs.col)
        is_link = pairs.data >= np.maximum(2, _CHANCE * usual)
        links = _counts(np.r_[pairs.row[is_link], tied[0]], np.r_[pairs.col[is_link], tied[1]], size)
        group = connected_components(links, directed=False)[1]
        # A pass that is alone on a level axis is merely not fixed there, which is reported as such.
        is_fixed = (np.bincount(group)[group] > 1) | (axis == _UP)
        is_split = (group[one] != group[other]) & is_fixed[one] & is_fixed[other] & (shared_cells >= _FEWEST_CELLS)
        is_apart[earlier[is_split]] = is_apart[earlier[is_split] + 1] = True
    return np.isin(np.arange(len(knots)), numbers[is_apart[visit.ravel()]])


def _counts(one: Ints, other: Ints, size: int, count: Ints | int = 1) -> sparse.csr_matrix:
    counts = sparse.csr_matrix((count * np.ones(len(one)), (one, other)), (size, size))
    return counts + counts.T


def _entries(matrix: sparse.csr_matrix, row: Ints, column: Ints) -> Ints:
    return np.asarray(matrix[row, column]).ravel() if len(row) else row
