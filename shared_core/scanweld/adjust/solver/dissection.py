"""Cut the knots into pieces that link only to a few knots between them, as in George's nested dissection."""

from __future__ import annotations

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components, dijkstra

from scanweld.arrays import Floats, Ints

PIECE_KNOTS = 2000  # some 10 km of road, and 30 MB of the factor
_WIDEST_CUT = 0.1  # of the knots: a wider one leaves nearly all the work to the separators


def dissect(links: sparse.csr_matrix, knots: Ints) -> tuple[list[Ints], Ints]:
    """The pieces of some of a graph's `knots`, and the separators, without which no piece links to another."""
    pieces, separators, pending = [], [knots[:0]], [knots] if len(knots) else []
    while pending:
        own = pending.pop()
        if len(own) > PIECE_KNOTS:
            layer = _layers(links[own][:, own])
            cut = _narrowest_near_the_middle(layer)
            if np.mean(layer == cut) < _WIDEST_CUT:
                separators.append(own[layer == cut])
                pending += [own[layer > cut], own[layer < cut]]
                continue
        pieces.append(own)
    return pieces, np.sort(np.concatenate(separators))


def _layers(links: sparse.csr_matrix) -> Ints:
    """Number the knots from one far end of the graph, so that each links only to its own layer and those beside it."""
    component, steps = connected_components(links, directed=False)[1], np.zeros(links.shape[0])
    for _ in range(2):
        steps = dijkstra(links, indices=_farthest(component, steps), unweighted=True, min_only=True)
    depth = steps[_farthest(component, steps)] + 1
    return (steps + (np.cumsum(depth) - depth)[component]).astype(np.int64)


def _farthest(component: Ints, steps: Floats) -> Ints:
    return np.lexsort((steps, component))[np.cumsum(np.bincount(component)) - 1]


def _narrowest_near_the_middle(layer: Ints) -> int:
    first, last = np.sort(layer)[[2 * len(layer) // 5, 3 * len(layer) // 5]]
    return int(first + np.bincount(layer)[first : last + 1].argmin())
