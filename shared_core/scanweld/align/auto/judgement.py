"""Whether a fit is in the right place."""

import numpy as np

from scanweld.align.auto.coarse import THIN, CoarseRegistration
from scanweld.align.auto.prepared_pair import Registration
from scanweld.align.icp.degeneracy import ConstrainingPlanes
from scanweld.arrays import Floats
from scanweld.errors import FitError

# Of the parallel surfaces that lie before or behind each other, the share that coincides, on the worst side.
CONVINCING, DOUBTFUL, FAILED = 0.92, 0.75, 0.6
_SLID = 0.85  # the agreement that the other sides need, where one side has too few patches to hold the source
SLIVER = 0.2  # the overlap below which a fit that contradicts a network is more likely to be wrong itself
_REMEDY = (
    "The clouds may show different places, or start too far apart. Give an initial matrix, or a larger search distance."
)
_FAR = 1.4  # search distances: the diagonal, for a start that is off by one along two axes
_HELD = 0.7  # the cosine of 45 degrees between an axis and an unconstrained shift


def is_far(matrix: Floats, search_distance: float) -> bool:
    return bool(np.linalg.norm(matrix[:3, 3]) > _FAR * search_distance)


def judge(found: Registration, coarse: CoarseRegistration) -> float:
    """The share of surfaces that coincide on the worst side. Raises `FitError` if the place cannot be the right one."""
    candidate = coarse.weigh(found.matrix)
    held = np.linalg.norm(found.directions.shifts_and_turns()[0] @ coarse.axes.T, axis=0) > _HELD
    agreement = min(candidate.agreement(np.flatnonzero(~held)), ConstrainingPlanes(found.planes).agreement(coarse.axes))
    # The farther the search went, the more chances a wrong place had to fit by luck. And surfaces that stand apart
    # along a held direction are a moved car only if all else fits.
    suspect = is_far(found.matrix, coarse.search_distance) or candidate.agreement(np.flatnonzero(held)) < FAILED
    # With hardly anything on one side, the source was free to slide until the other two fitted as well as they could.
    thin = candidate.agrees < THIN
    slid = thin.any() and candidate.agreement(np.flatnonzero(~thin)) < _SLID
    if slid or agreement < (CONVINCING if suspect else FAILED):
        share = min(agreement, candidate.agreement())
        raise FitError(f"The fit failed: at best, {share:.0%} of the surfaces that face one way coincide. {_REMEDY}")
    if thin.any() and is_far(found.matrix, coarse.search_distance):
        raise FitError(
            f"The fit failed: the best place lies beyond the search distance, and little supports it. {_REMEDY}"
        )
    if found.directions.unconstrained.size and coarse.unexplained_sides(found.matrix) >= 2:
        raise FitError(f"The fit failed: one surface fits, but nothing that stands on it does. {_REMEDY}")
    return agreement
