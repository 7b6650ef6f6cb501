"""Pictures that stand alone: that of a comparison, and the demo's before and after."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np
from matplotlib.figure import Figure

from scanweld import words
from scanweld.arrays import Floats, Ints
from scanweld.compare.comparison import Comparison
from scanweld.compare.distances import Samples
from scanweld.report.figures import drawing
from scanweld.report.figures.charts import draw_histograms, plot_groups
from scanweld.report.figures.maps import draw_maps
from scanweld.report.figures.style import INK, SERIES

VIEW_SIZE = (11.0, 6.0)  # metres
_MARGIN = 0.15


def draw_comparison(samples: Samples, comparison: Comparison, title: str) -> bytes:
    planes, tolerance = samples[samples.flat], comparison.tolerance
    mapped = np.where(samples.counted, samples.distance, np.nan)
    figures = (
        f"Median {words.distance(comparison.median)}, 95% within {words.distance(comparison.p95)}, "
        f"{words.percent(comparison.within)} in tolerance, {words.percent(comparison.overlap)} overlap"
    )
    return drawing.to_png(
        _heading(drawing.drawable(title), figures),
        draw_maps(samples.position, {"Plan": mapped}, tolerance)[0],
        draw_histograms(planes.normal, {"Distance": planes.distance}, tolerance),
        margin=_MARGIN,
    )


def draw_before_and_after(
    views: Mapping[str, Floats], pass_index: Ints, position: Floats, mismatches: Mapping[str, Floats], tolerance: float
) -> bytes:
    """Side by side, the named `views` of one spot by pass; below them, maps of the `mismatches` at `position`."""
    width, height = (drawing.WIDTH - 0.2) / 2, VIEW_SIZE[1] / VIEW_SIZE[0] * (drawing.WIDTH - 0.2) / 2
    figure = drawing.new_figure(height + 0.7)
    for column, (title, view) in enumerate(views.items()):
        left = 0.02 + column * (width + 0.16)
        axes = drawing.add_panel(figure, left, 0.34, width, height)
        drawing.write(figure, left, 0.22, title, size=12, weight="bold", color=INK)
        plot_groups(axes, view, pass_index, dict(enumerate(SERIES[:2])), 1.9, turns=60)
        axes.set(xticks=[], yticks=[], xlim=(0, VIEW_SIZE[0]), ylim=(0, VIEW_SIZE[1]))
        axes.plot([0.3, 1.3], [VIEW_SIZE[1] - 0.4] * 2, color=INK, linewidth=1.5)
        axes.text(1.45, VIEW_SIZE[1] - 0.4, "1 m", size=drawing.FONT - 1, color=INK, va="center")
    drawing.write(figure, 0.02, height + 0.53, "A cross-section of the simulated street: road, kerb, tree and house")
    passes = [(f"Pass {index + 1}", drawing.dot(SERIES[index])) for index in range(2)]
    drawing.add_legend(figure, drawing.WIDTH, height + 0.5, passes)
    return drawing.to_png(figure, draw_maps(position, mismatches, tolerance)[0], margin=_MARGIN)


def _heading(title: str, remark: str) -> Figure:
    figure = drawing.new_figure(0.5)
    drawing.write(figure, 0.02, 0.2, title, size=min(12, 950 / len(title)), weight="bold", color=INK)
    drawing.write(figure, 0.02, 0.42, remark, size=9.5)
    return figure
