"""The correction and its uncertainty over time."""

from __future__ import annotations

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from scanweld.adjust.model.outcome import Outcome
from scanweld.arrays import Floats
from scanweld.report.figures import drawing
from scanweld.report.figures.drawing import FONT, WIDTH
from scanweld.report.figures.style import INK, RULE, SERIES, SOFT, STRETCH
from scanweld.verdict.assessment import Assessment
from scanweld.verdict.grade import BOUND_95
from scanweld.verdict.status import OK, runs

_LEFT, _PANEL, _GAP = 0.55, 1.15, 0.36
_AXES = ("East", "North", "Up")


def draw_timeline(outcome: Outcome, assessment: Assessment) -> Figure:
    """Pauses between drives are left out, so that a survey of several days still fills the axis."""
    corrections, knots = outcome.corrections, outcome.knots
    elapsed = np.r_[0, np.cumsum(np.diff(corrections.time) * corrections.joined)]
    unit, seconds = ("minutes", 60) if elapsed[-1] > 600 else ("seconds", 1)
    clock, breaks = elapsed / seconds, np.flatnonzero(~corrections.joined) + 1
    figure = drawing.new_figure(3 * (_PANEL + _GAP) + 0.5)

    def panel(row: int, title: str, legend: list[tuple[str, dict[str, Any]]]) -> Axes:
        top = _GAP + row * (_PANEL + _GAP)
        axes = drawing.add_panel(figure, _LEFT, top, WIDTH - _LEFT - 0.1, _PANEL, title)
        axes.set_xlim(0, clock[-1] or 1)
        axes.locator_params(axis="x", nbins=10)
        if row < 2:
            axes.set_xticks([])
        axes.grid(axis="y", color=RULE, linewidth=0.4)
        drawing.add_legend(figure, WIDTH - 0.05, top - 0.11, legend)
        _mark_passes(axes, clock, assessment, named=row == 0)
        return axes

    def plot(axes: Axes, rows: Floats, **style: Any) -> None:
        rows = np.where(knots.scanned[:, None], rows, np.nan)
        for colour, column in zip(SERIES, np.insert(rows, breaks, np.nan, axis=0).T, strict=False):
            axes.plot(np.insert(clock, breaks, np.nan), column, color=colour, **{"linewidth": 1.1, **style})

    by_axis = [(name, {"color": colour}) for name, colour in zip(_AXES, SERIES, strict=False)]
    shaded = [("To check", {"color": STRETCH, "alpha": 0.15, "linewidth": 7, "solid_capstyle": "butt"})] * bool(
        assessment.stretches
    )
    axes = panel(0, "Shift, mm", by_axis + shaded)
    plot(axes, 1000 * corrections.shift)
    axes.margins(y=0.2)  # room for the passes' names
    plot(panel(1, "Turn about each axis, degrees", []), np.degrees(corrections.turn))

    kinds = [("Between passes", "-"), ("Absolute", ":"), ("Tolerance", "--")]
    axes = panel(2, "Uncertainty of the shift (95%), mm", [(name, {"color": INK, "ls": ls}) for name, ls in kinds])
    with np.errstate(divide="ignore"):
        bounds = np.log10(1000 * BOUND_95 * np.array([knots.relative_sigma[:, :3], knots.absolute_sigma[:, :3]]))
    bounds, limit = np.clip(bounds, -1, 5), np.log10(1000 * assessment.tolerance)
    plot(axes, bounds[0])
    plot(axes, bounds[1], linestyle=":")
    axes.axhline(limit, color=INK, linewidth=0.8, linestyle="--")
    shown = np.r_[bounds[:, knots.scanned].ravel(), limit]
    decades = np.arange(np.floor(np.nanmin(shown) - 0.01), np.ceil(np.nanmax(shown) + 0.01) + 1)
    axes.set_yticks(decades, [f"{10**decade:g}" for decade in decades])
    axes.set_ylim(decades[0], decades[-1])
    label = f"Recording time in {unit}, from GPS time {corrections.time[0]:.1f}"
    label += ", without the pauses" * bool(len(breaks))
    drawing.write(figure, (WIDTH + _LEFT) / 2, figure.get_figheight() - 0.12, label, ha="center")
    return figure


def _mark_passes(axes: Axes, clock: Floats, assessment: Assessment, *, named: bool) -> None:
    pass_index, across = assessment.route.pass_index, axes.get_xaxis_transform()
    firsts = np.r_[0, np.flatnonzero(np.diff(pass_index)) + 1]
    if len(firsts) <= 60:
        axes.vlines(clock[firsts[1:]], 0, 1, transform=across, color=SOFT, linewidth=0.5)
    for first, width in zip(firsts, np.diff(clock[firsts], append=clock[-1]), strict=True):
        if named and width > clock[-1] / 40:
            text = f" {'Pass ' * int(width > clock[-1] / 14)}{pass_index[first] + 1}"
            axes.text(clock[first], 0.97, text, transform=across, va="top", size=FONT - 1, color=SOFT)
    edges = np.r_[clock[0], (clock[1:] + clock[:-1]) / 2, clock[-1]]
    doubted = assessment.status != OK
    spans = [(edges[run.start], edges[run.stop] - edges[run.start]) for run in runs(doubted) if doubted[run.start]]
    if spans:
        axes.broken_barh(spans, (0, 1), transform=across, color=STRETCH, alpha=0.12, linewidth=0)
