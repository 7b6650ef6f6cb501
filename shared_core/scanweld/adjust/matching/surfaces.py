"""Patches made ready for matching: their pass, their side and their accuracy."""

from __future__ import annotations

from dataclasses import dataclass, fields, replace

import numpy as np

from scanweld.adjust.matching.sides import WALL, open_sides
from scanweld.adjust.model.corrections import Corrections, blend
from scanweld.adjust.model.passes import REFERENCE, Passes
from scanweld.adjust.model.route import route_axes
from scanweld.adjust.patches.planes import PLANE, POLE, ROOFLINE, SCAN_LINE, Patches
from scanweld.arrays import Floats, Ints, Mask
from scanweld.geometry.voxels import cell_keys, group_keys

LEVEL = 0.7  # a normal's upward part, at 45 degrees
_EDGE_ON = 0.05  # the sine of the flattest angle at which a wall returns a pulse
_SCANNER_OFFSET = 1.0  # metres: a trajectory may describe the vehicle's base
_OVERHEAD = 2.0  # metres above the scanner: from higher up, a roof itself is seen and is the better measure
_ABOVE_GROUND = 0.5  # metres: more than a kerb or a street's slope
_ROUGH, _SHAPE_SHARE = 1.4, 0.3  # a patch this many times as thick as the noise has shape, of which this much biases it
_POLE_ERROR = 0.025  # metres: only one or two profiles may hit a pole
_VELOCITY_ERROR = 0.02  # metres per second by which the correction's rate may be wrong


@dataclass(frozen=True, eq=False)
class Surfaces:
    """Uncorrected patches. A normal points to the side that was scanned, unless `two_sided` says that is unknown.

    `height_error` and `tilt_error` are variances: of the centre along the normal, and of the normal's direction.
    `knot` is the nearest in time, and `axis` that of the route's axes there which is nearest to the normal.
    """

    centre: Floats
    normal: Floats
    time_gradient: Floats
    time: Floats
    kind: Ints
    scanner: Ints
    own_pass: Ints
    two_sided: Mask
    length: Floats
    height_error: Floats
    tilt_error: Floats
    knot: Ints
    axis: Ints

    def __len__(self) -> int:
        return len(self.time)

    @property
    def is_scan_line(self) -> Mask:
        return self.kind == SCAN_LINE

    @property
    def is_faceless(self) -> Mask:
        """Walls whose open side is unknown. From afar, one cannot be told from the wall that faces it."""
        return self.two_sided & (np.abs(self.normal[:, 2]) < WALL) & (self.kind == PLANE)

    @property
    def group(self) -> Ints:
        """One number for each combination of a knot and an axis."""
        return 3 * self.knot + self.axis

    def select(self, keep: Mask | Ints | slice) -> Surfaces:
        if isinstance(keep, slice):
            return Surfaces(*(values[keep] for values in vars(self).values()))
        index = np.flatnonzero(keep) if keep.dtype == bool else keep
        return Surfaces(*(getattr(self, field.name).take(index, axis=0) for field in fields(self)))

    def joined(self, other: Surfaces) -> Surfaces:
        return Surfaces(*(np.concatenate([getattr(self, f.name), getattr(other, f.name)]) for f in fields(self)))

    def corrected(self, corrections: Corrections) -> tuple[Floats, Floats]:
        """Centres and normals after correction. The reference stays in place."""
        centre, normal = np.empty_like(self.centre), np.empty_like(self.normal)
        moves = self.own_pass != REFERENCE
        for start in range(0, len(self), 20_000):
            part = slice(start, start + 20_000)
            knot, share = corrections.locate(self.time[part])
            turning = blend(corrections.rotation_minus_identity, knot, share) * moves[part, None, None]
            place = self.centre[part]
            if corrections.calibration:
                place = place + moves[part, None] * corrections.calibration.displacement(
                    place, self.time[part], self.scanner[part]
                )
            lever = place - blend(corrections.pivot, knot, share)
            shift = blend(corrections.shift, knot, share) * moves[part, None]
            centre[part] = place + shift + np.einsum("nij,nj->ni", turning, lever)
            # The correction changes while the scanner crosses a patch, which shears it.
            velocity = corrections.velocity(knot, lever, turning) * moves[part, None]
            own, time_gradient = self.normal[part], self.time_gradient[part]
            own = own * (1 + _dot(velocity, time_gradient)) - time_gradient * _dot(velocity, own)
            own += np.einsum("nij,nj->ni", turning, own)
            normal[part] = own / np.sqrt(_dot(own, own) + 1e-30)
        return centre, normal


def survey_surfaces(patches: Patches, knots: Corrections, passes: Passes, noise: float, seen_from: Mask) -> Surfaces:
    """`seen_from` says for each knot whether its pivot is the scanner, rather than the centre of the points."""
    nearest = knots.nearest(patches.time)
    view = knots.at(knots.pivot, patches.time) - patches.centre
    patches = replace(patches, normal=_with_normals_for_lines(patches, view))
    facing = np.einsum("ij,ij->i", view, patches.normal)
    is_level = np.abs(patches.normal[:, 2]) > LEVEL
    # One profile around a corner is perfectly flat, in the plane of the scan. No wall is seen that edge-on.
    is_real = is_level | (np.abs(facing) > _EDGE_ON * np.linalg.norm(view, axis=1))
    is_real &= (patches.kind != ROOFLINE) | (view[:, 2] < -_OVERHEAD)
    is_real = np.where(patches.kind == POLE, seen_from[nearest], is_real)
    is_sure = seen_from[nearest] & (np.abs(facing) > _SCANNER_OFFSET) & (patches.kind != ROOFLINE)
    side = np.where(is_level & ~is_sure, patches.normal[:, 2], facing)
    normal = np.where(side[:, None] < 0, -patches.normal, patches.normal)
    axis = np.abs(np.einsum("nij,nj->ni", route_axes(knots).astype(np.float32)[nearest], normal)).argmax(axis=1)
    own_pass = passes.at(patches.time)
    return _surfaces(replace(patches, normal=normal), noise, own_pass, ~is_sure, nearest, axis).select(is_real)


def reference_surfaces(patches: Patches, noise: float) -> Surfaces:
    patches = patches.select(patches.kind == PLANE)
    count = len(patches)
    none = np.zeros(count, np.int32)
    return _surfaces(patches, noise, np.full(count, REFERENCE), np.ones(count, bool), none, none)


def best_in_groups(surfaces: Surfaces, count: int) -> Mask:
    """Up to `count` patches per knot and axis, so that the few that face along the route all take part."""
    if not len(surfaces):
        return np.zeros(0, bool)
    # Random, so that far patches still fix the turns, but with the odds against thick ones.
    odds = np.minimum(surfaces.height_error / np.median(surfaces.height_error), 30) ** 0.5
    score = scramble(np.arange(len(surfaces))) * np.maximum(odds, 1)
    order, _ = group_keys(surfaces.group.astype(np.int64) * 8192 + (score * 1400).astype(np.int64))
    group = surfaces.group[order]
    chosen = np.zeros(len(surfaces), bool)
    chosen[order] = np.r_[np.ones(min(count, len(group)), bool), group[count:] != group[:-count]]
    return chosen & (surfaces.own_pass != REFERENCE)


def above_the_ground(surfaces: Surfaces) -> Mask:
    """The level patches that are not on their knot's ground. They are few, and alone show height at another moment."""
    level = np.flatnonzero((surfaces.axis == 2) & (surfaces.own_pass != REFERENCE))
    knot, height = surfaces.knot[level], surfaces.centre[level, 2]
    is_above = np.zeros(len(surfaces), bool)
    is_above[level] = height > np.bincount(knot, height)[knot] / np.bincount(knot)[knot] + _ABOVE_GROUND
    return is_above


def thin(surfaces: Surfaces, size: float) -> Surfaces:
    """The most exact patch per voxel, pair of knots, axis and scanner."""
    by_error = np.argsort(surfaces.height_error, kind="stable")
    group = np.where(surfaces.own_pass == REFERENCE, -1 - np.abs(surfaces.normal).argmax(axis=1), surfaces.group)
    cells = np.c_[np.floor(surfaces.centre / size).astype(np.int64), group // 6, group % 3 + 3 * surfaces.kind]
    cells[:, -1] += 12 * surfaces.scanner.astype(np.int64)
    order, starts = group_keys(cell_keys(cells)[by_error])
    return surfaces.select(np.sort(by_error[order[starts]]))


def scramble(numbers: Ints) -> Floats:
    """A repeatable number from 0 to 1 for each integer, with no pattern."""
    mixed = numbers.astype(np.uint64) * np.uint64(0x9E3779B97F4A7C15)
    mixed ^= mixed >> np.uint64(32)
    mixed *= np.uint64(0xD6E8FEB86659FD93)
    return (mixed >> np.uint64(40)) / 2.0**24


def _with_normals_for_lines(patches: Patches, view: Floats) -> Floats:
    normal, is_scan_line, is_pole = patches.normal.copy(), patches.kind == SCAN_LINE, patches.kind == POLE
    # A scan line's surface faces the scanner more or less, which is enough to find it.
    facing = view[is_scan_line] - normal[is_scan_line] * _dot(view[is_scan_line], normal[is_scan_line])
    # A pole's points lie on the scanner's side of it, but evenly to the left and right of its axis. So it stands for
    # the upright plane through its axis and the scanner, which is the same from either side of the road.
    sideways = np.cross(view[is_pole], [0, 0, 1])
    for chosen, direction in ((is_scan_line, facing), (is_pole, sideways)):
        normal[chosen] = direction / np.sqrt(_dot(direction, direction) + 1e-30)
    return normal


def _surfaces(patches: Patches, noise: float, own_pass: Ints, two_sided: Mask, knot: Ints, axis: Ints) -> Surfaces:
    """Noise averages out over a patch's points. Thickness beyond it is shape, a kerb or a curve, and does not."""
    variance = patches.thickness**2
    random = (variance + noise**2) / 2 / patches.count
    height_error = random + _SHAPE_SHARE * np.maximum(variance - (_ROUGH * noise) ** 2, 0)
    height_error[patches.kind == ROOFLINE] = variance[patches.kind == ROOFLINE] + noise**2
    tilt_error = (
        height_error / (patches.spread**2 + 1e-12)
        + _VELOCITY_ERROR**2 * _dot(patches.time_gradient, patches.time_gradient)[:, 0]
    )
    tilt_error[np.isin(patches.kind, (SCAN_LINE, POLE))] = 0  # a scan line borrows its partner's normal
    height_error[patches.kind == POLE] = _POLE_ERROR**2
    walls = np.flatnonzero(two_sided & (np.abs(patches.normal[:, 2]) < WALL) & (patches.kind == PLANE))
    side = open_sides(patches.centre, patches.normal, own_pass, walls)
    normal, two_sided = patches.normal.copy(), two_sided.copy()
    normal[walls[side < 0]] *= -1
    two_sided[walls[side != 0]] = False
    return Surfaces(
        patches.centre,
        normal,
        patches.time_gradient,
        patches.time,
        patches.kind,
        patches.scanner,
        own_pass.astype(np.int32),
        two_sided,
        patches.length,
        height_error,
        tilt_error,
        knot.astype(np.int32),
        axis.astype(np.int8),
    )


def _dot(first: Floats, second: Floats) -> Floats:
    return np.einsum("ij,ij->i", first, second)[:, None]
