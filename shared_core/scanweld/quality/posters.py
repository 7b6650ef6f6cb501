"""Pictures that stand alone: that of a comparison, and the demo's before and after."""

from __future__ import annotations

from matplotlib.figure import Figure

from scanweld.quality import drawing, words
from scanweld.quality.charts import draw_histograms
from scanweld.quality.comparison import Comparison
from scanweld.quality.distances import Samples
from scanweld.quality.maps import draw_maps
from scanweld.quality.style import INK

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


def _heading(title: str, remark: str) -> Figure:
    figure = drawing.new_figure(0.5)
    drawing.write(figure, 0.02, 0.2, title, size=12, weight="bold", color=INK)
    drawing.write(figure, 0.02, 0.42, remark, size=9.5)
    return figure
