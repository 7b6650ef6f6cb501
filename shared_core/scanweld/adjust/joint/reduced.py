"""What the client knows of a survey and its reference once their points have been read."""

from __future__ import annotations

from dataclasses import dataclass, field

from scanweld.adjust.districts.parcels import Parcel
from scanweld.adjust.model.scanners import Scanners
from scanweld.adjust.patches.blocks import Block
from scanweld.adjust.patches.paint import PaintSample
from scanweld.adjust.patches.planes import Patches, PatchScale
from scanweld.adjust.patches.reduction import TimeSlices
from scanweld.adjust.patches.sample import PointSample
from scanweld.adjust.ties.tie import Tie
from scanweld.arrays import Floats


@dataclass(frozen=True, eq=False)
class ReducedSurvey:
    """As a `Reduction`, with the bulk in parcels. `some` is an even share of the patches, and `planes` a count."""

    scale: PatchScale
    scanners: Scanners
    jumps: list[Tie]
    patches: list[Parcel[Patches]]
    some: Patches
    planes: int
    slices: TimeSlices
    blocks: list[Block]
    sightings: Floats
    sample: list[Parcel[PointSample]]
    markings: list[Parcel[PaintSample]]
    targets: PaintSample


@dataclass(frozen=True, eq=False)
class ReducedReference:
    patches: list[Parcel[Patches]] = field(default_factory=list)
    sample: list[Parcel[PointSample]] = field(default_factory=list)
    noise: float = 0.0
