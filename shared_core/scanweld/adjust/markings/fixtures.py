"""Posts and other fixtures as observations. They repeat too closely to capture anything, and only refine."""

from __future__ import annotations

import numpy as np
from scipy.spatial import cKDTree

from scanweld.adjust.markings.rereading import PointGroups
from scanweld.adjust.markings.rows import MarkingRows
from scanweld.adjust.model.corrections import Corrections
from scanweld.adjust.model.passes import Passes
from scanweld.adjust.model.route import route_axes
from scanweld.arrays import Floats
from scanweld.geometry.vectors import row_dots
from scanweld.geometry.voxels import group_keys

_REACH = np.array([0.35, 0.12, 0.3])  # metres along the route, across it and up, within which two looks show one thing
_FEWEST_POINTS = 3  # in one of the two looks; the other may have a single one
_SAME_VIEW = 0.9  # the cosine in plan. From another side, a scanner hits another face.
_FEWEST_MATCHES = 12  # of two passes, to show how well they match
_SIGMAS = 0.02, 0.05  # metres: no post is thinner, and matches by chance scatter by more
_MEDIAN_DIFFERENCE = 0.6745 * np.sqrt(2)  # standard deviations


def fixture_rows(found: PointGroups, corrections: Corrections, passes: Passes) -> MarkingRows:
    """They were `found` with these `corrections`, whose pivots must be the scanner's own path."""
    own_pass, axes = passes.at(found.time), route_axes(corrections)[corrections.nearest(found.time)]
    view = (found.place - corrections.at(corrections.pivot + corrections.shift, found.time))[:, :2]
    view /= np.linalg.norm(view, axis=1, keepdims=True) + 1e-9
    pairs = cKDTree(found.place).query_pairs(float(np.linalg.norm(_REACH)), output_type="ndarray")
    one, other = np.take_along_axis(pairs, found.time[pairs].argsort(axis=1), 1).T
    gap = np.einsum("nij,nj->ni", axes[one], found.place[one] - found.place[other])
    is_match = (own_pass[one] != own_pass[other]) & (np.abs(gap) < _REACH).all(axis=1)
    is_match &= np.maximum(found.count[one], found.count[other]) >= _FEWEST_POINTS
    is_match &= row_dots(view[one], view[other]) > _SAME_VIEW
    rows = np.flatnonzero(is_match)
    rows = rows[np.argsort(found.time[one[rows]])]
    pairs, gap, sigma = np.c_[one, other][rows], gap[rows, 0], np.full(len(rows), np.inf)
    if len(rows):
        order, starts = group_keys(own_pass[pairs].astype(np.int64) @ [len(passes), 1])
        for own in np.split(order, starts[1:]):
            sigma[own] = _scatter(gap[own])
    pairs, sigma = pairs[sigma < _SIGMAS[1]], sigma[sigma < _SIGMAS[1]]
    share = 2 / (1 + np.bincount(pairs.ravel(), minlength=len(found))[pairs].mean(axis=1))
    return MarkingRows.between(found.place[pairs], found.time[pairs], axes[pairs[:, 0], 0], sigma, share, corrections)


def _scatter(gaps: Floats) -> float:
    """From each to the next, which leaves out the drift that is still there."""
    if len(gaps) < _FEWEST_MATCHES:
        return np.inf
    return max(float(np.median(np.abs(np.diff(gaps)))) / _MEDIAN_DIFFERENCE, _SIGMAS[0])
