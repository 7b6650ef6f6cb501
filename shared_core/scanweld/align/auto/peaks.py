"""Picking the slides that won a vote."""

import numpy as np

from scanweld.arrays import Floats, Ints

STEPS_APART = 4  # a vote is spread over its neighbours, so nearer peaks are one


def pick_peaks(
    slides: Floats | Ints,
    votes: Floats | Ints,
    *,
    enough: float,
    apart: float,
    most: int | None = None,
    handicap: Floats | float = 0.0,
) -> list[float]:
    """The `slides` with `enough` votes, which must be above zero: best first, and at least `apart` from each other.

    `handicap` is taken from the votes to break ties.
    """
    peaks: list[float] = []
    votes = votes.copy()
    while len(peaks) != most and votes[best := np.argmax(votes - handicap)] >= enough:
        peaks.append(float(slides[best]))
        votes[np.abs(slides - slides[best]) < apart] = 0
    return peaks
