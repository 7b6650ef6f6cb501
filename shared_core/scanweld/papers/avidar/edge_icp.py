"""Edge-map alignment by 2D ICP: section II-E 2 of Avidar et al."""

import numpy as np

from scanweld.align.icp.loop import IcpFit, PairProblem, Pairs, iterate, solve_svd
from scanweld.arrays import Floats
from scanweld.geometry.neighbours import TreeSearch
from scanweld.geometry.rigid import transform
from scanweld.papers.avidar.edge_maps import EdgeMap, fit_by_edges
from scanweld.progress import SILENT, Tracker
from scanweld.settings.align import DEGREES_OF_FREEDOM

AZIMUTH_ERROR = np.radians(4)  # alpha
LATER_GATE = 7.5  # D_max in pixels: the paper's 2.5 m


def fit(problem: PairProblem, tracker: Tracker = SILENT) -> IcpFit:
    return fit_by_edges(problem, align_maps, tracker)


def first_gate(ranges: Floats, search_distance: float) -> Floats:
    """A wrong heading displaces far edges more. The search distance stands for the paper's viewpoint grid."""
    return 2 * search_distance + 2 * ranges * np.sin(AZIMUTH_ERROR / 2)


def align_maps(source: EdgeMap, target: EdgeMap, problem: PairProblem, tracker: Tracker = SILENT) -> IcpFit:
    edges, search = source.edge_cloud(), TreeSearch(target.edge_cloud())
    first = first_gate(np.linalg.norm(edges, axis=1), problem.settings.search_distance)

    def match(matrix: Floats, iteration: int) -> Pairs:
        moved = transform(matrix, edges)
        distance, index = search.nearest(moved)
        return Pairs(moved, search.points[index])[distance < (LATER_GATE * source.pixel if iteration else first)]

    free = problem.free & DEGREES_OF_FREEDOM["plan"]
    return iterate(match, solve=solve_svd, free=free, max_iterations=problem.settings.max_iterations, tracker=tracker)
