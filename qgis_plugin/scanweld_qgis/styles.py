"""The styles of the output layers. Distances use the report's colours, in classes that follow the tolerance."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping, Sequence
from itertools import pairwise
from typing import Any

from qgis.core import (
    QgsCategorizedSymbolRenderer,
    QgsColorRampShader,
    QgsContrastEnhancement,
    QgsFillSymbol,
    QgsGraduatedSymbolRenderer,
    QgsLineSymbol,
    QgsMarkerSymbol,
    QgsPalettedRasterRenderer,
    QgsPalLayerSettings,
    QgsProject,
    QgsProperty,
    QgsRasterLayer,
    QgsRasterShader,
    QgsRendererCategory,
    QgsRendererRange,
    QgsSingleBandGrayRenderer,
    QgsSingleBandPseudoColorRenderer,
    QgsSingleSymbolRenderer,
    QgsTextBufferSettings,
    QgsTextFormat,
    QgsVectorLayerSimpleLabeling,
)
from qgis.PyQt.QtGui import QColor

from scanweld import CompareSettings
from scanweld.host import ALERT, CLASS_COLOURS, CLASS_LIMITS, INK, SERIES, SIGNED_COLOURS, SOFT, STRETCH, signed_limits
from scanweld.host import REASONS as DMP_REASONS

from .compat import DISCRETE

Style = Callable[[Any], None]
Symbol = Callable[[str], Any]

USUAL_TOLERANCE = CompareSettings().tolerance
_GREY = "#b4bac2"
_SIZE_COLOURS = ("#a1d99b", "#5bb36a", "#238b45", "#0b5d3b", "#032b25")  # not the colours that mean good and bad
_UNBOUNDED = 1e12


def dot(colour: str, size: float = 2.8, shape: str = "circle") -> Any:
    outline = {"outline_color": INK, "outline_width": "0.2"} if size > 2 else {"outline_style": "no"}
    return QgsMarkerSymbol.createSimple({"name": shape, "color": colour, "size": str(size), **outline})


def line(colour: str, width: float = 1.1) -> Any:
    return QgsLineSymbol.createSimple({"color": colour, "width": str(width), "capstyle": "flat", "joinstyle": "round"})


def square(colour: str) -> Any:
    return QgsFillSymbol.createSimple({"color": colour, "outline_color": colour, "outline_width": "0"})


def by_distance(field: str, symbol: Symbol, tolerance: float = USUAL_TOLERANCE, prefix: str = "") -> Style:
    """One fixed scale, so that any two layers can be compared by eye. `field` is in millimetres."""
    limits = [1000 * tolerance * multiple for multiple in CLASS_LIMITS]
    return lambda layer: _graduate(layer, field, limits, CLASS_COLOURS, symbol, prefix)


def by_correction(layer: Any) -> None:
    largest = layer.maximumValue(layer.fields().indexOf("correction_mm")) or 1.0
    least_step = largest / len(_SIZE_COLOURS)
    step = min(s for m in (1, 2, 5, 10) if (s := m * 10 ** math.floor(math.log10(least_step))) >= least_step)
    _graduate(
        layer, "correction_mm", [step * n for n in range(1, len(_SIZE_COLOURS))], _SIZE_COLOURS, line, "correction "
    )


def by_correction_or_uncertainty(tolerance: float) -> Style:
    """Both are stored with the layer, and the user switches under Styles in its context menu."""

    def apply(layer: Any) -> None:
        styles = layer.styleManager()
        by_distance("uncertainty_mm", line, tolerance, "uncertainty ")(layer)
        styles.addStyleFromLayer("Uncertainty")
        styles.renameStyle(styles.currentStyle(), "Size of correction")
        by_correction(layer)

    return apply


def poses(layer: Any) -> None:
    """An imported trajectory, by the uncertainty that it states."""
    if layer.fields().indexOf("sigma_z") < 0:
        layer.setRenderer(QgsSingleSymbolRenderer(dot(SOFT, 0.9)))
    else:
        by_distance("1000 * max(sigma_x, sigma_y, sigma_z)", lambda colour: dot(colour, 1.2), prefix="uncertainty ")(
            layer
        )


def dmps(layer: Any) -> None:
    symbols = {reason: dot(colour, 3.2, "diamond") for reason, colour in zip(DMP_REASONS, SERIES, strict=False)}
    _categorise(layer, "coalesce(reason, 'user')", symbols, dot(_GREY, 3.2, "diamond"))


def pairs(layer: Any) -> None:
    layer.setRenderer(QgsSingleSymbolRenderer(line(SOFT, 0.4)))


def ties(layer: Any) -> None:
    by_distance("residual_mm", lambda colour: dot(colour, 3.6))(layer)


def control(tolerance: float) -> Style:
    """Each point is labelled with its residual, in red beyond the tolerance."""

    def apply(layer: Any) -> None:
        colours = {"control": SERIES[0], "check": SERIES[2], "blunder": ALERT, "missing": _GREY}
        _categorise(layer, "role", {role: dot(colour, 4, "triangle") for role, colour in colours.items()})
        labels, text, halo = QgsPalLayerSettings(), QgsTextFormat(), QgsTextBufferSettings()
        labels.fieldName = (
            "concat(name, if(role = 'control', '', ' (' || role || ')'), ': ' || format_number(after_mm, 1) || ' mm')"
        )
        labels.isExpression, labels.dist = True, 2.5
        halo.setEnabled(True)
        text.setBuffer(halo)
        text.setSize(9)
        labels.setFormat(text)
        colour = QgsProperty.fromExpression(f"if(after_mm > {1000 * tolerance}, '{ALERT}', '{INK}')")
        labels.dataDefinedProperties().setProperty(QgsPalLayerSettings.Property.Color, colour)
        layer.setLabeling(QgsVectorLayerSimpleLabeling(labels))
        layer.setLabelsEnabled(True)

    return apply


def intensity(layer: Any) -> None:
    """The map is stretched already."""
    renderer, stretch = QgsSingleBandGrayRenderer(layer.dataProvider(), 1), QgsContrastEnhancement()
    stretch.setMinimumValue(0)
    stretch.setMaximumValue(255)
    stretch.setContrastEnhancementAlgorithm(QgsContrastEnhancement.ContrastEnhancementAlgorithm.StretchToMinimumMaximum)
    renderer.setContrastEnhancement(stretch)
    layer.setRenderer(renderer)


def height_difference(tolerance: float) -> Style:
    """Nearly clear within the tolerance, so that the street shows. The raster is in metres."""

    def apply(layer: Any) -> None:
        classes = []
        for (low, high), name in zip(
            pairwise([-math.inf, *signed_limits(tolerance), math.inf]), SIGNED_COLOURS, strict=True
        ):
            (least, most), colour = sorted([abs(low), abs(high)]), QColor(name)
            size = f"{least:g} to {most:g} mm" if math.isfinite(most) else f"over {least:g} mm"
            label = (
                f"within {high:g} mm" if low < 0 < high else f"later pass {size} {'lower' if high < 0 else 'higher'}"
            )
            colour.setAlpha(48 if low < 0 < high else 208)
            classes.append(QgsColorRampShader.ColorRampItem(high / 1000, colour, label))
        ramp, shader = QgsColorRampShader(), QgsRasterShader()
        ramp.setColorRampType(DISCRETE)
        ramp.setColorRampItemList(classes)
        shader.setRasterShaderFunction(ramp)
        layer.setRenderer(QgsSingleBandPseudoColorRenderer(layer.dataProvider(), 1, shader))

    return apply


def stretches(layer: Any) -> None:
    layer.setRenderer(QgsSingleSymbolRenderer(line(STRETCH, 4)))
    layer.setOpacity(0.6)
    layer.setDisplayExpression("concat(number, ': ', detail)")


def poles(layer: Any) -> None:
    layer.setRenderer(QgsSingleSymbolRenderer(dot(SERIES[1])))


def edges(layer: Any) -> None:
    """Only the walls, and each map of a project in another colour, so that maps can be laid over each other."""
    maps = sum(isinstance(other, QgsRasterLayer) for other in QgsProject.instance().mapLayers().values())
    wall = QgsPalettedRasterRenderer.Class(255, QColor(SERIES[(maps - 1) % len(SERIES)]), "wall")
    layer.setRenderer(QgsPalettedRasterRenderer(layer.dataProvider(), 1, [wall]))


def _graduate(
    layer: Any, value: str, limits: Sequence[float], colours: Sequence[str], symbol: Symbol, prefix: str
) -> None:
    labels = [f"{low:g} to {high:g} mm" for low, high in pairwise([0, *limits])] + [f"over {limits[-1]:g} mm"]
    ranges = [
        QgsRendererRange(low, high, symbol(colour), prefix + label)
        for (low, high), colour, label in zip(pairwise([0, *limits, _UNBOUNDED]), colours, labels, strict=True)
    ]
    ranges.append(QgsRendererRange(-1, -1, symbol(_GREY), "not measured"))
    layer.setRenderer(QgsGraduatedSymbolRenderer(f"coalesce(abs({value}), -1)", ranges))


def _categorise(layer: Any, value: str, symbols: Mapping[str, Any], other: Any = None) -> None:
    categories = [QgsRendererCategory(name, symbol, name) for name, symbol in symbols.items()]
    if other is not None:
        categories.append(QgsRendererCategory("", other, "other"))
    layer.setRenderer(QgsCategorizedSymbolRenderer(value, categories))
