"""Pictures that stand alone: that of a comparison, and the demo's before and after."""

from __future__ import annotations

from collections.abc import Mapping

from matplotlib.figure import Figure

from scanweld.arrays import Floats, Ints
from scanweld.quality import drawing, words
from scanweld.quality.charts import draw_histograms, plot_groups
from scanweld.quality.comparison import Comparison
from scanweld.quality.distances import Samples
from scanweld.quality.maps import draw_maps
from scanweld.quality.style import INK, SERIES

PLAN_SIZE = (11.0, 5.5)  # metres
_MARGIN = 0.15


def draw_comparison(planes: Samples, comparison: Comparison, title: str) -> bytes:
    series, tolerance = {"Distance": planes.distance}, comparison.tolerance
    figures = (
        f"Median {words.distance(comparison.median)}, 95% within {words.distance(comparison.p95)}, "
        f"{words.percent(comparison.within)} in tolerance, {words.percent(comparison.overlap)} overlap"
    )
    return drawing.to_png(
        _heading(drawing.drawable(title), figures),
        draw_maps(planes.position, {"Plan": planes.distance}, tolerance)[0],
        draw_histograms(planes.normal, series, tolerance),
        margin=_MARGIN,
    )


def draw_before_and_after(
    plans: Mapping[str, Floats], pass_index: Ints, position: Floats, mismatches: Mapping[str, Floats], tolerance: float
) -> bytes:
    """Side by side, the named `plans` of one spot by pass; below them, maps of the `mismatches` at `position`."""
    width, height = (drawing.WIDTH - 0.2) / 2, PLAN_SIZE[1] / PLAN_SIZE[0] * (drawing.WIDTH - 0.2) / 2
    figure = drawing.new_figure(height + 0.7)
    for column, (title, plan) in enumerate(plans.items()):
        left = 0.02 + column * (width + 0.16)
        axes = drawing.add_panel(figure, left, 0.34, width, height)
        drawing.write(figure, left, 0.22, title, size=12, weight="bold", color=INK)
        plot_groups(axes, plan, pass_index, dict(enumerate(SERIES[:2])), 2.2)
        axes.set(xticks=[], yticks=[], xlim=(0, PLAN_SIZE[0]), ylim=(0, PLAN_SIZE[1]))
        axes.plot([0.2, 1.2], [0.15, 0.15], color=INK, linewidth=1.5)
        axes.text(1.3, 0.15, "1 m", size=drawing.FONT - 1, color=INK, va="center")
    drawing.write(figure, 0.02, height + 0.53, "Walls, poles and trunks from above (simulated street)")
    passes = [(f"Pass {index + 1}", drawing.dot(SERIES[index])) for index in range(2)]
    drawing.add_legend(figure, drawing.WIDTH, height + 0.5, passes)
    return drawing.to_png(figure, draw_maps(position, mismatches, tolerance)[0], margin=_MARGIN)


def _heading(title: str, remark: str) -> Figure:
    figure = drawing.new_figure(0.5)
    drawing.write(figure, 0.02, 0.2, title, size=12, weight="bold", color=INK)
    drawing.write(figure, 0.02, 0.42, remark, size=9.5)
    return figure
