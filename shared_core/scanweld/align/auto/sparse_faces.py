"""Searching along a direction that few patches face.

An aircraft leaves too few points on a wall for a patch, but enough to vote on the other cloud's patches.
"""

from __future__ import annotations

import numpy as np

from scanweld.align.auto.peaks import STEPS_APART, pick_peaks
from scanweld.align.auto.prepared_pair import PreparedPair, Registration
from scanweld.align.icp.patches import ScanPatches
from scanweld.arrays import Floats
from scanweld.geometry.neighbours import TreeSearch
from scanweld.geometry.rigid import invert, transform, translation
from scanweld.geometry.sampling import sample, spread_indices

_VOTERS = 300_000  # points of each cloud, which leaves some on the sparsest wall
_MOST_TRIALS = 3  # each costs a refinement
_STEPS_PER_VOXEL = 4  # near enough for the refinement to take over
_CLEAR_PEAK = 3  # times the median vote, which is what chance gives
_RIVAL_VOTES = 0.6  # of the present place's votes, for a slide to be worth a fit
_FEWEST_VOTES = 4  # more than one patch can give
_MOST_PER_PATCH = 3  # votes, so that a dense spot does not decide alone
_FACES_SLIDE = 0.7  # the cosine of 45 degrees
_MOST_FACES = 300  # each costs a search
_SCATTERED = 8  # a patch that votes for one slide in so many has met no face


def try_slides(pair: PreparedPair, found: Registration, along: Floats) -> Registration:
    """Refine the slides along the unit vector that get about as many votes as `found` or more, and keep the best."""
    step, back = pair.size / _STEPS_PER_VOXEL, invert(found.matrix)
    half = int(2 * pair.coarse.search_distance / step) + 4
    source, target = pair.patches
    votes = _slide_votes(source, transform(back, sample(pair.target, _VOTERS)), back[:3, :3] @ along, step, half)
    votes += _slide_votes(target, transform(found.matrix, sample(pair.source, _VOTERS)), -along, step, half)
    enough = max(_CLEAR_PEAK * float(np.median(votes)), _RIVAL_VOTES * votes[half], _FEWEST_VOTES)
    steps = np.arange(-half, half + 1)
    if not found.directions.unconstrained.size:
        votes[np.abs(steps) < STEPS_APART] = 0
    peaks = pick_peaks(steps, votes, enough=enough, apart=STEPS_APART, most=_MOST_TRIALS)
    return pair.challenge(found, [translation(peak * step * along) @ found.matrix for peak in peaks])


def _slide_votes(patches: ScanPatches, points: Floats, along: Floats, step: float, half: int) -> Floats:
    """For each slide of the patches that face `along`, how many points come to lie on them."""
    faces = np.flatnonzero(np.abs(patches.normal @ along) > _FACES_SLIDE)
    faces, across = faces[spread_indices(len(faces), _MOST_FACES)], np.linalg.svd(along[None])[2][1:]
    votes = np.zeros(2 * half + 1)
    if not len(faces):
        return votes
    tubes = TreeSearch(points @ across.T).tree.query_ball_point(patches.centre[faces] @ across.T, patches.size / 2)
    for centre, normal, tube in zip(patches.centre[faces], patches.normal[faces], tubes, strict=True):
        slides = np.rint((points[tube] - centre) @ normal / (normal @ along) / step).astype(int)
        counts = np.bincount(slides[np.abs(slides) <= half] + half, minlength=len(votes))
        if (
            np.count_nonzero(counts) < len(votes) / _SCATTERED
        ):  # a surface that runs along the slide would vote everywhere
            votes += np.minimum(counts, _MOST_PER_PATCH)
    return np.convolve(votes, [0.5, 1, 0.5], "same")
