"""Which pairs of a network need a search. Inside a closed loop, the others have fixed and checked a pair already."""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np

ScanPair = tuple[int, int]


def unproven_pairs(candidates: Iterable[ScanPair], sure: Iterable[ScanPair], count: int) -> list[ScanPair]:
    """The `candidates` that tie scans or close loops, beyond the `sure` pairs and the candidates before them."""
    loops = _Loops(count)
    for pair in sure:
        loops.add(*pair)
    return [pair for pair in candidates if loops.add(*pair)]


class _Loops:
    """A spanning forest, in which scans share a `group` if two routes with no pair in common join them."""

    def __init__(self, count: int) -> None:
        self.parent, self.group = list(range(count)), np.arange(count)

    def add(self, first: int, second: int) -> bool:
        """Whether the pair adds a route that was missing."""
        if self.group[first] == self.group[second]:
            return False
        ours, theirs = self._to_root(first), self._to_root(second)
        if ours[-1] != theirs[-1]:
            for scan, parent in zip(ours, [second, *ours], strict=False):
                self.parent[scan] = parent
        else:
            fork = next(scan for scan in ours if scan in theirs)
            loop = [fork, *set(ours).symmetric_difference(theirs)]
            self.group[np.isin(self.group, self.group[loop])] = self.group[fork]
        return True

    def _to_root(self, scan: int) -> list[int]:
        route = [scan]
        while self.parent[route[-1]] != route[-1]:
            route.append(self.parent[route[-1]])
        return route
