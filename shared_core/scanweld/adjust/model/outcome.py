"""Everything that an adjustment found, for the verdict and the report. Metres, seconds and radians."""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np

from scanweld.adjust.model.calibration import Calibration
from scanweld.adjust.model.corrections import Corrections
from scanweld.adjust.model.paint import MarkingFinding, TargetView
from scanweld.adjust.model.passes import Passes
from scanweld.adjust.model.scanners import Scanners
from scanweld.arrays import Floats, Ints, Mask

DIRECTIONS = ("along the route", "across the route", "height", "roll", "pitch", "heading")


@dataclass(frozen=True, eq=False)
class KnotQuality:
    """One row per knot.

    `absolute_sigma` (n, 6) is the standard deviation of the shift east, north and up, and of the turn about those axes.
    `relative_sigma` is the same against the passes that the knot overlaps, and NaN where it overlaps none.
    `scanned` is false where the trajectory runs on without points. `matches` counts the surface matches with other
    passes or the reference that were used near the knot; none means that the stretch was scanned once, unless
    `unmatched` says that another pass is there but could not be brought to agree. `unconstrained` (n, 6) says, for
    matched knots, which of `DIRECTIONS` neither the scene nor a tie fixes.
    """

    absolute_sigma: Floats
    relative_sigma: Floats
    scanned: Mask
    matches: Ints
    unmatched: Mask
    unconstrained: Mask
    held: Mask


@dataclass(frozen=True, eq=False)
class ControlResidual:
    """Cloud minus surveyed position. For a point on a surface: along its normal, in the pass that is farthest off.

    `role` is "control", "check", "blunder" (left out) or "missing" (not found in the cloud, with NaN residuals).
    `note` says why, for the last two, and why a `target` was taken for a point on a surface.
    """

    name: str
    surveyed: Floats
    role: str
    on_surface: bool
    time: float
    before: Floats
    after: Floats
    note: str = ""
    target: str = ""
    sigma: tuple[float, ...] = (0.0, 0.0, 0.0)  # of the surveyed position


@dataclass(frozen=True, eq=False)
class TieResidual:
    """How far apart a tie's two moments are at its centre, in the directions that it measures."""

    name: str
    centre: Floats
    before: float
    after: float


@dataclass(frozen=True, eq=False)
class CalibrationFinding:
    """`status` is "applied", "given" by the user, "sound", or switched "off". The last two are only measured.

    `sigma` has each value's standard deviation, and `against_first` that of its difference from the first scanner's.
    """

    calibration: Calibration
    status: str
    sigma: Floats
    against_first: Floats


@dataclass(frozen=True)
class UsedSetting:
    """A value that the adjustment worked with, in its declared unit, and whether it came from the data."""

    name: str
    label: str
    value: float | str
    unit: str
    from_data: bool


@dataclass(frozen=True, eq=False)
class Outcome:
    """The result of an adjustment. The corrections' pivots trace the route also when there is no trajectory."""

    method: str
    corrections: Corrections
    passes: Passes
    knots: KnotQuality
    last_change: Floats  # per knot, how far the last iteration still moved its points
    control: list[ControlResidual] = field(default_factory=list)
    ties: list[TieResidual] = field(default_factory=list)
    settings: list[UsedSetting] = field(default_factory=list)
    has_reference: bool = False
    warnings: tuple[str, ...] = ()
    uncorrected_share: float = 0.0  # of the points, whose times belong to no drive
    scanners: Scanners = field(default_factory=Scanners)
    calibration: CalibrationFinding | None = None
    markings: MarkingFinding | None = None
    targets: list[TargetView] = field(default_factory=list)

    @property
    def largest_shift(self) -> float:
        return float(np.linalg.norm(self.corrections.shift[self.knots.scanned], axis=1).max())

    @property
    def has_control(self) -> bool:
        return any(point.role == "control" for point in self.control)
