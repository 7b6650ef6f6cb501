"""What is known before any match: the trajectory is about right, and its error is smooth.

The error is a Gaussian process whose cost is a weighted sum, over time, of its square and of the squares of its first
three derivatives. The weights are learned from the survey itself, by maximising the evidence.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property, lru_cache

import numpy as np
from scipy import sparse
from scipy.ndimage import gaussian_filter1d

from scanweld.adjust.model.corrections import Corrections
from scanweld.adjust.solver.band import Band
from scanweld.adjust.solver.equations import Equations
from scanweld.adjust.solver.factor import Factor
from scanweld.adjust.solver.unknowns import MOTION, GlobalTerm, Unknowns, block_diagonal, of_knots
from scanweld.arrays import Floats, Ints, Mask
from scanweld.geometry.rigid import skew
from scanweld.geometry.vectors import row_dots

KINDS = np.array([0, 0, 1, 2, 2, 3])  # of a motion's six numbers: horizontal, vertical, tilt, heading
_ORDERS = 4  # the error and its first three derivatives
_SHAPE, _SHAPE_TIME = np.array([1, 2.3, 1.6, 0.3]), 2.2  # their relative weights in a smooth error of this duration
_PROBES = 12  # random drifts that stand for a matrix's trace, to a few percent
_PROBE_GROUPS = 3  # all at once would be the peak of a long survey's memory
_INERTIA = 0.3  # degrees of freedom: keeps a weight where it is when the data say nothing about it
_LARGEST_UPDATE = 30.0  # the factor by which one step may change a weight
_OUTAGE_COST, _OUTAGE_RATIO = 0.8, 3.0  # an outage costs this much per knot, and this many times the median
_OUTAGE_KNOTS = 3.0  # the width over which that cost is averaged
_WIDEST_OUTAGE = 300.0  # times the usual error: a centimetre becomes metres
_DATUM_SIGMA = 0.5  # metres, such as a wrong base station's
_FREQUENCIES = np.geomspace(1e-5, 30, 400)  # radians per second


def weights_for(size: Floats, duration: float) -> Floats:
    """Per kind, the weights of an error with standard deviation `size` that changes over `duration` seconds."""
    shape = _SHAPE * (duration / _SHAPE_TIME) ** (2 * np.arange(_ORDERS))
    return shape * _variances(shape[None])[0, 0] / size[:, None] ** 2


@dataclass(frozen=True, eq=False)
class Prior:
    """`weights` is (kind, derivative). `sigma_scale` (knot, 6) widens the prior from place to place as the trajectory
    states, and `outage_scale` where the solution shows a sudden event, such as a loss of satellites.

    With `dead_reckoning`, a turn carries the following knots along. Along the columns of `datum_shift`, the whole
    survey may also be off by one shift that control or a reference shows. The position jumps after the knots
    `breaks`, and `crept` is the error in metres that those jumps reveal before them. `anchors`
    (knot, 6, 6) draw knots to their input places, by `anchor_weight` (knot, 2) in plan and in height.
    """

    knots: Corrections
    weights: Floats
    sigma_scale: Floats
    dead_reckoning: bool = False
    datum_shift: Floats | None = None
    outage_scale: Floats | float = 1.0
    breaks: tuple[int, ...] = ()
    crept: Floats | float = 0.0
    anchors: Floats | None = None
    anchor_weight: Floats | float = 0.0

    @property
    def size(self) -> Floats:
        """Per kind, the standard deviation of the error where `sigma_scale` is 1."""
        return np.sqrt(_variances(self.weights)[:, 0])

    @property
    def duration(self) -> Floats:
        """Per kind, the time over which the error changes."""
        return 1 / (2 * self.weights[:, 0] * self.size**2)

    @cached_property
    def local_scale(self) -> Floats:
        """(knot, 6): how many times `size` the error is expected to be, for all reasons together."""
        scale = self.sigma_scale * self.outage_scale
        scale[:, :3] = np.hypot(scale[:, :3], np.reshape(self.crept, (-1, 1)) / self.size[KINDS[:3]])
        return scale

    @property
    def shifts_freely(self) -> Mask:
        """In plan and in height, whether control or a reference tells the common shift."""
        share = np.zeros(3) if self.datum_shift is None else np.square(self.datum_shift).sum(axis=1)
        return np.array([share[:2].sum(), share[2]]) > 0.5

    def equations(self, state: Floats) -> Equations:
        """`state` is each knot's shift and turn so far."""
        equations = Equations.among_knots(self._matrix, self._matrix @ self._drift(state))
        if self.anchors is not None:
            anchors = block_diagonal(self.anchors)
            equations += Equations.among_knots(anchors, anchors @ state.ravel())
        if self.datum_shift is None:
            return equations
        pull, stiffness = self._common_shift
        unknowns = Unknowns(len(self.knots), (GlobalTerm("datum error", len(stiffness)),))
        return Equations(unknowns, equations.matrix, np.vstack([pull, stiffness]), unknowns.padded(equations.gradient))

    def cost(self, state: Floats) -> float:
        return float(state.ravel() @ (self._matrix @ self._drift(state)))

    def factor(self, held: Mask) -> Band:
        """Of the drift alone, without a common shift."""
        return Band(self._matrix, held)

    def learned(self, state: Floats, data: Equations, posterior: Factor, held: Mask) -> Prior:
        """One Fellner-Schall step: compare the solution's roughness with that of solutions to random drift."""
        drift = self.factor(held).sample(_PROBES)
        rows, term, _ = _whitened(self)
        unknowns = posterior.unknowns
        recovered = posterior.solve(data.widened(unknowns).times(unknowns.padded(drift)))[: unknowns.motion_count]
        if self.datum_shift is not None:
            recovered = np.transpose([self._drift(column.reshape(-1, MOTION)) for column in recovered.T])
        size = self.weights.size
        probes = zip(np.hsplit(drift, _PROBE_GROUPS), np.hsplit(recovered, _PROBE_GROUPS), strict=True)
        alike = sum(row_dots(rows @ true, rows @ found) for true, found in probes)
        expected = np.bincount(term, alike / _PROBES, size)[:size]
        found = np.bincount(term, (rows @ self._drift(state)) ** 2, size)[:size]
        factor = np.clip(
            (np.maximum(expected, 0) + _INERTIA) / (found + _INERTIA), 1 / _LARGEST_UPDATE, _LARGEST_UPDATE
        )
        return replace(self, weights=self.weights * factor.reshape(self.weights.shape))

    def with_outages(self, state: Floats, data: Equations) -> Prior:
        """Widen the prior where the solution is far rougher than elsewhere: drift has heavy tails."""
        rows, term, knot = _whitened(self)
        count, kind = len(self.knots), np.minimum(term // _ORDERS, 3)
        energy = (rows @ self._drift(state)) ** 2 * (term % _ORDERS > 0)
        energy = np.bincount(4 * knot + kind, energy, 4 * count).reshape(-1, 4)[:, KINDS] / np.bincount(KINDS)[KINDS]
        energy = gaussian_filter1d(energy * self.outage_scale**2, _OUTAGE_KNOTS, axis=0, mode="nearest")
        # Passes that overlap are widened alike. Matches cannot tell which of them had the outage.
        links = data.matrix.links()
        apart = np.abs(links.row - links.col) > 2
        links = sparse.csr_matrix((links.data[apart], (links.row[apart], links.col[apart])), (count, count))
        partners = links @ energy / (links @ np.ones((count, 1)) + 1e-300)
        energy = np.maximum(energy, gaussian_filter1d(partners, 1.0, axis=0, mode="nearest"))
        usual = np.maximum(_OUTAGE_COST, _OUTAGE_RATIO * np.median(energy, axis=0))
        return replace(self, outage_scale=np.sqrt(np.clip(energy / usual, 1, _WIDEST_OUTAGE**2)))

    @property
    def _matrix(self) -> sparse.csr_matrix:
        return _matrix_of(self)

    def _drift(self, state: Floats) -> Floats:
        """The state without its common shift."""
        if self.datum_shift is None:
            return state.ravel()
        pull, stiffness = self._common_shift
        return (state - np.r_[self.datum_shift @ np.linalg.solve(stiffness, pull.T @ state.ravel()), 0, 0, 0]).ravel()

    @cached_property
    def _common_shift(self) -> tuple[Floats, Floats]:
        shifts = np.tile(np.eye(6, 3) @ np.asarray(self.datum_shift), (len(self.knots), 1))
        pull = self._matrix @ shifts
        return pull, shifts.T @ pull + np.eye(shifts.shape[1]) / _DATUM_SIGMA**2


# Earlier priors stay alive, and each would hold on to its own matrices.
@lru_cache(maxsize=1)
def _matrix_of(prior: Prior) -> sparse.csr_matrix:
    rows = _whitened(prior)[0]
    return (rows.T @ rows).tocsr()


@lru_cache(maxsize=1)
def _whitened(prior: Prior) -> tuple[sparse.csr_matrix, Ints, Ints]:
    """The whitened rows, each one's entry in `weights` (or the entry after the last), and its knot."""
    variances, sigma_scale = _variances(prior.weights)[KINDS], prior.local_scale
    parts, strengths, terms, places = [], [], [], []
    for order, (rows, knot, span, ends) in enumerate(_derivatives(prior.knots, prior.dead_reckoning, prior.breaks)):
        at_ends = of_knots(ends)
        parts += [rows, rows[at_ends]]
        strengths.append(prior.weights[KINDS, order] * span[:, None] / sigma_scale[knot] ** 2)
        # A drive's ends stand for the time beyond them too; otherwise a short drive would be nearly free.
        at_end = (order < _ORDERS - 1) / (2 * variances[:, order])
        strengths.append(at_end / sigma_scale[knot[ends]] ** 2)
        places += [knot, knot[ends]]
        own = _ORDERS * KINDS + order
        terms += [np.tile(own, len(knot)), np.tile(np.full(6, prior.weights.size) if order else own, len(ends))]
    whitened = sparse.diags(np.sqrt(np.vstack(strengths)).ravel()) @ sparse.vstack(parts, "csr")
    return whitened.tocsr(), np.concatenate(terms).astype(np.int8), np.repeat(np.concatenate(places), 6)


def _variances(weights: Floats) -> Floats:
    """The variances of the error and of its derivatives, from the spectrum that the weights imply."""
    powers = _FREQUENCIES[:, None] ** (2 * np.arange(_ORDERS))
    return (np.gradient(_FREQUENCIES) / (weights @ powers.T)) @ powers / np.pi


_Derivative = tuple[sparse.csr_matrix, Ints, Floats, Ints]


@lru_cache(maxsize=2)
def _derivatives(knots: Corrections, dead_reckoning: bool, breaks: tuple[int, ...]) -> list[_Derivative]:
    """Per order: the rows that take differences, and for each its knot and its share of time; and those at the ends."""
    time, knot, rows = knots.time, np.arange(len(knots)), sparse.identity(MOTION * len(knots), format="csr")
    drive = knots.drive + np.searchsorted(breaks, knot)
    steps = np.diff(time) * (np.diff(drive) == 0)
    span = (np.r_[0, steps] + np.r_[steps, 0]) / 2
    orders: list[_Derivative] = []
    for order in range(_ORDERS):
        first = np.flatnonzero(drive[:-1] == drive[1:])
        every = np.arange(len(drive))
        orders.append((rows, knot, span, np.r_[np.setdiff1d(every, first + 1), np.setdiff1d(every, first)]))
        span, pick = time[first + 1] - time[first], sparse.identity(len(drive), format="csr")
        change = (pick[first + 1] - pick[first]).multiply(1 / span[:, None])
        rows = sparse.kron(change, sparse.identity(6), "csr") @ rows
        if dead_reckoning and not order:
            rows = rows + _carried_turns(knots, first, span)
        time, knot, drive = time[first] + span / 2, knot[first + order % 2], drive[first]
    return orders


def _carried_turns(knots: Corrections, first: Ints, span: Floats) -> sparse.csr_matrix:
    """Takes from each interval's rate of shift what its mean turn does to the scanner's velocity."""
    blocks = np.zeros((len(first), 2, 6, 6))
    blocks[:, :, :3, 3:] = skew(np.diff(knots.pivot, axis=0)[first] / span[:, None] / 2)[:, None]
    layout = (blocks.reshape(-1, 6, 6), np.c_[first, first + 1].ravel(), 2 * np.arange(len(first) + 1))
    carried = sparse.bsr_matrix(layout, (MOTION * len(first), MOTION * len(knots))).tocsr()
    carried.eliminate_zeros()
    return carried
