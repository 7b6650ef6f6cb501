"""Virtual measurements: section 2.3.1 and the appendix of Marani et al."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from scanweld.arrays import Floats, Ints
from scanweld.papers.marani.scan_path import ScanPath
from scanweld.papers.marani.slice_mesh import Mesh

ANGLES = 240
_ANGLE_STEP = 2 * np.pi / ANGLES
_BEAMS = np.exp(1j * _ANGLE_STEP * np.arange(ANGLES))


@dataclass(frozen=True, eq=False)
class VirtualScanner:
    """`count` planes across a path, `step` apart from `start` on, with `ANGLES` rays in each."""

    path: ScanPath
    start: float
    step: float
    count: int

    def scan(self, mesh: Mesh) -> Floats:
        """Each ray's range to the mesh, as (count, ANGLES). A miss is NaN."""
        along, left, up = self.path.local(mesh.vertices)
        plane, first, second = self._cut((along - self.start) / self.step, left + 1j * up, mesh.triangles)
        turn = np.angle(second * first.conj()) / _ANGLE_STEP
        low = np.angle(first) / _ANGLE_STEP + np.minimum(turn, 0)
        cut, beam = _whole_numbers_within(low, low + np.abs(turn))
        beam %= ANGLES
        chord = (second - first)[cut].conj()
        with np.errstate(divide="ignore", invalid="ignore"):
            distance = (first[cut] * chord).imag / (_BEAMS[beam] * chord).imag
        ranges = np.full(self.count * ANGLES, np.inf)
        np.minimum.at(ranges, plane[cut] * ANGLES + beam, np.where(distance > 0, distance, np.inf))
        return np.where(ranges < np.inf, ranges, np.nan).reshape(-1, ANGLES)

    def _cut(self, along: Floats, across: np.ndarray, triangles: Ints) -> tuple[Ints, np.ndarray, np.ndarray]:
        """The segments in which the planes cut the triangles. Their ends are complex numbers: left + i up."""
        a, b, c = (along.take(corner) for corner in triangles)
        low, high = np.minimum(np.minimum(a, b), c), np.maximum(np.maximum(a, b), c)
        cut, plane = _whole_numbers_within(np.maximum(low, -0.5), np.minimum(high, self.count - 0.5))
        first, second, third = (corner.take(cut) > plane for corner in (a, b, c))
        lone = np.where(first == second, 2, first == third)  # the corner that has its side of the plane to itself
        apex, *others = (triangles.take((lone + step) % 3 * len(a) + cut) for step in range(3))
        shares = ((plane - along[apex]) / (along[other] - along[apex]) for other in others)
        start, end = (
            across[apex] + share * (across[other] - across[apex]) for share, other in zip(shares, others, strict=True)
        )
        return plane, start, end

    def directions(self) -> Floats:
        return np.c_[_BEAMS.real, _BEAMS.imag] @ self.path.axes[1:]

    def points(self, ranges: Floats) -> Floats:
        """Where the rays end, as (count, ANGLES, 3)."""
        origins = self.path.origin + np.outer(self.start + self.step * np.arange(self.count), self.path.axes[0])
        return origins[:, None] + ranges[..., None] * self.directions()

    def normals(self, ranges: Floats) -> Floats:
        """The normal at each sample, from its neighbours. NaN beside a miss."""
        points = self.points(ranges)
        normal = np.cross(np.gradient(points, axis=0), np.roll(points, -2, axis=1) - np.roll(points, 2, axis=1))
        return normal / np.maximum(np.linalg.norm(normal, axis=2, keepdims=True), 1e-30)

    def mesh(self, ranges: Floats) -> Mesh:
        """The surface through the samples of a scan."""
        here = np.arange(self.count * ANGLES).reshape(-1, ANGLES)
        beside = np.roll(here, -1, axis=1)
        halves = [(here[:-1], beside[:-1], here[1:]), (beside[:-1], beside[1:], here[1:])]
        triangles = np.hstack([np.reshape(half, (3, -1)) for half in halves])
        measured = np.isfinite(ranges).ravel()[triangles].all(axis=0)
        return Mesh(self.points(np.nan_to_num(ranges)).reshape(-1, 3), triangles[:, measured])

    def nearest_rays(self, points: Floats) -> tuple[Ints, Ints]:
        """The plane, which may lie outside the scan, and the beam of each point."""
        along, angle, _ = self.path.polar(points)
        return np.rint((along - self.start) / self.step).astype(int), np.rint(angle / _ANGLE_STEP).astype(int) % ANGLES


def _whole_numbers_within(low: Floats, high: Floats) -> tuple[Ints, Ints]:
    """Every whole number from `low` up to but not including `high`, with the row that it belongs to."""
    first = np.ceil(low).astype(np.int64)
    counts = np.maximum(np.ceil(high).astype(np.int64) - first, 0)
    rows = np.repeat(np.arange(len(first)), counts)
    return rows, np.arange(len(rows)) + (first - np.cumsum(counts) + counts)[rows]
