"""Adjust a mobile survey. The work is done on its files, which hold the exact GPS times."""

from __future__ import annotations

import json
import math
import re
import tempfile
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

import scanweld
from scanweld import AdjustResult, AdjustSettings, InputError, InputSettings
from scanweld.host import (
    WRITTEN_SUFFIXES,
    Floats,
    Ints,
    Progress,
    Tracker,
    TreeSearch,
    expand_paths,
    mm,
    number_the_points,
    read_cloud,
    transform,
    unique_names,
    write_points,
)
from scanweld_cloudcompare import console, entities, scales, showing, tree
from scanweld_cloudcompare.asking import ask
from scanweld_cloudcompare.entities import Cloud
from scanweld_cloudcompare.forms import CLOUDS, Answers, Form, PathField, Section, free_path
from scanweld_cloudcompare.origin import Origin, origin_of, record_origin, shared_frame
from scanweld_cloudcompare.result import Result
from scanweld_cloudcompare.task import Task
from scanweld_cloudcompare.times import precise_times

_NAME_THE_FILES = "Name the survey's LAS or LAZ files, which hold the exact times."
_IN_ORDER = 0.99  # the share of points that must be in the file's order; far strays are rounded more than the rest


@dataclass(frozen=True, eq=False)
class _Loaded:
    """A selected cloud in its file's coordinates, which CloudCompare has rounded by less than `rounding`."""

    name: str
    file: Path | None
    points: Floats
    rounding: float

    @classmethod
    def of(cls, cloud: Cloud) -> _Loaded:
        origin = origin_of(cloud)
        points = transform(np.linalg.inv(origin.matrix), entities.global_points(cloud))
        return cls(cloud.getName(), origin.file, points, 0.001 + 4 * entities.coordinate_step(cloud))


@dataclass(frozen=True, eq=False)
class _Match:
    """These `rows` of a selected cloud are those `records` of a survey file."""

    cloud: int
    file: int
    rows: Ints
    records: Ints


def adjust(title: str) -> None:
    clouds = tree.require_selected(1, math.inf, "the point clouds of the survey")
    answers = ask(_form(title, clouds))
    scales.of_numbers()
    with Task(title) as task, tempfile.TemporaryDirectory(prefix="scanweld-") as scratch:
        if answers.paths["clouds"]:
            loaded, files = [_Loaded.of(cloud) for cloud in clouds], expand_paths(answers.paths["clouds"])
        else:
            loaded = _write_loaded(clouds, Path(scratch), answers, task)
            files = [cloud.file for cloud in loaded if cloud.file]
        result, adjusted = task.run(lambda progress: _adjust(loaded, files, answers, Tracker(progress)))
        console.say(result.summary())
        if result.verdict.grade != "good":
            console.warn(["The result is not confirmed throughout. Read the report before you use it."])
        copies, numbers = {}, dict[int, Ints]()
        for cloud, (file, points, passes) in zip(clouds, adjusted, strict=True):
            copy = entities.reshaped_copy(cloud, points, task.pause)
            copy.setName(f"{cloud.getName()}.adjusted")
            record_origin(copy, Origin(file, np.eye(4), adjusted_from=cloud.getName()))
            tree.add_in_place_of(cloud, copy, select=False)
            copies[cloud.getUniqueID()] = copy.getUniqueID()
            numbers |= dict.fromkeys((cloud.getUniqueID(), copy.getUniqueID()), passes)
    report = json.loads(result.report_json.read_text(encoding="utf-8"))
    names = [f"Pass {each['pass']}" for each in report["passes"]]
    weak = [f"Stretch {each['number']}: {each['detail']}" for each in report["stretches"]] or [
        "No stretch needs a check."
    ]
    showing.show(Result(title, result.verdict, result.report, _residuals(report), weak, copies, numbers, names, False))


def _residuals(report: dict[str, Any]) -> list[list[str]]:
    def size(offset: Any) -> str:
        return mm(float(np.linalg.norm(np.array(offset, float))))

    table = [["Residual, mm", "Before", "After"]]
    for kind, spread in report["differences"].items():
        table.append([f"Between passes, {kind} surfaces", *(size(spread[s]["median"]) for s in ("before", "after"))])
    for row in (*report["control"], *report["ties"]):
        table.append([f"{row['name']} ({row.get('role', 'tie')})", size(row["before"]), size(row["after"])])
    return table


def survey_fields(clouds: Sequence[Cloud]) -> dict[str, PathField]:
    """The survey's other files, which are remembered for the folder of its first cloud."""
    home = next((file.parent for cloud in clouds if (file := origin_of(cloud).file)), Path.home())
    fields = [
        PathField("trajectory", "Trajectory", "open-many"),
        PathField("control", "Control points", "open"),
        PathField("reference", "Reference cloud", "open-many", patterns=CLOUDS),
        PathField("ties", "Ties", "open-many", patterns="Ties (*.geojson *.csv)"),
        PathField("known_calibration", "Known calibration", "open", patterns="Corrections (*.json)"),
        PathField("out", "Output folder", "folder", [free_path(home / "adjusted")], needed="Name the output folder."),
    ]
    memory = clouds[0].getName() if home == Path.home() else str(home)
    return {field.name: replace(field, memory=memory) for field in fields}


def _form(title: str, clouds: Sequence[Cloud]) -> Form:
    known = list(dict.fromkeys(file for cloud in clouds if (file := origin_of(cloud).file)))
    files = [file for file in known if file.suffix.lower() in (*WRITTEN_SUFFIXES, ".json")]
    paths = [PathField("clouds", "Survey files", "open-many", files, CLOUDS), *survey_fields(clouds).values()]
    sections = [Section(AdjustSettings, forgotten=("hold",)), Section(InputSettings, remembered=False)]
    note = "The files are adjusted whole. With none, the loaded points and times are used, if those are precise enough."
    return Form(title, sections, paths, note=note)


def _write_loaded(clouds: Sequence[Cloud], folder: Path, answers: Answers, task: Task) -> list[_Loaded]:
    """Make the survey's files from what CloudCompare holds."""
    times, frame = (
        [precise_times(cloud, _NAME_THE_FILES) for cloud in clouds],
        shared_frame(clouds, answers.get(InputSettings)),
    )
    names = unique_names(re.sub(r"[^\w-]+", "_", cloud.getName())[:100] + ".las" for cloud in clouds)
    loaded = [
        _Loaded(cloud.getName(), folder / name, entities.global_points(cloud), 0.01)
        for cloud, name in zip(clouds, names, strict=True)
    ]

    def write(progress: Progress) -> None:
        for cloud, name, time in zip(loaded, names, times, strict=True):
            tracker = Tracker(progress, "Saving the loaded points", end=0)
            write_points(folder / name, frame.to_metres(cloud.points), frame, time, tracker=tracker)

    task.run(write)
    console.say(
        "There are no survey files, so the loaded times are used. The written clouds hold only x, y, z and time."
    )
    return loaded


def _adjust(
    loaded: Sequence[_Loaded], files: Sequence[Path], answers: Answers, tracker: Tracker
) -> tuple[AdjustResult, list[tuple[Path, Floats, Ints]]]:
    """The result, and for each selected cloud its adjusted file, its points, and their passes."""
    inputs = answers.get(InputSettings)
    matches = _find_in_files(loaded, files, inputs, tracker.part("Finding the clouds in their files", 0, 0.1))
    result = scanweld.adjust_survey(
        files,
        answers.path("out"),
        trajectory=answers.paths["trajectory"] or None,
        control=answers.optional_path("control"),
        reference=answers.paths["reference"] or None,
        ties=answers.paths["ties"] or None,
        known_calibration=answers.optional_path("known_calibration"),
        settings=answers.get(AdjustSettings),
        inputs=inputs,
        progress=tracker.part("", 0.1, 0.95),
    )
    reading = tracker.part("Reading the result", 0.95, 1)
    points, homes = [cloud.points.copy() for cloud in loaded], {}
    passes = [np.ones(len(cloud.points), np.uint16) for cloud in loaded]
    for file in reading.over(sorted({match.file for match in matches})):
        adjusted = _read_points(result.clouds[file], inputs, reading)
        numbers = number_the_points(result.clouds[file], result.corrections, inputs, reading.part("", 0, 0))
        for match in matches:
            if match.file == file:
                points[match.cloud][match.rows] = adjusted[match.records]
                if len(numbers) == len(adjusted):  # not so in a text file with rows that have no time
                    passes[match.cloud][match.rows] = numbers[match.records]
                homes[match.cloud] = result.clouds[file]
    return result, [(homes[index], points[index], passes[index]) for index in range(len(loaded))]


def _find_in_files(
    loaded: Sequence[_Loaded], files: Sequence[Path], inputs: InputSettings, tracker: Tracker
) -> list[_Match]:
    """By position, since a loaded cloud may be thinned, cut out of a file, or merged from several."""
    missing, matches = [np.array(np.isfinite(cloud.points).all(axis=1)) for cloud in loaded], []
    own = [index for index, file in enumerate(files) if any(cloud.file == file for cloud in loaded)]
    # Each cloud's own file is searched first: where passes overlap, another has points as near.
    for file, is_own in tracker.over(
        [(index, True) for index in own] + [(index, False) for index in range(len(files))]
    ):
        wanted = [n for n, cloud in enumerate(loaded) if missing[n].any() and (cloud.file == files[file]) == is_own]
        points = _read_points(files[file], inputs, tracker) if wanted else np.empty((0, 3))
        for index in wanted:
            rows = np.flatnonzero(missing[index])
            records = _records_at(loaded[index].points[rows], points, loaded[index].rounding, tracker.part("", 0, 0))
            matches.append(_Match(index, file, rows[records >= 0], records[records >= 0]))
            missing[index][rows[records >= 0]] = False
    for cloud, left in zip(loaded, missing, strict=True):
        if left.any():
            raise InputError(
                f"{left.sum():,} points of {cloud.name} are in none of the survey files. Name all the files that it "
                "came from, or none, to use the loaded times."
            )
    return [match for match in matches if len(match.rows)]


def _records_at(points: Floats, in_file: Floats, reach: float, tracker: Tracker) -> Ints:
    """Each point's index in the file, or -1."""
    if points.shape == in_file.shape and np.mean((np.abs(points - in_file) <= reach).all(axis=1)) > _IN_ORDER:
        return np.arange(len(points))
    near = np.flatnonzero(
        ((in_file >= points.min(axis=0) - reach) & (in_file <= points.max(axis=0) + reach)).all(axis=1)
    )
    return np.r_[near, -1][TreeSearch(in_file[near]).nearest(points, reach, tracker=tracker)[1]]


def _read_points(path: Path, inputs: InputSettings, tracker: Tracker) -> Floats:
    """In the file's own coordinates."""
    cloud = read_cloud(path, inputs, tracker.part("", 0, 0))
    return cloud.frame.to_file(cloud.points)
