"""Placing many scans with no order given: the groups that they form, and what a user must know of them."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from scanweld import words
from scanweld.align.anywhere.assembly import Pair
from scanweld.align.anywhere.choice import is_clash, is_held
from scanweld.align.anywhere.locate import Location
from scanweld.align.anywhere.partners import PartnerSearch
from scanweld.align.anywhere.sketch import Sketch, common_size
from scanweld.arrays import Floats, Ints
from scanweld.geometry.rigid import invert, translation
from scanweld.progress import Tracker

_MOST_NAMED = 6  # pairs with one kind of finding


@dataclass(frozen=True, eq=False)
class Grouping:
    """`matrices` take each scan to where the first of its `group` starts. A group has that scan's number.

    `links` are the pairs of the first group that overlap, with matrices between the scans as they were given.
    `joints` are the pairs that placed the scans. `contradicted` pairs fit each other, but not where the other scans put
    them. `clashes` see through each other there. `ambiguous` ones fit in several places, and are in different groups.
    """

    matrices: Sequence[Floats]
    group: Ints
    links: dict[Pair, Location]
    joints: list[Pair]
    contradicted: list[Pair]
    clashes: list[Pair]
    ambiguous: list[Pair]
    searches: int

    def others(self) -> list[list[int]]:
        """The members of each group but the first scan's."""
        return [np.flatnonzero(self.group == number).tolist() for number in np.unique(self.group)[1:]]

    def findings(self, names: Sequence[str]) -> list[str]:
        """What a user must know: which scans have no place, and why."""
        lines = []
        for members in self.others():
            listed = words.listed([names[number] for number in members], len(members))
            if len(members) > 1:
                lines.append(
                    f"{listed} form a separate group: they fit each other, but not {names[0]}'s group, and have no "
                    "matrices. Add a scan between the groups, or align this one on its own."
                )
            else:
                lines.append(f"No sure place was found for {listed}. It has no matrix. Add a scan that ties it in.")
        lines += [
            f"{names[second]} fits {names[first]} in several places, as the scene repeats itself or is symmetric. "
            "Align the two alone to get the candidates."
            for first, second in self.ambiguous[:_MOST_NAMED]
        ]
        joints = [(f"{names[a]} and {names[b]}", self.links[a, b]) for a, b in self.joints if (a, b) in self.links]
        lines += [doubt for clouds, link in joints for doubt in link.doubts(clouds)][:_MOST_NAMED]
        lines += [
            f"{names[first]} and {names[second]} also fit in a place that the other scans contradict. "
            "That fit was left out. Check both."
            for first, second in self.contradicted[:_MOST_NAMED]
        ]
        lines += [
            f"As placed, {names[first]} and {names[second]} see through much of each other. The scene has changed, or "
            "one lies in a place that only looks alike. Check both."
            for first, second in self.clashes[:_MOST_NAMED]
        ]
        return lines


def group_scans(scans: Sequence[Floats], starts: Sequence[Floats], tracker: Tracker) -> Grouping:
    """The matrices include the `starts`, which are applied first."""
    size, count = common_size(scans), len(scans)
    sketching = tracker.part("Looking at each scan", 0, 0.1)
    sketches = [Sketch(scans[number], size, starts[number]) for number in sketching.over(range(count))]
    search = PartnerSearch(sketches, tracker.part("Comparing scans", 0.1, 0.25))
    search.run(tracker.part("Searching pairs", 0.25, 1))

    assembly, group = search.assembly, search.assembly.group
    into = [translation(-sketch.centre) @ start for sketch, start in zip(sketches, starts, strict=True)]
    matrices = [
        translation(sketches[first].centre) @ invert(assembly.poses[first]) @ assembly.poses[n] @ into[n]
        for n, first in enumerate(group)
    ]
    links, clashes = {}, []
    for (a, b), place in search.assembler.neighbours(assembly, np.flatnonzero(group == 0).tolist()).items():
        if (held := is_held(place.evidence)) or (a, b) in assembly.joints:
            links[a, b] = Location(invert(into[a]) @ place.matrix @ into[b], size, held, place.evidence)
        elif is_clash(place.evidence):
            clashes.append((a, b))
    ambiguous = [(a, b) for (a, b), choice in search.choices.items() if choice.is_ambiguous and group[a] != group[b]]
    searches = len(search.choices)
    return Grouping(matrices, group, links, assembly.joints, assembly.contradicted, clashes, ambiguous, searches)
