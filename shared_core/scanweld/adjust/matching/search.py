"""Find pairs of patches that show one surface at different moments."""

from __future__ import annotations

from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy.spatial import cKDTree

from scanweld.adjust.matching.partners import Requests
from scanweld.adjust.matching.surfaces import Surfaces
from scanweld.adjust.model.corrections import Corrections
from scanweld.adjust.model.passes import REFERENCE
from scanweld.adjust.patches.planes import POLE, ROOFLINE
from scanweld.arrays import Floats, Ints, Mask
from scanweld.geometry.vectors import dots

_NEIGHBOURS = 4  # for each partner in a patch's own pass: those nearest in time say the least
_HALF_SIDE = 1.7  # standard deviations from a square patch's centre to its edge
_LEAST_TILT, _MOST_TILT = 0.1, 0.5  # radians by which two views of one surface may differ
_DRIFT_TILT = 0.25  # radians that drift adds to it, per metre of reach up to one
_LINE_TILT = 1.0  # radians: a scan line's normal is only a guess
_LINE_REACH = 2.0  # metres: and too rough a guess to guide a wider search
_TILT_SIGMAS = 3.0
_SURELY_UP = 0.8  # a normal's upward part, beyond which a patch was seen from above
_APART = 1e4  # the search's last coordinate keeps passes this far apart


@dataclass(frozen=True)
class Search:
    """`reach` is how far a surface may be off. Patches of one pass pair up if they are `separation` apart in time.

    Few patches are longer than `length`.
    """

    reach: float
    separation: float
    length: float
    within_passes: bool = True
    own_partners: int = 1
    threads: int = 1

    @property
    def radius(self) -> float:
        """Between the centres of two partners, at most."""
        return self.reach + max(1.5, 3 * self.length)


def find_matches(surfaces: Surfaces, requests: Requests, corrections: Corrections, search: Search) -> tuple[Ints, Ints]:
    """The indices of pairs: for each request one partner at most, or `own_partners` in its own pass."""
    asking, own_pass, is_plane = requests.rows, surfaces.own_pass, ~surfaces.is_scan_line
    is_own = (requests.partner == own_pass[asking]) | (requests.may_stay & search.within_passes)
    may_ask = is_plane[asking] | (search.reach <= _LINE_REACH)
    if not (may_ask & (search.within_passes | ~is_own)).any():
        return asking[:0], asking[:0]
    centre, normal = surfaces.corrected(corrections)
    # Normals are coordinates of the search, or a wall's nearest neighbour would often be the ground.
    turning = 1.0 + 1.5 * search.reach
    place = np.vstack([centre, normal * turning, _APART * own_pass]).T.copy()
    is_flipped = is_plane & surfaces.two_sided & ((np.abs(normal[2]) < _SURELY_UP) | surfaces.is_reference)
    targets = np.r_[np.flatnonzero(is_plane), np.flatnonzero(is_flipped)]
    both_sides = place.take(targets, axis=0)
    both_sides[np.count_nonzero(is_plane) :, 3:6] *= -1
    tree = cKDTree(both_sides, leafsize=32, balanced_tree=False, compact_nodes=False)
    query = partial(tree.query, distance_upper_bound=np.hypot(search.radius, 0.5 * turning), workers=search.threads)

    first = asking[may_ask & ~is_own]
    nearest = query(np.c_[place[first, :6], _APART * requests.partner[may_ask & ~is_own]])[1]
    first, second = first[nearest < tree.n], targets[nearest[nearest < tree.n]]
    if search.within_passes:
        own = asking[may_ask & is_own]
        others = np.append(targets, -1)[query(place[own], search.own_partners * _NEIGHBOURS)[1]]
        lapse = np.where(others < 0, -1, _lapse(surfaces, own[:, None], others, search))
        latest = np.argsort(lapse, axis=1, kind="stable")[:, -search.own_partners :]
        row, column = np.nonzero(np.take_along_axis(lapse, latest, axis=1) >= search.separation)
        first, second = np.r_[first, own[row]], np.r_[second, others[row, latest[row, column]]]
    is_apart = (_lapse(surfaces, first, second, search) >= search.separation) | (own_pass[second] == REFERENCE)
    keep = is_apart & _are_alike(surfaces, centre, normal, first, second, search.reach)
    return first[keep], second[keep]


def _lapse(surfaces: Surfaces, first: Ints, second: Ints, search: Search) -> Floats:
    """The time between two patches. Two scanners are apart even at one moment, for they have their own calibration."""
    lapse = np.abs(surfaces.time[first] - surfaces.time[second])
    return lapse + search.separation * (surfaces.scanner[first] != surfaces.scanner[second])


def _are_alike(surfaces: Surfaces, centre: Floats, normal: Floats, first: Ints, second: Ints, reach: float) -> Mask:
    """Whether the two patches are parallel and, but for the drift that may remain, overlap."""
    noise = np.sqrt(surfaces.tilt_error[first] + surfaces.tilt_error[second])
    tilt = _LEAST_TILT + _DRIFT_TILT * min(1.0, reach) + _TILT_SIGMAS * noise
    other_normal = normal.take(second, axis=1)
    facing = dots(normal.take(first, axis=1), other_normal)
    is_parallel = np.abs(facing) > np.cos(
        np.where(surfaces.is_scan_line[first], _LINE_TILT, np.minimum(tilt, _MOST_TILT))
    )
    offset = centre.take(first, axis=1) - centre.take(second, axis=1)
    height = dots(offset, other_normal)
    aside = np.sqrt(np.maximum(dots(offset, offset) - height**2, 0))
    size = surfaces.length[first] + surfaces.length[second]
    # Poles and rooflines are no planes: they pair only with their own kind, in another pass.
    is_thin = (surfaces.kind == POLE) | (surfaces.kind == ROOFLINE)
    is_line = is_thin[first] | is_thin[second]
    is_same_kind = surfaces.kind[first] == surfaces.kind[second]
    is_parallel &= ~is_line | is_same_kind & (surfaces.own_pass[first] != surfaces.own_pass[second])
    is_parallel &= (facing > 0) | surfaces.two_sided[first] | surfaces.two_sided[second] | surfaces.is_scan_line[first]
    return is_parallel & (np.abs(height) < reach) & (aside < _HALF_SIDE * size + reach)
