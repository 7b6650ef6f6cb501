"""Patches made ready for matching: their pass, their side and their accuracy."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, fields, replace

import numpy as np

from scanweld.adjust.matching.sides import WALL, open_sides
from scanweld.adjust.model.corrections import Corrections, blend
from scanweld.adjust.model.passes import REFERENCE, Passes
from scanweld.adjust.model.route import route_axes
from scanweld.adjust.patches.planes import PLANE, POLE, ROOFLINE, SCAN_LINE, Patches
from scanweld.arrays import Floats, Ints, Mask
from scanweld.geometry.sampling import scramble
from scanweld.geometry.vectors import as_columns, dots, row_dots, times
from scanweld.geometry.voxels import cell_keys, group_keys

CACHED_PATCHES = 16_384  # their temporaries fit a core's cache
LEVEL = 0.7  # a normal's upward part, at 45 degrees
_EDGE_ON = 0.05  # the sine of the flattest angle at which a wall returns a pulse
_SCANNER_OFFSET = 1.0  # metres: a trajectory may describe the vehicle's base
_OVERHEAD = 2.0  # metres above the scanner: from higher up, a roof itself is seen and is the better measure
_ROUGH, _SHAPE_SHARE = 1.4, 0.3  # a patch this many times as thick as the noise has shape, of which this much biases it
_POLE_ERROR = 0.025  # metres: only one or two profiles may hit a pole
_VELOCITY_ERROR = 0.02  # metres per second by which the correction's rate may be wrong


@dataclass(frozen=True, eq=False)
class Surfaces:
    """Uncorrected patches. A normal points to the side that was scanned, unless `two_sided` says that is unknown.

    Vectors are (3, n). `height_error` and `tilt_error` are variances: of the centre along the normal, and of the
    normal's direction. A patch was scanned `share` of the way through the `interval` after a knot, and lies at `lever`
    from the pivot then. `axis` is that of the route's axes there which is nearest to the normal.
    """

    centre: Floats
    normal: Floats
    time_gradient: Floats
    lever: Floats
    time: Floats
    kind: Ints
    scanner: Ints
    own_pass: Ints
    two_sided: Mask
    length: Floats
    height_error: Floats
    tilt_error: Floats
    interval: Ints
    share: Floats
    axis: Ints

    def __len__(self) -> int:
        return len(self.time)

    @property
    def is_scan_line(self) -> Mask:
        return self.kind == SCAN_LINE

    @property
    def is_reference(self) -> Mask:
        return self.own_pass == REFERENCE

    @property
    def is_faceless(self) -> Mask:
        """Walls whose open side is unknown. From afar, one cannot be told from the wall that faces it."""
        return self.two_sided & (np.abs(self.normal[2]) < WALL) & (self.kind == PLANE)

    @property
    def knot(self) -> Ints:
        """The nearest in time."""
        return self.interval + (self.share > 0.5)

    @property
    def group(self) -> Ints:
        """One number for each combination of a knot and an axis."""
        return 3 * self.knot + self.axis

    def luck(self, draw: int) -> Floats:
        """A number from 0 to 1 for each, which depends on the patch alone, and so is the same in every district."""
        return scramble(self.time.view(np.int64) + self.centre[0].view(np.int64) + draw)

    def select(self, keep: Mask | Ints | slice) -> Surfaces:
        if isinstance(keep, slice):
            return Surfaces(*(values[..., keep] for values in vars(self).values()))
        index = np.flatnonzero(keep) if keep.dtype == bool else keep
        return Surfaces(*(values.take(index, axis=-1) for values in vars(self).values()))

    @classmethod
    def join(cls, parts: Sequence[Surfaces]) -> Surfaces:
        return cls(*(np.concatenate([getattr(part, field.name) for part in parts], axis=-1) for field in fields(cls)))

    def corrected(self, corrections: Corrections) -> tuple[Floats, Floats]:
        """Centres and normals after correction."""
        centre, normal = self.centre.copy(), np.empty_like(self.normal)
        for start in range(0, len(self), CACHED_PATCHES):
            part = slice(start, start + CACHED_PATCHES)
            shift, swing, normal[:, part] = self.select(part).moved(corrections)
            centre[:, part] += shift + swing
        return centre, normal

    def moved(self, corrections: Corrections) -> tuple[Floats, Floats, Floats]:
        """The pivot's shift, what the turn and the calibration add to it, and the new normal. The reference stays."""
        shift, shift_change, turning, turning_change, travel, pace = (
            table.take(self.interval, axis=-1) for table in corrections.intervals
        )
        shift += self.share * shift_change
        turning += self.share * turning_change
        lever = self.lever
        if corrections.calibration:
            lever = lever + corrections.calibration.displacement(self.centre.T, self.time, self.scanner).T
        swing = lever - self.lever + times(turning, lever)
        # The correction changes while the scanner crosses a patch, which shears it.
        velocity = (shift_change + times(turning_change, lever) - times(turning, travel)) * pace
        normal = self.normal * (1 + dots(velocity, self.time_gradient)) - self.time_gradient * dots(
            velocity, self.normal
        )
        normal += times(turning, normal)
        normal /= np.sqrt(dots(normal, normal) + 1e-30)
        if (stays := self.is_reference).any():
            shift[:, stays], swing[:, stays], normal[:, stays] = 0, 0, self.normal[:, stays]
        return shift, swing, normal


def survey_surfaces(patches: Patches, knots: Corrections, passes: Passes, noise: float, seen_from: Mask) -> Surfaces:
    """`seen_from` says for each knot whether its pivot is the scanner, rather than the centre of the points."""
    interval, share = knots.locate(patches.time)
    nearest, view = interval + (share > 0.5), blend(knots.pivot, interval, share) - patches.centre
    patches = replace(patches, normal=_with_normals_for_lines(patches, view))
    facing = row_dots(view, patches.normal)
    is_level = np.abs(patches.normal[:, 2]) > LEVEL
    # One profile around a corner is perfectly flat, in the plane of the scan. No wall is seen that edge-on.
    is_real = is_level | (np.abs(facing) > _EDGE_ON * np.linalg.norm(view, axis=1))
    is_real &= (patches.kind != ROOFLINE) | (view[:, 2] < -_OVERHEAD)
    is_real = np.where(patches.kind == POLE, seen_from[nearest], is_real)
    is_sure = seen_from[nearest] & (np.abs(facing) > _SCANNER_OFFSET) & (patches.kind != ROOFLINE)
    side = np.where(is_level & ~is_sure, patches.normal[:, 2], facing)
    normal = np.where(side[:, None] < 0, -patches.normal, patches.normal)
    axis = np.abs(np.einsum("nij,nj->ni", route_axes(knots).astype(np.float32)[nearest], normal)).argmax(axis=1)
    found = _surfaces(replace(patches, normal=normal), noise, passes.at(patches.time), ~is_sure)
    located = replace(found, lever=as_columns(-view), interval=interval.astype(np.int32), axis=axis.astype(np.int8))
    return replace(located, share=share.astype(np.float32)).select(is_real)


def reference_surfaces(patches: Patches, noise: float) -> Surfaces:
    return _surfaces(patches, noise, np.full(len(patches), REFERENCE), np.ones(len(patches), bool))


def thin(surfaces: Surfaces, size: float) -> Ints:
    """The most exact patch per voxel, pair of knots, axis and scanner."""
    if not len(surfaces):
        return np.empty(0, np.int64)
    group = np.where(surfaces.is_reference, -1 - np.abs(surfaces.normal).argmax(axis=0), surfaces.group)
    kind = group % 3 + 3 * surfaces.kind + 12 * surfaces.scanner.astype(np.int64)
    order, starts = group_keys(
        cell_keys(np.vstack([np.floor(surfaces.centre / size), group // 6, kind]).astype(np.int64).T)
    )
    error = surfaces.height_error[order]
    is_best = error == np.repeat(np.minimum.reduceat(error, starts), np.diff(starts, append=len(order)))
    return np.sort(np.minimum.reduceat(np.where(is_best, order, len(order)), starts))


def _with_normals_for_lines(patches: Patches, view: Floats) -> Floats:
    normal, is_scan_line, is_pole = patches.normal.copy(), patches.kind == SCAN_LINE, patches.kind == POLE
    # A scan line's surface faces the scanner more or less, which is enough to find it.
    facing = view[is_scan_line] - normal[is_scan_line] * row_dots(view[is_scan_line], normal[is_scan_line])[:, None]
    # A pole's points lie on the scanner's side of it, but evenly to the left and right of its axis. So it stands for
    # the upright plane through its axis and the scanner, which is the same from either side of the road.
    sideways = np.cross(view[is_pole], [0, 0, 1])
    for chosen, direction in ((is_scan_line, facing), (is_pole, sideways)):
        normal[chosen] = direction / np.sqrt(row_dots(direction, direction) + 1e-30)[:, None]
    return normal


def _surfaces(patches: Patches, noise: float, own_pass: Ints, two_sided: Mask) -> Surfaces:
    """Noise averages out over a patch's points. Thickness beyond it is shape, a kerb or a curve, and does not."""
    variance = patches.thickness**2
    random = (variance + noise**2) / 2 / patches.count
    height_error = random + _SHAPE_SHARE * np.maximum(variance - (_ROUGH * noise) ** 2, 0)
    height_error[patches.kind == ROOFLINE] = variance[patches.kind == ROOFLINE] + noise**2
    tilt_error = height_error / (patches.spread**2 + 1e-12) + _VELOCITY_ERROR**2 * row_dots(
        patches.time_gradient, patches.time_gradient
    )
    tilt_error[np.isin(patches.kind, (SCAN_LINE, POLE))] = 0  # a scan line borrows its partner's normal
    height_error[patches.kind == POLE] = _POLE_ERROR**2
    walls = np.flatnonzero(two_sided & (np.abs(patches.normal[:, 2]) < WALL) & (patches.kind == PLANE))
    side = open_sides(patches.centre, patches.normal, own_pass, walls)
    normal, two_sided = patches.normal.copy(), two_sided.copy()
    normal[walls[side < 0]] *= -1
    two_sided[walls[side != 0]] = False
    return Surfaces(
        centre=np.ascontiguousarray(patches.centre.T),
        normal=as_columns(normal),
        time_gradient=as_columns(patches.time_gradient),
        lever=np.zeros((3, len(patches)), np.float32),
        time=patches.time,
        kind=patches.kind,
        scanner=patches.scanner,
        own_pass=own_pass.astype(np.int32),
        two_sided=two_sided,
        length=patches.length,
        height_error=height_error,
        tilt_error=tilt_error,
        interval=np.zeros(len(patches), np.int32),
        share=np.zeros(len(patches), np.float32),
        axis=np.zeros(len(patches), np.int8),
    )
