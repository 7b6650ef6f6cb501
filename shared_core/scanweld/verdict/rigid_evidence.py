"""The distances between rigid scans before and after they are moved, measured afresh and apart from the fit."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import product

import numpy as np

from scanweld import words
from scanweld.arrays import Floats, Ints
from scanweld.compare.sections import Place, Section, cut_sections, join_cuts, worst_places
from scanweld.compare.statistics import Groups, is_level
from scanweld.compare.surface import SEARCH_MARGIN, Distances, Surface, are_alike, is_present
from scanweld.geometry.rigid import transform
from scanweld.geometry.sampling import sample, spread_indices
from scanweld.geometry.voxels import cell_keys, distinct, expand_ranges, one_per_voxel, rank_keys
from scanweld.parallel import ordered_map
from scanweld.progress import Tracker
from scanweld.settings.compare import CompareSettings

_TOTAL_POINTS, _FEWEST_PER_SCAN = 800_000, 50_000
_SAMPLES = 60_000
_OVERLAP = 1.0  # metres: surfaces that end up farther apart are not the same one
_FARTHEST_BEFORE = 5.0  # metres, beyond which the nearest surface says nothing about the start
_MOST_PARTNERS = 6  # scans tried for each sample, which bounds the work
_FEWEST_IN_GROUP = 30
_BEARINGS = ("east or west", "north-east or south-west", "north or south", "north-west or south-east")


@dataclass(frozen=True, eq=False)
class RigidEvidence:
    """Samples of flat surfaces that two scans share, where they end up. `before` is NaN if they lay far apart."""

    position: Floats
    normal: Floats
    before: Floats
    after: Floats

    def doubts(self, tolerance: float) -> Iterator[str]:
        """Walls are judged by their bearing, since one median would hide a slide along the commonest."""
        if len(self.after) < _FEWEST_IN_GROUP:
            yield "The scans share too few flat surfaces to check the result."
            return
        bearing = np.rint(np.arctan2(self.normal[:, 1], self.normal[:, 0]) / (np.pi / 4)).astype(int) % 4
        facing = np.where(is_level(self.normal), -1, bearing)
        groups = Groups(facing)
        # Changed cars can be most of the steep surfaces of one bearing, but a misplaced scan moves them all.
        rows = groups.ranked(self.after, np.where(facing[groups.first] < 0, 0.5, 0.25))
        for row in rows[(groups.counts >= _FEWEST_IN_GROUP) & (np.abs(self.after[rows]) > tolerance)]:
            which = "level surfaces" if facing[row] < 0 else f"surfaces that face {_BEARINGS[facing[row]]}"
            yield f"Most {which} still differ by more than {words.distance(abs(self.after[row]))}."

    def worst_places(self) -> list[Place]:
        if not len(self.after):
            return []
        plan = self.position[:, :2] - self.position[:, :2].mean(axis=0)
        variances, directions = np.linalg.eigh(plan.T @ plan / len(plan))
        groups = Groups(*np.floor(plan / max(np.sqrt(variances[1]) / 2, 0.1)).T, is_level(self.normal))
        rankings = []
        for distances in (self.after, self.before):
            typical = groups.ranked(distances, 0.4)[groups.counts >= 3 * _FEWEST_IN_GROUP]
            typical = typical[np.isfinite(distances[typical])]
            rankings.append(typical[np.argsort(-np.abs(distances[typical]), kind="stable")])
        return worst_places(self, rankings[0], rankings[1], lambda _: directions[:, 1])


def examine_scans(
    clouds: Sequence[Floats], matrices: Sequence[Floats | None], tracker: Tracker
) -> tuple[RigidEvidence, list[Section]]:
    """A scan without a matrix is left out. The sections' labels are the scans' places in the list."""
    placed = {number: matrix for number, matrix in enumerate(matrices) if matrix is not None}
    before = [sample(clouds[number], max(_TOTAL_POINTS // len(placed), _FEWEST_PER_SCAN)) for number in placed]
    before = [points[is_present(points)] for points in before]
    after = [transform(matrix, points) for matrix, points in zip(placed.values(), before, strict=True)]
    evidence = _measure(before, after, np.array(list(placed.values())), tracker.part("Measuring distances", 0, 0.9))
    places = evidence.worst_places()
    cuts = [
        cut_sections(places, old, new, np.full(len(old), number))
        for number, old, new in tracker.over(list(zip(placed, before, after, strict=True)))
    ]
    return evidence, join_cuts(places, cuts)


def _measure(before: Sequence[Floats], after: Sequence[Floats], matrices: Floats, tracker: Tracker) -> RigidEvidence:
    """A scan keeps its shape, so its one surface serves for before and after: only the samples are moved."""
    counts = [len(points) for points in after]
    chosen = spread_indices(sum(counts), _SAMPLES)
    old, new, own = np.vstack(before)[chosen], np.vstack(after)[chosen], np.repeat(range(len(counts)), counts)[chosen]
    moved = np.linalg.norm(new - old, axis=1).max(initial=0)
    resolution, reach = CompareSettings().resolution, float(np.clip(1.2 * moved, _OVERLAP, _FARTHEST_BEFORE))
    thinned = list(ordered_map(lambda points: points[one_per_voxel(points, resolution)], after, tracker))
    surfaces = [Surface(points, resolution, reach) for points in thinned]

    def distances(points: Floats, scans: Ints) -> Distances:
        """From each point to the surface of its one of `scans`."""
        found = Distances.unknown(len(points))
        jobs = [(surfaces[scan], np.flatnonzero(scans == scan)) for scan in np.unique(scans)]
        list(ordered_map(lambda job: job[0].measure(points, job[1], found), jobs, tracker))
        return found

    partner, late = np.full(len(new), -1), Distances.unknown(len(new))
    for rows, scans in tracker.part("", 0, 0.6).over(_scans_near(new, own, thinned)):
        rows, scans = rows[partner[rows] < 0], scans[partner[rows] < 0]
        found = distances(new[rows], scans)
        met = found.flat & (np.abs(found.value) <= _OVERLAP)
        partner[rows[met]], late.value[rows[met]], late.normal[rows[met]] = (
            scans[met],
            found.value[met],
            found.normal[met],
        )
    # A point counts only if its own scan sees the same surface there, and not, say, a leaf.
    rows = np.flatnonzero(partner >= 0)
    rows = rows[are_alike(late.normal[rows], distances(new[rows], own[rows]).normal)]
    tracker.report(0.8)
    carried = matrices[partner[rows]]
    early = distances(np.einsum("nij,nj->ni", carried[:, :3, :3], old[rows]) + carried[:, :3, 3], partner[rows])
    return RigidEvidence(new[rows], late.normal[rows], early.value, late.value[rows])


def _scans_near(points: Floats, own: Ints, scans: Sequence[Floats]) -> list[tuple[Ints, Ints]]:
    """Rounds of rows of `points`, each with another scan that comes near it.

    The farthest in the list comes first, since the errors of a chain of scans show most between its ends.
    """
    if not len(points):
        return []
    size, around = _OVERLAP + SEARCH_MARGIN, np.array(list(product((-1, 0, 1), repeat=3)))
    cells = [np.floor(scan[one_per_voxel(scan, size)] / size).astype(np.int64) for scan in scans]
    reached = [(filled[:, None] + around).reshape(-1, 3) for filled in cells]
    keys = cell_keys(np.vstack([np.floor(points / size).astype(np.int64), *reached]))
    keys = rank_keys(keys)[1] * len(scans)
    visits = distinct(keys[len(points) :] + np.repeat(range(len(scans)), [len(each) for each in reached]))
    row, visit = expand_ranges(*np.searchsorted(visits, [keys[: len(points)], keys[: len(points)] + len(scans)]))
    other = visits[visit] % len(scans)
    order = np.lexsort((-np.abs(other - own[row]), row))
    order = order[other[order] != own[row[order]]]
    row, other = row[order], other[order]
    rank = np.arange(len(row)) - np.searchsorted(row, row)
    return [(row[rank == turn], other[rank == turn]) for turn in range(_MOST_PARTNERS)]
