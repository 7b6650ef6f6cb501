"""Plan an elimination: in which order the knots go, and which of them go together as one dense front."""

from __future__ import annotations

from dataclasses import dataclass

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
    """Eliminates the knots at the places from `start` to `stop` in the order. They link to the later places `rim`.

    The matrix's `blocks` go to `row` and `column` in the front. What is left on the rim is added to the front
    `parent`, at its knots `in_parent`. Each of `runs` is (start here, start there, length), in unknowns.
    """

    start: int
    stop: int
    rim: Ints
    blocks: slice
    row: Ints
    column: Ints
    parent: int
    in_parent: Ints
    runs: list[list[int]]


@dataclass(frozen=True, eq=False)
class EliminationPlan:
    """`order` lists the free knots. `place` is its inverse, with -1 for a held knot.

    `keys` are those of the matrix's upper blocks, by their places.
    """

    order: Ints
    place: Ints
    keys: Ints
    fronts: list[Front]

    def upper(self, keys: Ints) -> tuple[Mask, Ints]:
        """Which of the blocks with these `keys` are used, and where those stand among all."""
        is_used, placed = _upper_keys(keys, self.place)
        return is_used, np.searchsorted(self.keys, placed)


def plan_elimination(keys: Ints, free: Mask) -> EliminationPlan:
    """For a symmetric matrix that has blocks at the distinct `keys`, its diagonal among them."""
    knots, numbers = len(free), np.flatnonzero(free)
    links = sparse.csr_matrix((np.ones(len(keys)), (keys // knots, keys % knots)), (knots, knots))
    order, starts = _grouped(*_eliminated(links[numbers][:, numbers])) if len(numbers) else (numbers, [0])
    place = np.full(knots, -1, np.int64)
    place[numbers[order]] = np.arange(len(order))
    keys = np.sort(_upper_keys(keys, place)[1])
    return EliminationPlan(numbers[order], place, keys, _fronts(keys // knots, keys % knots, np.array(starts)))


def elimination_cost(links: sparse.spmatrix) -> float:
    """The operations that it takes to eliminate a graph's nodes, with one unknown each."""
    return float(np.square(np.diff(_eliminated(links)[1].indptr).astype(float)).sum())


def _upper_keys(keys: Ints, place: Ints) -> tuple[Mask, Ints]:
    row, column = place[keys // len(place)], place[keys % len(place)]
    is_used = (row >= 0) & (row <= column)
    return is_used, block_keys(row[is_used], column[is_used], len(place))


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

    def within(number: int, places: Ints) -> Ints:
        start, stop = starts[number : number + 2]
        return np.where(places < stop, places - start, stop - start + np.searchsorted(rims[number], places))

    fronts = []
    for number, (rim, parent) in enumerate(zip(rims, parents, strict=True)):
        (start, stop), blocks = starts[number : number + 2].tolist(), slice(*first_block[number : number + 2])
        in_parent = within(parent, rim) if len(rim) else rim
        heads = np.flatnonzero(np.diff(in_parent, prepend=-2) > 1)
        runs = (MOTION * np.array([heads, in_parent[heads], np.diff(heads, append=len(rim))]).T).tolist()
        own_row, own_column = row[blocks] - start, within(number, column[blocks])
        fronts.append(Front(start, stop, rim, blocks, own_row, own_column, parent, in_parent, runs))
    return fronts
