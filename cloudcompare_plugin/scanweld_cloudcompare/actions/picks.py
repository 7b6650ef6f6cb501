"""Picked points as control or as ties, for the next adjustment."""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from scanweld import InputError, InputSettings
from scanweld.host import (
    Frame,
    Outputs,
    Pick,
    distance,
    group_by_spot,
    nearest_mark,
    read_marks,
    read_ties,
    with_picked_ties,
    write_marks,
    write_ties,
)
from scanweld_cloudcompare import console, entities, tree
from scanweld_cloudcompare.actions.adjust import survey_fields
from scanweld_cloudcompare.asking import ask, offer_next_time
from scanweld_cloudcompare.forms import UNITS, Form, PathField, Section, free_path
from scanweld_cloudcompare.labels import Spot, picked_spots
from scanweld_cloudcompare.origin import origin_of, shared_frame
from scanweld_cloudcompare.times import precise_times

_READING = Section(InputSettings, (*UNITS.only, "control_crs", "control_columns", "encoding"), remembered=False)
_OPEN_LAS = "Open its LAS or LAZ file again, with its GPS times."


def save_control(title: str) -> None:
    spots = [label[0] for label in picked_spots() if len(label) == 1]
    if not spots:
        raise InputError('No point is picked. Pick each mark with "Tools > Point list picking", in any pass.')
    clouds = [spot.cloud for spot in spots]
    field = survey_fields(clouds)["control"]
    paths = [
        replace(field, needed="Name the table of the surveyed points."),
        _new_file("Table with the picks", free_path(_home(spots) / "control-picked.csv"), "Tables (*.csv)"),
    ]
    note = "Each pick goes to the control point whose name it has, or else to the nearest."
    answers = ask(Form(title, [_READING], paths, note=note))
    inputs, table, out = answers.get(InputSettings), answers.path("control"), answers.path("out")
    frame = shared_frame(list({cloud.getUniqueID(): cloud for cloud in clouds}.values()), inputs)
    samples = [entities.global_points(cloud, cloud.size() // 10_000 + 1) for cloud in tree.all_clouds() if cloud.size()]
    bounds = frame.to_metres(np.array([[np.nanmin(points, axis=0), np.nanmax(points, axis=0)] for points in samples]))
    marks, lines = read_marks(table, frame, bounds, inputs), []
    for spot, pick in zip(spots, _picks(spots, frame, needs_times=False), strict=True):
        mark = next((mark for mark in marks if mark.point.name == spot.name), None) or nearest_mark(marks, pick)
        mark.add(pick)
        gap = float(np.linalg.norm(pick.position - mark.point.surveyed))
        lines.append(f"{pick.name} is {mark.point.name}, {distance(gap)} from where that was surveyed.")
    with Outputs([table, *_files()]) as outputs:
        write_marks(outputs.stage(out), marks, frame, inputs)
    offer_next_time(field, out)
    console.say("\n".join([*lines, f'Wrote {out}. Give it to "Adjust a mobile survey" as "Control points".']))


def save_ties(title: str) -> None:
    labels = picked_spots()
    joined = [label for label in labels if len(label) > 1]
    spots = [spot for label in joined or labels for spot in label]
    if not spots:
        raise InputError(
            'No point is picked. Pick each spot in two passes: with "Tools > Point list picking", or as a distance '
            'with "Tools > Point picking".'
        )
    asked = _new_file("Tie file", _home(spots) / "ties-picked.geojson", "Ties (*.geojson)")
    answers = ask(
        Form(title, [UNITS], [asked], note=f"Adds the ties of {len(spots)} picks to the file, which keeps its others.")
    )
    clouds, out = list({spot.cloud.getUniqueID(): spot.cloud for spot in spots}.values()), answers.path("out")
    frame = shared_frame(clouds, answers.get(InputSettings))
    ties: list[Any] = read_ties(out, frame) if out.exists() else []
    picks = iter(_picks(spots, frame, needs_times=True))
    for spot in [[next(picks) for _ in label] for label in joined] or group_by_spot(list(picks)):
        ties = with_picked_ties(ties, spot, frame)
        console.say(f"{ties[-1].name}: the passes are {distance(float(np.linalg.norm(ties[-1].motion)))} apart.")
    with Outputs(_files()) as outputs:
        write_ties(outputs.stage(out), ties, frame)
    offer_next_time(survey_fields(clouds)["ties"], out)
    console.say(f'Wrote {out}. Give it to "Adjust a mobile survey" as "Ties".')


def _picks(spots: Sequence[Spot], frame: Frame, needs_times: bool) -> list[Pick]:
    """A control point can do without its time, which the adjustment then looks up in the files."""
    times = {}
    for key, cloud in {spot.cloud.getUniqueID(): spot.cloud for spot in spots}.items():
        with suppress(*[] if needs_times else [InputError]):
            times[key] = precise_times(cloud, _OPEN_LAS)
    picks = []
    for spot in spots:
        place, own = frame.to_metres(spot.in_file), times.get(spot.cloud.getUniqueID())
        name = f"{spot.name} in {spot.cloud.getName()}"  # each cloud's list counts from 0
        picks.append(Pick(name, place, np.nan if own is None else float(own[spot.index]), place))
    return picks


def _new_file(label: str, default: Path, patterns: str) -> PathField:
    return PathField("out", label, "save", [default], patterns, f"Name the {label.lower()} to write.")


def _home(spots: Sequence[Spot]) -> Path:
    return next((file.parent for spot in spots if (file := origin_of(spot.cloud).file)), Path.home())


def _files() -> list[Path | None]:
    return [origin_of(cloud).file for cloud in tree.all_clouds()]
