"""CloudCompare's tree of entities: what is selected, and where results go."""

from __future__ import annotations

import re
from collections.abc import Iterable, Iterator, Sequence
from itertools import count
from typing import TypeAlias

import pycc

from scanweld import InputError
from scanweld_cloudcompare.entities import Cloud

Entity: TypeAlias = pycc.ccHObject


def children(entity: Entity) -> list[Entity]:
    return [entity.getChild(index) for index in range(entity.getChildrenNumber())]


def clouds_in(entities: Iterable[Entity], *, ticked_only: bool = True) -> Iterator[Cloud]:
    """A group stands for the clouds in it. A mesh does not stand for its vertices."""
    for entity in entities:
        if isinstance(entity, pycc.ccPointCloud):
            yield entity
        elif entity.isGroup():
            inside = [child for child in children(entity) if child.isEnabled() or not ticked_only]
            yield from clouds_in(inside, ticked_only=ticked_only)


def selected_clouds() -> list[Cloud]:
    """In the order in which they were selected."""
    return list({cloud.getUniqueID(): cloud for cloud in clouds_in(pycc.GetInstance().getSelectedEntities())}.values())


def require_selected(fewest: int, most: float, what: str) -> list[Cloud]:
    """The selected clouds, or an error that asks for `what`."""
    clouds = selected_clouds()
    if not fewest <= len(clouds) <= most:
        found = {0: "No cloud is", 1: "One cloud is"}.get(len(clouds), f"{len(clouds)} clouds are")
        raise InputError(f"Select {what}. {found} selected.")
    if empty := [cloud.getName() for cloud in clouds if not cloud.size()]:
        raise InputError(f"{empty[0]} has no points. Select {what}.")
    return clouds


def names_of(clouds: Sequence[Cloud]) -> list[str]:
    """Names that tell the clouds apart: every text file's cloud may be called "Cloud"."""
    names = [cloud.getName() for cloud in clouds]
    return [
        name if names.count(name) == 1 else f"{name} (no. {number} selected, in {cloud.getParent().getName()})"
        for number, (name, cloud) in enumerate(zip(names, clouds, strict=True), 1)
    ]


def all_clouds() -> list[Cloud]:
    return list(clouds_in([pycc.GetInstance().dbRootObject()], ticked_only=False))


def add(entity: Entity, parent: Entity | None = None, *, zoom: bool = False) -> Entity:
    """Each entity must go through addToDB, after its parent: in 2.13 Python would free it otherwise."""
    if parent is not None:
        parent.addChild(entity)
    pycc.GetInstance().addToDB(entity, zoom)
    return entity


def add_in_place_of(original: Cloud, result: Cloud, *, select: bool = True) -> None:
    """Put a result beside its original, which is unticked and deselected, so that the next action takes the result.

    A rerun gets a name of its own, and the earlier results are unticked too.
    """
    stem = re.sub(r"(\.[a-z]+)-\d+(\1)$", r"\2", result.getName())  # a copy of NAME.aligned-2
    beside = clouds_in(children(original.getParent()), ticked_only=False)
    earlier = [cloud for cloud in beside if re.fullmatch(rf"{re.escape(stem)}(-\d+)?", cloud.getName())]
    names = (f"{stem}-{number}" if number > 1 else stem for number in count(1))
    result.setName(next(name for name in names if name not in {cloud.getName() for cloud in earlier}))
    for cloud in earlier:
        cloud.setEnabled(False)
    result.setEnabled(True)
    add(result, original.getParent())
    original.setEnabled(False)
    pycc.GetInstance().setSelectedInDB(result if select else original, select)
