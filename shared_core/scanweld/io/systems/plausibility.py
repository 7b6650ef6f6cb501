"""Signs that coordinates are not what they seem: rounded to 32 bits, in millimetres, or on a grid that stretches."""

from __future__ import annotations

from functools import lru_cache
from pathlib import Path

import numpy as np
from pyproj import CRS, Transformer
from pyproj.exceptions import ProjError

from scanweld.arrays import Floats
from scanweld.errors import InputError
from scanweld.io.systems.crs import REPROJECT, crs_name, epsg_code, horizontal
from scanweld.io.systems.frame import Frame
from scanweld.settings.inputs import InputSettings

HARMLESS_STEP = 0.004  # metres; rounding to it adds about a millimetre
FEWEST_POINTS = 30
HIGHEST_SCENE, HIGHEST_MOUNTAIN = 1500.0, 9000.0  # metres of relief, near the origin and on a map grid
MAP_COORDINATES = 1e5
ELSEWHERE = 5.0  # degrees outside a grid's country, where coordinates are local ones under its name
WORST_SCALE = 0.01  # national grids stay within a third of this


def rounding_warning(path: Path, points: Floats, frame: Frame, resolution: float = 0.001) -> list[str]:
    """`points` are some of the file's, in its coordinates, which it stores in steps of `resolution`."""
    points = points[(np.abs(points) < 1e9).all(axis=1) & points.any(axis=1)]
    if len(points) < FEWEST_POINTS:
        return []
    steps = np.spacing(np.median(np.abs(points), axis=0).astype(np.float32)).astype(float)
    coarse = np.flatnonzero((steps * frame.units > HARMLESS_STEP) & (steps > 4 * resolution))
    for axis in coarse:
        values = np.unique(points[:, axis])
        is_rounded = np.mean(np.abs(values - values.astype(np.float32)) <= 0.51 * resolution) > 0.98
        # The nodes of a raster are round numbers too, but do not use every step.
        if not is_rounded or len(values) < 3 or (np.diff(values) % (2 * steps[axis]) < resolution).all():
            return []
    if not len(coarse):
        return []
    return [
        f"The coordinates in {path.name} were rounded to steps of {(steps * frame.units)[coarse].max():.3g} m, as "
        "happens in 32 bits. No result can be much better than that: export it again with 64 bits, or with a shift."
    ]


def may_be_millimetres(bounds: Floats, frame: Frame, inputs: InputSettings) -> bool:
    is_on_map = np.abs(bounds[:, :2]).min(axis=0).max() > max(MAP_COORDINATES, 3 * np.ptp(bounds, axis=0).max())
    limit = HIGHEST_MOUNTAIN if is_on_map else HIGHEST_SCENE
    return frame == Frame() and inputs.units == "auto" and bool(bounds[1, 2] - bounds[0, 2] > limit)


def refuse_millimetres(path: Path, points: Floats, frame: Frame, inputs: InputSettings) -> None:
    """Judged without the highest and lowest points, which may be birds and clouds."""
    if len(points) >= FEWEST_POINTS and may_be_millimetres(
        core := np.percentile(points, [3, 97], axis=0), frame, inputs
    ):
        raise InputError(
            f"{path} states no unit, and in metres it would be {core[1, 2] - core[0, 2]:,.0f} m high. "
            "Give --units millimetre or centimetre; or --units metre if it really is."
        )


def scale_warning(path: Path, bounds: Floats, frame: Frame) -> list[str]:
    east, north = np.round(bounds.mean(axis=0)[:2], -3).tolist()
    scale = _scale_at(frame.crs, east, north) if frame.crs else 1.0
    if not abs(scale - 1) > WORST_SCALE:
        return []
    return [
        f"{path.name} is in {crs_name(frame)}, whose scale factor there is {scale:.3g}: lengths in plan are reported "
        f"{scale:.3g} times as long as they are on the ground. {REPROJECT.replace('a map grid', 'a grid such as UTM')}"
    ]


@lru_cache(maxsize=256)
def _scale_at(wkt: str, east: float, north: float) -> float:
    """Grid length over ground length, in the direction in which they differ most."""
    grid = horizontal(CRS(wkt))
    if not grid.is_projected or grid.geodetic_crs is None or (ellipsoid := grid.get_geod()) is None:
        return 1.0
    try:
        to_degrees = Transformer.from_crs(grid, grid.geodetic_crs, always_xy=True)
        angles = np.array(to_degrees.transform([east, east + 100, east], [north, north, north + 100]))
    except ProjError:
        return 1.0
    longitude, latitude = np.degrees(angles * grid.geodetic_crs.axis_info[0].unit_conversion_factor)
    area = CRS.from_epsg(code).area_of_use if (code := epsg_code(wkt)) else None
    if area and not area.south - ELSEWHERE < latitude[0] < area.north + ELSEWHERE:
        return 1.0
    ground = np.array(ellipsoid.inv(longitude[[0, 0]], latitude[[0, 0]], longitude[1:], latitude[1:])[2])
    if not (ground > 0).all():
        return 1.0
    scales = 100 * grid.axis_info[0].unit_conversion_factor / ground
    return float(scales[np.argmax(np.abs(scales - 1))])
