"""Weigh surface matches, so that their equations claim no more than the scene shows."""

from __future__ import annotations

from dataclasses import dataclass
from functools import partial
from itertools import chain

import numpy as np

from scanweld.adjust.districts.shelf import Drawer, Kept
from scanweld.adjust.matching.assembly import MatchAssembler
from scanweld.adjust.matching.batches import KnotSums, SurveyMatches, Weighed, add_up, products, renumbered
from scanweld.adjust.matching.coplanarity import Matches, Misfit, measure
from scanweld.adjust.matching.degeneracy import find_degeneracy, least_facing
from scanweld.adjust.matching.scatter import Pulls, Unexplained, cluster_pulls, shared_error
from scanweld.adjust.model.corrections import Corrections
from scanweld.adjust.model.route import route_axes
from scanweld.adjust.solver.equations import Equations
from scanweld.arrays import Floats, Mask
from scanweld.geometry.losses import geman_mcclure_weights
from scanweld.geometry.vectors import as_columns
from scanweld.progress import Tracker

ROBUST_SIGMAS = 3.5  # the residual at which a match keeps a quarter of its weight; noise alone seldom reaches it
AT_THE_GATE = 0.25  # the agreement of such a match


@dataclass(frozen=True, eq=False)
class Weighting:
    """A match that is off by the wider `gate` of its two knots keeps a quarter of its weight.

    Where the gate is zero, the matches' own scatter takes its place.
    """

    corrections: Corrections
    gate: Floats
    unexplained: Unexplained

    def of(self, matches: Matches, misfit: Misfit) -> tuple[Floats, Floats]:
        """Each match's agreement, from 1 if it fits to 0 for a car that has moved, and its variance."""
        # Until the end, the scatter is mostly drift that is about to go, and the gate stands for it.
        added = (self.gate.take(matches.knots).max(axis=0) / ROBUST_SIGMAS) ** 2
        variance = misfit.variance + (added if self.gate.any() else self.unexplained.variance(misfit))
        return geman_mcclure_weights(misfit.residual / np.sqrt(variance), ROBUST_SIGMAS), variance


@dataclass(frozen=True, eq=False)
class MatchEquations(Equations):
    """What the matches say at `corrections`. `unconstrained` projects, per knot, on the slides that nothing stops.

    At the knots `on_slopes`, only gentle slopes stop some slide. `agreement` is that of each match in the sample, and
    `votes` the sum of it at each knot, in which matches that share patches count less.
    `natural_gate` is the gate that a typical match's scatter asks for. `unexplained` is the part of that scatter, as a
    standard deviation, that is not the patches' own noise: a poor calibration, say, which no correction removes.
    `explained_share` is the share of a typical match's variance that is the patches' noise.
    """

    corrections: Corrections
    weighting: Weighting | None
    unconstrained: Floats
    on_slopes: Mask
    agreement: Floats
    votes: Floats
    natural_gate: float = 0.0
    unexplained: float = 0.0
    explained_share: float = 1.0

    def at(self, corrections: Corrections) -> Equations:
        """The same equations, for a step from a correction close by."""
        return self.moved(corrections.state - self.corrections.state)


def weigh_matches(
    matches: SurveyMatches, gate: Floats | float, corrections: Corrections, tracker: Tracker
) -> MatchEquations:
    """The sample tells how the matches scatter. Then each batch is weighed, rid of false evidence, and summed."""
    knots, shelf = len(corrections), matches.shelf
    if not len(matches.sample):
        return _without_matches(corrections)
    misfit = measure(matches.sample, corrections)
    weighting = Weighting(corrections, np.full(knots, gate, np.float32), Unexplained.of(misfit))
    unexplained = weighting.unexplained.variance(misfit)
    natural_gate = ROBUST_SIGMAS * float(np.sqrt(np.median(misfit.variance + unexplained)))

    drawer, forward = shelf.drawer(), as_columns(route_axes(corrections)[:, 0, :2])
    is_close = bool(np.max(gate) < natural_gate)
    task = partial(_weigh, weighting, float(np.median(misfit.variance)), forward if is_close else None, drawer)
    weighed, sums, pulls = zip(*shelf.map(task, matches.batches, tracker), strict=True)
    votes, weight, normals = np.split(add_up(sums, 8, knots), [1, 2])
    scale = 1 / shared_error(pulls, weight.sum() / 2)
    degeneracy = find_degeneracy(weighed, normals, scale, corrections, shelf, tracker)
    assembler = MatchAssembler(corrections, degeneracy, forward, scale, drawer)
    parts = shelf.map(assembler.of_batch, list(zip(matches.batches, weighed, strict=True)), tracker)
    return MatchEquations(
        **vars(assembler.total(chain.from_iterable(parts), shelf, tracker)),
        corrections=corrections,
        weighting=weighting,
        unconstrained=degeneracy.unconstrained,
        on_slopes=degeneracy.on_slopes,
        agreement=weighting.of(matches.sample, misfit)[0],
        votes=votes[0],
        natural_gate=natural_gate,
        explained_share=float(np.median(misfit.variance / (misfit.variance + unexplained))),
        unexplained=float(np.sqrt(np.median(unexplained))),
    )


def _weigh(
    weighting: Weighting, usual_variance: float, forward: Floats | None, drawer: Drawer, kept: Kept[Matches]
) -> tuple[Kept[Weighed], KnotSums, list[Pulls]]:
    """Pulls are gathered only with `forward`. While the gate is wide, matches err alike because of the drift."""
    misfit = measure(matches := kept.load(), weighting.corrections)
    agreement, variance = weighting.of(matches, misfit)
    votes, facing = agreement / matches.uses, least_facing(matches, misfit, usual_variance)
    batch = Weighed(misfit, *renumbered(matches.knots), matches.between_passes, votes / variance, votes, facing)
    sums = batch.summed(chain([votes, batch.weight], products(misfit.normal, batch.weight)))
    return drawer.keep(batch), sums, [] if forward is None else cluster_pulls(matches, misfit, batch.weight, forward)


def _without_matches(corrections: Corrections) -> MatchEquations:
    knots = len(corrections)
    return MatchEquations(
        **vars(Equations.empty(knots)),
        corrections=corrections,
        weighting=None,
        unconstrained=np.tile(np.eye(3), (knots, 1, 1)),
        on_slopes=np.zeros(knots, bool),
        agreement=np.empty(0),
        votes=np.zeros(knots),
    )
