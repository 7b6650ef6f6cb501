"""Plain ICP, as in Będkowski et al., "Towards terrestrial 3D data registration improved by parallel programming"."""

from scanweld.align.loop import Fit, Pairs, Problem, iterate, solve_svd
from scanweld.arrays import Floats
from scanweld.geometry.neighbours import TreeSearch
from scanweld.geometry.rigid import transform
from scanweld.progress import SILENT, Tracker


def fit(problem: Problem, tracker: Tracker = SILENT) -> Fit:
    search = TreeSearch(problem.target)

    def match(matrix: Floats, iteration: int) -> Pairs:
        moved = transform(matrix, problem.source)
        index = search.nearest(moved, max(problem.settings.search_distance * 0.8**iteration, 0.2))[1]
        return Pairs(moved, problem.target[index])[index >= 0]

    return iterate(match, solve=solve_svd, free=problem.free, min_iterations=12, tracker=tracker)
