"""Writing output layers in the format that the user chose, without harm to any input."""

from __future__ import annotations

import shutil
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path

import numpy as np
from osgeo import gdal, ogr, osr

from scanweld import Cancelled, InputError, OutputError
from scanweld.host import LOCAL_CRS, Frame, Outputs, Tracker, Trajectory, is_same_file

from .resources import LAYER_DRIVERS


def refuse_overwriting(destination: Path, inputs: Iterable[Path]) -> None:
    """The core guards the files that it reads, but of a layer it sees only a copy."""
    for path in inputs:
        if is_same_file(destination, path):
            raise InputError(f"Writing {destination} would replace an input. Choose another output.")


def refuse_folder_of(folder: Path, layer_files: Iterable[Path]) -> None:
    """An adjustment writes tables and GeoJSON files into its folder and into `layers` there."""
    for path in layer_files:
        if path.suffix.lower() in (".csv", ".geojson") and path.parent.resolve() in (
            folder.resolve(),
            folder.resolve() / "layers",
        ):
            raise InputError(
                f"The input {path} lies in the output folder, and might be replaced. Choose another folder."
            )


def stage_layer(outputs: Outputs, destination: Path) -> Path:
    if destination.suffix[1:].lower() not in LAYER_DRIVERS:
        raise InputError(f"Cannot write the layer {destination}. Give a name that ends in .gpkg or .geojson.")
    journal = Path(f"{destination}-wal")
    if journal.exists() and journal.stat().st_size:  # SQLite would play it into the new file
        raise OutputError(f"{destination} is open and has been edited. Remove its layers, or choose another output.")
    return outputs.stage(destination)


def convert_layer(source: Path, staged: Path, name: str, tracker: Tracker) -> None:
    """Put a layer's file into the format that `staged`'s suffix names."""
    if source.suffix == staged.suffix:
        shutil.copyfile(source, staged)
        return

    def go_on(*progress: object) -> bool:
        with suppress(Cancelled):  # it cannot pass through GDAL, and is raised again below
            tracker.check()
            return True
        return False

    staged.unlink()
    driver, written = LAYER_DRIVERS[staged.suffix[1:].lower()], False
    with suppress(RuntimeError):  # whether GDAL raises or returns None depends on the QGIS
        written = (
            gdal.VectorTranslate(str(staged), str(source), format=driver, layerName=name, callback=go_on) is not None
        )
    tracker.check()
    if not written:
        raise OutputError(f"Cannot write the layer {name}: {gdal.GetLastErrorMsg()}. Check the folder and the disk.")


def write_poses(path: Path, trajectory: Trajectory, frame: Frame, tracker: Tracker) -> None:
    """A GeoPackage with a point for each pose, and the other columns of the plain trajectory table as its fields."""
    names, columns = ["time"], [frame.to_file(trajectory.position), trajectory.time[:, None]]
    if trajectory.attitude is not None:
        names, columns = [*names, "roll", "pitch", "heading"], [*columns, np.degrees(trajectory.attitude)]
    if trajectory.sigma is not None:
        names, columns = [*names, "sigma_x", "sigma_y", "sigma_z"], [*columns, frame.to_file(trajectory.sigma)]
    crs = osr.SpatialReference(frame.crs or LOCAL_CRS)
    crs.SetAxisMappingStrategy(osr.OAMS_TRADITIONAL_GIS_ORDER)
    package = ogr.GetDriverByName("GPKG").CreateDataSource(str(path))
    # Indexing millions of poses takes a minute that cannot be cancelled.
    layer = package.CreateLayer("trajectory", crs, ogr.wkbPoint25D, ["SPATIAL_INDEX=NO"])
    layer.CreateFields([ogr.FieldDefn(name, ogr.OFTReal) for name in names])
    feature, point, rows = ogr.Feature(layer.GetLayerDefn()), ogr.Geometry(ogr.wkbPoint25D), np.hstack(columns)
    failed = layer.StartTransaction()
    for start in tracker.over(range(0, len(rows), 5000)):
        for x, y, z, *values in rows[start : start + 5000].tolist():
            point.SetPoint(0, x, y, z)
            feature.SetGeometry(point)
            feature.SetFID(ogr.NullFID)
            for index, value in enumerate(values):
                feature.SetField(index, value)
            failed |= layer.CreateFeature(feature)
    if failed or layer.CommitTransaction():
        raise OutputError(f"Cannot write to {path.parent}: {gdal.GetLastErrorMsg()}. Free some space there.")
