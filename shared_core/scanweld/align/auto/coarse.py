"""The coarse stage of `auto`: ICP on patches, then a search for places that fit better than the one that it found."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from scanweld.align.auto.peaks import STEPS_APART, pick_peaks
from scanweld.align.icp.loop import NO_OVERLAP, Pairs, iterate, separation
from scanweld.align.icp.patches import ScanPatches, facing, main_axes
from scanweld.arrays import Floats, Ints, Mask
from scanweld.errors import FitError
from scanweld.geometry.losses import cauchy_weights
from scanweld.geometry.neighbours import TreeSearch
from scanweld.geometry.rigid import invert, transform, translation
from scanweld.geometry.sampling import spread_indices
from scanweld.geometry.vectors import row_dots
from scanweld.progress import SILENT, Tracker

THIN = 40  # agreeing patches on one side, below which that side may have met the wrong wall
_PROBES_PER_AXIS = 250  # equal shares, so that a few end walls weigh as much as all the ground
_SHRINK = 0.65  # of the gate per iteration: slow enough for the source to follow
_FEWEST_PATCHES = 10  # that agree on one side, for that side to count as found
_FORGIVEN = 8  # clashes on one side; see `PoseCandidate.agreement`
_RIVAL_REACH = 3  # search distances
_FACING_WEIGHT = 3  # voxels that a right angle between normals costs: more than to the ground from a wall
_FIRST_GATE = 1.5  # search distances, since a turn moves far patches more than the centre
_CLOSE_VOXELS = 0.05  # agreeing patches lie within this, for their curvature, plus their noise
_CLOSE_SIGMAS = 2  # the multiple of that noise
_CENTRES_APART = 1.2  # voxels between the centres of partners on one plane, as the two grids differ
_SPARE_ITERATIONS = 8  # to come to rest once the gate has shrunk
_PRECISION = 0.02  # voxels; the fine stage does the rest
_CLASH_REACH = 3  # voxels, at least, within which a parallel surface counts against a place
_IN_LINE = 0.8  # voxels sideways, within which a patch lies before or behind another
_BEND_FACTOR = 12  # times a small gap: what a bent cloud may miss by elsewhere
_SMALL_GAP = 0.3  # the quantile of the gaps that is still small in a wrong place
_MOST_SLIDES = 4  # one along each axis, and one to confirm
_SURE_GAIN = 1.6  # times the agreeing patches on a side: a rival wins by number alone
_CLEAN_GAIN = 1.1  # a smaller gain wins only with fewer clashes
_CLEANER = 0.05  # by this much of the side's share
_AS_MANY = 0.8  # of the agreeing patches: a rival with so many may be the right place
_AS_CLEAN = 0.1  # of the side's share, which such a rival may lose
_FACES_SLIDE = 0.5  # the cosine of 60 degrees; a flatter patch measures a slide badly
_TUBE = 0.7  # voxels around a patch's way, which reaches a centre on any wall that it crosses
_MOST_PARTNERS = 24  # on that way: several walls, each with a few patches
_PARALLEL = 0.95  # the cosine of 18 degrees, once the turn is known
_ROUGHLY_PARALLEL = 0.9  # the cosine of 26 degrees, while the source may still be turned
_RIVAL_VOTES = 0.7  # of the present place's votes, for a slide to be worth a fit
_FEWEST_VOTES = 6  # fewer come together by chance
_MOST_RIVALS = 3  # along each axis, since each costs a fit
_RIVAL_GATE = 4  # times the closeness, since a vote is right to about one step
_IDLE = 0.9  # of the agreeing patches, which a slide keeps if no slope or bend resists it
_OTHER_PLACE = 3  # times the closeness; a nearer rival has settled back


@dataclass(frozen=True, eq=False)
class PoseCandidate:
    """A candidate matrix and its evidence, counted for the patches that face each of the scene's three axes.

    A patch `agrees` if it coincides with one of the target. `opposed` counts those too, and the broad patches that
    have a broad, parallel one before or behind them. Clutter that merely finds no partner counts for nothing.
    """

    matrix: Floats
    agrees: Ints
    opposed: Ints
    iterations: int = 0

    def share(self, axis: int) -> float:
        return float(self.agrees[axis] / max(self.opposed[axis], 1))

    def agreement(self, axes: Iterable[int] = range(3)) -> float:
        """The least share. In a wrong place the ground fits, say, but many walls that face one way stand apart.

        A few are forgiven: the two sides of an alley, each seen by one cloud only, stand apart in the right place too.
        """
        clashes = np.maximum(self.opposed - self.agrees - _FORGIVEN, 0)
        return float(min((1 - clashes[axis] / max(self.opposed[axis], 1) for axis in axes), default=1))

    def is_complete(self) -> bool:
        return bool(self.agrees.min() >= _FEWEST_PATCHES)

    def score(self) -> float:
        """Higher for a better place. The root makes some support from every side count for more than much from one."""
        return float(sum(np.sqrt(self.agrees[axis]) * self.share(axis) for axis in range(3)))


class CoarseRegistration:
    """Matches patches by place and by the way they face, so that a wall finds a wall and not the nearer ground."""

    def __init__(
        self, source: ScanPatches, target: ScanPatches, search_distance: float, tracker: Tracker = SILENT
    ) -> None:
        self.source, self.target, self.size, self.tracker = source, target, target.size, tracker
        self.search_distance = search_distance
        self.axes = main_axes(target.normal)
        self._facing_weight = _FACING_WEIGHT * self.size
        self._search = TreeSearch(self._features(target.centre, target.normal))
        self.first_gate = _FIRST_GATE * search_distance
        side, chosen = facing(source.normal, self.axes), np.empty(0, np.int64)
        for axis in range(3):
            group = np.flatnonzero(side == axis)
            if len(near := self._near_target(group[spread_indices(len(group), _PROBES_PER_AXIS)])) < _PROBES_PER_AXIS:
                near = self._near_target(group)
            chosen = np.r_[chosen, near[spread_indices(len(near), _PROBES_PER_AXIS)]]
        self.probes, self.normals, self.side = source.centre[chosen], source.normal[chosen], side[chosen]
        self.broad = source.broad[chosen]
        if not len(chosen):
            raise FitError(NO_OVERLAP)
        noise = np.hypot(np.median(source.thickness), np.median(target.thickness))
        self.closeness = float(_CLOSE_VOXELS * self.size + _CLOSE_SIGMAS * noise)

    def settle(self, start: Floats, gate: float) -> PoseCandidate:
        """ICP from `start`, with a gate that shrinks from `gate` to the closeness of agreeing patches."""
        steps = max(int(np.ceil(np.log(2 * self.closeness / gate) / np.log(_SHRINK))), 0)

        def match(matrix: Floats, iteration: int) -> Pairs:
            self.tracker.check()
            limit = max(gate * _SHRINK**iteration, 2 * self.closeness)
            pairs = self._pair(matrix, limit + _CENTRES_APART * self.size)[0]
            return Pairs(pairs.source, pairs.target, pairs.normal, cauchy_weights(pairs.distances(), limit / 3))

        fit = iterate(
            match,
            start=start,
            min_iterations=steps + 1,
            max_iterations=steps + _SPARE_ITERATIONS,
            precision=_PRECISION * self.size,
        )
        return self.weigh(fit.matrix, fit.iterations)

    def weigh(self, matrix: Floats, iterations: int = 0) -> PoseCandidate:
        pairs, index = self._pair(matrix, max(_CLASH_REACH * self.size, self.search_distance / 2))
        paired, gap = index >= 0, np.abs(pairs.distances())
        in_line = np.square(pairs.source - pairs.target).sum(axis=1) - gap**2 < (_IN_LINE * self.size) ** 2
        agrees = in_line & (gap < self.closeness)
        # A cloud that is slightly bent misses everywhere by a little. A wrong one fits here and misses there by a lot.
        bend = min(_BEND_FACTOR * float(np.quantile(gap[in_line], _SMALL_GAP)), self.size / 2) if in_line.any() else 0
        clashes = (
            in_line & (gap > max(2 * self.closeness, bend)) & self.broad[paired] & self.target.broad[index[paired]]
        )
        counts = (np.bincount(self.side[paired][which], minlength=3) for which in (agrees, agrees | clashes))
        return PoseCandidate(matrix, next(counts), next(counts), iterations)

    def improve(self, candidate: PoseCandidate) -> tuple[PoseCandidate, list[PoseCandidate]]:
        """Slide along each axis to any place that fits clearly better. Also returns those that fit about as well."""
        equals: list[PoseCandidate] = []
        for _ in range(_MOST_SLIDES):
            equals = []
            rivals = [(axis, rival) for axis in range(3) for rival in self._rivals(candidate, axis)]
            for axis, rival in sorted(rivals, key=lambda entry: -entry[1].agrees.sum()):
                gain = rival.agrees[axis] / max(candidate.agrees[axis], 1)
                cleaner = rival.share(axis) - candidate.share(axis)
                if rival.agrees.sum() > candidate.agrees.sum() and (
                    gain > _SURE_GAIN or (gain > _CLEAN_GAIN and cleaner > _CLEANER)
                ):
                    candidate = rival
                    break
                if gain > _AS_MANY and cleaner > -_AS_CLEAN and rival.agrees.sum() > _AS_MANY * candidate.agrees.sum():
                    equals.append(rival)
            else:
                break
        return candidate, equals

    def without_idle_slide(self, candidate: PoseCandidate) -> Floats | None:
        """The matrix without its shift along the one axis that no agreeing patch faces, if it fits as well so."""
        if np.count_nonzero(candidate.agrees == 0) != 1:
            return None
        along, centre = self.axes[np.argmin(candidate.agrees)], self.source.centre.mean(axis=0)
        back = translation(along * (along @ (centre - transform(candidate.matrix, centre)))) @ candidate.matrix
        return back if self.weigh(back).agrees.sum() > _IDLE * candidate.agrees.sum() else None

    def unexplained_sides(self, matrix: Floats) -> int:
        """The number of axes that many patches of both clouds face, where the other is too, with hardly one shared."""
        source, target, back = self.source, self.target, invert(matrix)
        near, unshared = [], self.weigh(matrix).agrees < _FEWEST_PATCHES / 2
        for ours, theirs, into, turn in ((source, target, matrix, matrix), (target, source, back, np.eye(4))):
            side = facing(ours.normal @ turn[:3, :3].T, self.axes)
            asked = np.flatnonzero(unshared[side])
            if len(asked) < 3 * _FEWEST_PATCHES:
                return 0
            inside = TreeSearch(theirs.places).nearest(transform(into, ours.centre[asked]), 2 * self.size)[1] >= 0
            near.append(np.bincount(side[asked[inside]], minlength=3))
        return int((np.minimum(*near) >= 3 * _FEWEST_PATCHES).sum())

    def _rivals(self, candidate: PoseCandidate, axis: int) -> list[PoseCandidate]:
        """Let each patch vote for the slides that would put it on a target patch, and try the best of them."""
        along, across = self.axes[axis], np.delete(self.axes, axis, axis=0)
        points, normals = self._move(candidate.matrix, self.side == axis)
        walls = np.flatnonzero(np.abs(self.target.normal @ along) > _FACES_SLIDE)
        if not len(walls) or not len(points):
            return []
        search = TreeSearch(self.target.centre[walls] @ across.T)
        found = search.nearest(points @ across.T, _TUBE * self.size, count=_MOST_PARTNERS)[1]
        voter, partner = np.nonzero(found >= 0)[0], walls[found[found >= 0]]
        normal = self.target.normal[partner]
        slide = row_dots(self.target.centre[partner] - points[voter], normal) / (normal @ along)
        reach = _RIVAL_REACH * self.search_distance
        valid = (np.abs(row_dots(normal, normals[voter])) > _PARALLEL) & (np.abs(slide) < reach)
        middle = int(reach / self.closeness) + 3
        ballots = np.zeros((2 * middle + 1, len(points)), bool)
        for beside in (-1, 0, 1):
            ballots[np.rint(slide[valid] / self.closeness).astype(int) + middle + beside, voter[valid]] = True
        steps, votes, rivals = np.arange(-middle, middle + 1), ballots.sum(axis=1), []
        enough, nearest_first = max(_RIVAL_VOTES * votes[middle], _FEWEST_VOTES), 1e-3 * np.abs(steps) / middle
        votes[np.abs(steps) < STEPS_APART] = 0
        for peak in pick_peaks(
            steps, votes, enough=enough, apart=STEPS_APART, most=_MOST_RIVALS, handicap=nearest_first
        ):
            try:
                rival = self.settle(
                    translation(along * peak * self.closeness) @ candidate.matrix,
                    _RIVAL_GATE * self.closeness,
                )
            except FitError:
                continue
            if separation(rival.matrix, candidate.matrix, self.probes) > _OTHER_PLACE * self.closeness:
                rivals.append(rival)
        return rivals

    def _near_target(self, patches: Ints) -> Ints:
        features = self._features(self.source.centre[patches], self.source.normal[patches])
        return patches[self._search.nearest(features, 2 * self.first_gate + self.size)[1] >= 0]

    def _move(self, matrix: Floats, chosen: Mask | slice = slice(None)) -> tuple[Floats, Floats]:
        return transform(matrix, self.probes[chosen]), self.normals[chosen] @ matrix[:3, :3].T

    def _features(self, points: Floats, normals: Floats) -> Floats:
        return np.hstack([points, self._facing_weight * np.abs(normals @ self.axes.T)])

    def _pair(self, matrix: Floats, reach: float) -> tuple[Pairs, Ints]:
        points, normals = self._move(matrix)
        index = self._search.nearest(self._features(points, normals), reach)[1]
        paired = (index >= 0) & (np.abs(row_dots(normals, self.target.normal[index])) > _ROUGHLY_PARALLEL)
        return Pairs(points[paired], self.target.centre[index[paired]], self.target.normal[index[paired]]), np.where(
            paired, index, -1
        )
