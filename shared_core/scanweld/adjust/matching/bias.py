"""Steady biases along the route, estimated as global unknowns so that they do not pass for drift.

A flaw in the scanner's calibration looks just like a steady stretch, shear, slope, twist or bend of the route.
Millimetres of it, believed at every metre, would add up to metres.
"""

import numpy as np

from scanweld.adjust.matching.coplanarity import Matches, Misfit
from scanweld.adjust.solver.unknowns import GlobalTerm
from scanweld.arrays import Floats
from scanweld.geometry.vectors import crossed

_SIGMA = np.array([5e-4, 5e-6], np.float32).repeat(3)  # metres and radians per metre: millimetres over 20 m

# Two views within one pass differ by the scanners' mountings, and two passes by other things: each has its own set.
ROUTE_BIAS = GlobalTerm("route bias", 2 * len(_SIGMA))


def bias_rows(matches: Matches, misfit: Misfit, forward: Floats) -> Floats:
    """(bias, match): the effect of one standard deviation. `forward` has the route's direction at each knot."""
    (cos, sin), (lever, other_lever) = forward.take(matches.first.knot, axis=1), misfit.levers
    ahead = (other_lever[0] - lever[0]) * cos + (other_lever[1] - lever[1]) * sin
    motion = misfit.normal, crossed((lever + other_lever) / 2, misfit.normal)
    rows = np.array([own for x, y, z in motion for own in (x * cos + y * sin, y * cos - x * sin, z)])
    rows *= _SIGMA[:, None] * ahead
    return np.vstack([rows * matches.between_passes, rows * ~matches.between_passes])
