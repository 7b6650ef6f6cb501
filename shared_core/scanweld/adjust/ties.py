"""A tie: the measured relative motion between two moments of a survey."""

from dataclasses import dataclass

from scanweld.arrays import Floats


@dataclass(frozen=True, eq=False)
class Tie:
    """`motion`, about `centre`, moves the uncorrected points of `source_time` onto those of `target_time`.

    `information` is the inverse covariance of `motion`, and is zero in a direction that was not measured.
    """

    name: str
    source_time: float
    target_time: float
    centre: Floats
    motion: Floats
    information: Floats
