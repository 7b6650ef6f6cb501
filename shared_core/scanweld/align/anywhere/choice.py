"""Which of the places that were tried is the answer, if any. A wrong place is worse than none."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

from scanweld.align.anywhere.evidence import PlaceEvidence, Placement

_LEAST_OVERLAP = 0.15  # of the less extensive cloud's upright surfaces
_FEWEST_SUPPORTERS = 300  # voxels; fewer coincide by chance
_LEAST_GRIP = 150  # voxels: more than a few parked cars, which others may have replaced
_CONFLICT_PER_OVERLAP = 0.25  # changes are forgiven as far as the overlap makes a chance fit unlikely
_MOST_CONFLICT = 0.15
_SPOTLESS = 0.005  # the conflict of an unchanged scene
_TELLING = 1500  # supporters; sparse scans of different streets share half as many with no conflict
_EVERYDAY = 0.015  # the conflict that people, cars and doors cause
NOTABLE = 0.04  # the conflict that a user is told of
_CONFLICT_PER_LEAD = 0.007  # two corridors of one width fit with a tenth in conflict, but never with such a lead
_RIVAL_SCORE = 0.35  # a true place may overlap this much less than a false one in a scene that repeats
_MORE_CONFLICT, _CONFLICT_SLACK = 2.0, 0.01  # a place is refuted by so many times the conflict, plus this
_AMPLE, _AMPLE_IF_SPOTLESS = 0.5, 0.2  # different sites do not overlap so much with so little conflict
_CLEAR_LEAD = 2.0  # the best of many chance fits has hardly more score than the next
_PLAIN_OVERLAP, _PLAIN_LEAD = 0.35, 6.0  # twice what chance fits of different sites reach
_SURE_LEAD = 3.0  # for a place that overlaps less and has conflicts, or is to end the search


@dataclass(frozen=True, eq=False)
class Choice:
    """The `places` that may be the true one, the likeliest first. If it `is_sure`, there is just one.

    `is_firm` says that this one leads by so much that no deeper search or finer fit need confirm it.
    """

    places: tuple[Placement, ...] = ()
    is_sure: bool = False
    is_firm: bool = False

    @property
    def is_ambiguous(self) -> bool:
        """Whether several places fit well, and not merely equally badly."""
        return len(self.places) > 1 and any(
            fit.conflict < NOTABLE and fit.overlap > (_AMPLE_IF_SPOTLESS if fit.support >= _TELLING else _AMPLE)
            for fit in (place.evidence for place in self.places)
        )

    @property
    def is_final(self) -> bool:
        """Whether a wider search could hardly change it."""
        return self.is_firm or ((self.is_sure or self.is_ambiguous) and is_ample(self.places[0].evidence))


def choose(places: Sequence[Placement]) -> Choice:
    """`places` are distinct, and in the order of their scores."""
    sound = [place for place in places if is_sound(place.evidence)]
    if not sound:
        return Choice()
    best = sound[0].evidence
    if rivals := [place for place in sound[1:] if is_rival(place.evidence, best)]:
        return Choice((sound[0], *rivals))
    others = [place.evidence for place in places if place is not sound[0]]
    lead = _lead(best, others)
    needed = 1 + max(best.conflict - _EVERYDAY, 0) / _CONFLICT_PER_LEAD
    if is_ample(best):
        is_clear = _lead(best, [other for other in others if not is_refuted(other, best)]) >= _CLEAR_LEAD
    else:
        is_clear = lead >= (_CLEAR_LEAD if best.overlap >= _AMPLE or is_spotless(best) else _SURE_LEAD)
    is_sure = is_held(best) and is_clear and lead >= needed
    return Choice((sound[0],), is_sure, is_sure and lead >= max(_SURE_LEAD, _CLEAR_LEAD * needed))


def is_plain(places: Sequence[Placement]) -> bool:
    """Whether the first of these places fits so much better than the others that weaker ones need no trial."""
    if len(places) < 2 or not is_ample(best := places[0].evidence):
        return False
    return best.overlap >= _PLAIN_OVERLAP and _lead(best, [places[1].evidence]) >= _PLAIN_LEAD


def is_sound(evidence: PlaceEvidence) -> bool:
    enough = evidence.support >= _FEWEST_SUPPORTERS and evidence.overlap >= _LEAST_OVERLAP
    return enough and evidence.conflict <= min(_CONFLICT_PER_OVERLAP * evidence.overlap**1.5, _MOST_CONFLICT)


def is_ample(evidence: PlaceEvidence) -> bool:
    return is_held(evidence) and (
        (evidence.overlap >= _AMPLE and evidence.conflict <= NOTABLE / 2)
        or (evidence.overlap >= _AMPLE_IF_SPOTLESS and is_spotless(evidence))
    )


def is_held(evidence: PlaceEvidence) -> bool:
    return is_sound(evidence) and evidence.grip >= _LEAST_GRIP


def is_spotless(evidence: PlaceEvidence) -> bool:
    return evidence.conflict <= _SPOTLESS and evidence.support >= _TELLING


def is_clash(evidence: PlaceEvidence) -> bool:
    return evidence.conflicts >= _FEWEST_SUPPORTERS and evidence.conflict > _MOST_CONFLICT


def is_refuted(evidence: PlaceEvidence, by: PlaceEvidence) -> bool:
    return evidence.conflict > _MORE_CONFLICT * by.conflict + _CONFLICT_SLACK


def is_rival(evidence: PlaceEvidence, best: PlaceEvidence) -> bool:
    """Whether a sound place may be the true one, though `best` scores higher. It may if it refutes that."""
    return not is_refuted(evidence, best) and (
        evidence.score > _RIVAL_SCORE * best.score or (is_refuted(best, evidence) and is_ample(evidence))
    )


def _lead(best: PlaceEvidence, others: Sequence[PlaceEvidence]) -> float:
    return best.score / max([1.0, *(other.score for other in others)])
