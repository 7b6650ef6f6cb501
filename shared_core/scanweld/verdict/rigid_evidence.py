"""The distances between rigid scans before and after they are moved, measured afresh and apart from the fit."""

from __future__ import annotations

import io
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from scanweld import words
from scanweld.arrays import Floats
from scanweld.compare.distances import Samples, array_blocks, measure_distances
from scanweld.compare.sections import Place, Section, cut_sections, join_cuts, worst_places
from scanweld.compare.statistics import Groups, is_level
from scanweld.geometry.rigid import transform
from scanweld.geometry.sampling import sample
from scanweld.progress import Tracker
from scanweld.settings.compare import CompareSettings

_TOTAL_POINTS, _FEWEST_PER_SCAN = 800_000, 50_000
_SAMPLES = 60_000
_OVERLAP = 1.0  # metres: surfaces that end up farther apart are not the same one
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
    after = [transform(matrix, points) for matrix, points in zip(placed.values(), before, strict=True)]
    moved = max(np.nanmax(np.linalg.norm(new - old, axis=1)) for old, new in zip(before, after, strict=True))

    late = _measure(after, _OVERLAP, tracker.part("", 0, 0.45))
    late = late[late.flat]
    early = _measure(before, float(np.clip(1.2 * moved, _OVERLAP, 5.0)), tracker.part("", 0.45, 0.9))
    earlier = np.full(sum(map(len, before)), np.nan)
    earlier[early.index] = early.distance
    evidence = RigidEvidence(late.position, late.normal, earlier[late.index], late.distance)

    places = evidence.worst_places()
    cuts = [
        cut_sections(places, old, new, np.full(len(old), number))
        for number, old, new in tracker.over(list(zip(placed, before, after, strict=True)))
    ]
    return evidence, join_cuts(places, cuts)


def _measure(clouds: Sequence[Floats], max_distance: float, tracker: Tracker) -> Samples:
    """Each scan is given a time of its own, and so is measured as a pass would be."""
    settings = CompareSettings(max_distance=max_distance, pass_gap=0.5)
    blocks = [
        block for number, cloud in enumerate(clouds) for block in array_blocks(cloud, np.full(len(cloud), number))
    ]
    return measure_distances(blocks, None, settings, (io.BytesIO(), io.BytesIO()), None, tracker, _SAMPLES)
