"""Control and ties from spots that the user picked, as files that `adjust` reads."""

from __future__ import annotations

import csv
import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from pathlib import Path

import numpy as np

from scanweld.adjust.ties.tie import Tie
from scanweld.arrays import Floats
from scanweld.errors import InputError
from scanweld.geometry.control import ControlPoint
from scanweld.io.files.csv import as_text
from scanweld.io.survey.control import Extent, checked_control
from scanweld.io.systems.frame import Frame
from scanweld.settings.adjust import AdjustSettings
from scanweld.settings.inputs import InputSettings
from scanweld.view.plans import SAME_PASS, Pick
from scanweld.words import distance, listed

_SAME_SPOT = 0.5  # metres
_FARTHEST = 2 * AdjustSettings().max_drift  # metres between two passes' copies of a spot
_TIE_SIGMA = np.array([0.02, 0.02, 0.01])  # metres: two clicks, each good to about the spacing of the points
_COLUMNS = ("name", "x", "y", "z", "cloud_x", "cloud_y", "cloud_z", "time", "sigma_x", "sigma_y", "sigma_z", "check")


@dataclass(eq=False)
class ControlMark:
    """A surveyed point, with its picks in the uncorrected clouds. A pick's time may be NaN."""

    point: ControlPoint
    picks: list[Pick]
    is_check: bool

    def add(self, pick: Pick) -> None:
        """In place of any pick in the same pass, or in an unknown one."""
        self.picks = [*(other for other in self.picks if abs(other.time - pick.time) > SAME_PASS), pick]


def read_marks(path: Path, frame: Frame, bounds: Floats, inputs: InputSettings) -> list[ControlMark]:
    """Any control table that `adjust` reads. `bounds` has the two corners of each cloud, in metres."""
    extent, marks = Extent(frame, bounds, np.empty((0, 3)), np.empty((0, 3))), dict[tuple, ControlMark]()
    for point in checked_control(path, extent, inputs, AdjustSettings().max_drift)[0]:
        key = re.sub(r" \(\d+\)$", "", point.name), *point.surveyed  # each further pick is a row of its own
        mark = marks.setdefault(key, ControlMark(point, [], point.is_check))
        if point.picked is not None:
            mark.picks.append(Pick("", point.picked, np.nan if point.time is None else point.time, point.surveyed))
    return list(marks.values())


def nearest_mark(marks: Sequence[ControlMark], pick: Pick) -> ControlMark:
    """The point that a pick is meant for. Refuses one that is near none, or about as near to two."""
    gaps = [float(np.linalg.norm(mark.point.surveyed - pick.position)) for mark in marks]
    first, *others = np.argsort(gaps)
    if gaps[first] > _FARTHEST / 2:
        raise InputError(
            f"{pick.name} lies {distance(gaps[first])} from the nearest control point, {marks[first].point.name}. "
            "Delete the pick, or give the right table."
        )
    if others and gaps[others[0]] < 2 * gaps[first]:
        names = " and ".join(marks[index].point.name for index in (first, others[0]))
        raise InputError(f"{pick.name} could be either of {names}. Give it the name of its control point.")
    return marks[first]


def write_marks(path: Path, marks: Sequence[ControlMark], frame: Frame, inputs: InputSettings) -> None:
    """The plain control table, on the clouds' grid. Read it with `for_written_marks(inputs)`."""
    has_commas, nothing = inputs.decimal_mark == "comma", np.full(3, np.nan)

    def cell(value: float) -> str:
        return "" if np.isnan(value) else f"{value:.5f}".replace(".", "," if has_commas else ".")

    with path.open("w", encoding="utf-8-sig", newline="") as file:
        writer = csv.writer(file, delimiter=";" if has_commas else ",")
        writer.writerow([*_COLUMNS, "target"])
        for mark in marks:
            point, sigma = mark.point, nothing if mark.point.sigma is None else mark.point.sigma
            for pick in mark.picks or [Pick("", nothing, np.nan, nothing)]:
                numbers = np.r_[frame.to_file(point.surveyed), frame.to_file(pick.position), pick.time]
                cells = map(cell, np.r_[numbers, frame.to_file(sigma)])
                writer.writerow([as_text(point.name), *cells, "yes" if mark.is_check else "no", point.target])


def for_written_marks(inputs: InputSettings) -> InputSettings:
    """Without the options that described the user's own table."""
    return replace(inputs, control_crs=None, control_columns=None)


def group_by_spot(picks: Sequence[Pick]) -> list[list[Pick]]:
    """Picks that lie within the largest drift of each other are taken for one spot. Refuses one that is alone."""
    spots: list[list[Pick]] = []
    for pick in picks:
        near = [spot for spot in spots if np.linalg.norm(spot[0].position - pick.position) < _FARTHEST / 2]
        if near:
            near[0].append(pick)
        else:
            spots.append([pick])
    if alone := [spot[0].name for spot in spots if len(spot) < 2]:
        raise InputError(f"No other pick lies near {listed(alone)}. Pick each spot in two passes, or untick it.")
    return spots


def with_picked_ties(ties: Sequence[Tie], spot: Sequence[Pick], frame: Frame) -> list[Tie]:
    """The ties, and one from each later pick of a spot to its first. Those replace ties of that spot and pass."""
    target, *sources = ordered = sorted(spot, key=lambda pick: pick.time)
    for first, second in pairwise(ordered):
        if not second.time - first.time > SAME_PASS:
            raise InputError(f"{first.name} and {second.name} are of one pass. Pick a spot once in each of two passes.")
    new = [_tie(source, target, frame) for source in sources]

    def is_replaced(tie: Tie) -> bool:
        return any(
            abs(tie.source_time - other.source_time) < SAME_PASS
            and np.linalg.norm(tie.centre - other.centre) < _SAME_SPOT
            for other in new
        )

    return [tie for tie in ties if not is_replaced(tie)] + new


def _tie(source: Pick, target: Pick, frame: Frame) -> Tie:
    shift, names = target.position - source.position, f"{source.name} and {target.name}"
    if (length := float(np.linalg.norm(shift))) > _FARTHEST:
        raise InputError(f"{names} lie {distance(length)} apart. Pick the same spot in both passes.")
    x, y, _ = frame.to_file(source.position)
    information = np.diag(np.r_[_TIE_SIGMA**-2, 0, 0, 0])
    name = f"picked-{x:.1f}-{y:.1f}-{source.time:.0f}"
    return Tie(name, source.time, target.time, source.position, np.r_[shift, 0, 0, 0], information)
