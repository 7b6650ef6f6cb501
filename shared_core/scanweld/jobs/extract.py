"""Writing what the methods see in a cloud: its ground, its poles, and its edge map."""

from __future__ import annotations

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from scanweld.arrays import Floats
from scanweld.errors import FitError
from scanweld.features.ground import find_ground
from scanweld.features.poles import find_poles
from scanweld.geometry.rigid import transform
from scanweld.io.clouds import whole as clouds
from scanweld.io.files.outputs import Outputs, PathLike
from scanweld.io.gis.geojson import Feature, write_geojson
from scanweld.io.gis.raster import check_raster_name, write_geotiff
from scanweld.io.systems.frame import Frame
from scanweld.methods.inspect import centred, inspect_cloud
from scanweld.papers.avidar import edge_maps
from scanweld.papers.avidar.gravity import find_walls
from scanweld.progress import Progress, Tracker
from scanweld.settings.align import AlignSettings
from scanweld.settings.inputs import DETECT, InputSettings
from scanweld.summary import summary_of


@dataclass(frozen=True)
class Extraction:
    """How many of `what` were found, and where they were written."""

    what: str
    count: int
    outputs: tuple[Path, ...]
    warnings: tuple[str, ...] = ()

    def summary(self) -> str:
        """Plain lines for a console or a log."""
        return summary_of([f"Found {self.count:,} {self.what}."], self.outputs, self.warnings)


def extract_ground(
    cloud: PathLike,
    out: PathLike,
    *,
    settings: AlignSettings | None = None,
    inputs: InputSettings = DETECT,
    progress: Progress | None = None,
) -> Extraction:
    """Write the ground points of `cloud` to `out`, with all their attributes, by the filter of Xu et al."""
    return _extract_points(cloud, out, "ground", settings, inputs, Tracker(progress))


def extract_poles(
    cloud: PathLike,
    out: PathLike,
    *,
    settings: AlignSettings | None = None,
    inputs: InputSettings = DETECT,
    progress: Progress | None = None,
) -> Extraction:
    """Find lamp posts and trunks by the method of Xu et al.

    A GeoJSON `out` gets the foot of each, with its radius and height in metres. A cloud gets their points.
    """
    tracker = Tracker(progress)
    if Path(out).suffix.lower() not in (".geojson", ".json"):
        return _extract_points(cloud, out, "poles", settings, inputs, tracker)
    with Outputs(clouds.with_files_read(Path(cloud))) as outputs:
        staged, read = outputs.stage(out), clouds.read_cloud(cloud, inputs, tracker.part("Reading", 0, 0.3))
        points, _, centre = centred(read.blanked)
        ground = find_ground(points, settings, tracker.part("Finding the ground", 0.3, 0.6))
        features = [
            Feature(
                pole.axis_at(np.array([pole.base]))[0] + centre,
                {"radius_m": round(pole.radius, 4), "height_m": round(pole.height, 2), "points": len(pole.members)},
            )
            for pole in find_poles(points, ground, settings, tracker.part("Finding poles", 0.6, 1))
        ]
        write_geojson(staged, features, read.frame)
    return Extraction("poles", len(features), (Path(out),), read.warnings)


def make_edge_map(
    cloud: PathLike,
    out: PathLike,
    *,
    settings: AlignSettings | None = None,
    inputs: InputSettings = DETECT,
    progress: Progress | None = None,
) -> Extraction:
    """Write the map of a cloud's walls that `edge-icp` and `edge-phase` match, as a GeoTIFF."""
    tracker = Tracker(progress)
    check_raster_name(out)
    with Outputs(clouds.with_files_read(Path(cloud))) as outputs:
        staged, read = outputs.stage(out), clouds.read_cloud(cloud, inputs, tracker.part("Reading", 0, 0.3))
        drawing = tracker.part("Finding walls", 0.3, 1)
        count, warnings = write_edge_map(staged, read.blanked, read.frame, settings or AlignSettings(), drawing)
        drawing.report(1)
    return Extraction("edge pixels", count, (Path(out),), (*read.warnings, *warnings))


def write_edge_map(
    path: Path, points: Floats, frame: Frame, settings: AlignSettings, tracker: Tracker
) -> tuple[int, list[str]]:
    """Returns the number of edge pixels, and warnings."""
    local, _, centre = centred(points)
    walls = find_walls(local, settings.edge_pixel, tracker)
    level = transform(walls.levelling(), walls.points[walls.is_wall]) + centre
    drawn = edge_maps.make_edge_map(level, settings.edge_pixel, tracker)
    count = int(drawn.image.sum())
    warnings = write_geotiff(path, drawn.image, drawn.corner if count else centre, drawn.pixel, frame)
    return count, warnings + ["No walls were found, so an edge map is empty."] * (not count)


def _extract_points(
    cloud: PathLike, out: PathLike, what: str, settings: AlignSettings | None, inputs: InputSettings, tracker: Tracker
) -> Extraction:
    clouds.check_output(Path(out))
    with Outputs(clouds.with_files_read(Path(cloud))) as outputs:
        staged, read = outputs.stage(out), clouds.read_cloud(cloud, inputs, tracker.part("Reading", 0, 0.3))
        found = inspect_cloud(read.blanked, what, settings=settings, progress=tracker.part("", 0.3, 0.8)) > 0
        if not found.any():
            raise FitError(f"No {what} found in {read.path}. Check that z is up, and that the units are right.")
        writing = tracker.part("Writing", 0.8, 1)
        warnings = clouds.write_subset(cloud, staged, found, inputs, writing)
        writing.report(1)
    return Extraction(f"{what.rstrip('s')} points", int(found.sum()), (Path(out),), (*read.warnings, *warnings))
