"""Steady biases along the route, estimated as global unknowns so that they do not pass for drift.

A flaw in the scanner's calibration looks just like a steady stretch, shear, slope, twist or bend of the route.
Millimetres of it, believed at every metre, would add up to metres.
"""

import numpy as np

from scanweld.adjust.matching.coplanarity import Matches, Misfit
from scanweld.adjust.model.corrections import Corrections
from scanweld.adjust.model.passes import REFERENCE
from scanweld.adjust.solver.unknowns import GlobalTerm
from scanweld.arrays import Floats
from scanweld.geometry.rigid import plane_jacobian

_SIGMA = np.repeat([5e-4, 2e-5], 3)  # metres and radians per metre of route: 10 mm between scans 20 m apart

# Two views within one pass differ by the scanners' mountings, and two passes by other things: each has its own set.
ROUTE_BIAS = GlobalTerm("route bias", 2 * len(_SIGMA))


def bias_rows(matches: Matches, misfit: Misfit, corrections: Corrections, knot_axes: Floats) -> Floats:
    """What each bias would do to each match, per standard deviation."""
    first, second = matches.first, matches.second
    axes = knot_axes.take(first.knot, axis=0)
    own, other = (corrections.at(corrections.pivot + corrections.shift, side.time) for side in (first, second))
    ahead = np.einsum("ij,ij->i", own - other, axes[:, 0]) * (second.own_pass != REFERENCE)
    motion = plane_jacobian(misfit.position - (own + other) / 2, misfit.normal).reshape(-1, 2, 3)
    rows = (motion @ axes.transpose(0, 2, 1)).reshape(-1, 6) * ahead[:, None] * _SIGMA
    is_between = matches.between_passes[:, None]
    return np.hstack([rows * is_between, rows * ~is_between])
