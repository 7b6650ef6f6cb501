"""Tell a system's scanners apart: by the channel, or else by user data, point source or file.

Those three may as well mark flight lines, classes or tiles. They show scanners only where two of their values see the
same places at the same time.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from scanweld.adjust.model.scanners import SCANNER_COLUMNS, Scanners
from scanweld.adjust.patches.planes import Patches
from scanweld.arrays import Ints
from scanweld.errors import InputError
from scanweld.geometry.sampling import scramble
from scanweld.geometry.voxels import distinct

MOST_SCANNERS = 16
_CELL, _VISIT = 3.0, 16.0  # metres and seconds within which two scanners of one vehicle see a place
_SHARED_CELLS = 0.3  # of the two's mean number; tiles share their rims, and scanners at least the road
_SHARED_TIME = 0.5  # of the shorter one's span
_MOSTLY = 0.5  # of the patches must have a second scanner beside them
_ALL_CELLS, _FEWEST_CELLS = 20_000_000, 0.05  # points up to which all cells are kept, and the least share
_HASH = np.array([2_654_435_761, 40_503_000_017, 1, 961_748_941_000_003], np.int64)  # a collision joins two cells

Label = int | str


@dataclass(frozen=True, eq=False)
class Visits:
    """Some of the cells in space and time in which one `label` has patches, and the span of all their times."""

    label: int
    cells: Ints
    start: float
    end: float


def visits_of(patches: Patches, points: int) -> list[Visits]:
    """For each label. The more `points` the survey has, the fewer of the cells are kept, and by all labels the same."""
    found = []
    for label in np.flatnonzero(np.bincount(patches.scanner)):
        own = patches.select(patches.scanner == label)
        cells = np.floor(np.c_[own.centre / _CELL, own.time / _VISIT]).astype(np.int64)
        keys = distinct(cells @ _HASH)
        keys = keys[scramble(keys) < max(_ALL_CELLS / points, _FEWEST_CELLS)]
        found.append(Visits(int(label), keys, own.time.min(), own.time.max()))
    return found


def tell_scanners(parts: Sequence[tuple[str, Visits]], by: str, *, insist: bool) -> Scanners:
    """`parts` are the name of a file and the visits of a label that the column `by` gave.

    With `insist`, each label or file is a scanner of its own, whatever it saw.
    """
    if by == "one":
        return Scanners()
    candidates: list[tuple[str, Sequence[tuple[Label, Visits]]]] = [("file", parts)]
    if by in SCANNER_COLUMNS:
        candidates.insert(0, (by, [(own.label, own) for _, own in parts]))
    for kind, pieces in candidates:
        labels = sorted({label for label, _ in pieces})
        if insist and len(labels) > MOST_SCANNERS:
            raise InputError(
                f"Telling scanners apart by {kind.replace('-', ' ')} gives {len(labels):,} of them, and at most "
                f"{MOST_SCANNERS} can be calibrated. Choose what marks them, or auto (--scanners)."
            )
        if len(labels) > 1:
            numbers = np.arange(len(labels)) if insist or kind == "channel" else _number(pieces, labels)
            if 0 < numbers.max() < MOST_SCANNERS:
                groups = (np.flatnonzero(numbers == number) for number in range(numbers.max() + 1))
                return Scanners(kind, tuple(tuple(labels[index] for index in group) for group in groups))
        if insist:
            break
    return Scanners()


def _number(pieces: Sequence[tuple[Label, Visits]], labels: Sequence[Label]) -> Ints:
    """Give each label, in their order, the first scanner that is not at work beside it."""
    index = {label: number for number, label in enumerate(labels)}
    start, end = np.full(len(labels), np.inf), np.full(len(labels), -np.inf)
    for label, visits in pieces:
        start[index[label]], end[index[label]] = (
            min(start[index[label]], visits.start),
            max(end[index[label]], visits.end),
        )
    row = np.repeat([index[label] for label, _ in pieces], [len(visits.cells) for _, visits in pieces])
    cells, cell = np.unique(np.concatenate([visits.cells for _, visits in pieces]), return_inverse=True)
    seen = (sparse.csr_matrix((np.ones(len(cell)), (row, cell)), (len(labels), len(cells))) > 0).astype(float)
    shared = (seen @ seen.T).tocoo()
    one, other, size = shared.row, shared.col, shared.diagonal()
    together = np.minimum(end[one], end[other]) - np.maximum(start[one], start[other])
    is_beside = (one != other) & (shared.data > _SHARED_CELLS * np.sqrt(size[one] * size[other]))
    is_beside &= together > _SHARED_TIME * np.minimum((end - start)[one], (end - start)[other])
    one, other, numbers = one[is_beside], other[is_beside], np.zeros(len(labels), np.int64)
    if size[np.unique(one)].sum() > _MOSTLY * size.sum():
        for own in np.unique(one):
            taken = numbers[other[(one == own) & (other < own)]]
            numbers[own] = np.setdiff1d(np.arange(len(taken) + 1), taken)[0]
    return numbers
