"""What the joint method is given, and what it knows at each step."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from scanweld.adjust.districts.shelf import Kept
from scanweld.adjust.joint.anchoring import Anchoring
from scanweld.adjust.joint.districts import Sieve, SurveySurfaces
from scanweld.adjust.matching.batches import KnotSums, SurveyMatches, add_up, sums_by
from scanweld.adjust.matching.coplanarity import Matches, measure
from scanweld.adjust.matching.search import Search
from scanweld.adjust.matching.weighting import MatchEquations
from scanweld.adjust.model.corrections import Corrections
from scanweld.adjust.prior.drift import Prior
from scanweld.adjust.solver.equations import Equations
from scanweld.adjust.solver.factor import Factor
from scanweld.adjust.solver.observations import Observations, weigh_all
from scanweld.arrays import Floats, Mask
from scanweld.progress import Tracker

WIDEST_REACH = 1.5  # first gates
_MOST_OWN_PARTNERS = 3  # each scan has errors of its own, which several partners average


@dataclass(frozen=True, eq=False)
class JointProblem:
    """`others` are the ties and control. `constrain` applies the user's own settings to a learned prior."""

    surfaces: SurveySurfaces
    others: Sequence[Observations]
    held: Mask
    grids: int
    anchoring: Anchoring
    scan_range: float
    separation: float
    patch_length: float
    first_gate: float
    last_gate: float | None
    constrain: Callable[[Prior], Prior]

    def factor(self, equations: Equations) -> Factor:
        return Factor(equations, self.held, self.surfaces.fine.shelf)

    def match_coarsely(
        self,
        corrections: Corrections,
        reach: float,
        tracker: Tracker,
        *,
        within_passes: bool = True,
        sieve: Sieve | None = None,
    ) -> SurveyMatches:
        search = Search(reach, self.separation, self.patch_length, within_passes)
        return self.surfaces.coarse.match(corrections, search, tracker, sieve)

    def match_finely(self, corrections: Corrections, reach: float, tracker: Tracker) -> SurveyMatches:
        """Among all patches. Those of a sparse cloud, which has several `grids`, also take several partners."""
        search = Search(reach, self.separation, self.patch_length, own_partners=min(self.grids, _MOST_OWN_PARTNERS))
        return self.surfaces.fine.match(corrections, search, tracker)

    def count_agreement(self, corrections: Corrections, slack: float, tracker: Tracker) -> tuple[Floats, Floats]:
        """Per knot and axis, the patches that have a partner in another pass within the widest reach, and those that
        agree with it within `slack` beyond their own error.
        """
        matches = self.match_coarsely(corrections, WIDEST_REACH * self.first_gate, tracker, within_passes=False)
        counts = matches.shelf.map(partial(_agreeing, corrections, slack), matches.batches, tracker)
        offered, agreed = add_up(counts, 2, 3 * len(corrections)).reshape(2, -1, 3)
        return offered, agreed


@dataclass(frozen=True, eq=False)
class Estimate:
    """The state of an adjustment, with the `equations` behind its last step and that step's size at each knot."""

    corrections: Corrections
    prior: Prior
    matches: SurveyMatches
    equations: MatchEquations
    change: Floats

    def observed(self, problem: JointProblem) -> Equations:
        """What all observations say about a further step."""
        return self.equations.at(self.corrections) + weigh_all(problem.others, self.corrections)

    def posterior(self, problem: JointProblem) -> Factor:
        """Of all observations and the prior together."""
        return problem.factor(self.observed(problem) + self.prior.equations(self.corrections.state))


def _agreeing(corrections: Corrections, slack: float, kept: Kept[Matches]) -> KnotSums:
    misfit = measure(matches := kept.load(), corrections)
    agrees = np.abs(misfit.residual) < slack + 3 * np.sqrt(misfit.variance)
    return sums_by(matches.first.group, np.array([np.ones(len(matches)), agrees]))
