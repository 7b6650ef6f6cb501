"""Which pairs of many scans to search, so that the searches grow only with the number of scans."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from itertools import combinations

import numpy as np

from scanweld.align.anywhere.assembly import Assembler, Pair
from scanweld.align.anywhere.choice import Choice, choose, is_refuted
from scanweld.align.anywhere.locate import FEWEST_FACES
from scanweld.align.anywhere.plan import Plan
from scanweld.align.anywhere.search import LEVELLED, QUICK, TIPPED, find_places, likeness
from scanweld.align.anywhere.sketch import Sketch
from scanweld.arrays import Floats, Ints
from scanweld.parallel import ordered_map
from scanweld.progress import Tracker

_LOOP_PARTNERS = 2  # each scan is searched against so many whatever their group, so that the pairs form loops
_MORE_ROUNDS = 6  # then each scan outside the largest group gets one more partner in each
_THOROUGH_ROUNDS = 2  # then each group that is still apart gets one search over all headings and tilts in each


class PartnerSearch:
    """Holds the `choices` of the pairs that were searched, and the `assembly` that follows from them."""

    def __init__(self, sketches: Sequence[Sketch], tracker: Tracker) -> None:
        self._plans = {n: Plan(one, one.up) for n, one in enumerate(sketches) if len(one.faces) >= FEWEST_FACES}
        self._alike = _likenesses(self._plans, len(sketches), tracker)
        self._thorough: set[Pair] = set()
        self.choices: dict[Pair, Choice] = {}
        self.assembler = Assembler(sketches, tracker)
        self.assembly = self.assembler.assemble({})

    def run(self, tracker: Tracker) -> None:
        each = np.arange(len(self._alike))
        self._search(_best_partners(self._alike, each, _LOOP_PARTNERS), QUICK, tracker.part("", 0, 0.5))
        # Scans are mostly listed as they were taken. That is only a hint, for those that their likeness did not join.
        left = self._open_pairs(self.choices)
        in_order = {(n, n + 1) for n in range(len(each) - 1) if np.isfinite([left[n, n + 1], left[n + 1, n]]).any()}
        self._search(in_order, QUICK, tracker.part("", 0.5, 0.6))
        for low in np.arange(_MORE_ROUNDS) / _MORE_ROUNDS:
            part = tracker.part("", 0.6, 0.85).part("", low, low + 1 / _MORE_ROUNDS)
            self._search(_best_partners(self._open_pairs(self.choices), each, 1), QUICK, part)
        for (first, second), choice in self.choices.items():
            self._alike[[first, second], [second, first]] += choice.is_sure  # these get the first turns
        for low in np.arange(_THOROUGH_ROUNDS) / _THOROUGH_ROUNDS:
            pairs = _best_partners(self._open_pairs(self._thorough), self.assembly.group, 1)
            self._thorough |= pairs
            self._search(pairs, TIPPED, tracker.part("", 0.85, 1).part("", low, low + 1 / _THOROUGH_ROUNDS))

    def _open_pairs(self, done: Iterable[Pair]) -> Floats:
        """For each scan outside the largest group, its likeness to those of other groups, unless the pair is `done`."""
        group = self.assembly.group
        is_closed = (group[:, None] == group) | (group == np.bincount(group).argmax())[:, None]
        for first, second in done:
            is_closed[first, second] = is_closed[second, first] = True
        return np.where(is_closed, -np.inf, self._alike)

    def _search(self, pairs: set[Pair], depth: int, tracker: Tracker) -> None:
        members = np.bincount(self.assembly.group)[self.assembly.group]

        def search(pair: Pair) -> Choice:
            deepest = TIPPED if members[list(pair)].min() == 1 else LEVELLED  # a whole group is hardly ever tipped
            target, source = (self._plans[scan] for scan in pair)
            return choose(find_places(source, target, Tracker(lambda *_: tracker.check()), depth=min(depth, deepest)))

        if ordered := sorted(pairs):
            self.choices.update(zip(tracker.over(ordered), ordered_map(search, ordered, tracker), strict=True))
            self.assembly = self.assembler.assemble(self._trusted())

    def _trusted(self) -> dict[Pair, Choice]:
        """A choice that is not final stays sure only after a thorough search, and with the conflict usual here."""
        sure = {pair: choice for pair, choice in self.choices.items() if choice.is_sure}
        final = sorted((c.places[0].evidence for c in sure.values() if c.is_final), key=lambda fit: fit.conflict)
        trusted = dict(self.choices)
        for pair, choice in sure.items():
            is_unusual = bool(final) and is_refuted(choice.places[0].evidence, final[len(final) // 2])
            if not choice.is_final and (is_unusual or pair not in self._thorough):
                trusted[pair] = Choice(choice.places)
        return trusted


def _likenesses(plans: dict[int, Plan], count: int, tracker: Tracker) -> Floats:
    """Scaled by each scan's likeness to itself, or a large scan would be everybody's best partner."""
    own = {number: max(likeness(plan, plan), 1e-9) for number, plan in plans.items()}
    alike = np.full((count, count), -np.inf)
    for first, second in tracker.over(list(combinations(plans, 2))):
        scale = np.sqrt(own[first] * own[second])
        alike[first, second] = alike[second, first] = likeness(plans[first], plans[second]) / scale
    return alike


def _best_partners(alike: Floats, owners: Ints, most: int) -> set[Pair]:
    """The `most` likest pairs of each owner of rows."""
    pairs = set()
    for owner in np.unique(owners):
        rows = np.flatnonzero(owners == owner)
        best = np.argsort(-alike[rows].ravel(), kind="stable")[:most]
        for row, column in zip(*np.divmod(best, len(alike)), strict=True):
            if np.isfinite(alike[rows[row], column]):
                pairs.add((int(min(rows[row], column)), int(max(rows[row], column))))
    return pairs
