"""A surveyed point that ties a cloud to the ground."""

from dataclasses import dataclass

from scanweld.arrays import Floats

TARGETS = ("checkerboard", "cross", "disc", "chevron")


@dataclass(frozen=True, eq=False)
class ControlPoint:
    """In metres on the cloud's grid.

    `picked` is where the point appears in the cloud; without it, `surveyed` lies on a surface. `time` is when it was
    scanned, as the user gave it. A check point is reported but not used. `target` is the one of `TARGETS`
    whose centre it is.
    """

    name: str
    surveyed: Floats
    picked: Floats | None = None
    time: float | None = None
    sigma: Floats | None = None
    is_check: bool = False
    target: str | None = None
