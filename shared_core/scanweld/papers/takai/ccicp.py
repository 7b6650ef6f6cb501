"""Classification and combined ICP (CCICP): section 2.4.2 of Takai et al.

Takai, Date, Kanai, Niina, Oda and Ikeda, "Accurate registration of MMS point clouds of urban areas using trajectory".
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from scanweld.align.icp.loop import IcpFit, PairProblem, Pairs, iterate
from scanweld.align.icp.result import Residual
from scanweld.arrays import Floats, Ints, Mask
from scanweld.geometry.losses import cauchy_weights
from scanweld.geometry.neighbours import TreeSearch
from scanweld.geometry.rigid import transform
from scanweld.papers.takai.classification import PLANAR, Classifier, pca_radius
from scanweld.progress import SILENT, Tracker

_FEWEST_SAMPLES = 20_000  # about what 0.5% is of the paper's windows
_NARROWING = 0.75  # of the robust loss's scale, per iteration
_NARROWING_ITERATIONS = 12  # which bring the scale to 3% of its start
_MEDIAN_TO_SIGMA = 1.5  # about, for a normal distribution
_LEAST_SCALE = 1e-4  # metres, which keeps the loss defined for noiseless clouds


def fit(problem: PairProblem, tracker: Tracker = SILENT) -> IcpFit:
    """Steps 3 to 5 repeat on the shared loop. It ends at n_ITR, or once the pairs stand still, and so their error."""
    settings = problem.settings
    matcher = Matcher(problem, tracker.part("", 0, 0.3))

    def match(matrix: Floats, iteration: int) -> Pairs:
        planes, points = matcher.pairs(matrix)
        if settings.ccicp_robust and len(planes):
            noise = _MEDIAN_TO_SIGMA * float(np.median(np.abs(planes.distances())))
            scale = max(settings.ccicp_search_radius / 2 * _NARROWING**iteration, 2 * noise, _LEAST_SCALE)
            planes, points = (replace(p, weight=cauchy_weights(p.distances(), scale)) for p in (planes, points))
        return combine(planes, points)

    result = iterate(
        match,
        free=problem.free,
        max_iterations=settings.ccicp_iterations,
        min_iterations=min(_NARROWING_ITERATIONS, settings.ccicp_iterations) if settings.ccicp_robust else 1,
        precision=3e-4,  # the root of table 5's error threshold
        tracker=tracker.part("", 0.3, 1),
    )
    names = ("RMS of planar pairs, point to plane", "RMS of other pairs, point to point")
    measures = zip(names, matcher.pairs(np.eye(4)), matcher.pairs(result.matrix), strict=True)
    return replace(result, residuals=tuple(Residual(name, old.rms(), new.rms()) for name, old, new in measures))


class Matcher:
    """Steps 1 to 4: selection, classification, matching and rejecting."""

    def __init__(self, problem: PairProblem, tracker: Tracker = SILENT) -> None:
        settings = problem.settings
        radius = settings.ccicp_pca_radius or max(
            pca_radius(cloud, tracker) for cloud in (problem.source, problem.target)
        )
        tracker.report(0.2)
        sample = select(len(problem.source), settings.ccicp_sample)
        self._sample = problem.source[sample]
        self._classes = Classifier(problem.source, radius, tracker)(sample, tracker.part("", 0.2, 0.6))[0]
        self._classify_target = Classifier(problem.target, radius, tracker)
        tracker.report(0.8)
        self._search, self._reach = TreeSearch(problem.target), settings.ccicp_search_radius

    def pairs(self, matrix: Floats) -> tuple[Pairs, Pairs]:
        """The planar pairs V (equation 1), and the other pairs of U (equation 2)."""
        moved = transform(matrix, self._sample)
        nearest = self._search.nearest(moved, self._reach)[1]
        found = nearest >= 0
        classes, normals = self._classify_target(nearest[found])
        pairs = Pairs(moved[found], self._search.points[nearest[found]], normals)
        kept = ~reject(self._classes[found], classes)
        return pairs[kept & (classes == PLANAR)], replace(pairs[kept & (classes != PLANAR)], normal=None)


def select(count: int, percent: float) -> Ints:
    """Step 1: a random sample, the same on every run."""
    size = min(count, max(round(count * percent / 100), _FEWEST_SAMPLES))
    return np.sort(np.random.default_rng(0).choice(count, size, replace=False))


def reject(source_classes: Ints, target_classes: Ints) -> Mask:
    """Step 4: a planar point is paired with none but a planar one."""
    return (source_classes == PLANAR) != (target_classes == PLANAR)


def combine(planes: Pairs, points: Pairs) -> Pairs:
    """Step 5: the rows of equations 4 and 5 in one system, equation 6, which the loop solves by pseudo-inverse."""
    return Pairs.join([planes, points])
