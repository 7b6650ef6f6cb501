"""The report on aligning one cloud to another."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import asdict
from pathlib import Path

import numpy as np

from scanweld import words
from scanweld.align.icp.result import AXES, Alignment
from scanweld.arrays import Floats
from scanweld.compare.statistics import spreads_by_surface
from scanweld.io.systems.frame import Frame
from scanweld.progress import SILENT, Tracker
from scanweld.report import exhibits, page, rigid_page
from scanweld.report.page import Html
from scanweld.report.record import spread_record, write_record
from scanweld.report.rigid_page import IN_DEGREES
from scanweld.settings.align import AlignSettings
from scanweld.verdict.grade import Verdict
from scanweld.verdict.rigid import judge_alignment
from scanweld.verdict.rigid_evidence import examine_scans


def write_alignment_report(
    path: Path,
    alignment: Alignment,
    source: Floats,
    target: Floats,
    *,
    names: tuple[str, str],
    frame: Frame,
    settings: AlignSettings,
    notes: Sequence[str] = (),
    json_path: Path | None = None,
    file_matrix: Floats | None = None,
    tracker: Tracker = SILENT,
) -> Verdict:
    """All is in metres, and `source` is unmoved. `notes` are warnings that cast no doubt on the fit.

    `file_matrix` is for a `source` that no longer lies where its file has it.
    """
    tolerance = settings.tolerance
    matrix = frame.matrix_to_file(alignment.matrix) if file_matrix is None else file_matrix
    evidence, sections = examine_scans([source, target], [alignment.matrix, np.eye(4)], tracker.part("", 0, 0.6))
    verdict = judge_alignment(alignment, evidence, tolerance)
    spreads = spreads_by_surface(evidence.normal, evidence.before, evidence.after, tolerance)
    checks = [[p.name, *exhibits.residual_cells(p.before, p.after, tolerance)] for p in alignment.check_points]
    residuals = [
        [residual.name, words.mm(residual.before), words.mm(residual.after)] for residual in alignment.residuals
    ]
    stop = f"{alignment.stop_reason.capitalize()} after {words.counted(alignment.iterations, 'iteration')}."
    parts = [
        page.key_figures(
            exhibits.change_figure(*spreads["all"]),
            (
                "Expected error",
                words.distance(alignment.uncertainty),
                "RMS" + ", in the fixed directions" * bool(alignment.weak_directions),
            ),
            ("Overlap", words.percent(alignment.overlap), "of the source"),
            ("Tolerance", words.distance(tolerance), "as asked for"),
        ),
        page.section("Warnings", page.bullets(notes)),
        page.section("Motion", _motion(alignment, frame), _matrix(matrix)),
        page.section("Check points", page.table(["Point", *exhibits.RESIDUAL_HEADS], checks)),
        *rigid_page.differences(evidence, sections, ["Source", "Target"], [], tolerance, frame),
        page.section("The fit", page.table(["Residual", "Before, mm", "After, mm"], residuals), page.note(stop)),
        *rigid_page.inputs_and_settings({"Source (moved)": names[0], "Target (fixed)": names[1]}, frame, settings),
    ]
    page.write_page(path, "Cloud alignment", f"{names[0]} onto {names[1]}", verdict, parts)
    if json_path:
        record = {
            "warnings": [*alignment.warnings, *notes],
            "source": names[0],
            "target": names[1],
            "settings": asdict(settings),
            "differences": spread_record(spreads),
            "matrix": matrix,
            "centre": frame.to_file(alignment.centre),
            "motion": alignment.motion * IN_DEGREES,
            "sigma": alignment.sigma * IN_DEGREES,
            **{name: getattr(alignment, name) for name in ("uncertainty", "weak_directions", "overlap", "stop_reason")},
            "residuals": [asdict(residual) for residual in alignment.residuals],
            "check_points": [asdict(point) for point in alignment.check_points],
        }
        write_record(json_path, "align", verdict, tolerance, record)
    return verdict


def _motion(alignment: Alignment, frame: Frame) -> Html:
    rows = []
    for axis, (value, sigma) in enumerate(
        zip(alignment.motion * IN_DEGREES, alignment.sigma * IN_DEGREES, strict=True)
    ):
        form = "{:.4f} m" if axis < 3 else "{:.5f}\N{DEGREE SIGN}"
        spread = form.format(sigma) if 0 < sigma < np.inf else page.marked("not fixed" if sigma else "held", sigma != 0)
        rows.append([AXES[axis].capitalize(), form.format(value), spread])
    east, north = exhibits.coordinates(alignment.centre, frame)
    where = page.note(f"The shift is that of the source's centre, at E {east}, N {north}.")
    return page.join([page.table(["Direction", "Motion", "Standard deviation"], rows), where])


def _matrix(matrix: Floats) -> Html:
    rows = (page.tag("tr", *(page.tag("td", repr(value)) for value in row)) for row in matrix.tolist())
    title = page.tag("h3", "Matrix, from the source's file coordinates to the target's")
    return page.join([title, page.tag("div", page.tag("table", *rows), style="scroll")])
