"""What an alignment returns."""

from __future__ import annotations

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from scanweld.arrays import Floats
from scanweld.summary import summary_of

AXES = ("shift x", "shift y", "shift z", "turn about x", "turn about y", "turn about z")


@dataclass(frozen=True)
class Residual:
    """One named measure of misfit in metres, at the start and at the result. NaN where nothing could be measured."""

    name: str
    before: float
    after: float


@dataclass(frozen=True, eq=False)
class CheckResidual:
    """A check point's place in the source minus its place in the target, in metres. It took no part in the fit."""

    name: str
    before: Floats
    after: Floats


@dataclass(frozen=True, eq=False, kw_only=True)
class Alignment:
    """The rigid motion that takes a source cloud to a target, and how far it can be trusted.

    Attributes:
        method: The method that was used.
        matrix: 4x4, from the source's coordinates to the target's. It includes the initial matrix.
        centre: The source's centre, in its own coordinates.
        motion: The centre's shift in metres, then the rotation vector in radians.
        sigma: The standard deviations of `motion`: infinite where the scene fixes nothing, zero where the degrees
            of freedom allow no change.
        information: The 6x6 inverse covariance of a small further motion about the moved centre. It is zero along
            weak and held directions.
        uncertainty: The RMS error to expect of a point in the overlap, in metres, weak directions aside.
        weak_directions: The directions that the scene does not fix, in words. They keep their initial values.
        overlap: The share of the source's surfaces that the target has too.
        residuals: Measures of misfit before and after.
        check_points: The residuals of the check points.
        iterations: The rounds of matching.
        stop_reason: Why the method stopped.
        warnings: What to know before using the result.
        outputs: The files that were written.
        grade: "good" or "check", if the result was measured afresh, as it is for a report. Otherwise None.
    """

    method: str
    matrix: Floats
    centre: Floats
    motion: Floats
    sigma: Floats
    information: Floats
    uncertainty: float
    weak_directions: tuple[str, ...]
    overlap: float
    residuals: tuple[Residual, ...]
    iterations: int
    stop_reason: str
    check_points: tuple[CheckResidual, ...] = ()
    warnings: tuple[str, ...] = ()
    outputs: tuple[Path, ...] = ()
    grade: str | None = None

    def summary(self) -> str:
        """Plain lines for a console or a log."""
        lines = [
            f"Aligned with {self.method}: {self.stop_reason} after {self.iterations} iterations.",
            f"Overlap: {self.overlap:.0%} of the source. Expected error: {_millimetres(self.uncertainty)}.",
            "Motion of the source's centre, with standard deviations:",
            *(f"  {line}" for line in describe_motion(self.motion, self.sigma)),
            "Residuals, before -> after:",
            *(f"  {r.name}: {_millimetres(r.before)} -> {_millimetres(r.after)}" for r in self.residuals),
        ]
        if self.check_points:
            lines.append("Check points, before -> after (x, y, z after):")
        for point in self.check_points:
            before, after = (_millimetres(float(np.linalg.norm(offset))) for offset in (point.before, point.after))
            lines.append(f"  {point.name}: {before} -> {after} ({', '.join(f'{1000 * v:+.1f}' for v in point.after)})")
        lines += ["Matrix:", *("  " + " ".join(f"{value:.15g}" for value in row) for row in self.matrix)]
        return _summary(lines, self.outputs, self.warnings)


@dataclass(frozen=True, kw_only=True)
class Link:
    """Two scans that overlap, by their places in the list. Distances are in metres.

    `before` and `after` are the median distances between their surfaces. `misclosure` is how far the network moved
    them from their own best fit. A link that the others contradict is not `used`.
    """

    first: int
    second: int
    overlap: float
    before: float
    after: float
    misclosure: float
    used: bool = True


@dataclass(frozen=True, eq=False, kw_only=True)
class Station:
    """One scan of a network. The fields mean what they do in `Alignment`, relative to the first scan.

    A scan that could not be tied to the first has no `matrix`, `motion` or `sigma`.
    """

    name: str
    centre: Floats
    matrix: Floats | None = None
    motion: Floats | None = None
    sigma: Floats | None = None
    uncertainty: float = float("inf")
    weak_directions: tuple[str, ...] = ()


@dataclass(frozen=True, eq=False, kw_only=True)
class Network:
    """Many scans adjusted together. `stations` are in the order of the scans; the first is held fixed.

    `other_groups` names the scans that a search anywhere fitted to each other, but not to the first. `grade` is as in
    `Alignment`.
    """

    stations: tuple[Station, ...]
    links: tuple[Link, ...]
    warnings: tuple[str, ...] = ()
    outputs: tuple[Path, ...] = ()
    other_groups: tuple[tuple[str, ...], ...] = ()
    grade: str | None = None

    @property
    def matrices(self) -> tuple[Floats | None, ...]:
        """Each scan's matrix, or None where it is unconnected."""
        return tuple(station.matrix for station in self.stations)

    @property
    def unconnected(self) -> tuple[str, ...]:
        """The names of the scans that could not be tied to the first."""
        return tuple(station.name for station in self.stations if station.matrix is None)

    def summary(self) -> str:
        """Plain lines for a console or a log."""
        used = [link for link in self.links if link.used]
        placed = len(self.stations) - len(self.unconnected)
        lines = [
            f"Aligned {placed} of {len(self.stations)} scans through {len(used)} overlapping pairs.",
            f"Median surface distance: {_millimetres(_median([link.before for link in used]))} -> "
            f"{_millimetres(_median([link.after for link in used]))}. "
            f"Largest misclosure: {_millimetres(max(link.misclosure for link in used))}.",
            f"  {self.stations[0].name}: held fixed",
        ]
        for station in self.stations[1:]:
            if station.motion is None:
                lines.append(f"  {station.name}: NOT CONNECTED")
            else:
                shift, turn = np.linalg.norm(station.motion.reshape(2, 3), axis=1)
                lines.append(
                    f"  {station.name}: moved {shift:.4f} m and {np.degrees(turn):.4f} deg, "
                    f"expected error {_millimetres(station.uncertainty)}"
                )
        return _summary(lines, self.outputs, self.warnings)


def describe_motion(motion: Floats, sigma: Floats) -> list[str]:
    """One line for each of the six directions, in metres and degrees."""
    lines = []
    for axis, name in enumerate(AXES):
        scale, unit = (1.0, "m") if axis < 3 else (180 / np.pi, "deg")
        deviation = f"+/- {scale * sigma[axis]:.5f}"
        if not 0 < sigma[axis] < np.inf:
            deviation = "not fixed by the scene" if sigma[axis] else "held"
        lines.append(f"{name:<12} {scale * motion[axis]:+10.5f} {unit:<3}  {deviation}")
    return lines


def _median(values: list[float]) -> float:
    return float(np.nanmedian(values)) if np.isfinite(values).any() else np.nan


def _millimetres(metres: float) -> str:
    return f"{1000 * metres:.1f} mm" if np.isfinite(metres) else "not measurable"


def _summary(lines: list[str], outputs: tuple[Path, ...], warnings: tuple[str, ...]) -> str:
    if len(outputs) > 6:
        return summary_of([*lines, f"Wrote {len(outputs)} files to {outputs[0].parent}"], (), warnings)
    return summary_of(lines, outputs, warnings)
