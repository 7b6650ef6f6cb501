"""Find pairs of patches that show one surface at different moments."""

from __future__ import annotations

from concurrent.futures import Executor
from dataclasses import dataclass

import numpy as np
from scipy.spatial import cKDTree

from scanweld.adjust.matching.surfaces import Surfaces, scramble
from scanweld.adjust.model.corrections import Corrections
from scanweld.adjust.model.passes import REFERENCE
from scanweld.adjust.patches.planes import POLE, ROOFLINE
from scanweld.arrays import Floats, Ints, Mask
from scanweld.geometry.voxels import cell_keys, group_keys
from scanweld.parallel import ordered_map
from scanweld.progress import SILENT, Tracker

_REGION_PATCHES = 60_000
_CELL = 24.0  # metres; the passes that have patches in one cell are each other's partners
_PARTNERS = 2  # passes before and after: matching all with all would grow with the square of their number
_OWN_SHARE = 0.25  # of the patches search their own pass, which steadies a spinning scanner
_NEIGHBOURS = 4  # for each partner in a patch's own pass: those nearest in time say the least
_HALF_SIDE = 1.7  # standard deviations from a square patch's centre to its edge
_LEAST_TILT, _MOST_TILT = 0.1, 0.5  # radians by which two views of one surface may differ
_DRIFT_TILT = 0.25  # radians that drift adds to it, per metre of reach up to one
_LINE_TILT = 1.0  # radians: a scan line's normal is only a guess
_TILT_SIGMAS = 3.0
_SURELY_UP = 0.8  # a normal's upward part, beyond which a patch was seen from above
_APART = 1e4  # the search's last coordinate keeps passes this far apart


@dataclass(frozen=True)
class Search:
    """`reach` is how far a surface may be off. Patches of one pass pair up if they are `separation` apart in time."""

    reach: float
    separation: float
    within_passes: bool = True
    own_partners: int = 1

    @property
    def own_neighbours(self) -> int:
        return self.own_partners * _NEIGHBOURS


def find_matches(
    surfaces: Surfaces,
    asks: Mask,
    corrections: Corrections,
    search: Search,
    tracker: Tracker = SILENT,
    executor: Executor | None = None,
) -> tuple[Ints, Ints]:
    """The indices of pairs: at most one partner for each patch that `asks`."""
    # The shift alone places a patch well enough to choose its region.
    plan = surfaces.centre[:, :2] + corrections.shift[surfaces.knot, :2] * (surfaces.own_pass != REFERENCE)[:, None]
    regions = _regions(plan, asks, search.reach + 5.0)
    tasks = ((surfaces.select(index), index, inside, corrections, search) for index, inside in regions)
    found = [np.empty((2, 0), np.int64), *ordered_map(_match_region, tasks, tracker, executor)]
    first, second = np.hstack(found)
    return first, second


def _regions(plan: Floats, asks: Mask, margin: float) -> list[tuple[Ints, Mask]]:
    """Halve the map until each part is small. A part has its patches, those around it, and which of them ask."""
    regions: list[tuple[Ints, Mask]] = []
    pending = [(np.arange(len(plan)), asks)]
    while pending:
        index, inside = pending.pop()
        if not inside.any():
            continue
        extent = np.ptp(plan[index[inside][:: len(index) // 20_000 + 1]], axis=0)
        if len(index) <= _REGION_PATCHES or extent.max() < 6 * margin:
            regions.append((index, inside))
            continue
        place = plan[index, extent.argmax()]
        middle = (np.median(place[inside][::16]) + place[inside].min() / 2 + place[inside].max() / 2) / 2
        low, high = place < middle + margin, place >= middle - margin
        pending += [(index[high], (inside & (place >= middle))[high]), (index[low], (inside & (place < middle))[low])]
    return regions


def _match_region(task: tuple[Surfaces, Ints, Mask, Corrections, Search]) -> Ints:
    surfaces, index, asks, corrections, search = task
    centre, normal = surfaces.corrected(corrections)
    centre -= centre[0]
    # Normals are coordinates of the search, or a wall's nearest neighbour would often be the ground.
    turning, is_plane = 1.0 + 1.5 * search.reach, ~surfaces.is_scan_line
    place = np.hstack([centre, normal * turning, _APART * surfaces.own_pass[:, None]])
    is_flipped = (
        is_plane & surfaces.two_sided & ((np.abs(normal[:, 2]) < _SURELY_UP) | (surfaces.own_pass == REFERENCE))
    )
    targets = np.r_[np.flatnonzero(is_plane), np.flatnonzero(is_flipped)]
    both_sides = np.vstack([place[is_plane], place[is_flipped] * [1, 1, 1, -1, -1, -1, 1]])
    tree = cKDTree(both_sides, leafsize=24, balanced_tree=False)
    limit = float(np.hypot(search.reach + max(1.5, 3 * float(np.percentile(surfaces.length, 90))), 0.5 * turning))

    asking = np.flatnonzero(asks)
    partner = _choose_partners(centre, surfaces.own_pass, asking, scramble(index[asking] + 1), search.within_passes)
    is_own = partner == surfaces.own_pass[asking]
    first = asking[~is_own]
    _, nearest = tree.query(np.c_[place[first, :6], _APART * partner[~is_own]], distance_upper_bound=limit)
    first, second = first[nearest < tree.n], targets[nearest[nearest < tree.n]]
    if search.within_passes:
        own = asking[is_own]
        _, nearest = tree.query(place[own], search.own_neighbours, distance_upper_bound=limit)
        others = np.append(targets, -1)[nearest]
        lapse = np.where(others < 0, -1, _lapse(surfaces, own[:, None], others, search))
        latest = np.argsort(lapse, axis=1, kind="stable")[:, -search.own_partners :]
        row, column = np.nonzero(np.take_along_axis(lapse, latest, axis=1) >= search.separation)
        first, second = np.r_[first, own[row]], np.r_[second, others[row, latest[row, column]]]
    is_apart = _lapse(surfaces, first, second, search) >= search.separation
    is_apart |= surfaces.own_pass[second] == REFERENCE
    keep = is_apart & _are_alike(surfaces, centre, normal, first, second, search.reach)
    return index[np.array([first[keep], second[keep]])]


def _lapse(surfaces: Surfaces, first: Ints, second: Ints, search: Search) -> Floats:
    """The time between two patches. Two scanners are apart even at one moment, for they have their own calibration."""
    lapse = np.abs(surfaces.time[first] - surfaces.time[second])
    return lapse + search.separation * (surfaces.scanner[first] != surfaces.scanner[second])


def _choose_partners(centre: Floats, own_pass: Ints, asking: Ints, luck: Floats, within_passes: bool) -> Ints:
    """For each asking patch, a pass to search, with odds by the patches that it has nearby. Alone, its own."""
    cell = cell_keys(np.floor(centre[:, :2] / _CELL).astype(np.int64))
    order, starts = group_keys(cell_keys(np.c_[cell, own_pass]))
    visit_cell, visit_pass, ends = cell[order[starts]], own_pass[order[starts]], np.r_[starts[1:], len(order)]
    visit = np.empty(len(order), np.int64)
    visit[order] = np.repeat(np.arange(len(starts)), ends - starts)
    visit = visit[asking]
    cell_first = np.searchsorted(visit_cell, visit_cell)[visit]
    cell_last = np.searchsorted(visit_cell, visit_cell, side="right")[visit] - 1
    low, high = starts[np.maximum(visit - _PARTNERS, cell_first)], ends[np.minimum(visit + _PARTNERS, cell_last)]
    own_count = ends[visit] - starts[visit]
    others = high - low - own_count
    pick = low + (luck * others).astype(np.int64)
    pick += np.where(pick >= starts[visit], own_count, 0)
    partner = np.where(others > 0, own_pass[order[np.minimum(pick, len(order) - 1)]], own_pass[asking])
    dice = luck * 4096 % 1
    partner[(visit_pass[cell_first] == REFERENCE) & (dice > 0.5)] = REFERENCE
    return np.where(within_passes & (dice < _OWN_SHARE), own_pass[asking], partner)


def _are_alike(surfaces: Surfaces, centre: Floats, normal: Floats, first: Ints, second: Ints, reach: float) -> Mask:
    """Whether the two patches are parallel and, but for the drift that may remain, overlap."""
    noise = np.sqrt(surfaces.tilt_error[first] + surfaces.tilt_error[second])
    tilt = _LEAST_TILT + _DRIFT_TILT * min(1.0, reach) + _TILT_SIGMAS * noise
    facing = np.einsum("ij,ij->i", normal[first], normal[second])
    is_parallel = np.abs(facing) > np.cos(
        np.where(surfaces.is_scan_line[first], _LINE_TILT, np.minimum(tilt, _MOST_TILT))
    )
    offset = centre[first] - centre[second]
    height = np.einsum("ij,ij->i", offset, normal[second])
    aside = np.sqrt(np.maximum(np.einsum("ij,ij->i", offset, offset) - height**2, 0))
    size = surfaces.length[first] + surfaces.length[second]
    # Poles and rooflines are no planes: they pair only with their own kind, in another pass.
    is_line = np.isin(surfaces.kind[first], (POLE, ROOFLINE)) | np.isin(surfaces.kind[second], (POLE, ROOFLINE))
    is_same_kind = surfaces.kind[first] == surfaces.kind[second]
    is_parallel &= ~is_line | is_same_kind & (surfaces.own_pass[first] != surfaces.own_pass[second])
    is_parallel &= (facing > 0) | surfaces.two_sided[first] | surfaces.two_sided[second] | surfaces.is_scan_line[first]
    return is_parallel & (np.abs(height) < reach) & (aside < _HALF_SIDE * size + reach)
