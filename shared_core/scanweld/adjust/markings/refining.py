"""Where the ends of markings are too few or too vague, add the road's mottling and the fixtures beside it."""

from __future__ import annotations

from dataclasses import replace
from functools import partial

import numpy as np
from scipy.spatial import cKDTree

from scanweld.adjust.districts.parcels import cut_map, inside, widened
from scanweld.adjust.districts.shelf import Shelf
from scanweld.adjust.markings.districts import MARGIN, NARROWEST
from scanweld.adjust.markings.fixtures import fixture_rows
from scanweld.adjust.markings.matching import CLOSE
from scanweld.adjust.markings.rereading import SurveyBlocks
from scanweld.adjust.markings.rows import OUTLIER, MarkingRows
from scanweld.adjust.markings.texture import texture_rows
from scanweld.adjust.model.corrections import Corrections
from scanweld.adjust.model.passes import Passes
from scanweld.adjust.model.route import sum_nearby
from scanweld.arrays import Floats, Mask
from scanweld.features.paint.consensus import NEARBY
from scanweld.progress import SILENT, Tracker

DISTRICT_KNOTS = 1000  # whose cells are in memory at a time
_SHARP_ENOUGH = 0.007  # metres to which the edges nearby must fix a pass: a third of the usual tolerance
_MOST = 0.8  # of the rows of one kind must agree with the edges. A pattern that the scanner draws does not.
_YIELDING = 0.25  # variances by which an edge may fit worse afterwards: alone, the edges bent the correction their way


def finer_rows(
    ends: MarkingRows,
    relied_on: Mask,
    corrections: Corrections,
    passes: Passes,
    blocks: SurveyBlocks,
    has_track: bool,
    tracker: Tracker,
) -> dict[str, MarkingRows]:
    """Those that the matched `ends` bear out, by what they are matches of."""
    sigma = _fixed_to(ends, corrections)
    wanted = around(relied_on & (sigma > _SHARP_ENOUGH) & (sigma < CLOSE), corrections)
    places = corrections.pivot[wanted, :2].T
    boxes = cut_map(places, np.ones(places.shape[1]), DISTRICT_KNOTS, 1.0, NARROWEST) if wanted.any() else []
    task = partial(
        _rows_within,
        wanted,
        corrections,
        passes,
        replace(blocks, shelf=Shelf()),
        has_track,
        None if blocks.shelf.cluster else tracker,
    )
    found, kept = list(blocks.shelf.map(task, boxes, tracker)), {}
    for name in ("mottling", "fixtures"):
        if not (parts := [own[name] for own in found if len(own.get(name, ()))]):
            continue
        rows = MarkingRows.join(parts)
        doubt = sigma[corrections.nearest(rows.time.ravel())].reshape(-1, 2).max(axis=1)
        agrees = (np.abs(rows.residual(corrections)) < OUTLIER * np.hypot(rows.sigma, doubt)) & (doubt < CLOSE)
        if agrees.sum() > _MOST * np.count_nonzero(doubt < CLOSE):
            kept[name] = rows.select(agrees)
    return kept


def _rows_within(
    wanted: Mask,
    corrections: Corrections,
    passes: Passes,
    blocks: SurveyBlocks,
    has_track: bool,
    tracker: Tracker | None,
    box: Floats,
) -> dict[str, MarkingRows]:
    """A `tracker` cannot go to a cluster. Here it only lets the user cancel."""
    watch, kinds = (tracker or SILENT).part("", 0, 0), {}
    is_near = inside(corrections.pivot.T, widened(box, MARGIN))
    cells, fixtures = blocks.cells_and_fixtures(corrections, passes, wanted & is_near, watch)
    if len(cells):
        kinds["mottling"] = texture_rows(cells, corrections, passes, watch)
    if has_track and len(fixtures):
        kinds["fixtures"] = fixture_rows(fixtures, corrections, passes)
    return {name: rows.select(inside(rows.place[:, 0].T, box)) for name, rows in kinds.items()}


def still_fit(ends: MarkingRows, before: Corrections, after: Corrections) -> bool:
    return bool((ends.misfit(after) - ends.misfit(before)).sum() < _YIELDING * len(ends) + OUTLIER**2)


def around(chosen: Mask, knots: Corrections) -> Mask:
    """The knots of all passes near the chosen ones."""
    return cKDTree(knots.pivot[chosen]).query(knots.pivot, distance_upper_bound=NEARBY)[0] < NEARBY


def _fixed_to(ends: MarkingRows, knots: Corrections) -> Floats:
    """Per knot, the standard deviation of the mean of the ends nearby."""
    weight = np.bincount(knots.nearest(ends.time.ravel()), np.repeat(ends.share / ends.sigma**2, 2), len(knots))
    return np.maximum(sum_nearby(weight, knots, NEARBY), 1e-6) ** -0.5
