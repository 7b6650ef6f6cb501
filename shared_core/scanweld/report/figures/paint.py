"""Pictures of intensity: targets with their centres, and markings before and after."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from scipy.spatial import cKDTree

from scanweld import words
from scanweld.adjust.model.paint import MarkingView, TargetView
from scanweld.arrays import Floats
from scanweld.report.figures.drawing import FONT, WIDTH, add_legend, add_panel, dot, new_figure, write
from scanweld.report.figures.style import PAPER, SERIES, label_colours

_COLUMNS, _GAP = 5, 0.12  # inches
_PIXELS = 90
_FILLED = 0.08  # of half a picture: farther from any point, it stays blank
_SURVEYED: dict[str, Any] = {
    "color": "#e8262b",
    "marker": "+",
    "markersize": 11,
    "markeredgewidth": 1.0,
    "linestyle": "",
}
_FOUND: dict[str, Any] = {"color": "#00b7e0", "marker": "o", "markersize": 6, "fillstyle": "none", "linestyle": ""}
_ALONG, _ACROSS = 1.0, 0.35  # metres to each side of an edge, at least


def draw_targets(views: Sequence[TargetView], titles: Sequence[str], remarks: Sequence[str]) -> Figure:
    side = (WIDTH - _GAP * (_COLUMNS + 1)) / _COLUMNS
    figure = new_figure(0.25 + (side + 0.5) * -(-len(views) // _COLUMNS))
    add_legend(figure, WIDTH - _GAP, 0.12, [("Surveyed centre", _SURVEYED), ("Found, in each pass", _FOUND)])
    for number, (view, title, remark) in enumerate(zip(views, titles, remarks, strict=True)):
        left, top = _GAP + number % _COLUMNS * (side + _GAP), 0.5 + number // _COLUMNS * (side + 0.5)
        axes = add_panel(figure, left, top, side, side, title)
        _show(axes, view.points, view.brightness, view.half_width, view.half_width)
        axes.plot(*view.centres.T, **_FOUND)
        axes.plot(0, 0, **_SURVEYED)
        write(figure, left, top + side + 0.15, f"{remark}; {2 * view.half_width:.1f} m wide", size=FONT - 1)
    return figure


def draw_markings(views: Sequence[MarkingView]) -> Figure:
    """Each pass's points on the marking have a colour, over the intensity of all."""
    width = (WIDTH - _GAP * 4) / 3
    height = width * _ACROSS / _ALONG
    figure = new_figure(2 * height + 1.1)
    colours = label_colours(sorted({int(own) for view in views for own in view.own_pass[view.is_marked]}))
    entries = [(f"Pass {own + 1}", dot(colour)) for own, colour in colours.items()]
    add_legend(figure, WIDTH - _GAP, 0.12, entries[: len(SERIES)])
    for number, view in enumerate(views):
        zoom = max(1.0, 1.5 * abs(view.gaps[0]) / _ALONG)
        for row, (name, points) in enumerate((("Before", view.before), ("After", view.after))):
            title = f"{name}: {words.distance(abs(view.gaps[row]))}"
            axes = add_panel(figure, _GAP + number * (width + _GAP), 0.5 + row * (height + 0.4), width, height, title)
            _show(axes, points, view.brightness, zoom * _ALONG, zoom * _ACROSS)
            for own, colour in colours.items():
                axes.plot(*points[view.is_marked & (view.own_pass == own)].T, **{**dot(colour), "markersize": 1.8})
    return figure


def _show(axes: Axes, points: Floats, brightness: Floats, half_width: float, half_height: float) -> None:
    """Each pixel has the brightness of the nearest point."""
    extent = -half_width, half_width, -half_height, half_height
    if len(points):
        columns = round(_PIXELS * half_width / half_height)
        grid = np.dstack(np.meshgrid(np.linspace(*extent[:2], columns), np.linspace(*extent[2:], _PIXELS)))
        nearest = cKDTree(points).query(grid, distance_upper_bound=max(_FILLED * half_width, 0.08))[1]
        picture = np.r_[brightness, np.nan][nearest]
        axes.imshow(picture, "gray", vmin=-0.1, vmax=1, origin="lower", extent=extent, aspect="auto")
    axes.set(xlim=extent[:2], ylim=extent[2:], xticks=[], yticks=[], facecolor=PAPER)
