"""Plain ICP, as in Będkowski et al., "Towards terrestrial 3D data registration improved by parallel programming and
evaluated with geodetic precision". Subsampling and vegetation removal are in `align.icp.prepare`, for every method."""

from __future__ import annotations

from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from scanweld.align.icp.loop import IcpFit, PairProblem, Pairs, iterate, solve_linear, solve_svd
from scanweld.align.icp.result import Residual
from scanweld.arrays import Floats
from scanweld.errors import InputError
from scanweld.geometry.neighbours import TreeSearch
from scanweld.geometry.rigid import transform
from scanweld.geometry.sampling import sample
from scanweld.progress import SILENT, Tracker

if TYPE_CHECKING:
    from scanweld.papers.bedkowski.grid_search import GridSearch

_RADII = (1, 1 / 2, 1 / 4, 1 / 10)  # of the widest
_NORMAL_NEIGHBOURS = 20  # enough to span more than one scan line
_WORTH_COMPILING = 50_000  # points
_WIDEST_RADIUS = 4  # times the median distance between the clouds
_AT_REST = 500  # a step below the radius over this changes hardly a pair


def fit(problem: PairProblem, tracker: Tracker = SILENT) -> IcpFit:
    """Minimise equation 3, with a search radius that shrinks whenever the source has come to rest."""
    settings, target = problem.settings, problem.target
    tree = TreeSearch(target)
    search = choose_search(tree, settings.neighbour_search)
    normals = None
    if settings.icp_metric == "plane":
        normals = tree.local_shape(target, _NORMAL_NEIGHBOURS, tracker.part("", 0, 0.1))[1]
    spacing = float(np.median(tree.nearest(sample(target, 2000), count=5)[0][:, -1]))

    def pair(points: Floats, radius: float) -> Pairs:
        index = search.nearest(points, radius, tracker=tracker)[1]
        found = index >= 0
        return Pairs(points[found], target[index[found]], None if normals is None else normals[index[found]])

    # A radius far beyond the clouds' distance only lets the parts that do not overlap pull on the fit.
    gaps = tree.nearest(sample(problem.source, 2000))[0]
    widest = min(settings.search_distance, _WIDEST_RADIUS * float(np.median(gaps)))
    radii = sorted({max(share * widest, spacing) for share in _RADII}, reverse=True)
    result = IcpFit(np.eye(4), 0, "")
    for stage, radius in enumerate(radii):
        step = iterate(
            lambda matrix, _, radius=radius: pair(transform(matrix, problem.source), radius),  # type: ignore[misc]
            solve=solve_svd if normals is None else solve_linear,
            free=problem.free,
            start=result.matrix,
            max_iterations=settings.max_iterations,
            precision=radius / _AT_REST,
            tracker=tracker.part("", *(0.1 + 0.9 * np.array([stage, stage + 1]) / len(radii))),
        )
        result = replace(step, iterations=result.iterations + step.iterations)
    some = sample(problem.source, 20_000)
    before, after = (pair(transform(matrix, some), radii[0]).rms() for matrix in (np.eye(4), result.matrix))
    return replace(
        result, residuals=(Residual(f"RMS point-to-{settings.icp_metric} distance of ICP's pairs", before, after),)
    )


def choose_search(tree: TreeSearch, choice: str) -> TreeSearch | GridSearch:
    if choice == "tree" or (choice == "auto" and len(tree.points) < _WORTH_COMPILING):
        return tree
    try:
        from scanweld.papers.bedkowski.grid_search import GridSearch

        if choice != "cuda":
            return GridSearch(tree)
        from scanweld.papers.bedkowski.grid_cuda import on_gpu
    except ImportError as error:
        if choice == "auto":
            return tree
        needed = "numba-cuda" if choice == "cuda" else "numba"
        raise InputError(f"The {choice} search needs numba. Install {needed}, or use the tree search.") from error
    return GridSearch(tree, on_gpu())
