"""Keep what overlapping passes share as the input has it, piece by piece along the route.

Matches see a common shift, turn or bend only at second hand, and errors that the model lacks, such as a poor
calibration, add up to metres of it. So where the passes move together farther than they disagree, they are anchored:
each knot's points are drawn to their input places, as weakly as will do.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from scanweld.adjust.matching.batches import as_matrices
from scanweld.adjust.matching.coplanarity import Matches
from scanweld.adjust.matching.weighting import AT_THE_GATE, MatchEquations
from scanweld.adjust.model.corrections import Corrections
from scanweld.adjust.model.passes import REFERENCE
from scanweld.adjust.model.route import route_distance, sum_nearby
from scanweld.adjust.prior.drift import Prior
from scanweld.arrays import Floats, Mask
from scanweld.geometry.rigid import recentre
from scanweld.geometry.voxels import cell_keys

# The common move that is allowed, as a share of the passes' disagreement. If one of two passes was right, it is 0.5.
_MISFITTING = 0.5  # where the model does not fit
_FITTING = 2.0  # where the residuals are mere noise and second-hand evidence can be believed
_LEAST_BOUND = 0.005  # metres
_STRETCH = 100.0  # metres to each side over which both moves are averaged
_WEAKEST, _STRONGEST = 0.03, 30.0  # an anchor's weight, in observations per knot that are as good as the bound
_LARGEST_UPDATE = 30.0
_REVISIT = 2.0  # cells of route between two moments whose errors are unrelated
_RELAXING = 0.7  # a faster release would let the common move swing back
_PLAN, _HEIGHT = np.array([[1.0, 1, 0], [0, 0, 1]])


@dataclass(frozen=True, eq=False)
class Anchoring:
    """`footprints` (knot, 2, 6, 6) give the mean square move of a knot's patches, in plan and in height."""

    footprints: Floats
    cell: float
    held: Mask

    @classmethod
    def of(cls, moments: Floats, scan_range: float, held: Mask) -> Anchoring:
        """`moments` are those of `SurveySurfaces`."""
        means = as_matrices(moments / np.maximum(moments[0], 1))
        # What a motion does to a patch is linear in one and the patch's lever.
        motion = recentre(np.eye(4, 3, -1))[:, :3]
        motion[1:] -= motion[0]
        footprints = np.einsum("nab,px,axi,bxj->npij", means, [_PLAN, _HEIGHT], motion, motion, optimize=True)
        return cls(footprints, 2 * scan_range, held)

    def updated(self, prior: Prior, corrections: Corrections, matches: Matches, equations: MatchEquations) -> Prior:
        """The prior with stronger anchors where the common move exceeds its bound, and weaker ones elsewhere."""
        first, second = route_distance(corrections)[matches.knots]
        is_revisit = (np.abs(first - second) > _REVISIT * self.cell) | (matches.second.own_pass == REFERENCE)
        between = np.flatnonzero(is_revisit & (equations.agreement > AT_THE_GATE))
        if not len(between):
            return prior
        common, relative, count = self._moves(prior, corrections, matches.select(between))
        if _FITTING * equations.explained_share < _MISFITTING:
            # Tilts that chase a misfit in height swing the ground sideways. Where nothing shows that, all of it counts.
            is_open, state = np.trace(equations.unconstrained, axis1=1, axis2=2) > 1.5, corrections.state
            own = np.sqrt(np.abs(np.einsum("ni,nij,nj->n", state, self.footprints[:, 0], state)))
            common[is_open, 0], relative[is_open, 0] = own[is_open], relative[is_open, 1]
        bound = max(_MISFITTING, _FITTING * equations.explained_share) * relative + _LEAST_BOUND
        weight = prior.anchor_weight * bound**2
        excess = np.clip((common / bound) ** 2, _RELAXING, _LARGEST_UPDATE)
        weight = np.minimum(np.where(excess > 1, np.maximum(weight, _WEAKEST), weight) * excess, _STRONGEST)
        weight = weight / bound**2 * (count > 0)[:, None] * ~prior.shifts_freely
        scale = prior.local_scale[:, [0, 2]]
        return replace(
            prior,
            anchor_weight=weight,
            anchors=np.einsum("np,npij->nij", weight / (scale / np.median(scale, axis=0)) ** 2, self.footprints),
        )

    def _moves(self, prior: Prior, corrections: Corrections, matches: Matches) -> tuple[Floats, Floats, Floats]:
        """Per knot, in plan and in height: how far passes around it moved together, and against each other."""
        place, knots = matches.first.centre.T, matches.knots
        first = corrections.move(place, matches.first.time) - place
        apart = matches.pulled_apart(corrections)
        variance = np.where(self.held[:, None], 1e-9, prior.local_scale[:, :3] ** 2)
        own, other = variance[knots[0]], variance[knots[1]] * (matches.second.own_pass != REFERENCE)[:, None]
        together = first - apart * own / (own + other)
        cell = np.unique(cell_keys(np.floor(place[:, :2] / self.cell).astype(np.int64)), return_inverse=True)[1]
        together = np.transpose([np.bincount(cell, axis) / np.bincount(cell) for axis in together.T])[cell]
        count = np.bincount(knots.ravel(), minlength=len(corrections)).astype(float)

        def rms_nearby(vectors: Floats) -> Floats:
            squares = [
                np.bincount(knots.ravel(), np.tile(vectors**2 @ axes, 2), len(count)) for axes in (_PLAN, _HEIGHT)
            ]
            sums = sum_nearby(np.c_[np.transpose(squares), count], corrections, _STRETCH)
            return np.sqrt(np.maximum(sums[:, :2], 0) / np.maximum(sums[:, 2:], 1))

        return rms_nearby(together), rms_nearby(apart), count
