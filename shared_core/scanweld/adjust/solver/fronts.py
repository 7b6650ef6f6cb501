"""Plan an elimination: in which order the knots go, and which of them go together as one dense front."""

from __future__ import annotations

from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from scanweld.adjust.solver.matrix import block_keys
from scanweld.adjust.solver.unknowns import MOTION
from scanweld.arrays import Ints, Mask
from scanweld.geometry.voxels import distinct

# What a front costs, in products of two blocks: for its calls, and for each block that is copied or solved with.
_CALL_COST, _COPY_COST = 3000, 3


@dataclass(frozen=True, eq=False)
class Front:
    """Eliminates its `own` number of knots from the place `start` in the order. They link to the later places `rim`.

    `blocks` says which of the matrix's blocks go to which row and column: among its own knots, and then on the rim.
    What is left on the rim is added to the front `parent`, in `runs` of unknowns that stay neighbours. Each is a slice
    here, whether it goes to the parent's rim, and a slice there.
    """

    start: int
    own: int
    rim: Ints
    blocks: list[Ints]
    parent: int
    runs: list[tuple[slice, int, slice]]


@dataclass(frozen=True, eq=False)
class EliminationPlan:
    """For a piece of a matrix of `count` knots. `knots` has its own in their order, and then the others on its rim.

    `keys` are those of its upper blocks, by their places in `knots`. The last front is the rim, which only gathers.
    """

    count: int
    knots: Ints
    keys: Ints
    fronts: list[Front]

    @property
    def order(self) -> Ints:
        return self.knots[: self.fronts[-1].start]

    @property
    def rim(self) -> Ints:
        return self.knots[self.fronts[-1].start :]

    @property
    def factor_bytes(self) -> int:
        return 8 * MOTION**2 * sum(front.own * (front.own + len(front.rim)) for front in self.fronts)

    def rim_keys(self) -> Ints:
        """Once the piece is eliminated, all knots of its rim link to each other."""
        return block_keys(self.rim[:, None], self.rim, self.count).ravel()

    def upper(self, keys: Ints) -> tuple[Ints, Ints]:
        """Which of the matrix's blocks at these `keys` are used, and where those stand among the plan's."""
        used, placed = _upper_keys(keys, self.knots, len(self.order), self.count)
        return used, np.searchsorted(self.keys, placed)


def plan_elimination(piece: Ints, rows: sparse.csr_matrix) -> EliminationPlan:
    """`rows` are those of the `piece` in the graph of a symmetric matrix, with its diagonal."""
    (order, starts), count = _grouped(*_eliminated(rows[:, piece])), rows.shape[1]
    knots = np.r_[piece[order], np.setdiff1d(rows.indices, piece)]
    keys = block_keys(np.repeat(piece, np.diff(rows.indptr)), rows.indices, count)
    keys = np.sort(_upper_keys(keys, knots, len(piece), count)[1])
    return EliminationPlan(count, knots, keys, _fronts(*np.divmod(keys, count), np.array([*starts, len(knots)])))


def elimination_cost(links: sparse.spmatrix) -> float:
    """The operations that it takes to eliminate a graph's nodes, with one unknown each."""
    return float(np.square(np.diff(_eliminated(links)[1].indptr).astype(float)).sum())


def _upper_keys(keys: Ints, knots: Ints, own: int, count: int) -> tuple[Ints, Ints]:
    place = np.full(count, -1)
    place[knots] = np.arange(len(knots))
    row, column = place[keys // count], place[keys % count]
    used = np.flatnonzero((row >= 0) & (row < own) & (row <= column))
    return used, block_keys(row[used], column[used], count)


def _eliminated(links: sparse.spmatrix) -> tuple[Ints, sparse.csc_matrix]:
    """An order of least degree, and the factor's pattern. A Laplacian's fill neither cancels nor fades to zero."""
    laplacian = sparse.diags(np.asarray(links.sum(axis=1)).ravel() + 1e-6) - links
    trial = splu(laplacian.tocsc(), permc_spec="MMD_AT_PLUS_A", diag_pivot_thresh=0, options={"SymmetricMode": True})
    return np.argsort(trial.perm_c), trial.L


def _grouped(order: Ints, factor: sparse.csc_matrix) -> tuple[Ints, list[int]]:
    """Let each knot join the next that it links to, where one front is cheaper than two.

    The new order finishes each branch before it begins another, so that few rims wait in memory.
    """
    count, rim = len(order), (np.diff(factor.indptr) - 1).tolist()
    is_diagonal = factor.indices == np.repeat(np.arange(count), np.diff(factor.indptr))
    parents = np.minimum.reduceat(np.where(is_diagonal, count, factor.indices), factor.indptr[:-1]).tolist()

    def cost(own: int, around: int) -> float:
        return _CALL_COST + own * (own**2 / 3 + own * around + around**2) + _COPY_COST * (own + around) ** 2

    members, children = [[knot] for knot in range(count)], [list[int]() for _ in range(count + 1)]
    for knot, parent in enumerate(parents):
        if parent < count:
            own, other = len(members[knot]), len(members[parent])
            if cost(own + other, rim[parent]) < cost(own, rim[knot]) + cost(other, rim[parent]):
                members[parent] += members[knot]
                children[parent] += children[knot]
                continue
        children[parent].append(knot)
    groups, pending = [], children[count]
    while pending:
        groups.append(np.sort(order[members[top := pending.pop()]]))
        pending += children[top]
    return np.concatenate(groups[::-1]), [0, *np.cumsum([len(group) for group in groups[::-1]]).tolist()]


def _fronts(row: Ints, column: Ints, starts: Ints) -> list[Front]:
    first_block, handed = np.searchsorted(row, starts), [list[Ints]() for _ in starts]
    rims, parents = [], []
    for number, stop in enumerate(starts[1:]):
        linked = distinct(np.concatenate([column[first_block[number] : first_block[number + 1]], *handed[number]]))
        rims.append(rim := linked[linked >= stop])
        parents.append(int(np.searchsorted(starts, rim[0], side="right")) - 1 if len(rim) else -1)
        handed[parents[-1]].append(rim)

    def within(number: int, places: Ints) -> tuple[Mask, Ints]:
        """Whether they are on the front's rim, and where they stand there or among its own."""
        start, stop = starts[number : number + 2]
        return places >= stop, np.where(places < stop, places - start, np.searchsorted(rims[number], places))

    fronts = []
    for number, (rim, parent) in enumerate(zip(rims, parents, strict=True)):
        (start, stop), which = starts[number : number + 2].tolist(), np.arange(*first_block[number : number + 2])
        on_rim, own_column = within(number, column[which])
        blocks = np.array([which, row[which] - start, own_column])
        runs = _runs(*within(parent, rim)) if len(rim) else []
        fronts.append(Front(start, stop - start, rim, [blocks[:, ~on_rim], blocks[:, on_rim]], parent, runs))
    return fronts


def _runs(on_rim: Mask, there: Ints) -> list[tuple[slice, int, slice]]:
    heads = np.r_[0, 1 + np.flatnonzero((there[1:] != there[:-1] + 1) | (on_rim[1:] != on_rim[:-1])), len(there)]
    return [
        (slice(MOTION * a, MOTION * b), int(on_rim[a]), slice(at := MOTION * int(there[a]), at + MOTION * (b - a)))
        for a, b in pairwise(heads.tolist())
    ]
