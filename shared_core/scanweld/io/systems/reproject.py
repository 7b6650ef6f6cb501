"""Positions from another coordinate system onto the clouds' grid, and back."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from pyproj import CRS, Transformer
from pyproj.exceptions import ProjError

from scanweld.arrays import Floats
from scanweld.errors import InputError
from scanweld.io.systems.crs import frame_of, horizontal, parse_crs, same_grid
from scanweld.io.systems.frame import Frame

WGS84 = "EPSG:4326"


@dataclass(frozen=True, eq=False)
class Projection:
    """Between a source's positions and metres on a grid. Heights pass unchanged.

    A source's position is longitude and latitude in degrees, or east and north in metres whatever its CRS's unit.
    """

    transformer: Transformer | None = None
    source_unit: float = 1.0
    grid_unit: float = 1.0
    is_geographic: bool = False

    @classmethod
    def between(cls, path: Path, source: CRS, frame: Frame) -> Projection:
        if source.is_geocentric:
            raise InputError(f"{path} is taken to be in {source.name}, which is geocentric. Export it with heights.")
        if frame.crs is None or not horizontal(CRS(frame.crs)).is_projected:
            if source.is_geographic:
                raise InputError(f"{path} is in degrees, but the clouds state no map grid to put it on. Give --crs.")
            return cls()
        if same_grid(source.to_wkt(), frame.crs):
            return cls()
        grid = CRS(frame.crs)
        try:
            transformer = Transformer.from_crs(horizontal(source), horizontal(grid), always_xy=True)
        except ProjError:
            raise InputError(
                f"{path} cannot be converted from {source.name} to {grid.name}. Check both CRSs."
            ) from None
        return cls(transformer, frame_of(source).horizontal_unit, frame_of(grid).horizontal_unit, source.is_geographic)

    def to_grid(self, positions: Floats) -> Floats:
        return self._convert(positions, self.source_unit, self.grid_unit, "FORWARD")

    def from_grid(self, positions: Floats) -> Floats:
        return self._convert(positions, self.grid_unit, self.source_unit, "INVERSE")

    def _convert(self, positions: Floats, unit: float, new_unit: float, direction: str) -> Floats:
        result = np.array(positions, float)
        if self.transformer is not None:
            rows = result.reshape(-1, result.shape[-1])
            east, north = (rows[:, :2] / unit).T.tolist() if len(rows) == 1 else (rows[:, :2] / unit).T
            rows[:, :2] = np.transpose(self.transformer.transform(east, north, direction=direction)) * new_unit
        return result

    def convergence(self, positions: Floats) -> Floats:
        """The grid bearing of the source's north, in radians: what to add to a heading."""
        step = np.array([0, 1e-5 if self.is_geographic else 1.0, 0])
        east, north, _ = (self.to_grid(positions + step) - self.to_grid(positions - step)).T
        return np.arctan2(east, north)


def utm_frame(longitude: float, latitude: float) -> Frame:
    zone = int((longitude + 180) // 6) % 60 + 1
    return frame_of(CRS.from_epsg((32600 if latitude >= 0 else 32700) + zone))


def onto_grid(path: Path, stated: str | None, frame: Frame) -> Callable[[Floats], Floats]:
    """From a layer's coordinates, in the CRS that it states, to metres on the grid. Heights have the frame's unit."""
    source = parse_crs(stated) if stated and frame.crs else None
    foreign = source is not None and not source.is_engineering and not same_grid(source.to_wkt(), frame.crs or "")
    projection = Projection.between(path, source, frame) if source and foreign else Projection()
    units = (
        Frame(None, frame_of(source).horizontal_unit, frame.vertical_unit).units if source and foreign else frame.units
    )
    return lambda points: projection.to_grid(points * units[: points.shape[-1]])
