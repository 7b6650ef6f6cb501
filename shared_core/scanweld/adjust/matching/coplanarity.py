"""The equations of surface matches: two patches of one surface must lie in one plane."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from scanweld.adjust.matching.surfaces import Surfaces
from scanweld.adjust.model.corrections import Corrections
from scanweld.adjust.patches.planes import PLANE
from scanweld.adjust.solver.unknowns import MOTION
from scanweld.arrays import Floats, Ints, Mask
from scanweld.geometry.vectors import crossed, dots

_UNEVEN = 0.25  # of the squared gap: the mean normal is right for an even curve, but not for a kerb or a bump
_CURVED = 0.02**2  # normals that are both better than this count equally


@dataclass(frozen=True, eq=False)
class Matches:
    """Pairs of patches, row by row. `uses` is how many pairs each shares its patches with."""

    first: Surfaces
    second: Surfaces
    uses: Floats

    def __len__(self) -> int:
        return len(self.uses)

    def select(self, keep: Mask | Ints | slice) -> Matches:
        return Matches(self.first.select(keep), self.second.select(keep), self.uses[keep])

    @classmethod
    def join(cls, parts: Sequence[Matches]) -> Matches:
        first, second = Surfaces.join([own.first for own in parts]), Surfaces.join([own.second for own in parts])
        return cls(first, second, np.concatenate([own.uses for own in parts]))

    def pulled_apart(self, corrections: Corrections) -> Floats:
        """(n, 3): how the correction moves the first patch of each pair against the second, at the same place."""
        place, stays = self.first.centre.T, self.second.is_reference
        other = corrections.move(place, self.second.time)
        other[stays] = place[stays]
        return corrections.move(place, self.first.time) - other

    @property
    def knots(self) -> Ints:
        """(2, n). The reference has no knot, and takes its partner's."""
        return np.array([first := self.first.knot, np.where(self.second.is_reference, first, self.second.knot)])

    @property
    def between_passes(self) -> Mask:
        return self.first.own_pass != self.second.own_pass


@dataclass(frozen=True, eq=False)
class Misfit:
    """The matches under one correction. `variance` is what the patches' own errors add to the `residual`.

    Vectors are (3, n). `levers` has one to the `position` from each side's corrected pivot; the reference takes its
    partner's. `slope_gap` is half the difference of the two normals in plan, as large as the error of their mean.
    """

    position: Floats
    levers: Floats
    normal: Floats
    residual: Floats
    variance: Floats
    slope_gap: Floats

    def select(self, rows: Ints) -> Misfit:
        return Misfit(*(values.take(rows, axis=-1) for values in vars(self).values()))


def measure(matches: Matches, corrections: Corrections) -> Misfit:
    """Distances along the mean of the two normals, which is also right on a curved surface such as a tunnel's."""
    first, second = matches.first, matches.second
    (shift, swing, normal), (other_shift, other_swing, other_normal) = (
        first.moved(corrections),
        second.moved(corrections),
    )
    trust = (second.tilt_error + _CURVED) / (first.tilt_error + second.tilt_error + 2 * _CURVED)
    trust[first.is_scan_line] = 0
    other_normal *= np.copysign(np.float32(1), dots(normal, other_normal))
    slope_gap = (normal[:2] - other_normal[:2]) / 2
    normal = normal * trust + other_normal * (1 - trust)
    normal /= np.sqrt(dots(normal, normal))
    offset = (first.centre - second.centre).astype(np.float32) + (shift - other_shift) + (swing - other_swing)
    residual = dots(offset, normal)
    aside = np.maximum(dots(offset, offset) - residual**2, 0)
    tilt = trust**2 * first.tilt_error + (1 - trust) ** 2 * second.tilt_error
    # Normals that differ by more than their errors show a surface that is no plane between the two centres.
    tilt = np.maximum(tilt, _UNEVEN * dots(slope_gap, slope_gap) * (first.kind == PLANE))
    variance = first.height_error + second.height_error + aside * tilt
    to_middle = swing - offset * trust
    lever = first.lever + to_middle
    levers = np.array([lever, np.where(second.is_reference, lever, second.lever + other_swing + offset * (1 - trust))])
    return Misfit(first.centre + (shift + to_middle), levers, normal, residual, variance, slope_gap)


def surface_rows(matches: Matches, misfit: Misfit, root: Floats, corrections: Corrections) -> Floats:
    """The Jacobian times `root`, as (side, knot before and after, 6, n).

    Both ends use one point and one normal, so moving all together changes nothing.
    """
    rows, intervals, normal = np.empty((2, 2, MOTION, len(matches))), corrections.intervals, misfit.normal * root
    sides = (matches.first, normal), (matches.second, -normal * ~matches.second.is_reference)
    for own, lever, (side, normal) in zip(rows, misfit.levers, sides, strict=True):
        # The time at the match, not at the patch's centre. Else a slope that both passes share would seem measured.
        later = dots(side.time_gradient, lever - side.lever) * intervals.pace.take(side.interval)
        travel = intervals.travel.take(side.interval, axis=1) + intervals.shift_change.take(side.interval, axis=1)
        own[0, :3], own[0, 3:] = normal, crossed(lever - later * travel, normal)
        np.multiply(own[0], side.share + later, out=own[1])
        own[0] -= own[1]
    return rows
