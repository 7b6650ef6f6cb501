"""The default method, which also checks the results of all the others."""

from __future__ import annotations

from contextlib import suppress
from dataclasses import replace

import numpy as np

from scanweld.align.capture import Capture, Placement
from scanweld.align.directions import Witnesses
from scanweld.align.loop import NO_OVERLAP, separation
from scanweld.align.restarts import other_starts
from scanweld.align.scene import Registration, Scene
from scanweld.align.weak import fix_weak_directions
from scanweld.arrays import Floats
from scanweld.errors import FitError
from scanweld.progress import SILENT, Tracker

# Of the parallel surfaces that lie before or behind each other, the share that coincides, on the worst side.
CONVINCING, DOUBTFUL, FAILED = 0.9, 0.7, 0.55
_CLEARLY_BETTER = 1.15
_REMEDY = (
    "The clouds may show different places, or start too far apart. Give an initial matrix, or a larger search distance."
)


def register(source: Floats, target: Floats, search_distance: float, tracker: Tracker = SILENT) -> Registration:
    """Capture, refine, and check."""
    scene = Scene(source, target, search_distance, tracker)
    tracker.report(0.3)
    placement, equals = find_place(scene.capture)
    tracker.report(0.5)
    found = fix_weak_directions(scene, scene.choose([placement, *equals]))
    return replace(found, agreement=judge(found, scene.capture))


def judge(found: Registration, capture: Capture) -> float:
    """The share of surfaces that coincide on the worst side. Raises `FitError` if the place cannot be the right one."""
    placement = capture.weigh(found.matrix)
    held = np.linalg.norm(found.directions.shifts_and_turns()[0] @ capture.axes.T, axis=0) > 0.7
    agreement = min(placement.agreement(np.flatnonzero(~held)), Witnesses(found.planes).agreement(capture.axes))
    # The farther the search went, the more chances a wrong place had to fit by luck. And surfaces that stand apart
    # along a held direction are a moved car only if all else fits.
    suspect = np.linalg.norm(found.matrix[:3, 3]) > 1.5 * capture.search_distance or placement.agreement() < FAILED
    if agreement < (CONVINCING if suspect else FAILED):
        share = min(agreement, placement.agreement())
        raise FitError(f"The fit failed: at best, {share:.0%} of the surfaces that face one way coincide. {_REMEDY}")
    if found.directions.weak.size and capture.unexplained_sides(found.matrix) >= 2:
        raise FitError(f"The fit failed: one surface fits, but nothing that stands on it does. {_REMEDY}")
    return agreement


def find_place(capture: Capture) -> tuple[Placement, list[Placement]]:
    """ICP from the given place. Unless the result is convincing, other starts get their chance to do clearly better."""
    first = None
    with suppress(FitError):
        first = capture.improve(capture.settle(np.eye(4), capture.first_gate))
        placement = first[0]
        if placement.agreement() >= CONVINCING and (
            placement.is_complete() or not capture.unexplained_sides(placement.matrix)
        ):
            return first
    others = []
    for start, gate in other_starts(capture):
        with suppress(FitError):
            others.append(capture.settle(start, gate))
    if not others and not first:
        raise FitError(NO_OVERLAP)
    best = max(others, key=Placement.score, default=None)
    if first and (best is None or best.score() <= _CLEARLY_BETTER * first[0].score()):
        return first
    # Of places that do about as well, the scene is more likely to repeat itself than the start to be far off.
    good = [other for other in others if best and _CLEARLY_BETTER * other.score() >= best.score()] or others
    return capture.improve(min(good, key=lambda other: separation(other.matrix, np.eye(4), capture.probes)))
