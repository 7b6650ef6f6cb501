"""Joining scans into groups from the places found for their pairs. Every joint must suit all the scans near it."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field

import numpy as np

from scanweld.align.anywhere.evidence import PlaceEvidence, weigh
from scanweld.align.anywhere.matching import settle
from scanweld.align.anywhere.search import Placement
from scanweld.align.anywhere.sketch import Sketch
from scanweld.align.icp.loop import separation
from scanweld.arrays import Floats, Ints
from scanweld.errors import FitError
from scanweld.geometry.rigid import invert
from scanweld.geometry.sampling import sample
from scanweld.progress import Tracker

Pair = tuple[int, int]
"""Two scans' places in the list, the lower first. A pair's matrix takes the second to the first."""

_MOST_WITNESSES = 4  # other pairs of scans across a joint: the nearest
_DRIFT = 3  # voxels that a chain of coarse fits may be off by
_MOST_RETRIALS = 5  # each assembles all scans again


@dataclass(eq=False)
class Assembly:
    """`poses` take each sketch to a frame that its `group` shares. A group has the number of its first scan."""

    poses: list[Floats]
    group: Ints
    contradicted: list[Pair] = field(default_factory=list)
    score: float = 0.0


class Assembler:
    """Remembers the evidence that it has gathered, since it is asked again after each round of searches."""

    def __init__(self, sketches: Sequence[Sketch], tracker: Tracker) -> None:
        self._sketches, self._tracker = sketches, tracker
        self._probes = [sample(sketch.points, 50) for sketch in sketches]
        self._known: dict[Pair, list[Placement]] = {}

    def assemble(self, found: Mapping[Pair, Sequence[Placement]]) -> Assembly:
        """Join the strongest pairs first. A pair that is then contradicted gets its turn to go first instead."""
        order = sorted(
            (pair for pair in found if found[pair]), key=lambda p: (len(found[p]) > 1, -found[p][0].evidence.score)
        )
        best = self._join_in_order(order, found)
        for pair in best.contradicted[:_MOST_RETRIALS]:
            if pair in best.contradicted:
                promoted = [pair, *(other for other in order if other != pair)]
                if (trial := self._join_in_order(promoted, found)).score > best.score:
                    best, order = trial, promoted
        return best

    def _join_in_order(self, order: Sequence[Pair], found: Mapping[Pair, Sequence[Placement]]) -> Assembly:
        count = len(self._sketches)
        assembly = Assembly([np.eye(4) for _ in range(count)], np.arange(count))
        for pair in order:
            if assembly.group[pair[0]] != assembly.group[pair[1]]:
                self._join(assembly, pair, found[pair])
        for pair in order:
            first, second = pair
            placed = invert(assembly.poses[first]) @ assembly.poses[second]
            is_joined = assembly.group[first] == assembly.group[second]
            if held := [place for place in found[pair] if is_joined and self._are_near(place.matrix, placed, second)]:
                assembly.score += held[0].evidence.score
            elif len(found[pair]) == 1:
                assembly.contradicted.append(pair)
        return assembly

    def _join(self, assembly: Assembly, pair: Pair, places: Sequence[Placement]) -> None:
        """Join the pair's groups, if exactly one of its places suits the other scans too."""
        (first, second), poses, group = pair, assembly.poses, assembly.group
        fixed, moving = (np.flatnonzero(group == group[scan]).tolist() for scan in pair)
        options = []
        for place in places:
            move = poses[first] @ place.matrix @ invert(poses[second])
            moved = {scan: move @ poses[scan] for scan in moving}
            others = [
                self._witness((a, b), invert(poses[a]) @ moved[b]) for a, b in self._nearest(fixed, moved, poses, pair)
            ]
            options.append((sum(others, place.evidence), moved))
        options = sorted((option for option in options if option[0].is_sound), key=lambda option: -option[0].score)
        if options and not any(evidence.rivals(options[0][0]) for evidence, _ in options[1:]):
            for scan, pose in options[0][1].items():
                poses[scan] = pose
            group[fixed + moving] = min(fixed + moving)

    def _nearest(self, fixed: list[int], moved: Mapping[int, Floats], poses: list[Floats], but: Pair) -> list[Pair]:
        """The pairs across a joint that lie nearest for their size, so near that one's centre is within the other."""
        gaps = {
            (a, b): np.linalg.norm(poses[a][:3, 3] - pose[:3, 3])
            / max(self._sketches[a].radius, self._sketches[b].radius)
            for a in fixed
            for b, pose in moved.items()
            if (a, b) != but
        }
        return sorted((pair for pair in gaps if gaps[pair] < 1.5), key=lambda pair: gaps[pair])[:_MOST_WITNESSES]

    def _witness(self, pair: Pair, matrix: Floats) -> PlaceEvidence:
        """The evidence of a pair of scans that other pairs have placed."""
        if pair[0] > pair[1]:
            return self._witness(pair[::-1], invert(matrix))
        known = self._known.setdefault(pair, [])
        for place in known:
            if self._are_near(place.matrix, matrix, pair[1], 1):
                return place.evidence
        self._tracker.check()
        target, source = (self._sketches[scan] for scan in pair)
        evidence = weigh(source, target, matrix)
        with suppress(FitError):
            if self._are_near(settled := settle(source, target, matrix, source.size), matrix, pair[1]):
                evidence = max(evidence, weigh(source, target, settled), key=lambda one: one.support - one.conflicts)
        known.append(Placement(matrix, evidence))
        return evidence

    def _are_near(self, first: Floats, second: Floats, scan: int, voxels: float = _DRIFT) -> bool:
        return separation(first, second, self._probes[scan]) < voxels * self._sketches[scan].size
