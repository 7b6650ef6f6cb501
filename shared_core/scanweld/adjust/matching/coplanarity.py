"""The equations of surface matches: two patches of one surface must lie in one plane."""

from __future__ import annotations

from dataclasses import dataclass, fields

import numpy as np
from scipy import sparse

from scanweld.adjust.matching.surfaces import Surfaces
from scanweld.adjust.model.corrections import Corrections, blend
from scanweld.adjust.model.passes import REFERENCE
from scanweld.adjust.patches.planes import PLANE
from scanweld.adjust.solver.unknowns import rows_at
from scanweld.arrays import Floats, Ints, Mask
from scanweld.geometry.rigid import plane_jacobian
from scanweld.parallel import ordered_map
from scanweld.progress import Tracker

_PART = 25_000
_UNEVEN = 0.25  # of the squared gap: the mean normal is right for an even curve, but not for a kerb or a bump
_CURVED = 0.02**2  # normals that are both better than this count equally


@dataclass(frozen=True, eq=False)
class Matches:
    """Pairs of patches, row by row. `uses` is how many pairs each shares its patches with."""

    first: Surfaces
    second: Surfaces
    uses: Floats

    @classmethod
    def of(cls, surfaces: Surfaces, first: Ints, second: Ints) -> Matches:
        uses = np.bincount(np.r_[first, second], minlength=len(surfaces))
        return cls(surfaces.select(first), surfaces.select(second), (uses[first] + uses[second]) / 2)

    def __len__(self) -> int:
        return len(self.uses)

    def select(self, keep: Mask | Ints | slice) -> Matches:
        return Matches(self.first.select(keep), self.second.select(keep), self.uses[keep])

    def parts(self) -> list[slice]:
        """Pieces that fit a core's cache. Their size is fixed, so that sums do not depend on the machine."""
        return [slice(start, start + _PART) for start in range(0, max(len(self), 1), _PART)]

    def pulled_apart(self, corrections: Corrections) -> Floats:
        """By what vector the correction moves the first patch of each pair against the second, at the same place."""
        place = self.first.centre
        other = corrections.move(place, self.second.time)
        other[self.second.own_pass == REFERENCE] = place[self.second.own_pass == REFERENCE]
        return corrections.move(place, self.first.time) - other

    @property
    def knots(self) -> Ints:
        """(2, n). The reference has no knot, and takes its partner's."""
        return np.array(
            [self.first.knot, np.where(self.second.own_pass == REFERENCE, self.first.knot, self.second.knot)]
        )

    @property
    def between_passes(self) -> Mask:
        return self.first.own_pass != self.second.own_pass


@dataclass(frozen=True, eq=False)
class Misfit:
    """The matches under one correction. `variance` is what the patches' own errors add to the `residual`.

    `slope_gap` is half the difference of the two normals in plan, which is as large as the error of their mean.
    """

    position: Floats
    normal: Floats
    residual: Floats
    variance: Floats
    slope_gap: Floats

    def select(self, keep: Mask | slice) -> Misfit:
        return Misfit(*(values[keep] for values in vars(self).values()))


def measure(matches: Matches, corrections: Corrections, tracker: Tracker) -> Misfit:
    parts = list(ordered_map(lambda part: _measure(matches.select(part), corrections), matches.parts(), tracker))
    return Misfit(*(np.concatenate([getattr(part, field.name) for part in parts]) for field in fields(Misfit)))


def _measure(matches: Matches, corrections: Corrections) -> Misfit:
    """Distances along the mean of the two normals, which is also right on a curved surface such as a tunnel's."""
    first, second = matches.first, matches.second
    (centre, normal), (other, other_normal) = first.corrected(corrections), second.corrected(corrections)
    trust = (second.tilt_error + _CURVED) / (first.tilt_error + second.tilt_error + 2 * _CURVED)
    trust[first.is_scan_line] = 0
    side = np.where(np.einsum("ij,ij->i", normal, other_normal) > 0, 1, -1)
    slope_gap = (normal[:, :2] - other_normal[:, :2] * side[:, None]).astype(np.float32) / 2
    normal = normal * trust[:, None].astype(float) + other_normal * (side * (1 - trust))[:, None]
    normal /= np.sqrt(np.einsum("ij,ij->i", normal, normal))[:, None]
    offset = centre - other
    residual = np.einsum("ij,ij->i", offset, normal)
    aside = np.maximum(np.einsum("ij,ij->i", offset, offset) - residual**2, 0)
    tilt = trust**2 * first.tilt_error + (1 - trust) ** 2 * second.tilt_error
    # Normals that differ by more than their errors show a surface that is no plane between the two centres.
    tilt = np.maximum(tilt, _UNEVEN * np.square(slope_gap).sum(axis=1) * (first.kind == PLANE))
    variance = first.height_error + second.height_error + aside * tilt
    return Misfit(other + offset * (1 - trust[:, None].astype(float)), normal, residual, variance, slope_gap)


def surface_rows(matches: Matches, misfit: Misfit, root: Floats, corrections: Corrections) -> sparse.csr_matrix:
    """The Jacobian, times `root`. Both ends use one point and one normal, so moving all together changes nothing."""
    pivot = corrections.pivot + corrections.shift

    def rows(surfaces: Surfaces) -> sparse.csr_matrix:
        knot, share = corrections.locate(surfaces.time)
        # The time at the match, not at the patch's centre. Else a slope that both passes share would seem measured.
        aside = misfit.position - surfaces.centre - blend(corrections.shift, knot, share)
        lapse = np.einsum("ij,ij->i", surfaces.time_gradient, aside)
        share = share + lapse / (corrections.time[knot + 1] - corrections.time[knot])
        normal = misfit.normal * (root * (surfaces.own_pass != REFERENCE))[:, None]
        return rows_at(
            knot, share, plane_jacobian(misfit.position - blend(pivot, knot, share), normal), len(corrections)
        )

    return rows(matches.first) - rows(matches.second)
