"""Histograms and cross-sections."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from string import ascii_uppercase

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Rectangle

from scanweld.arrays import Floats, Ints
from scanweld.compare.sections import CLOSE_UP, HALF_WIDTH, Section
from scanweld.compare.statistics import is_level
from scanweld.report.figures import drawing
from scanweld.report.figures.drawing import FONT, WIDTH
from scanweld.report.figures.style import AFTER, BEFORE, INK, RULE, SERIES, SOFT

_FEWEST_TO_DRAW = 10
_ROW_HEIGHT = 2.15


def draw_histograms(normal: Floats, series: Mapping[str, Floats], tolerance: float) -> Figure:
    """The sizes of the named distances, on a logarithmic axis so that millimetres and metres both show."""
    figure, level = drawing.new_figure(2.15), is_level(normal)
    colours = dict(zip(reversed(list(series)), (AFTER, BEFORE), strict=False))
    edges = np.linspace(-1, 3.6, 47)
    panels = (("Level surfaces: height", level), ("Steep surfaces: position", ~level))
    for column, (title, chosen) in enumerate(panels):
        axes = drawing.add_panel(figure, 0.42 + column * 4.5, 0.3, 4.0, 1.42, title)
        for name, distances in series.items() if chosen.sum() >= _FEWEST_TO_DRAW else ():
            sizes = np.abs(distances[chosen & np.isfinite(distances)])
            counts = np.histogram(np.log10(np.clip(1000 * sizes, 0.1, 3900)), edges)[0]
            axes.stairs(100 * counts / max(len(sizes), 1), edges, fill=True, color=colours[name], alpha=0.7)
        if chosen.sum() < _FEWEST_TO_DRAW:
            axes.text(0.25, 0.5, "Too few in the overlap", transform=axes.transAxes, ha="center", size=FONT, color=SOFT)
        axes.axvline(np.log10(1000 * tolerance), color=INK, linewidth=0.8, linestyle="--")
        axes.set_xticks(range(-1, 4), ["0.1 mm", "1 mm", "10 mm", "100 mm", "1 m"])
        axes.set(xlim=edges[[0, -1]], ylim=(0, max(axes.get_ylim()[1], 5)))
        axes.yaxis.set_major_formatter("{x:g}%")
    entries = [
        (name, {"color": colours[name], "linewidth": 6, "alpha": 0.7, "solid_capstyle": "butt"}) for name in series
    ]
    tolerance_line = ("Tolerance", {"color": INK, "linewidth": 0.8, "linestyle": "--"})
    drawing.add_legend(figure, WIDTH, 2.05, [*entries, tolerance_line])
    return figure


def draw_section(section: Section, title: str, group: Ints, name_of: Callable[[int], str], tolerance: float) -> Figure:
    """An overview, and close-ups before and after that are stretched along the surface's normal.

    `group` numbers each point's pass or scan, and sets its colour.
    """
    figure, place = drawing.new_figure(_ROW_HEIGHT), section.place
    overview = drawing.add_panel(figure, 0.42, 0.3, 3.5, 1.42, title)
    present = np.unique(group)
    shades = present if present.max() < 4 and present.min() >= 0 else np.arange(len(present))
    colours = {int(number): SERIES[shade % len(SERIES)] for number, shade in zip(present, shades, strict=True)}
    plot_groups(overview, section.after, group, colours, 1.0)
    _frame_overview(overview, section.after, 3.5 / 1.42)
    overview.add_patch(Rectangle((-CLOSE_UP, -CLOSE_UP), 2 * CLOSE_UP, 2 * CLOSE_UP, fill=False, color=INK, lw=0.7))

    off = int(place.is_level)  # the axis that leaves the surface
    reaches = np.fmax(1.6 * np.array(place.gaps), 2.5 * tolerance)
    close = (np.abs(section.after[:, 1 - off]) < CLOSE_UP) & (np.abs(section.after[:, off]) < max(*reaches, 0.3))
    if close.any():  # a tight tolerance must not zoom into the noise
        reaches = np.maximum(reaches, 6 * np.median(np.abs(section.after[close, off])))
    slope = _slope(section.after[close], off, reaches[1] / 2)
    panels = ((4.5, "Before", section.before, reaches.max()), (6.95, "After", section.after, reaches[1]))
    for left, name, flat, reach in panels:
        axes = drawing.add_panel(figure, left, 0.3, 1.95, 1.42, name)
        shown = flat[close] - _common_shift(flat[close] - section.after[close], group[close])
        shown[:, off] = 1000 * (shown[:, off] - slope * shown[:, 1 - off])
        (axes.axhspan if off else axes.axvspan)(-500 * tolerance, 500 * tolerance, color=RULE, alpha=0.6, linewidth=0)
        plot_groups(axes, shown, group[close], colours, float(np.clip(40 / np.sqrt(close.sum() + 1), 1.4, 3.5)))
        along_axis, off_axis = (axes.xaxis, axes.yaxis) if off else (axes.yaxis, axes.xaxis)
        limits = [(-CLOSE_UP, CLOSE_UP), (-1000 * reach, 1000 * reach)]
        axes.set(xlim=limits[1 - off], ylim=limits[off])
        along_axis.set_ticks([-1, 0, 1], ["\N{MINUS SIGN}1 m", "0", "1 m"])
        step = float(f"{700 * reach:.1g}")
        off_axis.set_ticks([-step, 0, step], [f"\N{MINUS SIGN}{step:g}", "0 mm", f"{step:g}"])
    entries = [(name_of(number), drawing.dot(colour)) for number, colour in colours.items()]
    band = ("As wide as the tolerance", {"color": RULE, "linewidth": 6, "solid_capstyle": "butt"})
    drawing.add_legend(figure, WIDTH - 0.05, _ROW_HEIGHT - 0.1, [*entries[: len(SERIES)], band])
    return figure


def section_letters(sections: Sequence[Section]) -> list[tuple[str, Section]]:
    return list(zip(ascii_uppercase, sections, strict=False))


def _slope(flat: Floats, off: int, reach: float) -> float:
    """How the surface leans in the section. A small patch's normal is a little off, and a stretched view shows it."""
    along, away = flat[np.abs(flat[:, off]) < reach][:, [1 - off, off]].T
    return float(np.cov(along, away)[0, 1] / along.var(ddof=1)) if len(along) > 20 and along.std() > 0.3 else 0.0


def _common_shift(shifts: Floats, group: Ints) -> Floats:
    """Midway between the groups' own shifts, so that the close-up follows what they did together."""
    medians = np.array([np.median(shifts[group == number], axis=0) for number in np.unique(group)] or [np.zeros(2)])
    return (medians.min(axis=0) + medians.max(axis=0)) / 2


def plot_groups(axes: Axes, flat: Floats, group: Ints, colours: Mapping[int, str], size: float, turns: int = 3) -> None:
    """In turns, so that the last group does not hide the others."""
    turns = turns if len(colours) <= 4 else 1
    for turn in range(turns):
        for number, colour in colours.items():
            axes.plot(*flat[group == number][turn::turns].T, "o", color=colour, markersize=size, markeredgewidth=0)


def _frame_overview(axes: Axes, flat: Floats, aspect: float) -> None:
    """To scale, with as much of the section as fits around the close-up."""
    low, high = np.minimum(flat.min(axis=0), -CLOSE_UP) - 0.3, np.maximum(flat.max(axis=0), CLOSE_UP) + 0.3
    width = min(max(high[0] - low[0], aspect * (high[1] - low[1])), 2 * HALF_WIDTH)
    left, bottom = (low[0] + high[0] - width) / 2, max(low[1], CLOSE_UP + 0.3 - width / aspect)
    axes.set(xlim=(left, left + width), ylim=(bottom, bottom + width / aspect))
    for axis in (axes.xaxis, axes.yaxis):
        axis.set_major_formatter(lambda value, _: f"{value:g} m".replace("-", "\N{MINUS SIGN}"))
