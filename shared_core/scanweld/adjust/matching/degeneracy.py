"""Find the directions that the scene does not fix, such as along a tunnel, and hide them from the matches.

Noisy normals lend every direction a little false evidence. Left in, it would move the survey and look certain.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np
from scipy.ndimage import gaussian_filter1d

from scanweld.adjust.districts.shelf import Kept, Shelf
from scanweld.adjust.matching.batches import KnotSums, Weighed, add_up, as_matrices
from scanweld.adjust.matching.coplanarity import Matches, Misfit
from scanweld.adjust.matching.slopes import (
    GENTLE,
    MOMENTS,
    slope_moments,
    slopes_from,
)
from scanweld.adjust.model.corrections import Corrections
from scanweld.adjust.model.route import sum_nearby
from scanweld.arrays import Floats, Mask
from scanweld.geometry.vectors import dots
from scanweld.progress import Tracker

FACING = 0.17  # a surface stops a slide when it is tilted against it by 10 degrees, beyond its own error
_DOUBTFUL = 2 * FACING**2  # a direction with a smaller share of the normals may owe it to noise alone
_FEWEST_CONSTRAINING = 2.5  # matches that must stop a slide
_VAGUE, _VAGUE_RATIO = 0.05, 8.0  # a match this uncertain, in metres and against the median, may be of two crowns
_POOLED_KNOTS = 3.0  # the width over which normals are pooled
_TILT_SIGMAS = 3.0  # a normal's own error tilts it this far by chance
_SAMPLED_BATCHES = 10  # the error in height is taken from as many matches as these hold


@dataclass(frozen=True, eq=False)
class WeakAxis:
    """One of the two directions in which each knot's matches have the least of their normals, as (3, knot).

    Where it `is_rolling`, gentle slopes stop a slide along it. Where it `is_bare`, no steeper surface does.
    """

    direction: Floats
    is_doubtful: Mask
    is_rolling: Mask
    is_bare: Mask

    @cached_property
    def is_degenerate(self) -> Mask:
        return self.is_bare & ~self.is_rolling

    @property
    def projections(self) -> Floats:
        return np.einsum("in,jn->nij", self.direction, self.direction)

    def facing(self, batch: Weighed) -> tuple[Floats, Floats, Mask]:
        """At each match: the direction, the normal's part along it, and whether that stops a slide."""
        direction = self.direction.take(batch.owner, axis=1)
        facing = dots(batch.misfit.normal, direction)
        return direction, facing, np.abs(facing) > batch.least_facing

    def roles(self, batch: Weighed, is_constraining: Mask) -> tuple[Mask, Mask]:
        """The matches that count by their slope, and those that would lend a degenerate knot false evidence."""
        is_sloping = self.is_rolling[batch.owner] & ~is_constraining & (np.abs(batch.misfit.normal[2]) > GENTLE)
        first, second = self.is_degenerate[batch.knots].take(batch.ends)
        return is_sloping, (first | second) & ~(is_constraining | is_sloping) | first & second


@dataclass(frozen=True, eq=False)
class Degeneracy:
    """Axes differ a little from knot to knot, and over a long stretch even that is too much evidence. So matches that
    touch a degenerate knot are made silent along the projections `hidden`.

    What gentle slopes really tell is kept apart, and counts with each knot's `slope_worth` of a match's weight.
    """

    axes: list[WeakAxis]
    hidden: Floats
    slope_worth: Floats

    @property
    def unconstrained(self) -> Floats:
        """Per knot, the projection on the slides that nothing stops."""
        return np.sum([axis.is_degenerate[:, None, None] * axis.projections for axis in self.axes], axis=0)

    @property
    def on_slopes(self) -> Mask:
        """The knots at which only gentle slopes stop some slide."""
        return np.sum([axis.is_bare & axis.is_rolling for axis in self.axes], axis=0) > 0

    def cleaned(self, batch: Weighed) -> tuple[Floats, Floats, Mask]:
        """Each match's normal without false evidence, its slope, and whether it must go through `hidden`."""
        normal = batch.misfit.normal.astype(float)  # so that no part of a hidden direction is left by rounding
        slope, affected = np.zeros_like(normal), np.zeros(normal.shape[1], bool)
        for axis in (own for own in self.axes if own.is_doubtful[batch.knots].any()):
            direction, facing, is_constraining = axis.facing(batch)
            is_sloping, touches = axis.roles(batch, is_constraining)
            normal -= direction * (facing * (axis.is_doubtful[batch.owner] & (touches | ~is_constraining)))
            slope += direction * (facing * is_sloping)
            affected |= touches
        return normal, slope, affected


def least_facing(matches: Matches, misfit: Misfit, usual_variance: float) -> Floats:
    """The part that a match's normal must have along a slide to stop it."""
    least = FACING + _TILT_SIGMAS * np.sqrt(np.maximum(matches.first.tilt_error, matches.second.tilt_error))
    least[misfit.variance > max(_VAGUE**2, _VAGUE_RATIO**2 * usual_variance)] = np.inf
    return least


def find_degeneracy(
    batches: Sequence[Kept[Weighed]], normals: Floats, scale: float, knots: Corrections, shelf: Shelf, tracker: Tracker
) -> Degeneracy:
    """`normals` has, per knot, the sums of their `products`. The matches are worth `scale` times their weights."""
    strength, directions = np.linalg.eigh(as_matrices(_pooled(normals, knots)))
    share, directions = strength / (strength.sum(axis=1, keepdims=True) + 1e-300), _levelled(directions)
    nowhere, hidden = np.zeros(len(knots), bool), np.zeros((len(knots), 3, 3))
    axes = [
        WeakAxis(directions[:, :, rank].T.copy(), share[:, rank] < _DOUBTFUL, nowhere, nowhere) for rank in range(2)
    ]
    if not axes[0].is_doubtful.any():
        return Degeneracy(axes, hidden, np.zeros(len(knots)))

    step = len(batches) // _SAMPLED_BATCHES + 1
    constraints, moments, excess = zip(
        *shelf.map(partial(_evidence, axes, knots.pivot[0], step), batches, tracker), strict=True
    )
    slopes = slopes_from(_pooled(add_up(moments, MOMENTS, len(knots)), knots), np.concatenate(excess), scale)
    is_few = sum_nearby(add_up(constraints, 2, len(knots)).T, knots).T < _FEWEST_CONSTRAINING
    axes = [
        replace(axis, is_rolling=axis.is_doubtful & slopes.fix(axis.direction.T), is_bare=axis.is_doubtful & few)
        for axis, few in zip(axes, is_few, strict=True)
    ]
    if any(axis.is_degenerate.any() for axis in axes):
        touches = add_up(shelf.map(partial(_touches, axes), batches, tracker), 2, len(knots))
        for axis, own in zip(axes, touches, strict=True):
            hidden += (axis.is_doubtful & (np.convolve(own, np.ones(3))[1:-1] > 0))[:, None, None] * axis.projections
    return Degeneracy(axes, hidden, slopes.worth)


def _evidence(
    axes: list[WeakAxis], origin: Floats, step: int, kept: Kept[Weighed]
) -> tuple[KnotSums, KnotSums, Floats]:
    batch = kept.load()
    moments, excess = slope_moments(batch, origin)
    return batch.summed(batch.votes * axis.facing(batch)[2] for axis in axes), moments, excess[::step].copy()


def _touches(axes: list[WeakAxis], kept: Kept[Weighed]) -> KnotSums:
    batch = kept.load()
    return batch.summed(axis.roles(batch, axis.facing(batch)[2])[1] for axis in axes)


def _pooled(sums: Floats, knots: Corrections) -> Floats:
    """Knots are pooled with their neighbours: an axis that jitters from one to the next is false evidence too."""
    place = np.arange(len(knots)) + int(4 * _POOLED_KNOTS + 1) * knots.drive
    apart = np.zeros((len(sums), place[-1] + 1))
    apart[:, place] = sums
    return gaussian_filter1d(apart, _POOLED_KNOTS, mode="constant")[:, place] * _POOLED_KNOTS * np.sqrt(2 * np.pi)


def _levelled(axes: Floats) -> Floats:
    """Make nearly level axes level, or a small error in height would be met by a long slide down a gentle slope."""
    is_level = np.abs(axes[:, 2, :2]) < FACING
    for rank in range(2):
        axes[is_level[:, rank], 2, rank] = 0
    axes[is_level.all(axis=1), :, 1] = np.cross([0, 0, 1], axes[is_level.all(axis=1), :, 0])
    return axes / np.linalg.norm(axes, axis=1, keepdims=True)
