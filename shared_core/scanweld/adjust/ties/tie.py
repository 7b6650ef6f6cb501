"""A tie: the measured relative motion between two moments of a survey."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.spatial.transform import Rotation

from scanweld.adjust.model.corrections import Corrections
from scanweld.adjust.solver.equations import Equations
from scanweld.adjust.solver.observations import Linearisation, Loss, trusted
from scanweld.adjust.solver.unknowns import rows_at
from scanweld.arrays import Floats
from scanweld.geometry.rigid import recentre

_UNMEASURED = 1e-4  # of a tie's strongest direction: a hundred times its standard deviation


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
    shift = corrections.correct(centre + motion[:, :3], target_time) - corrections.correct(centre, source_time)
    return np.hstack([shift, (target_turn * Rotation.from_rotvec(motion[:, 3:]) * source_turn.inv()).as_rotvec()])


@dataclass(frozen=True, eq=False)
class TieObservations:
    """Both moments of each tie may move, which is the general form of Takai's equation 9."""

    ties: Sequence[Tie]
    loss: Loss = trusted

    def linearised(self, corrections: Corrections) -> Linearisation:
        if not self.ties:
            return Linearisation(np.empty(0), lambda _: Equations.empty(len(corrections)))
        source_time, target_time, centre, motion = _columns(self.ties)
        strengths, axes = np.linalg.eigh(np.array([tie.information for tie in self.ties]))
        whiten = np.sqrt(np.maximum(strengths, 0))[:, :, None] * axes.transpose(0, 2, 1)

        def rows(time: Floats, place: Floats) -> sparse.csr_matrix:
            lever = corrections.rotate(place - corrections.at(corrections.pivot, time), time)
            derivative = (whiten @ recentre(lever)).reshape(-1, 6)
            return rows_at(*corrections.locate(np.repeat(time, 6)), derivative, len(corrections))

        jacobian = rows(target_time, centre + motion[:, :3]) - rows(source_time, centre)
        residual = np.einsum("nij,nj->ni", whiten, tie_misfits(corrections, self.ties))
        return Linearisation(
            np.linalg.norm(residual, axis=1),
            lambda weight: Equations.of_rows(jacobian, residual.ravel(), np.repeat(weight, 6)),
        )


def measured_shifts(motions: Floats, ties: Sequence[Tie]) -> Floats:
    """The length of each motion's shift, without the part in directions that its tie leaves open."""
    strengths, axes = np.linalg.eigh(np.array([tie.information[:3, :3] for tie in ties]))
    measured = strengths > _UNMEASURED * strengths[:, -1:]
    return np.linalg.norm(np.einsum("nij,ni->nj", axes, motions[:, :3]) * measured, axis=1)


def _columns(ties: Sequence[Tie]) -> list[Floats]:
    names = ("source_time", "target_time", "centre", "motion")
    return [np.array([getattr(tie, name) for tie in ties], float) for name in names]
