"""The default method, which also checks the results of all the others."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from scanweld.align.capture import Capture
from scanweld.align.loop import separation
from scanweld.align.scene import Registration, Scene
from scanweld.align.weak import fix_weak_directions
from scanweld.arrays import Floats
from scanweld.errors import FitError
from scanweld.geometry.rigid import motion_to_matrix, translation
from scanweld.progress import SILENT, Tracker


def register(source: Floats, target: Floats, search_distance: float, tracker: Tracker = SILENT) -> Registration:
    """Capture, refine, and check. If the check fails, start again from other places before giving up."""
    scene = Scene(source, target, search_distance, tracker)
    capture = scene.capture
    failures: list[FitError] = []
    tried: list[Floats] = []
    for start in tracker.over(list(_starts(capture))):
        try:
            placement, equals = capture.improve(capture.settle(start, capture.first_gate))
            if any(separation(placement.matrix, other, capture.probes) < scene.size for other in tried):
                continue
            tried.append(placement.matrix)
            capture.check(placement)
            found = fix_weak_directions(scene, scene.choose([placement, *equals]))
            capture.check(capture.weigh(found.matrix))
            return found
        except FitError as failure:
            failures.append(failure)
    raise failures[0]


def _starts(capture: Capture) -> Iterator[Floats]:
    """The given place, then places round it, then turns about the vertical."""
    yield np.eye(4)
    for axis in capture.axes:
        for sign in (1, -1):
            yield translation(sign * 0.7 * capture.search_distance * axis)
    for degrees in (6, -6, 13, -13):
        yield motion_to_matrix(np.array([0, 0, 0, 0, 0, np.radians(degrees)]), capture.probes.mean(axis=0))
