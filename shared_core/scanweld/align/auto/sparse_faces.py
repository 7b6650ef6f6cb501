"""Searching along a direction that few patches face.

An aircraft leaves too few points on a wall for a patch, but enough to vote on the other cloud's patches.
"""

from __future__ import annotations

import numpy as np

from scanweld.align.auto.peaks import STEPS_APART, pick_peaks
from scanweld.align.auto.prepared_pair import PreparedPair, Registration
from scanweld.align.icp.patches import ScanPatches
from scanweld.arrays import Floats, Ints
from scanweld.geometry.rigid import invert, transform, translation
from scanweld.geometry.sampling import sample, spread_indices
from scanweld.geometry.voxels import expand_ranges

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
_GRID = 256  # squares each way, after which the grid of the search repeats: one byte, which sorts fastest


def try_slides(pair: PreparedPair, found: Registration, along: Floats) -> Registration:
    """Refine the slides along the unit vector that get about as many votes as `found` or more, and keep the best."""
    step, back = pair.size / _STEPS_PER_VOXEL, invert(found.matrix)
    half = int(2 * pair.coarse.search_distance / step) + 4
    # Scan lines that meet in a corner pass for small faces. Only clean ones can overrule outlines, poles or paint.
    is_anchored = found.planes.is_anchored()
    source, target = (patches.only_clean() if is_anchored else patches for patches in pair.patches)
    votes = _slide_votes(source, pair.target, back, back[:3, :3] @ along, step, half)
    votes += _slide_votes(target, pair.source, found.matrix, -along, step, half)
    enough = max(_CLEAR_PEAK * float(np.median(votes)), _RIVAL_VOTES * votes[half], _FEWEST_VOTES)
    steps = np.arange(-half, half + 1)
    if not found.directions.unconstrained.size:
        votes[np.abs(steps) < STEPS_APART] = 0
    peaks = pick_peaks(steps, votes, enough=enough, apart=STEPS_APART, most=_MOST_TRIALS)
    return pair.challenge(found, [translation(peak * step * along) @ found.matrix for peak in peaks])


def _slide_votes(patches: ScanPatches, cloud: Floats, matrix: Floats, along: Floats, step: float, half: int) -> Floats:
    """For each slide of the patches that face `along`, how many points of the moved `cloud` come to lie on them."""
    faces = np.flatnonzero(np.abs(patches.normal @ along) > _FACES_SLIDE)
    faces, across = faces[spread_indices(len(faces), _MOST_FACES)], np.linalg.svd(along[None])[2][1:]
    if not len(faces):
        return np.zeros(2 * half + 1)
    centre, normal = transform(invert(matrix), patches.centre[faces]), patches.normal[faces] @ matrix[:3, :3]
    cloud, across = sample(cloud, _VOTERS), across @ matrix[:3, :3] / (patches.size / 2)
    face, point = _within_one(across @ centre.T, across @ cloud.T)
    reach = normal.T / (patches.normal[faces] @ along) / step
    slides = np.rint(np.einsum("ij,ij->j", cloud.T[:, point] - centre.T[:, face], reach[:, face])).astype(np.int64)
    ballots = (face * (2 * half + 1) + slides + half)[np.abs(slides) <= half]
    counts = np.bincount(ballots, minlength=len(faces) * (2 * half + 1)).reshape(len(faces), -1)
    # A surface that runs along the slide would vote everywhere.
    counts = counts[np.count_nonzero(counts, axis=1) < counts.shape[1] / _SCATTERED]
    beside = np.pad(counts, ((0, 0), (1, 1))) / 2
    return np.minimum(counts + beside[:, :-2] + beside[:, 2:], _MOST_PER_PATCH).sum(axis=0)


def _within_one(centres: Floats, points: Floats) -> tuple[Ints, Ints]:
    """All pairs of a few (2, m) `centres` and many (2, n) `points` that are at most one apart."""
    x, y = (np.floor(centres).astype(np.int64)[:, :, None] + np.arange(-1, 2)) % _GRID
    squares = x[:, :, None] * _GRID + y[:, None]
    wanted = np.zeros(_GRID**2, bool)
    wanted[squares] = True
    x, y = np.floor(points).astype(np.int32).astype(np.uint8)
    square = x.astype(np.uint16) * np.uint16(_GRID) + y
    near = np.flatnonzero(wanted.take(square))
    order = near[np.argsort(square[near], kind="stable")]
    wish, place = expand_ranges(*np.searchsorted(square[order], [squares.ravel(), squares.ravel() + 1]))
    centre, point = wish // squares[0].size, order[place]
    inside = np.square(points[:, point] - centres[:, centre]).sum(axis=0) <= 1
    return centre[inside], point[inside]
