"""Bring the passes close. The search starts narrow, and widens only where they stay apart.

A wide search can always find something to weld, such as the two walls of an alley. So its result stands only where it
beats staying put, on all the surfaces there.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np
from scipy.ndimage import label

from scanweld.adjust.joint.problem import WIDEST_REACH, JointProblem
from scanweld.adjust.joint.step import improve
from scanweld.adjust.matching.batches import SurveyMatches
from scanweld.adjust.matching.coplanarity import Matches, measure
from scanweld.adjust.model.corrections import Corrections
from scanweld.adjust.model.route import sum_nearby
from scanweld.adjust.prior.drift import Prior
from scanweld.arrays import Floats, Mask
from scanweld.progress import Tracker

NARROW_GATE = 0.3  # metres: ordinary GNSS drift, and far less than any alley
_REACH = 3.0  # gates to search
_MOST_ROUNDS = 6  # at one gate
_SETTLED = 0.25  # of the gate: a smaller step cannot change which matches count
_PROGRESS = 1.002  # where passes are apart, a round that gains less agreement only stirs what nothing fixes
_FAR = 1.5  # metres: a capture that has come so far is on a real track, and is followed to its end
_AGREES = 0.1  # metres, beyond three times the patches' own error
_STRETCH = 15.0  # metres to each side of a knot over which surfaces are counted
_FEWEST_OFFERED = 10  # surfaces with a partner in the wide reach, on one axis, for their verdict to count
_MOST_AGREE = 0.5  # with a smaller share of them in agreement, the passes are apart
_GAIN, _LOSS = 1.5, 0.7  # agreement must grow by this factor on one axis, and on none fall to this share
_CHANCE = 2.0  # standard deviations of a count
_ATTEMPTS = 3


def capture(problem: JointProblem, start: Corrections, usual: Prior, widest: Prior, tracker: Tracker) -> Corrections:
    narrow_gate = min(NARROW_GATE, problem.first_gate)
    nowhere = np.zeros(len(usual.knots), bool)
    near = _approach(problem, start, usual, [narrow_gate], nowhere, tracker.part("", 0, 0.3))
    halvings = int(np.ceil(np.log2(problem.first_gate / narrow_gate)))
    if not halvings:
        return near
    offered, agreed = problem.count_agreement(near, _AGREES, tracker)
    is_apart = find_apart(offered, agreed, near)
    for attempt in range(_ATTEMPTS):
        if not is_apart.any():
            break
        part = tracker.part("", 1 - 0.7 / 2**attempt, 1 - 0.35 / 2**attempt)
        far = _approach(problem, near, widest, problem.first_gate / 2.0 ** np.arange(halvings), is_apart, part)
        is_unproven = _unproven(is_apart, agreed, *problem.count_agreement(far, _AGREES, tracker), near)
        has_moved = np.linalg.norm(far.shift - near.shift, axis=1) > narrow_gate
        if not (is_unproven & has_moved).any():
            return far
        is_apart &= ~is_unproven
        if attempt + 1 == _ATTEMPTS:
            return replace(
                far,
                shift=np.where(is_unproven[:, None], near.shift, far.shift),
                turn=np.where(is_unproven[:, None], near.turn, far.turn),
            )
    return near


def find_apart(offered: Floats, agreed: Floats, knots: Corrections) -> Mask:
    """The knots around which, on some axis, most surfaces disagree. A margin takes in an outage's flanks."""
    offered, agreed = (sum_nearby(counts, knots, _STRETCH) for counts in (offered, agreed))
    is_apart = ((offered >= _FEWEST_OFFERED) & (agreed < _MOST_AGREE * offered)).any(axis=1)
    return sum_nearby(is_apart.astype(float), knots) > 0


def _unproven(is_apart: Mask, before: Floats, offered: Floats, after: Floats, knots: Corrections) -> Mask:
    """The stretches among `is_apart` that gained no agreement, lost some which they had, or still mostly lack it."""
    stretch, count = label(is_apart)
    before, offered, after = (sum_nearby(counts, knots, _STRETCH) for counts in (before, offered, after))
    chance = _CHANCE * np.sqrt(before + after + 1)
    has_gained, has_lost = (after > _GAIN * before + chance).any(axis=1), (after < _LOSS * before - chance).any(axis=1)
    gained, lost = (np.bincount(stretch, flags, count + 1) for flags in (has_gained, has_lost))
    still_apart = after.sum(axis=1) + chance.sum(axis=1) / 3 < _MOST_AGREE * offered.sum(axis=1)
    return is_apart & ((gained <= lost)[stretch] | (sum_nearby((has_lost | still_apart).astype(float), knots) > 0))


def _approach(
    problem: JointProblem,
    corrections: Corrections,
    prior: Prior,
    gates: Sequence[float] | Floats,
    is_apart: Mask,
    tracker: Tracker,
) -> Corrections:
    """Each of the `gates` holds until the passes have settled, but only at the knots that are apart."""
    for gate in tracker.over(list(gates)):
        agreement = 0.0
        for _ in range(_MOST_ROUNDS):
            matches = _match(problem, corrections, gate, is_apart, tracker)
            own_gate = np.where(is_apart, gate, min(gate, NARROW_GATE))
            estimate = improve(problem, corrections, prior, matches, own_gate, 0, tracker)
            corrections = estimate.corrections
            prior = prior.with_outages(corrections.state, estimate.equations)
            before, agreement = agreement, float(estimate.equations.votes[is_apart].sum())
            is_idle = agreement < _PROGRESS * before and np.abs(corrections.shift).max() < _FAR
            if is_idle or estimate.change[own_gate == gate].max(initial=0.0) < _SETTLED * gate:
                break
    return corrections


def _match(
    problem: JointProblem, corrections: Corrections, gate: float, is_apart: Mask, tracker: Tracker
) -> SurveyMatches:
    sieve = partial(_may_count, corrections, is_apart) if gate > NARROW_GATE else None
    return problem.match_coarsely(
        corrections, min(_REACH * gate, WIDEST_REACH * problem.first_gate), tracker, sieve=sieve
    )


def _may_count(corrections: Corrections, is_apart: Mask, matches: Matches) -> Mask:
    may_be_far = is_apart[matches.knots].any(axis=0) & ~matches.first.is_faceless & ~matches.second.is_faceless
    return may_be_far | (np.abs(measure(matches, corrections).residual) < _REACH * NARROW_GATE)
