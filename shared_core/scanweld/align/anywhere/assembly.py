"""Joining scans into groups from the places found for their pairs. Every joint must suit all the scans near it."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field

import numpy as np
from scipy.spatial.distance import cdist

from scanweld.align.anywhere.choice import NOTABLE, Choice, is_ample, is_held, is_rival, is_sound
from scanweld.align.anywhere.evidence import PlaceEvidence, Placement, weigh
from scanweld.align.anywhere.matching import settle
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
_MOST_NEIGHBOURS = 5  # of each scan, so that the fine fits grow only with the number of scans
_MOST_OPTIONS = 6  # a pair with more places slides or turns freely, and the true one may not be among them
_NEAR = 1.5  # radii between the centres of scans that may overlap
_DRIFT = 3  # voxels that a chain of coarse fits may be off by
_MOST_RETRIALS = 5  # each assembles all scans again


@dataclass(eq=False)
class Assembly:
    """`poses` take each sketch to a frame that its `group` shares. A group has the number of its first scan."""

    poses: list[Floats]
    group: Ints
    joints: list[Pair] = field(default_factory=list)
    contradicted: list[Pair] = field(default_factory=list)
    score: float = 0.0


class Assembler:
    """Remembers the evidence that it has gathered, since it is asked again after each round of searches."""

    def __init__(self, sketches: Sequence[Sketch], tracker: Tracker) -> None:
        self._sketches, self._tracker = sketches, tracker
        self._probes = [sample(sketch.points, 50) for sketch in sketches]
        self._radii = np.array([sketch.radius for sketch in sketches])
        self._known: dict[Pair, list[Placement]] = {}

    def assemble(self, found: Mapping[Pair, Choice]) -> Assembly:
        """Join the surest pairs first. A pair that is then contradicted gets its turn to go first instead."""
        for pair, choice in found.items():
            self._known.setdefault(pair, list(choice.places))
        order = sorted(
            (pair for pair in found if found[pair].places),
            key=lambda pair: (not found[pair].is_sure, -found[pair].places[0].evidence.score),
        )
        best = self._join_in_order(order, found)
        for pair in best.contradicted[:_MOST_RETRIALS]:
            if pair in best.contradicted:
                promoted = [pair, *(other for other in order if other != pair)]
                if (trial := self._join_in_order(promoted, found)).score > best.score:
                    best, order = trial, promoted
        return best

    def neighbours(self, assembly: Assembly, members: Sequence[int]) -> dict[Pair, Placement]:
        """The pairs that joined a group, and each member with its nearest, where they come to rest on each other."""
        pairs = {pair for pair in assembly.joints if pair[0] in members}
        for scan in members if len(members) > 1 else ():
            near = self._nearest([other for other in members if other != scan], {scan: assembly.poses[scan]}, assembly)
            pairs.update((min(pair), max(pair)) for pair in near[:_MOST_NEIGHBOURS])
        poses = assembly.poses
        return {(a, b): self._witness((a, b), invert(poses[a]) @ poses[b]) for a, b in sorted(pairs)}

    def _join_in_order(self, order: Sequence[Pair], found: Mapping[Pair, Choice]) -> Assembly:
        count = len(self._sketches)
        assembly = Assembly([np.eye(4) for _ in range(count)], np.arange(count))
        for pair in order:
            if assembly.group[pair[0]] != assembly.group[pair[1]]:
                self._join(assembly, pair, found[pair])
        for pair in order:
            first, second = pair
            placed = invert(assembly.poses[first]) @ assembly.poses[second]
            held = [place for place in found[pair].places if self._are_near(place.matrix, placed, second)]
            if held and assembly.group[first] == assembly.group[second]:
                assembly.score += np.sqrt(held[0].evidence.score)  # so that many pairs outvote one strong one
            elif found[pair].is_sure:
                assembly.contradicted.append(pair)
        return assembly

    def _join(self, assembly: Assembly, pair: Pair, choice: Choice) -> None:
        """Join the pair's groups, if exactly one of its places suits the other scans too.

        A place that the pair alone is not sure of needs the ample support of those others.
        """
        (first, second), poses, group = pair, assembly.poses, assembly.group
        fixed, moving = (np.flatnonzero(group == group[scan]).tolist() for scan in pair)
        options = []
        for place in choice.places[:_MOST_OPTIONS]:
            move = poses[first] @ place.matrix @ invert(poses[second])
            moved = {scan: move @ poses[scan] for scan in moving}
            near = [other for other in self._nearest(fixed, moved, assembly) if other != pair][:_MOST_WITNESSES]
            others = sum(
                (self._witness((a, b), invert(poses[a]) @ moved[b]).evidence for a, b in near), PlaceEvidence()
            )
            total = others + place.evidence
            if is_sound(total) and total.conflict < place.evidence.conflict + NOTABLE / 2:
                options.append((total, is_held(place.evidence) and is_ample(others) and is_ample(total), moved))
        if not options or len(choice.places) > _MOST_OPTIONS:
            return
        (total, is_attested, moved), *rest = sorted(options, key=lambda option: -option[0].score)
        if choice.is_sure or (is_attested and not any(is_rival(option[0], total) for option in rest)):
            for scan, pose in moved.items():
                poses[scan] = pose
            group[fixed + moving] = min(fixed + moving)
            assembly.joints.append(pair)

    def _nearest(self, fixed: list[int], moved: Mapping[int, Floats], assembly: Assembly) -> list[Pair]:
        """The pairs of a fixed and a moved scan that may overlap, the nearest for their size first."""
        moving = list(moved)
        ours, theirs = np.array([assembly.poses[a][:3, 3] for a in fixed]), np.array([moved[b][:3, 3] for b in moving])
        gaps = cdist(ours, theirs) / np.maximum.outer(self._radii[fixed], self._radii[moving])
        rows, columns = np.unravel_index(np.argsort(gaps, axis=None)[: (gaps < _NEAR).sum()], gaps.shape)
        return [(fixed[row], moving[column]) for row, column in zip(rows, columns, strict=True)]

    def _witness(self, pair: Pair, matrix: Floats) -> Placement:
        """Where a pair of scans that other pairs have placed comes to rest, and its evidence there."""
        if pair[0] > pair[1]:
            place = self._witness(pair[::-1], invert(matrix))
            return Placement(invert(place.matrix), place.evidence)
        known = self._known.setdefault(pair, [])
        for place in known:
            if self._are_near(place.matrix, matrix, pair[1], 1):
                return place
        self._tracker.check()
        target, source = (self._sketches[scan] for scan in pair)
        places = [Placement(matrix, weigh(source, target, matrix))]
        with suppress(FitError):
            if self._are_near(settled := settle(source, target, matrix, source.size), matrix, pair[1]):
                places.append(Placement(settled, weigh(source, target, settled)))
        known.append(max(places, key=lambda place: place.evidence.support - place.evidence.conflicts))
        return known[-1]

    def _are_near(self, first: Floats, second: Floats, scan: int, voxels: float = _DRIFT) -> bool:
        return separation(first, second, self._probes[scan]) < voxels * self._sketches[scan].size
