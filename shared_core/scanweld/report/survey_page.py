"""report.html for a survey adjustment."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from scanweld import words
from scanweld.adjust.model.outcome import ControlResidual, Outcome
from scanweld.adjust.model.passes import REFERENCE
from scanweld.arrays import Floats
from scanweld.compare.sections import Section
from scanweld.io.systems.frame import Frame
from scanweld.progress import Tracker
from scanweld.report import exhibits, page, paint
from scanweld.report.calibration import calibration_section
from scanweld.report.figures.drawing import as_label, to_png
from scanweld.report.figures.maps import Overlay
from scanweld.report.figures.timeline import draw_timeline
from scanweld.report.page import Html
from scanweld.verdict.assessment import Assessment
from scanweld.verdict.judge.judgement import JudgedOutcome
from scanweld.verdict.status import bound_95, has_reason
from scanweld.verdict.stretches import pass_name

_MOST_NAMES = 12  # more would hide the map
_SEEN_ONCE = "Where only one pass saw a place twice, the maps compare those two looks."
_ROLES = {"blunder": "Left out", "missing": "Not found", "check": "Check point", "control": "Control"}


@dataclass(frozen=True)
class Sources:
    """What went in: the clouds' names and counts, the other files by role, and what was found in them."""

    clouds: list[tuple[str, int]]
    others: dict[str, list[str]]
    facts: dict[str, str]
    frame: Frame
    warnings: tuple[str, ...]


def write_survey_page(
    path: Path,
    outcome: JudgedOutcome,
    assessment: Assessment,
    sources: Sources,
    sections: Sequence[Section],
    dmps: Floats,
    tracker: Tracker,
) -> None:
    mapped, compared, tolerance, frame = assessment.mapped, assessment.compared, assessment.tolerance, sources.frame
    route_symbol = "Trajectory" if "Trajectory" in sources.others else "Middle of the scan"
    overlays = [*_overlays(outcome, assessment, dmps, route_symbol), *exhibits.section_overlay(sections)]
    warnings = [warning for warning in sources.warnings if warning not in assessment.verdict.text()]
    parts: list[Callable[[], Html]] = [
        lambda: _key_figures(outcome, assessment),
        lambda: _stretches(assessment, frame),
        lambda: page.section("Warnings", page.bullets(_first(warnings, 12))),
        lambda: page.section(
            "Difference between passes",
            exhibits.maps(mapped.position, {"Before": mapped.before, "After": mapped.after}, tolerance, overlays),
            page.note(_SEEN_ONCE * (not mapped.between_passes.all())),
        ),
        lambda: page.section(
            "Size of the differences",
            exhibits.distribution(
                compared.normal, {"Before": compared.before, "After": compared.after}, assessment.spreads, tolerance
            ),
            _pass_pairs(assessment),
        ),
        lambda: calibration_section(outcome, assessment),
        lambda: paint.markings_section(outcome.markings, frame),
        lambda: paint.accuracy_section(outcome),
        lambda: _control(outcome.control, tolerance),
        lambda: paint.targets_section(outcome),
        lambda: exhibits.cross_sections(sections, outcome.passes.at, lambda i: f"Pass {i + 1}", tolerance, frame),
        lambda: _correction(outcome, assessment),
        lambda: _ties(outcome, tolerance, frame),
        lambda: _inputs(outcome, sources),
    ]
    total = sum(count for _, count in sources.clouds)
    scope = [words.counted(total, "point"), words.counted(len(outcome.passes), "pass")]
    scope.append(f"{words.length(assessment.route.length.sum())} of route")
    subject = " \N{MIDDLE DOT} ".join([words.listed([name for name, _ in sources.clouds], 2), *scope])
    page.write_page(path, "Survey adjustment", subject, assessment.verdict, [part() for part in tracker.over(parts)])


def _overlays(outcome: Outcome, assessment: Assessment, dmps: Floats, route_symbol: str) -> list[Overlay]:
    gap, stretches = np.full((1, 3), np.nan), assessment.stretches
    route = np.where(outcome.knots.scanned[:, None], assessment.route.position, np.nan)
    route = np.insert(route, np.flatnonzero(~outcome.corrections.joined) + 1, np.nan, axis=0)
    doubtful = np.vstack([np.empty((0, 3)), *(part for stretch in stretches for part in (stretch.line, gap))])
    numbers = [(str(stretch.number), stretch.centre) for stretch in stretches]
    overlays = [
        Overlay("To check", doubtful, numbers, only_last=True),
        Overlay(route_symbol, route),
        Overlay("DMP", dmps),
    ]
    for symbol, roles in (("Left out", ("blunder", "missing")), ("Control", ("control",)), ("Check point", ("check",))):
        labels = [(as_label(p.name, row), p.surveyed) for row, p in enumerate(outcome.control, 1) if p.role in roles]
        is_named = symbol == "Left out" or len(labels) <= _MOST_NAMES
        overlays.append(Overlay(symbol, np.array([place for _, place in labels]), labels * is_named))
    return overlays


def _first(lines: Sequence[str], count: int) -> list[str]:
    return [*lines[:count], *[f"{len(lines) - count:,} more are in report.json."] * (len(lines) > count)]


def _key_figures(outcome: JudgedOutcome, assessment: Assessment) -> Html:
    agreement = assessment.agreement
    figures = [
        exhibits.change_figure(assessment.before, assessment.after),
        (
            f"Agree within {words.distance(agreement.limit)}",
            words.percent(agreement.share),
            f"of {words.length(agreement.compared)} compared",
        ),
        (
            "Points moved up to",
            words.distance(outcome.largest_move),
            f"the scanner {words.distance(outcome.largest_shift)}",
        ),
    ]
    for role in ("check", "control"):
        if misses := [np.linalg.norm(point.after) for point in outcome.control if point.role == role]:
            rms = words.distance(float(np.sqrt(np.mean(np.square(misses)))))
            return page.key_figures(*figures, (f"{role.capitalize()} points", rms, f"RMS of {len(misses):,}"))
    return page.key_figures(
        *figures,
        ("Tolerance", words.distance(assessment.tolerance), f"points scatter by {words.distance(outcome.roughness)}"),
    )


def _stretches(assessment: Assessment, frame: Frame) -> Html:
    rows = [
        [
            str(stretch.number),
            stretch.detail,
            str(stretch.pass_index + 1),
            words.listed([str(index + 1) for index in stretch.passes if index != stretch.pass_index], 4),
            words.length(stretch.length),
            *exhibits.coordinates(stretch.centre, frame),
            f"{stretch.start_time:.1f}",
            f"{stretch.end_time:.1f}",
        ]
        for stretch in assessment.stretches
    ]
    heads = ["No.", "Finding", "Pass", "Also in", "Length", "East", "North", "GPS time from", "to"]
    rest = assessment.lesser_stretches
    remark = f"These are the gravest. The status in layers/trajectory.geojson shows {rest:,} more." * bool(rest)
    return page.section("Stretches to check", page.table(heads, rows, text_columns=[1]), page.note(remark))


def _pass_pairs(assessment: Assessment) -> Html:
    pairs, tolerance = assessment.pairs, assessment.tolerance
    if not pairs:
        return Html()
    if len(pairs) > page.MOST_ROWS:
        pairs = sorted(pairs, key=lambda pair: -pair.after.median)
    rows = [
        [
            f"{pair.first + 1} and {pass_name(REFERENCE) if pair.second == REFERENCE else pair.second + 1}",
            *exhibits.spread_cells(pair.before, pair.after, tolerance),
        ]
        for pair in pairs
    ]
    method = (
        "Differences are measured along the normal of flat places in a sample of the raw points, apart from "
        "the adjustment's own matching. "
        "Things that changed between passes are among them, and raise the 95% figures."
    )
    return page.join([page.table(["Passes", *exhibits.SPREAD_HEADS], rows), page.note(method)])


def _control(control: list[ControlResidual], tolerance: float) -> Html:
    if len(control) > page.MOST_ROWS:
        control = sorted(control, key=lambda point: -np.nan_to_num(np.linalg.norm(point.after), nan=np.inf))
    rows = []
    for point in control:
        role = page.marked(_ROLES[point.role], point.role in ("blunder", "missing"))
        remarks = [
            role,
            ", on a surface" if point.on_surface else f", {point.target}" * bool(point.target),
            f": {point.note}" * bool(point.note),
        ]
        rows.append([point.name, page.join(remarks), *exhibits.residual_cells(point.before, point.after, tolerance)])
    method = (
        "Residuals are the cloud minus the surveyed position. Check points took no part in the adjustment. "
        "The table is also in residuals.csv."
    )
    table = page.table(["Point", "Role", *exhibits.RESIDUAL_HEADS], rows, text_columns=[0, 1])
    return page.section("Control", table, page.note(method * bool(rows)))


def _correction(outcome: Outcome, assessment: Assessment) -> Html:
    route, knots, rows = assessment.route, outcome.knots, []
    shifts = np.linalg.norm(outcome.corrections.shift, axis=1)
    columns = np.c_[shifts, bound_95(knots.relative_sigma), bound_95(knots.absolute_sigma)]
    for index, span in enumerate(zip(outcome.passes.start, outcome.passes.end, strict=True)):
        own = (route.pass_index == index) & knots.scanned
        largest = np.fmax.reduce(columns[own], axis=0, initial=np.nan)
        name = f"{index + 1}" + ", held fixed" * bool(own.any() and knots.held[own].all())
        name += ", put back" * bool(own.any() and has_reason(assessment.status[own], "put-back").all())
        times = [f"{time:.1f}" for time in span]
        rows.append([name, *times, words.length(route.length[own].sum()), *map(words.mm, largest)])
    heads = ["Pass", "GPS time from", "to", "Length", "Largest shift, mm"]
    heads += ["Uncertainty, mm", "Absolute, mm"]
    method = (
        "Uncertainties are 95% bounds from the adjustment. The table has each pass's largest, against other passes "
        "and absolute. Away from control or a reference, the absolute one rests on the trajectory's stated or "
        "estimated accuracy."
    )
    chart = page.picture(to_png(draw_timeline(outcome, assessment)), "The correction and its uncertainty over time")
    return page.section("Correction over time", chart, page.table(heads, rows), page.note(method))


def _ties(outcome: Outcome, tolerance: float, frame: Frame) -> Html:
    rows = [
        [
            tie.name,
            *exhibits.coordinates(tie.centre, frame),
            words.mm(tie.before),
            exhibits.judged(tie.after, tolerance),
        ]
        for tie in sorted(outcome.ties, key=lambda tie: -tie.after)
    ]
    return page.section("Ties", page.table(["Tie", "East", "North", "Before, mm", "After, mm"], rows))


def _inputs(outcome: Outcome, sources: Sources) -> Html:
    clouds = words.listed([f"{name} ({count:,} points)" for name, count in sources.clouds], 12)
    files = {"Clouds": clouds, **{role: words.listed(names, 12) for role, names in sources.others.items()}}
    settings = {"Method": outcome.method}
    for used in outcome.settings:
        value = used.value if isinstance(used.value, str) else f"{float(f'{used.value:.3g}'):g}"
        settings[used.label] = f"{value or 'none'} {used.unit}".strip() + " (from the data)" * used.from_data
    return page.join(
        [page.section("Inputs", page.facts({**files, **sources.facts})), page.section("Settings", page.facts(settings))]
    )
