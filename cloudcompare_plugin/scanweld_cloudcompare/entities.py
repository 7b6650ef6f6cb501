"""CloudCompare's clouds to arrays and back.

CloudCompare holds float32 *local* coordinates. The *global* ones, which the core works on, are float64.
"""

from __future__ import annotations

from typing import TypeAlias

import numpy as np
import pycc

from scanweld.host import Floats, Progress, transform

Cloud: TypeAlias = pycc.ccPointCloud

TIME_FIELD = "Gps Time"
_BLOCK = 200_000  # CloudCompare takes new points one by one: this many between two redraws


def to_local(cloud: Cloud) -> Floats:
    """The matrix from global to local coordinates."""
    shift, scale = cloud.getGlobalShift(), cloud.getGlobalScale()
    matrix = np.diag([scale, scale, scale, 1.0])
    matrix[:3, 3] = scale * np.array([shift.x, shift.y, shift.z])
    return matrix


def to_global(cloud: Cloud) -> Floats:
    return np.linalg.inv(to_local(cloud))


def are_drawn_together(first: Cloud, second: Cloud) -> bool:
    """CloudCompare draws local coordinates, so clouds with different shifts look apart even where they coincide."""
    return np.array_equal(to_local(first), to_local(second))


def global_points(cloud: Cloud, step: int = 1) -> Floats:
    points, matrix = np.array(cloud.points()[::step], np.float64), to_global(cloud)
    points *= matrix[0, 0]
    points += matrix[:3, 3]
    return points


def coordinate_step(cloud: Cloud) -> float:
    """The gap between two global coordinates that the cloud can just tell apart. Strays do not count."""
    step = cloud.size() // 100_000 + 1
    sample, in_file = cloud.points()[::step], global_points(cloud, step)
    reach = np.abs(sample[np.isfinite(in_file).all(axis=1) & in_file.any(axis=1)]).max(axis=1)
    return float(np.spacing(np.float32(np.percentile(reach, 99)))) / cloud.getGlobalScale() if len(reach) else 0.0


def history(cloud: Cloud) -> Floats:
    """All that CloudCompare has done to the local coordinates since it loaded them."""
    held = cloud.getGLTransformationHistory()  # asArray does not keep its matrix alive
    return np.array(held.asArray().T, np.float64)


def clone(cloud: Cloud) -> Cloud:
    """Out of memory, CloudCompare returns an empty clone."""
    copy = cloud.clone()
    if copy is None or copy.size() != cloud.size():
        raise MemoryError
    return copy


def moved_copy(cloud: Cloud, matrix: Floats, shifted_like: Cloud) -> Cloud:
    """A clone moved by a global `matrix`, with the global shift and scale of `shifted_like`."""
    copy, move = clone(cloud), pycc.ccGLMatrix()
    move.asArray()[:] = (to_local(shifted_like) @ matrix @ to_global(cloud)).T
    copy.applyGLTransformation_recursive(move)
    copy.copyGlobalShiftAndScale(shifted_like)
    return copy


def new_cloud(points: Floats, local: Floats, progress: Progress) -> Cloud:
    """A cloud of global `points`. `local` takes them to local coordinates."""
    cloud = Cloud()
    cloud.setGlobalScale(local[0, 0])
    cloud.setGlobalShift(*local[:3, 3] / local[0, 0])
    if not cloud.reserve(len(points)):
        raise MemoryError
    for start in range(0, len(points), _BLOCK):
        progress("Building the cloud", start / len(points))
        cloud.addPoints(*transform(local, points[start : start + _BLOCK]).T.astype(np.float32, order="C"))
    return cloud


def reshaped_copy(cloud: Cloud, points: Floats, progress: Progress) -> Cloud:
    """A copy with other global `points`. A clone would not do, since its points cannot be written."""
    copy = new_cloud(points, to_local(cloud), progress)
    for index in range(cloud.getNumberOfScalarFields()):
        add_field(copy, cloud.getScalarFieldName(index), read_field(cloud, index))
        copy.getScalarField(index).setColorScale(cloud.getScalarField(index).getColorScale())
    if (colours := cloud.colors()) is not None:
        paint(copy, colours)
    copy.setCurrentDisplayedScalarField(cloud.getCurrentDisplayedScalarFieldIndex())
    copy.showColors(cloud.colorsShown())
    copy.showSF(cloud.sfShown())
    return copy


def paint(cloud: Cloud, colours: np.ndarray) -> None:
    """Give the points colours of three or four bytes: one for all, or one each."""
    cloud.setColor(255, 255, 255, 255)  # the only way to allocate them in 2.13
    cloud.colors()[:, : colours.shape[-1]] = colours
    cloud.showColors(True)


def read_field(cloud: Cloud, index: int) -> Floats:
    field = cloud.getScalarField(index)
    if hasattr(field, "toArray"):
        return np.asarray(field.toArray(), np.float64)
    return np.array(field.asArray(), np.float64) + field.getGlobalShift()


def field_step(cloud: Cloud, index: int) -> float:
    """The largest gap between two values that a field can tell apart."""
    field, values = cloud.getScalarField(index), read_field(cloud, index)
    values = values[np.isfinite(values)]
    if not len(values):
        return np.inf
    offset = field.getGlobalShift() if hasattr(field, "getGlobalShift") else values[0]
    # The values may have been rounded before they came into this field.
    finest = np.diff(np.unique(values)).min(initial=np.inf)
    return float(max(np.spacing(np.abs(values - offset).max().astype(np.float32)), finest))


def add_field(cloud: Cloud, name: str, values: np.ndarray) -> int:
    """Add a field in place of any of that name, and return its index."""
    if (existing := cloud.getScalarFieldIndexByName(name)) >= 0:
        cloud.deleteScalarField(existing)
    values, shift = np.asarray(values, np.float64), 0.0
    if hasattr(pycc.ccScalarField, "setGlobalShift"):  # 2.14 finds a shift itself
        lowest = values[np.isfinite(values)].min(initial=np.inf)
        shift = float(np.floor(lowest)) if 1e5 < lowest < np.inf else 0.0
    index = cloud.addScalarField(name, values - shift)
    if shift:
        cloud.getScalarField(index).setGlobalShift(shift)
    cloud.getScalarField(index).computeMinAndMax()
    return index


def show_field(cloud: Cloud, name: str, has_legend: bool = True) -> None:
    cloud.setCurrentDisplayedScalarField(cloud.getScalarFieldIndexByName(name))
    cloud.showSF(True)
    cloud.showColors(False)
    if has_legend:
        cloud.showSFColorsScale(True)
