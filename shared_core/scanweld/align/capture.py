"""The coarse stage of `auto`: ICP on patches, then a search for places that fit better than the one that it found."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from scanweld.align.loop import NO_OVERLAP, Pairs, cauchy_weights, iterate, separation
from scanweld.align.patches import Patches, facing, main_axes
from scanweld.arrays import Floats, Ints, Mask
from scanweld.errors import FitError
from scanweld.geometry.neighbours import TreeSearch
from scanweld.geometry.rigid import transform, translation
from scanweld.geometry.sampling import spread_indices
from scanweld.progress import SILENT, Tracker

_PROBES_PER_AXIS = 250  # equal shares, so that a few end walls weigh as much as all the ground
_SHRINK = 0.65
_FEWEST_OPPOSED = 10
_LEAST_SHARE = 0.5
_RIVAL_REACH = 3  # search distances


@dataclass(frozen=True, eq=False)
class Placement:
    """A candidate matrix and its evidence, counted for the patches that face each of the scene's three axes.

    A patch is `opposed` if a parallel patch of the target lies before or behind it, and `agrees` if they coincide.
    """

    matrix: Floats
    agrees: Ints
    opposed: Ints
    iterations: int = 0

    def share(self, axis: int) -> float:
        return float(self.agrees[axis] / max(self.opposed[axis], 1))


class Capture:
    """Matches patches by place and by the way they face, so that a wall finds a wall and not the nearer ground."""

    def __init__(self, source: Patches, target: Patches, search_distance: float, tracker: Tracker = SILENT) -> None:
        self.target, self.size, self.tracker = target, target.size, tracker
        self.search_distance = search_distance
        self.axes = main_axes(target.normal)
        self._facing_weight = 3 * self.size
        self._search = TreeSearch(self._features(target.centre, target.normal))
        self.first_gate = 1.5 * search_distance
        distance = self._search.nearest(self._features(source.centre, source.normal), 2 * self.first_gate + self.size)[
            0
        ]
        side = np.where(np.isfinite(distance), facing(source.normal, self.axes), -1)
        groups = [np.flatnonzero(side == axis) for axis in range(3)]
        chosen = np.concatenate([group[spread_indices(len(group), _PROBES_PER_AXIS)] for group in groups])
        self.probes, self.normals, self.side = source.centre[chosen], source.normal[chosen], side[chosen]
        if not len(chosen):
            raise FitError(NO_OVERLAP)
        noise = np.hypot(np.median(source.thickness), np.median(target.thickness))
        self.closeness = float(0.05 * self.size + 2 * noise)

    def settle(self, start: Floats, gate: float) -> Placement:
        """ICP from `start`, with a gate that shrinks from `gate` to the closeness of agreeing patches."""
        steps = max(int(np.ceil(np.log(2 * self.closeness / gate) / np.log(_SHRINK))), 0)

        def match(matrix: Floats, iteration: int) -> Pairs:
            self.tracker.check()
            limit = max(gate * _SHRINK**iteration, 2 * self.closeness)
            pairs = self._pair(matrix, limit + 1.2 * self.size)[0]
            return Pairs(pairs.source, pairs.target, pairs.normal, cauchy_weights(pairs.distances(), limit / 3))

        fit = iterate(
            match, start=start, min_iterations=steps + 1, max_iterations=steps + 8, precision=0.02 * self.size
        )
        return self.weigh(fit.matrix, fit.iterations)

    def weigh(self, matrix: Floats, iterations: int = 0) -> Placement:
        pairs, paired = self._pair(matrix, max(3 * self.size, self.search_distance / 2))
        gap = np.abs(pairs.distances())
        opposed = np.square(pairs.source - pairs.target).sum(axis=1) - gap**2 < (0.8 * self.size) ** 2
        side = self.side[paired]
        counts = (np.bincount(side[which], minlength=3) for which in (opposed & (gap < self.closeness), opposed))
        return Placement(matrix, *counts, iterations=iterations)

    def improve(self, placement: Placement) -> tuple[Placement, list[Placement]]:
        """Slide along each axis to any place that fits clearly better. Also returns those that fit about as well."""
        equals: list[Placement] = []
        for _ in range(4):
            equals = []
            rivals = [(axis, rival) for axis in range(3) for rival in self._rivals(placement, axis)]
            for axis, rival in sorted(rivals, key=lambda entry: -entry[1].agrees.sum()):
                gain = rival.agrees[axis] / max(placement.agrees[axis], 1)
                cleaner = rival.share(axis) - placement.share(axis)
                if rival.agrees.sum() > placement.agrees.sum() and (gain > 1.6 or (gain > 1.1 and cleaner > 0.05)):
                    placement = rival
                    break
                if gain > 0.8 and cleaner > -0.1 and rival.agrees.sum() > 0.8 * placement.agrees.sum():
                    equals.append(rival)
            else:
                break
        return placement, equals

    def check(self, placement: Placement) -> None:
        """Refuse a place where the ground fits, say, but the walls that face one way mostly stand apart."""
        for axis in range(3):
            if placement.opposed[axis] >= _FEWEST_OPPOSED and placement.share(axis) < _LEAST_SHARE:
                raise FitError(
                    f"The fit failed: at the best place found, only {placement.share(axis):.0%} of the surfaces that "
                    "face one way coincide. The clouds may show different places, or start too far apart. "
                    "Give an initial matrix, or a larger search distance."
                )

    def _rivals(self, placement: Placement, axis: int) -> list[Placement]:
        """Let each patch vote for the slides that would put it on a target patch, and try the best of them."""
        along, across = self.axes[axis], np.delete(self.axes, axis, axis=0)
        points, normals = self._move(placement.matrix, self.side == axis)
        walls = np.flatnonzero(np.abs(self.target.normal @ along) > 0.5)
        if not len(walls) or not len(points):
            return []
        search = TreeSearch(self.target.centre[walls] @ across.T)
        found = search.nearest(points @ across.T, 0.7 * self.size, count=24)[1]
        voter, partner = np.nonzero(found >= 0)[0], walls[found[found >= 0]]
        normal = self.target.normal[partner]
        slide = np.einsum("ij,ij->i", self.target.centre[partner] - points[voter], normal) / (normal @ along)
        reach = _RIVAL_REACH * self.search_distance
        valid = (np.abs(np.einsum("ij,ij->i", normal, normals[voter])) > 0.95) & (np.abs(slide) < reach)
        middle = int(reach / self.closeness) + 3
        ballots = np.zeros((2 * middle + 1, len(points)), bool)
        for spread in (-1, 0, 1):
            ballots[np.rint(slide[valid] / self.closeness).astype(int) + middle + spread, voter[valid]] = True
        votes, rivals = ballots.sum(axis=1), []
        enough, peak = max(0.7 * votes[middle], 6), middle
        for _ in range(3):
            votes[max(peak - 3, 0) : peak + 4] = 0
            peak = int(np.argmax(votes - 1e-3 * np.abs(np.arange(len(votes)) - middle) / middle))
            if votes[peak] < enough:
                break
            try:
                rival = self.settle(
                    translation(along * (peak - middle) * self.closeness) @ placement.matrix, 4 * self.closeness
                )
            except FitError:
                continue
            if separation(rival.matrix, placement.matrix, self.probes) > 3 * self.closeness:
                rivals.append(rival)
        return rivals

    def _move(self, matrix: Floats, chosen: Mask | slice = slice(None)) -> tuple[Floats, Floats]:
        return transform(matrix, self.probes[chosen]), self.normals[chosen] @ matrix[:3, :3].T

    def _features(self, points: Floats, normals: Floats) -> Floats:
        return np.hstack([points, self._facing_weight * np.abs(normals @ self.axes.T)])

    def _pair(self, matrix: Floats, reach: float) -> tuple[Pairs, Mask]:
        points, normals = self._move(matrix)
        index = self._search.nearest(self._features(points, normals), reach)[1]
        paired = (index >= 0) & (np.abs(np.einsum("ij,ij->i", normals, self.target.normal[index])) > 0.9)
        return Pairs(points[paired], self.target.centre[index[paired]], self.target.normal[index[paired]]), paired
