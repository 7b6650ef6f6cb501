"""Placing many scans with no order given: search the likeliest pairs, and join scans into groups by what they show."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import combinations

import numpy as np

from scanweld import words
from scanweld.align.anywhere.assembly import Assembler, Assembly, Pair
from scanweld.align.anywhere.locate import FEWEST_FACES
from scanweld.align.anywhere.plan import Plan
from scanweld.align.anywhere.search import Placement, contenders, find_places, likeness
from scanweld.align.anywhere.sketch import Sketch, common_size
from scanweld.arrays import Floats, Ints
from scanweld.geometry.rigid import invert, translation
from scanweld.parallel import ordered_map
from scanweld.progress import Tracker

_LOOP_PARTNERS = 2  # each scan is searched against so many whatever their group, so that the pairs form loops
_MOST_PARTNERS = 8  # and then against those of other groups, so that the work grows only with the number of scans
_MOST_NAMED = 6  # pairs with one kind of finding
_THOROUGH_PARTNERS = 3  # of each group that is still apart from the largest


@dataclass(frozen=True, eq=False)
class Grouping:
    """`matrices` take each scan to where the first of its `group` starts. A group has that scan's number.

    `contradicted` pairs fit each other, but not where the other scans put them. `ambiguous` ones fit in several places,
    and are in different groups.
    """

    matrices: Sequence[Floats]
    group: Ints
    contradicted: list[Pair]
    ambiguous: list[Pair]
    size: float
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
        lines += [
            f"{names[first]} and {names[second]} also fit in a place that the other scans contradict. "
            "That fit was left out. Check both."
            for first, second in self.contradicted[:_MOST_NAMED]
        ]
        return lines


def group_scans(scans: Sequence[Floats], starts: Sequence[Floats], tracker: Tracker) -> Grouping:
    """The matrices include the `starts`, which are applied first."""
    size, count = common_size(scans), len(scans)
    sketching = tracker.part("Looking at each scan", 0, 0.1)
    sketches = [Sketch(scans[number], size, starts[number]) for number in sketching.over(range(count))]
    plans = {n: Plan(sketch, sketch.up) for n, sketch in enumerate(sketches) if len(sketch.faces) >= FEWEST_FACES}
    alike = _likenesses(plans, count, tracker.part("Comparing scans", 0.1, 0.25))
    assembler, searched = Assembler(sketches, tracker), {}
    assembly = assembler.assemble({})
    searching = tracker.part("Searching pairs", 0.25, 1)

    def search(pairs: set[Pair], thorough: bool, part: Tracker) -> Assembly:
        def one(pair: Pair) -> list[Placement]:
            quiet = Tracker(lambda *_: part.check())
            return contenders(find_places(plans[pair[1]], plans[pair[0]], quiet, thorough=thorough))

        ordered = sorted(pairs)
        for pair, places in zip(part.over(ordered), ordered_map(one, ordered, part), strict=True):
            searched[pair] = places
        return assembler.assemble(searched)

    for rank in range(_LOOP_PARTNERS, _MOST_PARTNERS + 1):
        untried = np.where(assembly.group[:, None] == assembly.group, -np.inf, alike)
        for first, second in searched:
            untried[first, second] = untried[second, first] = -np.inf
        is_first = rank == _LOOP_PARTNERS
        if pairs := _best_partners(untried, np.arange(count), _LOOP_PARTNERS if is_first else 1):
            assembly = search(pairs, False, searching.part("", 0 if is_first else 1 - 1 / (rank - 1), 1 - 1 / rank))
    apart = np.where(assembly.group[:, None] == assembly.group, -np.inf, alike)
    apart[assembly.group == np.bincount(assembly.group).argmax()] = -np.inf
    if pairs := _best_partners(apart, assembly.group, _THOROUGH_PARTNERS):
        assembly = search(pairs, True, searching.part("", 1 - 1 / _MOST_PARTNERS, 1))

    group, poses = assembly.group, assembly.poses
    matrices = [
        translation(sketches[first].centre)
        @ invert(poses[first])
        @ poses[n]
        @ translation(-sketches[n].centre)
        @ starts[n]
        for n, first in enumerate(group)
    ]
    ambiguous = [pair for pair, places in searched.items() if len(places) > 1 and group[pair[0]] != group[pair[1]]]
    return Grouping(matrices, group, assembly.contradicted, ambiguous, size, len(searched))


def _likenesses(plans: dict[int, Plan], count: int, tracker: Tracker) -> Floats:
    """Scaled by each scan's likeness to itself, or a large scan would be everybody's best partner."""
    own = {number: max(likeness(plan, plan), 1e-9) for number, plan in plans.items()}
    alike = np.full((count, count), -np.inf)
    for first, second in tracker.over(list(combinations(plans, 2))):
        alike[first, second] = alike[second, first] = likeness(plans[first], plans[second]) / np.sqrt(
            own[first] * own[second]
        )
    return alike


def _best_partners(alike: Floats, owners: Ints, most: int) -> set[Pair]:
    """The `most` likest pairs of each owner of rows."""
    pairs = set()
    for owner in np.unique(owners):
        rows = np.flatnonzero(owners == owner)
        for row, column in zip(
            *np.divmod(np.argsort(-alike[rows].ravel(), kind="stable")[:most], len(alike)), strict=True
        ):
            if np.isfinite(alike[rows[row], column]):
                pairs.add((int(min(rows[row], column)), int(max(rows[row], column))))
    return pairs
