"""Clouds that the core reads, as entities. Not every CloudCompare reads LAS, and none reads a PDAL pipeline."""

from __future__ import annotations

import numpy as np

from scanweld.host import Contents, Floats, Progress, translation
from scanweld_cloudcompare import entities, tree
from scanweld_cloudcompare.entities import Cloud

_COLOURS = ("red", "green", "blue")
_FIELD_NAMES = {"gps_time": entities.TIME_FIELD, "intensity": "Intensity", "classification": "Classification"}
_NEAR = 8000.0  # file units within which float32 holds a two-thousandth of one


def choose_shift(points: Floats) -> Floats:
    """The matrix to local coordinates: that of a loaded cloud if it is precise enough, so both are drawn together."""
    low, high = points.min(axis=0), points.max(axis=0)
    for matrix in [*map(entities.to_local, tree.all_clouds()), np.eye(4)]:
        if np.abs(np.array([low, high]) + matrix[:3, 3] / matrix[0, 0]).max() < _NEAR:
            return matrix
    return translation(np.r_[np.round(-(low + high)[:2] / 2, -2), 0.0])


def to_entity(contents: Contents, name: str, local: Floats, progress: Progress) -> Cloud:
    cloud, fields = entities.new_cloud(contents.points, local, progress), dict(contents.fields)
    cloud.setName(name)
    if any(colour in fields for colour in _COLOURS):
        colours = np.column_stack([fields.pop(colour, np.zeros(cloud.size(), np.uint16)) for colour in _COLOURS])
        entities.paint(cloud, (colours >> 8 if colours.max() > 255 else colours).astype(np.uint8))
    for field, values in fields.items():
        if values.ndim == 1:
            entities.add_field(cloud, _FIELD_NAMES.get(field, field), values)
    if cloud.colors() is None and "intensity" in fields:
        entities.show_field(cloud, _FIELD_NAMES["intensity"])
    return cloud
