"""What the reports of a pair and of a network share."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

import numpy as np

from scanweld.arrays import Floats
from scanweld.compare.sections import Section
from scanweld.compare.statistics import spreads_by_surface
from scanweld.io.systems.crs import crs_name
from scanweld.io.systems.frame import Frame
from scanweld.report import exhibits, page
from scanweld.report.figures.drawing import as_label
from scanweld.report.figures.maps import Overlay
from scanweld.report.page import Html
from scanweld.settings.declaration import Settings, describe
from scanweld.verdict.rigid_evidence import RigidEvidence

IN_DEGREES = np.r_[1, 1, 1, np.degrees([1, 1, 1])]  # turns a motion into metres and degrees
_METHOD = (
    "Differences are measured afresh, from single points to the other scan's nearest flat surface, so they include "
    "the scanner's noise and things that changed. Before the alignment, the nearest surface may be another one."
)


def differences(
    evidence: RigidEvidence,
    sections: Sequence[Section],
    names: Sequence[str],
    overlays: Sequence[Overlay],
    tolerance: float,
    frame: Frame,
) -> list[Html]:
    """The maps, histograms and cross-sections."""
    if not len(evidence.after):
        return []
    series = {"Before": evidence.before, "After": evidence.after}
    spreads = spreads_by_surface(evidence.normal, evidence.before, evidence.after, tolerance)
    maps = exhibits.maps(evidence.position, series, tolerance, [*overlays, *exhibits.section_overlay(sections)])
    sizes = exhibits.distribution(evidence.normal, series, spreads, tolerance)
    return [
        page.section("Difference between scans", maps),
        page.section("Size of the differences", sizes, page.note(_METHOD)),
        exhibits.cross_sections(sections, _as_numbers, lambda i: as_label(names[i], i + 1), tolerance, frame),
    ]


def inputs_and_settings(files: Mapping[str, str], frame: Frame, settings: Settings) -> list[Html]:
    """Advanced settings are listed only where they differ from their defaults."""
    values = {}
    for declared in describe(type(settings)):
        value = getattr(settings, declared.name)
        if not declared.advanced or value != declared.default:
            values[declared.label] = f"{('no', 'yes')[value] if isinstance(value, bool) else value} {declared.unit}"
    return [
        page.section("Inputs", page.facts({**files, "Coordinate system": crs_name(frame), "Units": frame.unit_names})),
        page.section("Settings", page.facts(values), page.note("All others are at their defaults.")),
    ]


def _as_numbers(labels: Floats) -> np.ndarray:
    return labels.astype(int)
