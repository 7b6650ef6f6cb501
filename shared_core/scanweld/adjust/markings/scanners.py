"""Match markings between the scanners of one pass. No surface of a tunnel shows how far ahead of another one sits."""

from __future__ import annotations

from dataclasses import replace
from functools import partial

import numpy as np

from scanweld.adjust.districts.shelf import Kept
from scanweld.adjust.joint.problem import Estimate
from scanweld.adjust.markings.districts import SurveyPaint, own_edges
from scanweld.adjust.markings.matching import CLOSE, SurveyMarkings, corrected
from scanweld.adjust.markings.rows import MarkingRows
from scanweld.adjust.model.calibration import LEVER_ARM, VehicleFrame
from scanweld.adjust.model.corrections import Corrections
from scanweld.adjust.model.outcome import CalibrationFinding
from scanweld.adjust.model.passes import Passes
from scanweld.arrays import Floats, Ints
from scanweld.features.paint.crossings import find_crossings, least_of
from scanweld.geometry.vectors import row_dots
from scanweld.progress import SILENT, Tracker

_FORWARD = LEVER_ARM.start
_KNOWN = 0.005  # metres to which the surfaces must show an offset, for markings to have nothing to add
_LEAST_SIGMA = 0.002  # metres: scanners that look from two sides see an edge a little differently
_DETECTION = 3.5  # standard deviations
_FEWEST_EDGES = 8
_ROUNDS = 5


def with_scanners_level(
    estimate: Estimate, finding: CalibrationFinding | None, passes: Passes, paint: SurveyPaint, tracker: Tracker
) -> tuple[Estimate, CalibrationFinding | None]:
    """Correct the forward lever arms against each other, where the surfaces left them open and the edges differ."""
    if not len(paint) or finding is None or finding.status not in ("applied", "sound"):
        return estimate, finding
    doubt, stated, corrections = finding.against_first[:, :, _FORWARD], finding.calibration, estimate.corrections
    if not (doubt > _KNOWN).any():
        return estimate, finding
    marked = paint.markings(passes, corrections, np.zeros(len(corrections), bool), CLOSE, False, tracker)
    districts = list(zip(marked.parts, marked.boxes, strict=True))
    gaps = paint.shelf.map(partial(_gaps_to_first, corrections, stated.frame), districts, tracker)
    time, scanner, gap, sigma = map(np.concatenate, zip(*gaps, strict=True))
    ahead, against_first, day = np.zeros(doubt.shape), finding.against_first.copy(), stated.day(time[:, 0])
    for at in zip(*np.nonzero(doubt > _KNOWN), strict=True):
        if np.count_nonzero(own := (day == at[0]) & (scanner == at[1])) >= _FEWEST_EDGES:
            mean, error = _robust_mean(gap[own], sigma[own])
            # One scanner follows the other, and the drift goes on meanwhile.
            lasts = max(float(np.ptp(time[own], axis=0).min()), float(estimate.prior.duration[0]))
            drifted = np.sqrt(2) * estimate.prior.size[0] / lasts * np.diff(time[own]).mean()
            error = float(np.linalg.norm([error, drifted, _LEAST_SIGMA]))
            share = doubt[at] ** 2 / (doubt[at] ** 2 + error**2)
            if abs(mean) > _DETECTION * error:
                ahead[at], against_first[(*at, _FORWARD)] = share * mean, np.sqrt(share) * error
    if not ahead.any():
        return estimate, finding
    values = stated.values * (finding.status == "applied")
    values[:, :, _FORWARD] -= ahead - ahead.mean(axis=1, keepdims=True)
    applied = replace(stated, values=values, freedom=0 * stated.freedom, stiffness=None)
    return (
        replace(estimate, corrections=replace(corrections, calibration=applied)),
        CalibrationFinding(replace(stated, values=values), "applied", finding.sigma, against_first),
    )


def _gaps_to_first(
    corrections: Corrections, frame: VehicleFrame, district: tuple[Kept[SurveyMarkings], Floats]
) -> tuple[Floats, Ints, Floats, Floats]:
    """For each edge and later scanner: both times, that scanner, how far ahead of the first it is, and the sigma."""
    markings = district[0].load()
    edges, paint = markings.edges.select(own_edges(markings, district[1])), markings.paint
    points, reach = corrected(paint, corrections), np.full(len(edges), CLOSE / 2)
    found = find_crossings(edges, points, paint.level, markings.look, reach, SILENT)
    found = found.select(markings.own_pass[found.row] == markings.own_pass[edges.row[found.edge]])
    strip = found.edge * (int(markings.look.max(initial=0)) + 1) + found.look
    found = found.select(least_of(strip, np.abs(found.offset)))
    scanner, first = paint.points.scanner[found.row], np.full(len(edges), -1)
    first[found.edge[scanner == 0]] = np.flatnonzero(scanner == 0)
    later = np.flatnonzero((scanner > 0) & (first[found.edge] >= 0))
    pairs = np.c_[first[found.edge[later]], later]
    time = paint.points.time[found.row[pairs]]
    facing = row_dots(edges.outward[found.edge[later]], frame.axes[frame.locate(time[:, 0])[0], :, 0])
    gap, sigma = np.diff(found.offset[pairs])[:, 0], np.linalg.norm(found.sigma[pairs], axis=1)
    return time, scanner[later], gap / facing, sigma / np.abs(facing)


def _robust_mean(values: Floats, sigma: Floats) -> tuple[float, float]:
    mean = float(np.median(values))
    for _ in range(_ROUNDS):
        weight = MarkingRows.loss((values - mean) / sigma) / sigma**2
        mean = float(np.average(values, weights=weight))
    return mean, float(weight.sum() ** -0.5)
