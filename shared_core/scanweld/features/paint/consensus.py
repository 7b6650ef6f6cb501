"""Choose among the crossings of a strip, of which repeating dashes give several.

A drift moves all markings nearby alike. So a crossing counts only if most edges around it show the same shift, and if
no other shift that they show as well could be the drift.
"""

from __future__ import annotations

import numpy as np
from scipy.spatial import cKDTree

from scanweld.arrays import Floats, Ints, Mask
from scanweld.features.paint.crossings import Crossings
from scanweld.features.paint.edges import PaintEdges
from scanweld.geometry.vectors import row_dots

NEARBY = 40.0  # metres: three of the longest dashes with their gaps
FEWEST_EDGES = 4
PARALLEL = 0.95  # the cosine between edges that show the same part of a shift
_SIGMAS, _WEAR = 3.0, 0.03  # standard deviations and metres by which two edges may differ
_MOST = 0.6  # of the edges nearby that the other pass shows
_ANYWHERE, _CONVINCING = 3.0, 20.0  # metres within which a false crossing lies; the log of the odds: six sharp edges
_RIVAL = 0.7  # of the best shift's support


def agreed_shifts(
    edges: PaintEdges, crossings: Crossings, pair: Ints, likely: Floats, gradient: float
) -> tuple[Mask, Floats]:
    """Which crossings count, and the size of the shift that each one's neighbours prove.

    `pair` numbers the two passes of each. A drift beyond `likely` metres is believed only if nothing else fits. It
    changes by at most `gradient` metres per metre.
    """
    count, edge = len(crossings), crossings.edge
    if not count:
        return np.empty(0, bool), np.empty(0)
    centre, outward = edges.centre[edge], edges.outward[edge]
    pairs = cKDTree(np.c_[centre, 2 * NEARBY * pair]).query_pairs(NEARBY, output_type="ndarray")
    one, other = np.vstack([pairs, pairs[:, ::-1], np.tile(np.arange(count)[:, None], 2)]).astype(np.int64).T
    cosine = row_dots(outward[one], outward[other])
    is_parallel = np.abs(cosine) > PARALLEL
    one, other, cosine = one[is_parallel], other[is_parallel], cosine[is_parallel]
    theirs, sigma = crossings.offset[other] * np.sign(cosine), crossings.sigma
    room = _SIGMAS * np.hypot(sigma[one], sigma[other]) + _WEAR
    room += gradient * np.linalg.norm(centre[one] - centre[other], axis=1)
    agrees = np.abs(crossings.offset[one] - theirs) < room
    votes = one * len(edges) + edge[other]
    offered, support = (np.bincount(np.unique(cast) // len(edges), minlength=count) for cast in (votes, votes[agrees]))
    weight = agrees / sigma[other] ** 2
    total = np.bincount(one, weight)
    proven = np.maximum(np.abs(np.bincount(one, weight * theirs)) / total - _SIGMAS / np.sqrt(total), 0)

    strip = np.unique(edge * (int(crossings.look.max()) + 1) + crossings.look, return_inverse=True)[1]
    best = np.zeros(strip.max() + 1)
    np.maximum.at(best, strip, support)
    fits = support >= _RIVAL * best[strip]
    is_likely = fits & (np.abs(crossings.offset) < likely)
    fits = np.where(np.bincount(strip, is_likely)[strip] > 0, is_likely, fits)
    is_alone = np.bincount(strip, fits)[strip] == 1
    # Where a neighbour's dash is missing or out of reach, one of two shifts is left, and it may be the wrong one.
    is_alone &= np.bincount(one, agrees & (fits & is_alone)[other], count) >= _MOST * np.bincount(one, agrees, count)
    return fits & is_alone & (support >= np.maximum(FEWEST_EDGES, _MOST * offered)), proven


def is_beyond_chance(sigma: Floats, pair: Ints) -> Mask:
    """Whether the agreed crossings of each one's pair of passes are many or sharp enough. Any texture has a few."""
    chance = np.minimum((_SIGMAS * sigma + _WEAR) / _ANYWHERE, 1)
    return np.bincount(pair, -np.log(chance))[pair] > _CONVINCING
