"""The features of the GeoJSON layers. Their properties are flat, and name their units."""

from __future__ import annotations

from collections.abc import Iterator, Mapping

import numpy as np

from scanweld.adjust.model.outcome import Outcome
from scanweld.arrays import Floats
from scanweld.compare.cells import gather_cells
from scanweld.io.gis.geojson import Feature
from scanweld.papers.takai.dmp import Dmps
from scanweld.verdict.assessment import Assessment
from scanweld.verdict.status import OK, REASONS, bound_95
from scanweld.verdict.stretches import Stretch

_MOST_CELLS = 20_000
_SMALLEST_CELL = 1.0


def _millimetres(metres: Floats) -> Floats:
    return np.round(1000 * np.asarray(metres, float), 1)


def _rows(columns: Mapping[str, np.ndarray]) -> Iterator[dict[str, object]]:
    for values in zip(*(column.tolist() for column in columns.values()), strict=True):
        yield dict(zip(columns, values, strict=True))


def layer_members(name: str, tolerance: float) -> dict[str, object]:
    return {"format": f"scanweld-{name}-layer", "version": 1, "tolerance": tolerance}


def trajectory_features(outcome: Outcome, assessment: Assessment) -> Iterator[Feature]:
    """One line per scanned knot, from halfway to the knot before it to halfway to the next."""
    corrections, knots, position = outcome.corrections, outcome.knots, assessment.route.position
    half_steps = np.diff(position, axis=0) * corrections.joined[:, None] / 2
    back, on = (np.pad(half_steps, (ends, (0, 0))) for ends in ((1, 0), (0, 1)))
    lines = np.stack([position - back, position, position + on], axis=1).round(3)
    columns = {
        "time": corrections.time.round(3),
        "pass": assessment.route.pass_index + 1,
        "correction_mm": _millimetres(np.linalg.norm(corrections.shift, axis=1)),
        **dict(zip(("east_mm", "north_mm", "up_mm"), _millimetres(corrections.shift).T, strict=True)),
        "turn_deg": np.degrees(np.linalg.norm(corrections.turn, axis=1)).round(4),
        "uncertainty_mm": _millimetres(bound_95(knots.relative_sigma)),
        "absolute_uncertainty_mm": _millimetres(bound_95(knots.absolute_sigma)),
        "status": np.where(assessment.status == OK, "ok", np.array(list(REASONS))[assessment.status]),
    }
    for line, scanned, properties in zip(lines, knots.scanned, _rows(columns), strict=True):
        if scanned:
            yield Feature(line, properties)


def dmp_features(outcome: Outcome, dmps: Dmps | None) -> Iterator[Feature]:
    if dmps is not None and dmps.reasons:
        places = outcome.corrections.move(dmps.position, dmps.time)
        for place, time, reason in zip(places, dmps.time, dmps.reasons, strict=True):
            yield Feature(place, {"time": round(float(time), 3), "reason": reason})


def difference_features(position: Floats, series: Mapping[str, Floats]) -> Iterator[Feature]:
    """Squares, with the median size of each of the named `series` of distances."""
    cells = gather_cells(position[:, :2], list(series.values()), smallest=_SMALLEST_CELL, most=_MOST_CELLS)
    columns = {f"{name}_mm": _millimetres(medians) for name, medians in zip(series, cells.medians, strict=True)}
    for corners, properties in zip(cells.corners, _rows({**columns, "count": cells.counts}), strict=True):
        yield Feature(corners, properties, closed=True)


def control_features(outcome: Outcome) -> Iterator[Feature]:
    for point in outcome.control:
        sizes = _millimetres(np.r_[np.linalg.norm([point.before, point.after], axis=1), point.after])
        residuals = dict(zip(("before_mm", "after_mm", "east_mm", "north_mm", "up_mm"), sizes, strict=True))
        yield Feature(point.surveyed, {"name": point.name, "role": point.role, **residuals, "note": point.note})


def marking_features(outcome: Outcome) -> Iterator[Feature]:
    """Each matched edge, with its sharpest pair of looks."""
    if outcome.markings:
        edges = outcome.markings.residuals.sharpest()
        columns = {
            "role": np.where(edges.is_check, "check", "tie"),
            "pass": outcome.passes.at(edges.time) + 1,
            "other_pass": outcome.passes.at(edges.other_time) + 1,
            "azimuth_deg": (np.degrees(np.arctan2(*edges.direction[:, :2].T)) % 360).round(1),
            **{f"{name}_mm": _millimetres(np.abs(getattr(edges, name))) for name in ("before", "after", "sigma")},
        }
        yield from map(Feature, edges.position, _rows(columns))


def stretch_properties(stretch: Stretch) -> dict[str, object]:
    return {
        "number": stretch.number,
        "pass": stretch.pass_index + 1,
        "passes": ", ".join(str(index + 1) for index in stretch.passes),
        "reason": stretch.reason,
        "detail": stretch.detail,
        "start_time": round(stretch.start_time, 3),
        "end_time": round(stretch.end_time, 3),
        "length_m": round(stretch.length, 1),
    }
