"""Colour by difference, and show what a method sees. Both add scalar fields to a copy."""

from __future__ import annotations

import numpy as np

import scanweld
from scanweld import AlignSettings, CompareSettings, InputSettings
from scanweld.host import VIEWS as LABELS
from scanweld.host import PoleSettings, Progress, Tracker, describe
from scanweld_cloudcompare import console, entities, scales, tree
from scanweld_cloudcompare.asking import ask
from scanweld_cloudcompare.entities import Cloud
from scanweld_cloudcompare.forms import UNITS, Answers, Choice, Form, Section
from scanweld_cloudcompare.options import MASK, VIEWS, ViewSettings
from scanweld_cloudcompare.origin import origin_of, record_origin, shared_frame
from scanweld_cloudcompare.rigid import in_metres
from scanweld_cloudcompare.task import Task

DIFFERENCE = "Difference (mm)"
_COMPARING = Section(CompareSettings, ("tolerance", "max_distance", "resolution"))
_MASKING = Section(AlignSettings, ("mask_strength", "range_noise"))
_SEEING = Section(AlignSettings, (*(declared.name for declared in describe(PoleSettings)), "edge_pixel"))


def colour_by_difference(title: str) -> None:
    clouds = tree.require_selected(2, 2, "two point clouds, first the one to colour")
    answers = ask(Form(title, [_COMPARING, UNITS], choice=Choice(("Coloured", "Reference"), tree.names_of(clouds))))
    cloud, reference = answers.ordered(clouds)
    with Task(title) as task:
        tree.add_in_place_of(cloud, compare(cloud, reference, answers, task))
        reference.setEnabled(False)  # or it would cover the colours


def compare(cloud: Cloud, reference: Cloud, answers: Answers, task: Task, in_millimetres: bool = True) -> Cloud:
    frame, settings = shared_frame([cloud, reference], answers.get(InputSettings)), answers.get(CompareSettings)
    scale = scales.of_differences(settings.tolerance) if in_millimetres else None
    pair = in_metres(cloud, frame), in_metres(reference, frame)
    comparison = task.run(lambda progress: scanweld.compare_clouds(*pair, settings=settings, progress=progress))
    console.say(f"Comparing {cloud.getName()} with {reference.getName()}.\n{comparison.summary()}")
    if not in_millimetres:
        return _copy_with({"Difference (m)": np.asarray(comparison.distances)}, cloud, ".difference")
    copy = _copy_with({DIFFERENCE: 1000 * np.asarray(comparison.distances)}, cloud, ".difference")
    # The scale follows the tolerance alone, so that any two results can be compared by eye.
    field = copy.getScalarField(copy.getScalarFieldIndexByName(DIFFERENCE))
    field.setColorScale(scale)
    return copy


def show_view(title: str) -> None:
    clouds = tree.require_selected(1, 2, "one point cloud, or two aligned ones for the deletion mask")
    if len(clouds) == 2:
        _show_mask(title, clouds)
        return
    answers = ask(
        Form(title, [Section(ViewSettings), _SEEING, UNITS], note="For the deletion mask, select two aligned clouds.")
    )
    names = [name for name in VIEWS if answers.get(ViewSettings).view in (name, "all")]
    points = in_metres(clouds[0], shared_frame(clouds, answers.get(InputSettings)))

    def label(progress: Progress) -> dict[str, np.ndarray]:
        labels, settings = {}, answers.get(AlignSettings)
        for done, name in enumerate(names):
            share = Tracker(progress, start=done / len(names), end=(done + 1) / len(names))
            labels[name] = scanweld.inspect_cloud(points, VIEWS[name], settings=settings, progress=share)
        return labels

    with Task(title) as task:
        tree.add_in_place_of(clouds[0], _copy_with(task.run(label), clouds[0], ".seen"))
    for name in names:
        console.say(f"{name}: " + ", ".join(f"{value} = {word}" for value, word in enumerate(LABELS[VIEWS[name]])))


def _show_mask(title: str, clouds: list[Cloud]) -> None:
    choice = Choice(("Masked", "Other scan"), tree.names_of(clouds))
    answers = ask(Form(title, [_MASKING, UNITS], choice=choice, note="The deletion mask of the pair, as it lies now."))
    clouds, settings = answers.ordered(clouds), answers.get(AlignSettings)
    frame = shared_frame(clouds, answers.get(InputSettings))
    source, target = (in_metres(cloud, frame) for cloud in clouds)
    with Task(title) as task:
        mask = task.run(
            lambda progress: scanweld.deletion_mask(source, target, np.eye(4), settings=settings, progress=progress)
        )
        tree.add_in_place_of(clouds[0], _copy_with({MASK: mask}, clouds[0], ".seen"))
        clouds[1].setEnabled(False)
    console.say(f"{MASK}: 0 = matched, 1 = left out, which is {mask.mean():.1%} of {clouds[0].getName()}")


def _copy_with(fields: dict[str, np.ndarray], cloud: Cloud, suffix: str) -> Cloud:
    """Shows the first of the fields."""
    copy = entities.clone(cloud)
    copy.setName(cloud.getName().removesuffix(suffix) + suffix)
    record_origin(copy, origin_of(cloud))
    for name, values in fields.items():
        entities.add_field(copy, name, values)
    entities.show_field(copy, next(iter(fields)))
    return copy
