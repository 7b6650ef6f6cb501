"""What the joint method is given, and what it knows at each step."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from concurrent.futures import Executor
from dataclasses import dataclass
from functools import cached_property

from scanweld.adjust.matching.coplanarity import Matches
from scanweld.adjust.matching.search import Search, find_matches
from scanweld.adjust.matching.surfaces import Surfaces, best_in_groups, thin
from scanweld.adjust.matching.weighting import MatchEquations
from scanweld.adjust.model.corrections import Corrections
from scanweld.adjust.prior.drift import Prior
from scanweld.adjust.solver.equations import Equations
from scanweld.adjust.solver.observations import Observations, weigh_all
from scanweld.arrays import Floats, Mask
from scanweld.progress import Tracker

_COARSE_VOXEL = 2.0  # metres: one patch in each is enough to find a surface
_COARSE_MATCHES, _FINE_MATCHES = 24, 90  # per knot and axis; more share their errors, and add only time
_LINE_REACH = 2.0  # metres: a scan line's normal is too rough a guess to guide a wider search


@dataclass(frozen=True, eq=False)
class JointProblem:
    """`others` are the ties and control. `constrain` applies the user's own settings to a learned prior."""

    surfaces: Surfaces
    others: Sequence[Observations[Equations]]
    held: Mask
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
        return surfaces, best_in_groups(surfaces, _COARSE_MATCHES)

    @property
    def fine(self) -> tuple[Surfaces, Mask]:
        return self.surfaces, best_in_groups(self.surfaces, _FINE_MATCHES)

    def match(
        self,
        surfaces: Surfaces,
        asks: Mask,
        corrections: Corrections,
        reach: float,
        tracker: Tracker,
        *,
        within_passes: bool = True,
    ) -> Matches:
        asks = asks & ~(surfaces.is_scan_line & (reach > _LINE_REACH))
        search = Search(reach, self.separation, within_passes)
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
