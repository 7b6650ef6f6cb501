"""Tell a system's scanners apart: by the channel, or else by user data, point source or file.

Those three may as well mark flight lines, classes or tiles. They show scanners only where two of their values see the
same places at the same time.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from scipy import sparse

from scanweld.adjust.model.scanners import SCANNER_COLUMNS, Scanners
from scanweld.adjust.patches.planes import Patches
from scanweld.arrays import Ints, Mask
from scanweld.errors import InputError
from scanweld.geometry.voxels import cell_keys

MOST_SCANNERS = 16
_CELL, _VISIT = 3.0, 16.0  # metres and seconds within which two scanners of one vehicle see a place
_SHARED_CELLS = 0.3  # of the two's mean number; tiles share their rims, and scanners at least the road
_SHARED_TIME = 0.5  # of the shorter one's span
_MOSTLY = 0.5  # of the patches must have a second scanner beside them

Label = int | str


def tell_scanners(parts: Sequence[tuple[str, Patches]], by: str, *, insist: bool) -> Scanners:
    """`parts` are the name of a file and its patches, whose `scanner` is the label that the column `by` gave them.

    With `insist`, each label or file is a scanner of its own, whatever it saw.
    """
    if by == "one":
        return Scanners()
    by_file: list[tuple[Label, Patches, Mask | slice]] = [(name, own, slice(None)) for name, own in parts if len(own)]
    by_label: list[tuple[Label, Patches, Mask | slice]] = [
        (int(label), own, own.scanner == label) for _, own in parts for label in np.unique(own.scanner)
    ]
    for kind, pieces in ((by, by_label), ("file", by_file))[by not in SCANNER_COLUMNS :]:
        labels = sorted({label for label, _, _ in pieces})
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


def _number(pieces: Sequence[tuple[Label, Patches, Mask | slice]], labels: Sequence[Label]) -> Ints:
    """Give each label, in their order, the first scanner that is not at work beside it."""
    index, visits = {label: number for number, label in enumerate(labels)}, []
    start, end = np.full(len(labels), np.inf), np.full(len(labels), -np.inf)
    for label, patches, rows in pieces:
        time, own = patches.time[rows], index[label]
        cells = np.floor(np.c_[patches.centre[rows] / _CELL, time / _VISIT]).astype(np.int64)
        cells = cells[np.unique(cell_keys(cells), return_index=True)[1]]
        visits.append(np.c_[np.full(len(cells), own), cells])
        start[own], end[own] = min(start[own], time.min()), max(end[own], time.max())
    table = np.vstack(visits)
    cell = np.unique(cell_keys(table[:, 1:]), return_inverse=True)[1]
    seen = (sparse.csr_matrix((np.ones(len(cell)), (table[:, 0], cell))) > 0).astype(float)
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
