"""The report's parts on markings, targets and the accuracy at the check points."""

from __future__ import annotations

import numpy as np

from scanweld import words
from scanweld.adjust.model.outcome import Outcome
from scanweld.adjust.model.paint import MarkingFinding
from scanweld.io.systems.frame import Frame
from scanweld.report import exhibits, page
from scanweld.report.figures.drawing import as_label, to_png
from scanweld.report.figures.paint import draw_markings, draw_targets
from scanweld.report.page import Html
from scanweld.verdict.accuracy import FEWEST_FOR_A_CLASS, check_accuracy
from scanweld.verdict.markings import marking_spreads

_TARGETS_A_PICTURE, _MOST_TARGETS = 20, 200


def markings_section(finding: MarkingFinding | None, frame: Frame) -> Html:
    if finding is None:
        return Html()
    titles = {"used": "Used", "held_back": "Held back"}
    rows = [
        [titles[name], f"{own.edges:,}", *map(words.mm, (own.before, own.after, own.noise))]
        for name, own in marking_spreads(finding).items()
    ]
    method = (
        "An edge is the end or the side of a marking. Gaps are medians between passes, at each edge's sharpest pair of "
        "looks. The spacing of the points alone explains the last column. The verdict tests the position on the edges "
        "that were held back."
    )
    places = "; ".join(", ".join(exhibits.coordinates(view.position, frame)) for view in finding.views)
    caption = f"Edges that were held back, at {places}. Colour marks each pass's points on the marking."
    picture = finding.views and page.picture(to_png(draw_markings(finding.views)), "Markings before and after", caption)
    table = page.table(["Edges", "Count", "Gap before, mm", "Gap after, mm", "From spacing, mm"], rows)
    return page.section("Markings", picture or "", table, page.note(method))


def accuracy_section(outcome: Outcome) -> Html:
    if not (found := check_accuracy(outcome.control)):
        return Html()
    figures = [
        ("Horizontal, RMSE H", found.horizontal_count, found.horizontal, found.product_horizontal),
        ("Vertical, RMSE V", found.vertical_count, found.vertical, found.product_vertical),
        ("Three-dimensional, RMSE 3D", found.horizontal_count, found.spatial, found.product_spatial),
    ]
    rows = [[name, f"{count:,}", words.mm(fit), words.mm(product)] for name, count, fit, product in figures]
    method = (
        "As the ASPRS Positional Accuracy Standards, edition 2, state it: the product's accuracy adds that of the "
        "check points to the fit. Each point counts with the pass that is farthest off."
    )
    if min(found.horizontal_count or found.vertical_count, found.vertical_count) < FEWEST_FOR_A_CLASS:
        method += f" The standards ask for at least {FEWEST_FOR_A_CLASS} check points to claim an accuracy class."
    table = page.table(["Accuracy", "Check points", "Fit, mm", "Product, mm"], rows)
    return page.section("Accuracy at the check points", table, page.note(method))


def targets_section(outcome: Outcome) -> Html:
    views = outcome.targets
    if len(views) > _MOST_TARGETS:
        views = sorted(views, key=lambda view: -np.abs(view.centres).max() if len(view.centres) else -np.inf)
    pictures = []
    for start in range(0, min(len(views), _MOST_TARGETS), _TARGETS_A_PICTURE):
        own = views[start : start + _TARGETS_A_PICTURE]
        titles = [as_label(outcome.control[view.point].name, view.point + 1) for view in own]
        remarks = [
            words.distance(float(np.hypot(*view.centres.T).max())) + " off" if len(view.centres) else "Not found"
            for view in own
        ]
        pictures.append(page.picture(to_png(draw_targets(own, titles, remarks)), "The intensity around each target"))
    note = "The intensity of the corrected survey. On the ground, north is up." * bool(views)
    note += f" These are the {_MOST_TARGETS} that are farthest off." * (len(views) > _MOST_TARGETS)
    return page.section("Targets", *pictures, page.note(note))
