"""Align the selected pair, or all selected scans."""

from __future__ import annotations

import math
from collections.abc import Sequence

from scanweld import AlignSettings, NetworkSettings
from scanweld_cloudcompare import entities, rigid, tree
from scanweld_cloudcompare.asking import ask
from scanweld_cloudcompare.entities import Cloud
from scanweld_cloudcompare.forms import UNITS, Choice, Form, Section
from scanweld_cloudcompare.options import ShiftSettings
from scanweld_cloudcompare.origin import origin_of
from scanweld_cloudcompare.task import Task


def align_pair(title: str) -> None:
    clouds = tree.require_selected(2, 2, "two point clouds, first the one that moves")
    if (tie := origin_of(clouds[0]).tie) and tie.side == "target":
        clouds.reverse()
    answers = ask(_form(title, Section(AlignSettings), ("Moves", "Stays"), clouds))
    source, target = answers.ordered(clouds)
    with Task(title) as task:
        tree.add_in_place_of(source, rigid.align_pair(source, target, answers, task))


def align_scans(title: str) -> None:
    scans = tree.require_selected(2, math.inf, "two or more point clouds, first the one that stays")
    answers = ask(_form(title, Section(NetworkSettings), ("Stays",), scans))
    with Task(title) as task:
        for scan, copy in rigid.align_scans(answers.ordered(scans), answers, task):
            tree.add_in_place_of(scan, copy, select=False)


def _form(title: str, settings: Section, roles: tuple[str, ...], clouds: Sequence[Cloud]) -> Form:
    choice = Choice(roles, tree.names_of(clouds))
    if all(entities.are_drawn_together(clouds[0], cloud) for cloud in clouds):
        return Form(title, [settings, UNITS], choice=choice)
    note = "The clouds have different global shifts, so CloudCompare draws them apart even where they coincide."
    return Form(title, [settings, Section(ShiftSettings), UNITS], choice=choice, note=note)
