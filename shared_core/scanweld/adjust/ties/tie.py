"""A tie: the measured relative motion between two moments of a survey."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.spatial.transform import Rotation

from scanweld.adjust.model.corrections import Corrections
from scanweld.adjust.solver.equations import Equations, rows_at
from scanweld.arrays import Floats
from scanweld.geometry.rigid import recentre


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


def tie_misfits(corrections: Corrections, ties: Sequence[Tie]) -> Floats:
    """The motion, about each tie's centre, that still separates its two moments after correction."""
    source_time, target_time, centre, motion = _columns(ties)
    source_turn, target_turn = (
        Rotation.from_rotvec(corrections.at(corrections.turn, time)) for time in (source_time, target_time)
    )
    shift = corrections.move(centre + motion[:, :3], target_time) - corrections.move(centre, source_time)
    return np.hstack([shift, (target_turn * Rotation.from_rotvec(motion[:, 3:]) * source_turn.inv()).as_rotvec()])


def tie_equations(corrections: Corrections, ties: Sequence[Tie]) -> Equations:
    """Both moments of each tie may move, which is the general form of Takai's equation 9."""
    if not ties:
        return Equations.empty(len(corrections))
    source_time, target_time, centre, motion = _columns(ties)
    strengths, axes = np.linalg.eigh(np.array([tie.information for tie in ties]))
    whiten = np.sqrt(np.maximum(strengths, 0))[:, :, None] * axes.transpose(0, 2, 1)

    def rows(time: Floats, place: Floats) -> sparse.csr_matrix:
        lever = corrections.rotate(place - corrections.at(corrections.pivot, time), time)
        derivative = (whiten @ recentre(lever)).reshape(-1, 6)
        return rows_at(*corrections.locate(np.repeat(time, 6)), derivative, len(corrections))

    jacobian = rows(target_time, centre + motion[:, :3]) - rows(source_time, centre)
    return Equations.of_rows(jacobian, np.einsum("nij,nj->ni", whiten, tie_misfits(corrections, ties)).ravel())


def _columns(ties: Sequence[Tie]) -> list[Floats]:
    names = ("source_time", "target_time", "centre", "motion")
    return [np.array([getattr(tie, name) for tie in ties], float) for name in names]
