"""How well the markings agree, in figures and in words."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from scanweld import words
from scanweld.adjust.model.paint import MarkingFinding

_MEDIAN_NOISE = 0.6745  # the median size of normal noise, in standard deviations


@dataclass(frozen=True)
class MarkingSpread:
    """Median gaps in metres. `noise` is the one that the spacing of the points alone would leave."""

    edges: int
    before: float
    after: float
    noise: float


def marking_spreads(finding: MarkingFinding) -> dict[str, MarkingSpread]:
    """For the edges that were `used`, and those `held_back`."""
    sharpest, spreads = finding.residuals.sharpest(), {}
    for name, rows in (("used", ~sharpest.is_check), ("held_back", sharpest.is_check)):
        if len(own := sharpest.select(rows)):
            medians = np.median(np.abs([own.before, own.after, _MEDIAN_NOISE * own.sigma]), axis=1)
            spreads[name] = MarkingSpread(len(own), *medians.tolist())
    return spreads


def markings_in_words(finding: MarkingFinding | None) -> str:
    if finding is None:
        return ""
    spreads = marking_spreads(finding)
    sentence = f"The passes are tied at {words.counted(spreads['used'].edges, 'edge')} of markings"
    sentence += f", and by the road's {' and '.join(finding.refined_by)}." if finding.refined_by else "."
    if own := spreads.get("held_back"):
        sentence += (
            f" At {own.edges:,} more, which were held back, the median gap went from {words.distance(own.before)} to "
            f"{words.distance(own.after)}."
        )
    return sentence
