"""The scanners' calibration in the report's page."""

from __future__ import annotations

from scanweld import words
from scanweld.adjust.model.calibration import BASES
from scanweld.adjust.model.outcome import CalibrationFinding, Outcome
from scanweld.report import exhibits, page
from scanweld.report.page import Html
from scanweld.verdict.assessment import Assessment
from scanweld.verdict.scanners import StatedValue, mountings_of, scanner_name

# Each one's label, the factor to its unit, and its decimals.
_VALUES = {
    "roll": ("Roll, \N{DEGREE SIGN}", 1, 4),
    "pitch": ("Pitch, \N{DEGREE SIGN}", 1, 4),
    "heading": ("Heading, \N{DEGREE SIGN}", 1, 4),
    "forward": ("Lever arm forward, mm", 1000, 1),
    "right": ("Lever arm right, mm", 1000, 1),
    "down": ("Lever arm down, mm", 1000, 1),
    "range": ("Range offset, mm", 1000, 1),
    "angle_scale": ("Scan angle scale, ppm", 1e6, 0),
    "time_lag": ("Time lag, ms", 1000, 2),
}
_FIXED = {"yes": "", "relative": "only against the other scanners", "no": "not fixed by this route"}
_SIGNS = (
    "Each value is a correction to add, with its standard deviation. The axes are the vehicle's. Positive roll lowers "
    "the scanner's right side, positive pitch raises its front, and positive heading turns it to the right."
)
_NOT_FOR_VENDORS = (
    " The vehicle was taken to be level and to look where it goes, so these values suit no other software."
)


def calibration_section(outcome: Outcome, assessment: Assessment) -> Html:
    finding, pairs = outcome.calibration, assessment.scanner_pairs
    rows = [
        [f"{p.first} and {p.second}", *exhibits.spread_cells(p.before, p.after, assessment.tolerance)] for p in pairs
    ]
    return page.section(
        "Calibration",
        page.tag("p", assessment.calibration) if assessment.calibration else "",
        _values(finding) if finding else "",
        page.table(["Scanners, within a pass", *exhibits.SPREAD_HEADS], rows),
    )


def _values(finding: CalibrationFinding) -> Html:
    calibration, mountings = finding.calibration, mountings_of(finding)
    has_days = len(calibration.new_days) > 0
    heads = [scanner_name(calibration.scanners, own.scanner - 1) + f", day {own.day}" * has_days for own in mountings]
    rows = [
        [label, *(_cell(own.values.get(name), factor, decimals) for own in mountings)]
        for name, (label, factor, decimals) in _VALUES.items()
        if any(name in own.values for own in mountings)
    ]
    basis = calibration.frame.basis
    method = f"Found {BASES[basis]}. " * (finding.status != "given") + _SIGNS + _NOT_FOR_VENDORS * (basis != "attitude")
    return page.join([page.table(["", *heads], rows), page.note(method)])


def _cell(stated: StatedValue | None, factor: float, decimals: int) -> str:
    if stated is None:
        return words.NO_VALUE
    text = f"{round(factor * stated.value, decimals) + 0.0:+.{decimals}f}"
    if stated.sigma:
        text += f" \N{PLUS-MINUS SIGN} {max(factor * stated.sigma, 10.0**-decimals):.{decimals}f}"
    return page.join([text, page.note(_FIXED[stated.fixed])])
