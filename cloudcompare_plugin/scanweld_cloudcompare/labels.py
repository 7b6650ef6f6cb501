"""The points that the user has picked with CloudCompare's own tools, which leave labels in the tree."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np
import pycc

from scanweld import InputError
from scanweld.host import Floats, transform
from scanweld_cloudcompare import entities, tree
from scanweld_cloudcompare.entities import Cloud
from scanweld_cloudcompare.origin import origin_of


@dataclass(frozen=True, eq=False)
class Spot:
    """A point of a cloud as it was loaded: a pick in an adjusted copy stands for the same point of its original."""

    name: str
    cloud: Cloud
    index: int

    @property
    def in_file(self) -> Floats:
        to_file = np.linalg.inv(origin_of(self.cloud).matrix) @ entities.to_global(self.cloud)
        return transform(to_file, np.array(self.cloud.points()[self.index], np.float64))


def picked_spots() -> list[list[Spot]]:
    """The spots of each label: those that are selected, or in what is selected, or else all that are ticked."""
    host = pycc.GetInstance()
    labels = list(_labels_in(host.getSelectedEntities())) or list(_labels_in([host.dbRootObject()]))
    return [
        [_spot(label, label.getPickedPoint(number)) for number in range(label.size())]
        for label in {label.getUniqueID(): label for label in labels}.values()
    ]


def _labels_in(parents: Iterable[tree.Entity]) -> Iterator[pycc.cc2DLabel]:
    for entity in parents:
        if isinstance(entity, pycc.cc2DLabel):
            yield from [entity] * entity.isEnabled()
        else:
            yield from _labels_in(tree.children(entity))


def _spot(label: pycc.cc2DLabel, picked: pycc.cc2DLabel.PickedPoint) -> Spot:
    name, cloud = label.getName(), picked.entity()
    if not isinstance(cloud, pycc.ccPointCloud) or picked.entityCenterPoint:
        raise InputError(f"{name} is not a point of a cloud. Untick it, or pick in the survey's clouds.")
    if original := origin_of(cloud).adjusted_from:
        twins = [c for c in tree.clouds_in(tree.children(cloud.getParent())) if c.getName() == original]
        if len(twins) != 1 or twins[0].size() != cloud.size():
            raise InputError(
                f"{name} is in an adjusted cloud whose original is gone or changed. Pick in the raw cloud."
            )
        cloud = twins[0]
    return Spot(name, cloud, picked.index)
