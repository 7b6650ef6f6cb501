"""Maps of distances, side by side on one colour scale."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import PolyCollection
from matplotlib.colors import to_rgba_array
from matplotlib.figure import Figure
from matplotlib.patheffects import withStroke

from scanweld.arrays import Floats
from scanweld.compare.cells import Cells, gather_cells
from scanweld.report.figures import drawing
from scanweld.report.figures.drawing import FONT, WIDTH
from scanweld.report.figures.style import ALERT, CLASS_COLOURS, CLASS_LIMITS, INK, PAPER, SOFT, STRETCH, UNMEASURED

_SMALLEST_CELL = 0.04  # inches
_MOST_LABELS = 60
_MARKER = {"linestyle": "", "markeredgecolor": INK, "markeredgewidth": 0.6}
_LABEL: dict[str, Any] = {"size": FONT - 1, "weight": "bold", "ha": "center", "va": "center", "parse_math": False}
SYMBOLS: dict[str, dict[str, Any]] = {
    "To check": {"color": STRETCH, "linewidth": 2.6, "marker": "o", "markersize": 2.6, "markeredgewidth": 0},
    "Trajectory": {"color": INK, "linewidth": 0.5},
    "Middle of the scan": {"color": INK, "linewidth": 0.5},
    "Overlap": {"color": INK, "linewidth": 0.5},
    "Not measured": {"linestyle": "", "marker": "s", "color": UNMEASURED},
    "DMP": {**_MARKER, "marker": "o", "markersize": 2.6, "color": "white"},
    "Scan centre": {**_MARKER, "marker": "o", "markersize": 5, "color": "white"},
    "Control": {**_MARKER, "marker": "^", "markersize": 6.5, "color": "white"},
    "Check point": {**_MARKER, "marker": "s", "markersize": 5, "color": "white"},
    "Left out": {**_MARKER, "marker": "X", "markersize": 7, "color": ALERT, "markeredgecolor": "white"},
    "Section": {**_MARKER, "marker": "D", "markersize": 4, "color": INK, "markeredgecolor": "white"},
}


@dataclass(frozen=True, eq=False)
class Overlay:
    """Points, or lines broken by rows of NaN, drawn with one of `SYMBOLS`. `labels` are texts with their places."""

    symbol: str
    points: Floats
    labels: Sequence[tuple[str, Floats]] = field(default=())
    only_last: bool = False


@dataclass(frozen=True, eq=False)
class _Sheet:
    """How the ground is laid on the paper. A long, narrow survey is turned to lie across the page."""

    centre: Floats
    axes: Floats
    half: Floats

    @classmethod
    def around(cls, plan: Floats) -> _Sheet:
        mean = plan.mean(axis=0)
        across, along = np.linalg.eigh((plan - mean).T @ (plan - mean))[1].T
        along = along * (np.sign(along[0]) or 1)
        is_narrow = np.ptp(plan @ along) > 2.2 * np.ptp(plan @ across)
        axes = np.array([along, [-along[1], along[0]]]) if is_narrow else np.eye(2)
        turned = (plan - mean) @ axes.T
        low, high = turned.min(axis=0), turned.max(axis=0)
        return cls(mean + (low + high) / 2 @ axes, axes, np.maximum(high - low, 1.0) / 2)

    def place(self, points: Floats) -> Floats:
        return (points[..., :2] - self.centre) @ self.axes.T


def draw_maps(
    position: Floats, series: Mapping[str, Floats], tolerance: float, overlays: Sequence[Overlay] = ()
) -> tuple[Figure, Cells]:
    """One map for each of the named `series` of distances at `position`. There must be something to draw."""
    overlays = [overlay for overlay in overlays if len(overlay.points)]
    framed = [overlay.points[:, :2] for overlay in overlays if overlay.symbol != "Left out"]  # it may be anywhere
    plan = np.vstack([position[:: len(position) // 20_000 + 1, :2], *framed])
    sheet = _Sheet.around(plan[np.isfinite(plan).all(axis=1)])

    stacked = len(series) == 1 or sheet.half[0] > 2.2 * sheet.half[1]
    width = WIDTH - 0.04 if stacked else (WIDTH - 0.2) / 2
    height = float(
        np.clip(width * sheet.half[1] / sheet.half[0] + 0.3, 1.3, 5 if len(series) == 1 else 2.3 if stacked else 4.2)
    )
    scale = float((2 * sheet.half / [width - (1.0 if stacked else 0.5), height - 0.3]).max())  # metres per inch
    bottom = (height + 0.32) * (len(series) if stacked else 1)
    figure = drawing.new_figure(bottom + 0.72)
    cells = gather_cells(sheet.place(position), list(series.values()), smallest=_SMALLEST_CELL * scale)

    for number, (title, medians) in enumerate(zip(series, cells.medians, strict=True)):
        left, top = (0, number * (height + 0.32)) if stacked else (number * (width + 0.16), 0)
        axes = drawing.add_panel(figure, left + 0.02, top + 0.28, width, height, title)
        axes.set(xticks=[], yticks=[], facecolor=PAPER)
        axes.set(xlim=np.array([-0.5, 0.5]) * width * scale, ylim=np.array([-0.5, 0.5]) * height * scale)
        classes = np.where(np.isnan(medians), -1, np.searchsorted(np.multiply(CLASS_LIMITS, tolerance), medians))
        colours = to_rgba_array([*CLASS_COLOURS, UNMEASURED])[classes]
        squares = PolyCollection(list(cells.corners), facecolors=colours, linewidths=0, antialiased=False)
        axes.add_collection(squares, autolim=False)
        is_last = number == len(series) - 1
        _draw_overlays(axes, sheet, [o for o in overlays if is_last or not o.only_last], scale, labelled=is_last)
        _draw_scale_and_north(axes, sheet, scale)
    _draw_colour_scale(figure, bottom + 0.28, tolerance)
    symbols = [overlay.symbol for overlay in overlays] + ["Not measured"] * bool(np.isnan(cells.medians).any())
    drawing.add_legend(figure, WIDTH, bottom + 0.34, [(symbol, SYMBOLS[symbol]) for symbol in symbols])
    return figure, cells


def _draw_overlays(axes: Axes, sheet: _Sheet, overlays: list[Overlay], scale: float, *, labelled: bool) -> None:
    taken: list[tuple[Floats, Floats]] = []
    halo = [withStroke(linewidth=2, foreground="white")]
    for overlay in overlays:
        style = dict(SYMBOLS[overlay.symbol])
        if style.get("linestyle") == "" and len(overlay.points) > 150:  # crowds must not hide the colours
            shrink = max(0.2, (150 / len(overlay.points)) ** 0.5)
            style.update(markersize=style["markersize"] * shrink, markeredgewidth=0.6 * shrink)
        axes.plot(*sheet.place(overlay.points).T, **style)
        colour = {"To check": STRETCH, "Left out": ALERT}.get(overlay.symbol, INK)
        for text, point in overlay.labels[:_MOST_LABELS] if labelled else ():
            place, half = sheet.place(point), np.array([0.04 * len(text) + 0.02, 0.06]) * scale
            # Above the spot if there is room, else below it.
            for spot in (place + np.array([0, side * 0.11 * scale]) for side in (1, -1)):
                if all((np.abs(spot - other) > half + other_half).any() for other, other_half in taken):
                    axes.text(spot[0], spot[1], text, color=colour, path_effects=halo, clip_on=True, **_LABEL)
                    taken.append((spot, half))
                    break


def _draw_scale_and_north(axes: Axes, sheet: _Sheet, scale: float) -> None:
    (left, right), (low, high) = axes.get_xlim(), axes.get_ylim()
    power = 10 ** np.floor(np.log10(scale))
    bar = max(step * power for step in (1, 2, 5) if step * power <= scale)
    x, y = left + 0.1 * scale, low + 0.08 * scale
    axes.plot([x, x + bar], [y, y], color=INK, linewidth=1.5, solid_capstyle="butt")
    label = f"{bar / 1000:g} km" if bar >= 1000 else f"{bar:g} m"
    axes.text(x + bar + 0.05 * scale, y, label, size=FONT - 1.5, color=INK, va="center")
    north, middle = sheet.axes[:, 1] * scale, np.array([right, high]) - 0.24 * scale
    side = np.array([north[1], -north[0]])
    needle = middle + np.array([[0.05, 0], [-0.15, 0.045], [-0.1, 0], [-0.15, -0.045]]) @ [north, side]
    axes.fill(*needle.T, color=INK, linewidth=0)
    tip = middle + 0.13 * north
    axes.text(tip[0], tip[1], "N", color=INK, **_LABEL)


def _draw_colour_scale(figure: Figure, top: float, tolerance: float) -> None:
    width, count = 2.8, len(CLASS_COLOURS)
    axes = drawing.add_panel(figure, 0.02, top, width, 0.12)
    axes.barh(0, 1, left=range(count), color=CLASS_COLOURS)
    axes.set(xlim=(0, count), ylim=(-0.4, 0.4), xticks=[], yticks=[])
    for edge, limit in enumerate(CLASS_LIMITS, 1):
        style = {"weight": "bold", "color": INK} if limit == 1 else {"color": SOFT}
        text = f"{1000 * limit * tolerance:g}"
        drawing.write(figure, 0.02 + width * edge / count, top + 0.27, text, size=FONT - 1, ha="center", **style)
    drawing.write(figure, 0.02, top - 0.06, "Median difference, mm (tolerance in bold)", size=FONT - 1)
