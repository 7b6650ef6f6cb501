"""Align the selected pair, or all selected scans."""

from __future__ import annotations

import math
import tempfile
from collections.abc import Sequence
from functools import cache
from pathlib import Path

from scanweld import AlignSettings, Cancelled, InputError, NetworkSettings
from scanweld.host import Tracker
from scanweld_cloudcompare import console, rigid, scales, showing, tree
from scanweld_cloudcompare.asking import ask
from scanweld_cloudcompare.binding import find_binding
from scanweld_cloudcompare.entities import Cloud
from scanweld_cloudcompare.forms import UNITS, Choice, Form, Section, free_path
from scanweld_cloudcompare.origin import origin_of
from scanweld_cloudcompare.result import Result
from scanweld_cloudcompare.task import Task


def align_pair(title: str) -> None:
    clouds = tree.require_selected(2, 2, "two point clouds, first the one that moves")
    if (tie := origin_of(clouds[0]).tie) and tie.side == "target":
        clouds.reverse()
    answers = ask(_form(title, Section(AlignSettings), ("Moves", "Stays"), clouds))
    source, target = answers.ordered(clouds)
    scales.of_numbers()
    with Task(title) as task:
        aligned = rigid.align_pair(source, target, answers, task)
        result = _add(title, aligned, [target, source], task)
    showing.show(result)


def align_scans(title: str) -> None:
    scans = tree.require_selected(2, math.inf, "two or more point clouds, first the one that stays")
    answers = ask(_form(title, Section(NetworkSettings), ("Stays",), scans))
    scans = answers.ordered(scans)
    scales.of_numbers()
    with Task(title) as task:
        result = _add(title, rigid.align_scans(scans, answers, task), scans, task)
    showing.show(result)


def show_last(title: str) -> None:
    if not showing.last:
        raise InputError("There is no result yet. Align or adjust some clouds first.")
    if find_binding() is None:
        console.say(f"{showing.last[0].verdict.text()}\nReport: {showing.last[0].report}")
    showing.show(showing.last[0])


def _add(title: str, aligned: rigid.Aligned, clouds: Sequence[Cloud], task: Task) -> Result:
    """Judge the alignment, and only then put its copies in the tree, so that Cancel leaves none."""
    report = free_path(Path(_reports().name, "report.html"))
    try:
        verdict = task.run(lambda progress: aligned.examine(report, Tracker(progress, "Checking the result")))
    except Cancelled:
        rigid.last_placed.clear()
        raise
    console.say(f"{verdict.text()}\nReport, until CloudCompare closes: {report}")
    for original, copy in aligned.pairs:
        tree.add_in_place_of(original, copy, select=len(aligned.pairs) == 1)
    copies = {original.getUniqueID(): copy.getUniqueID() for original, copy in aligned.pairs}
    numbers = {cloud.getUniqueID(): number for number, cloud in enumerate(clouds, 1)}
    numbers |= {copy: numbers[original] for original, copy in copies.items()}
    return Result(title, verdict, report, aligned.table, aligned.weak, copies, numbers, tree.names_of(clouds), True)


@cache
def _reports() -> tempfile.TemporaryDirectory[str]:
    return tempfile.TemporaryDirectory(prefix="scanweld-", ignore_cleanup_errors=True)


def _form(title: str, settings: Section, roles: tuple[str, ...], clouds: Sequence[Cloud]) -> Form:
    return Form(title, [settings, UNITS], choice=Choice(roles, tree.names_of(clouds)))
