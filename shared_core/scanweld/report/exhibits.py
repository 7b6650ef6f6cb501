"""The parts of a report that surveys, pairs and networks share."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence

import numpy as np

from scanweld import words
from scanweld.arrays import Floats, Ints
from scanweld.compare.sections import HALF_DEPTH, Section
from scanweld.compare.statistics import DistanceStatistics
from scanweld.io.systems.frame import Frame
from scanweld.report import page
from scanweld.report.figures.charts import draw_histograms, draw_section, section_letters
from scanweld.report.figures.drawing import to_png
from scanweld.report.figures.maps import Overlay, draw_maps
from scanweld.report.page import Html

_SURFACES = {"all": "All", "level": "Level (height)", "steep": "Steep (position)"}


def coordinates(point: Floats, frame: Frame) -> list[str]:
    """East and north, as the files have them."""
    return [f"{value:.1f}" for value in frame.to_file(point)[:2]]


def maps(position: Floats, series: Mapping[str, Floats], tolerance: float, overlays: Sequence[Overlay]) -> Html:
    figure, cells = draw_maps(position, series, tolerance, overlays)
    caption = f"Each square is {cells.size:g} m wide, and shows the median distance between the surfaces in or near it."
    if cells.size <= 10:
        caption += " A lone warm square is usually something that changed, such as a parked car."
    return page.picture(to_png(figure), "Maps of the differences before and after", caption * bool(len(position)))


def section_overlay(sections: Sequence[Section]) -> list[Overlay]:
    labels = [(letter, section.place.centre) for letter, section in section_letters(sections)]
    return [Overlay("Section", np.array([centre for _, centre in labels]), labels, only_last=True)]


def cross_sections(
    sections: Sequence[Section],
    group_of: Callable[[Floats], Ints],
    name_of: Callable[[int], str],
    tolerance: float,
    frame: Frame,
) -> Html:
    """`group_of` turns a section's labels into the numbers of passes or scans, which `name_of` names."""
    parts = []
    for letter, section in section_letters(sections):
        figure = draw_section(section, f"Section {letter}", group_of(section.label), name_of, tolerance)
        east, north = coordinates(section.place.centre, frame)
        parts.append(page.picture(to_png(figure), f"Section {letter}", f"{section.place.title}. E {east}, N {north}."))
    how = (
        f"Each cut is {2 * HALF_DEPTH:g} m deep. The close-ups show the boxed surface, each at its own scale; "
        "the surface's thickness is the scanner's noise."
    )
    return page.section("Cross-sections", *parts, page.note(how * bool(parts)))


def distribution(
    normal: Floats,
    series: Mapping[str, Floats],
    spreads: Mapping[str, tuple[DistanceStatistics, DistanceStatistics]],
    tolerance: float,
) -> Html:
    if not len(normal):
        return Html()
    rows = [[_SURFACES[name], *spread_cells(before, after, tolerance)] for name, (before, after) in spreads.items()]
    histograms = page.picture(to_png(draw_histograms(normal, series, tolerance)), "Histograms of the differences")
    return page.join([histograms, page.table(["Surfaces", *SPREAD_HEADS], rows)])


SPREAD_HEADS = ("Samples", "Median before, mm", "Median after, mm", "95% before, mm", "95% after, mm", "In tolerance")


def spread_cells(before: DistanceStatistics, after: DistanceStatistics, tolerance: float) -> list[str]:
    sizes = [words.mm(before.median), judged(after.median, tolerance), words.mm(before.p95), words.mm(after.p95)]
    return [f"{after.count:,}", *sizes, words.percent(after.within)]


def judged(metres: float, tolerance: float) -> str:
    return page.marked(words.mm(metres), metres > tolerance)


RESIDUAL_HEADS = ("Before, mm", "East, mm", "North, mm", "Up, mm", "After, mm")


def residual_cells(before: Floats, after: Floats, tolerance: float) -> list[str]:
    components = [words.mm(value, signed=True) for value in after]
    return [words.mm(float(np.linalg.norm(before))), *components, judged(float(np.linalg.norm(after)), tolerance)]


def change_figure(before: DistanceStatistics, after: DistanceStatistics) -> tuple[str, str, str]:
    if not after.count:
        return "Median difference", words.NO_VALUE, "no overlap to measure"
    return "Median difference", words.distance(after.median), f"{words.distance(before.median)} before"
