"""What the joint method is given, and what it knows at each step."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from concurrent.futures import Executor
from dataclasses import dataclass
from functools import cached_property

from scanweld.adjust.joint.anchoring import Anchoring
from scanweld.adjust.matching.coplanarity import Matches
from scanweld.adjust.matching.search import Search, find_matches
from scanweld.adjust.matching.surfaces import Surfaces, above_the_ground, best_in_groups, thin
from scanweld.adjust.matching.weighting import MatchEquations
from scanweld.adjust.model.corrections import Corrections
from scanweld.adjust.patches.planes import ROOFLINE
from scanweld.adjust.prior.drift import Prior
from scanweld.adjust.solver.equations import Equations
from scanweld.adjust.solver.factor import Factor
from scanweld.adjust.solver.observations import Observations, weigh_all
from scanweld.arrays import Floats, Mask
from scanweld.progress import Tracker

_COARSE_VOXEL = 2.0  # metres: one patch in each is enough to find a surface
_COARSE_MATCHES, _FINE_MATCHES = 24, 90  # per knot and axis; more share their errors, and add only time
_SMALL_SURVEY = 400  # knots: a shorter survey can afford as many matches as this one
_MOST_OWN_PARTNERS = 3  # each scan has errors of its own, which several partners average
_LINE_REACH = 2.0  # metres: a scan line's normal is too rough a guess to guide a wider search


@dataclass(frozen=True, eq=False)
class JointProblem:
    """`others` are the ties and control. `constrain` applies the user's own settings to a learned prior."""

    surfaces: Surfaces
    others: Sequence[Observations[Equations]]
    held: Mask
    grids: int
    anchoring: Anchoring
    scan_range: float
    separation: float
    first_gate: float
    last_gate: float | None
    constrain: Callable[[Prior], Prior]
    executor: Executor | None = None

    @cached_property
    def coarse(self) -> tuple[Surfaces, Mask]:
        """A thinned set of patches for wide searches, and those of them that ask for a partner."""
        surfaces = thin(self.surfaces, _COARSE_VOXEL)
        return surfaces, best_in_groups(surfaces, self._quota(_COARSE_MATCHES))

    def match_finely(self, corrections: Corrections, reach: float, tracker: Tracker) -> Matches:
        """Among all patches. Those of a sparse cloud, which has several `grids`, also take several partners."""
        surfaces, is_above = self.surfaces, above_the_ground(self.surfaces)
        asks = best_in_groups(surfaces, self._quota(_FINE_MATCHES) * self.grids) | (surfaces.kind == ROOFLINE)
        asks[is_above] |= best_in_groups(surfaces.select(is_above), _FINE_MATCHES // 2)
        return self.match(surfaces, asks, corrections, reach, tracker, own_partners=min(self.grids, _MOST_OWN_PARTNERS))

    def _quota(self, usual: int) -> int:
        return usual * max(1, _SMALL_SURVEY // len(self.held))

    def match(
        self,
        surfaces: Surfaces,
        asks: Mask,
        corrections: Corrections,
        reach: float,
        tracker: Tracker,
        *,
        within_passes: bool = True,
        own_partners: int = 1,
    ) -> Matches:
        asks = asks & ~(surfaces.is_scan_line & (reach > _LINE_REACH))
        search = Search(reach, self.separation, within_passes, own_partners)
        return Matches.of(surfaces, *find_matches(surfaces, asks, corrections, search, tracker, self.executor))


@dataclass(frozen=True, eq=False)
class Estimate:
    """The state of an adjustment, with the `equations` behind its last step and that step's size at each knot."""

    corrections: Corrections
    prior: Prior
    matches: Matches
    equations: MatchEquations
    change: Floats

    def observed(self, problem: JointProblem) -> Equations:
        """What all observations say about a further step."""
        return self.equations.at(self.corrections) + weigh_all(problem.others, self.corrections)

    def posterior(self, problem: JointProblem) -> Factor:
        """Of all observations and the prior together."""
        return Factor(self.observed(problem) + self.prior.equations(self.corrections.state), problem.held)
