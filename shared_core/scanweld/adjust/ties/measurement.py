"""What both papers' ways to measure ties share: a tie's notes, its least uncertainty, and the parallel run."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, fields
from typing import Any, TypeVar

import numpy as np

from scanweld.adjust.ties.tie import Tie
from scanweld.adjust.ties.windows import Window
from scanweld.arrays import Floats
from scanweld.errors import FitError, InputError
from scanweld.geometry.rigid import matrix_to_motion
from scanweld.geometry.trajectory import Trajectory
from scanweld.parallel import ordered_map
from scanweld.progress import Tracker
from scanweld.settings.align import AlignSettings
from scanweld.settings.ties import PaperSettings

Task = TypeVar("Task")

FEWEST_POINTS = 500
# A window drifts while it is scanned, so no rigid motion fits it better than this.
_LEAST_SIGMA = np.repeat([0.003, np.radians(0.005)], 3)
AS_METRES = np.repeat([1.0, 10.0], 3)  # a turn counts as what it does 10 m away
_TRACE = 0.02  # of a motion: the turn of a slide along a curve with a radius of 500 m


@dataclass(frozen=True, eq=False)
class NotedTie(Tie):
    """A tie with the further attributes that its file holds, such as `residual_mm`."""

    notes: Mapping[str, Any] = field(default_factory=dict)


@dataclass(frozen=True, eq=False)
class Measurement:
    """`anchors` are the times of all DMPs or segments, tied or not."""

    ties: list[NotedTie]
    anchors: Floats
    failed: int
    warnings: list[str]


def needed_trajectory(trajectory: Trajectory | None, method: str) -> Trajectory:
    if trajectory is None:
        raise InputError(f"The method {method} follows the trajectory. Give --trajectory, or use the joint method.")
    return trajectory


def align_settings(settings: PaperSettings, **changes: Any) -> AlignSettings:
    """The papers' settings that rigid alignment shares."""
    shared = {item.name for item in fields(PaperSettings)} & {item.name for item in fields(AlignSettings)}
    return AlignSettings(**{name: getattr(settings, name) for name in shared} | changes)


def tie_between(
    name: str, source: Window, target: Window, matrix: Floats, centre: Floats, information: Floats, **notes: Any
) -> NotedTie:
    """`information` is about `centre`."""
    information = _with_pure_slides(information)
    information = information @ np.linalg.inv(np.eye(6) + np.diag(_LEAST_SIGMA**2) @ information)
    for side, window in (("source", source), ("target", target)):
        notes[f"{side}_before"] = round(window.time - window.start, 4)
        notes[f"{side}_after"] = round(window.end - window.time, 4)
    notes.setdefault("scanner_distance", round(max(math.dist(w.place[:2], centre[:2]) for w in (source, target)), 1))
    motion = matrix_to_motion(matrix, centre)
    return NotedTie(name, source.time, target.time, centre, motion, (information + information.T) / 2, notes)


def open_directions(information: Floats) -> Floats:
    """The motions that a tie does not measure, as perpendicular unit columns of `motion * AS_METRES`."""
    strengths, motions = np.linalg.eigh(information / np.outer(AS_METRES, AS_METRES))
    return motions[:, strengths <= 1e-9 * strengths[-1]]


def _with_pure_slides(information: Floats) -> Floats:
    """Make an open direction that is all but a pure shift exactly one.

    Noise mixes a trace of rotation into the slide along a tunnel. A solver would slide far to gain that rotation.
    """
    unmeasured = open_directions(information)
    if not unmeasured.size:
        return information
    turning, mixes = np.linalg.eigh(unmeasured[3:].T @ unmeasured[3:])
    slides = unmeasured[:3] @ mixes[:, turning < _TRACE**2]
    slides /= np.linalg.norm(slides, axis=0)
    others = np.eye(6)
    others[:3, :3] -= slides @ slides.T
    return others @ information @ others


def measure_all(
    measure: Callable[[Task, Tracker], NotedTie | None], tasks: Sequence[Task], tracker: Tracker
) -> tuple[list[NotedTie], list[tuple[Task, str]]]:
    """The ties, and the tasks whose fit failed, with the cause. `measure` gives None where there is nothing to fit."""

    def attempt(task: Task) -> NotedTie | str | None:
        try:
            return measure(task, tracker.part("", 0, 0))
        except FitError as error:
            return str(error).split(". ")[0].rstrip(".")

    results = list(ordered_map(attempt, tracker.over(tasks), tracker))
    failures = [(task, result) for task, result in zip(tasks, results, strict=True) if isinstance(result, str)]
    return [result for result in results if isinstance(result, NotedTie)], failures


def some_of(names: Sequence[str]) -> str:
    return ", ".join(names[:5]) + (f" and {len(names) - 5} more" if len(names) > 5 else "")
