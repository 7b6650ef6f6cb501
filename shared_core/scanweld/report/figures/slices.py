"""A cross-section as a picture: the whole slice true to scale, and a close-up in millimetres."""

from __future__ import annotations

import numpy as np
from matplotlib.axes import Axes
from matplotlib.patches import Rectangle

from scanweld import words
from scanweld.arrays import Floats
from scanweld.geometry.sampling import spread_indices
from scanweld.report.figures import drawing
from scanweld.report.figures.charts import plot_groups
from scanweld.report.figures.drawing import FONT, WIDTH
from scanweld.report.figures.style import INK, SERIES, label_colours
from scanweld.view.slices import Profile, Slice

_LEFT, _TOP = 0.5, 0.35  # inches
_LOWEST, _HIGHEST, _CLOSE_UP = 1.0, 2.6, 2.1  # the heights of the panels
_MOST_DRAWN = 60_000


def draw_slice(cut: Slice, unit: float, tolerance: float) -> bytes:
    """`unit` is the metres in one of the clouds' units."""
    colours, close_up, width = label_colours(list(cut.names)), cut.close_up(tolerance), WIDTH - _LEFT - 0.05
    (left, bottom), (right, top) = cut.extent
    height = float(np.clip(width * (top - bottom) / (right - left), _LOWEST, _HIGHEST))
    # What stands high is cut off, but no ground is: a steep slice is drawn smaller.
    scale = max((right - left) / width, (cut.ground_top - bottom) / height)
    below = _TOP + len(cut.profiles) * (height + 0.6)
    figure = drawing.new_figure(below + (_CLOSE_UP + 0.65 if close_up else 0) + 0.2)
    ends = ["{:.2f}, {:.2f}".format(*end / unit) for end in (cut.line.start, cut.line.end)]
    drawing.write(figure, _LEFT, 0.15, f"From {ends[0]} to {ends[1]}, {cut.thickness:g} m thick. Axes in metres.")

    for number, (title, profile) in enumerate(cut.profiles.items()):
        gap = f": {words.distance(profile.median_gap)} apart in height on the ground (median)"
        heading = title + gap * bool(np.isfinite(profile.median_gap))
        axes = drawing.add_panel(figure, _LEFT, _TOP + 0.2 + number * (height + 0.6), width, height, heading)
        _plot(axes, profile.flat, profile, np.arange(len(profile.flat)), colours, 1.3)
        axes.set(xlim=(left, left + width * scale), ylim=(bottom, bottom + height * scale))
        axes.locator_params(axis="x", nbins=10)
        if close_up:
            centre, half = close_up
            marked = np.maximum(half, 0.06 * scale)
            axes.add_patch(Rectangle(tuple(centre - marked), *(2 * marked), fill=False, color=INK, lw=0.7, zorder=5))
            share = (width + 0.6) / len(cut.profiles)
            heading = f"{title}, in the box: millimetres"
            axes = drawing.add_panel(figure, _LEFT + number * share, below + 0.2, share - 0.6, _CLOSE_UP, heading)
            _plot_close_up(axes, profile, centre, half, colours, tolerance)
    entries = [(drawing.as_label(name, label + 1), drawing.dot(colours[label])) for label, name in cut.names.items()]
    drawing.add_legend(figure, WIDTH - 0.05, figure.get_figheight() - 0.12, entries[: len(SERIES)])
    return drawing.to_png(figure, margin=0.15)


def _plot_close_up(
    axes: Axes, profile: Profile, centre: Floats, half: Floats, colours: dict[int, str], tolerance: float
) -> None:
    rows = np.flatnonzero((np.abs(profile.flat - centre) <= half).all(axis=1))
    _plot(axes, (profile.flat - [0, centre[1]]) * [1, 1000], profile, rows, colours, 3.0)
    axes.set(xlim=centre[0] + half[0] * np.array([-1, 1]), ylim=1000 * half[1] * np.array([-1, 1]))
    x, y = centre[0] - 0.94 * half[0], 900 * half[1]
    axes.plot([x, x], [y, y - 1000 * tolerance], color=INK, linewidth=2.5, solid_capstyle="butt", zorder=5)
    label = f"Tolerance, {words.distance(tolerance)}"
    axes.text(x + 0.04 * half[0], y - 500 * tolerance, label, size=FONT - 1, color=INK, va="center")


def _plot(axes: Axes, flat: Floats, profile: Profile, rows: np.ndarray, colours: dict[int, str], size: float) -> None:
    rows = rows[spread_indices(len(rows), _MOST_DRAWN)]
    plot_groups(axes, flat[rows], profile.label[rows], colours, size)
