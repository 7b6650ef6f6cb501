"""Writing output layers in the format that the user chose, without harm to any input."""

from __future__ import annotations

import os
import shutil
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from osgeo import gdal

from scanweld.errors import InputError, OutputError
from scanweld.io.outputs import Outputs
from scanweld.progress import Tracker

from .provider import LAYER_DRIVERS


def refuse_overwriting(destination: Path, inputs: Iterable[Path]) -> None:
    """The core guards the files that it reads, but of a layer it sees only a copy."""
    for path in inputs:
        if destination.is_file() and path.is_file() and os.path.samefile(destination, path):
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


def convert_layer(source: Path, staged: Path, name: str, tracker: Tracker, crs: str | None = None) -> None:
    """Copy the core's GeoJSON, or its trajectory table in `crs`, into the format that `staged`'s suffix names."""
    if source.suffix == staged.suffix:
        shutil.copyfile(source, staged)
        return
    is_table = source.suffix == ".csv"
    columns = ["AUTODETECT_TYPE=YES", "KEEP_GEOM_COLUMNS=NO", *(f"{a.upper()}_POSSIBLE_NAMES={a}" for a in "xyz")]
    options: dict[str, Any] = {"format": LAYER_DRIVERS[staged.suffix[1:].lower()], "layerName": name}
    if is_table:
        options.update(dstSRS=crs, reproject=False)
    staged.unlink()
    try:
        features = gdal.OpenEx(str(source), gdal.OF_VECTOR, open_options=columns if is_table else [])
        written = gdal.VectorTranslate(str(staged), features, **options) is not None
    except RuntimeError:  # another plugin may have turned GDAL's exceptions on
        written = False
    tracker.check()
    if not written:
        raise OutputError(f"Cannot write the layer {name}: {gdal.GetLastErrorMsg()}. Check the folder and the disk.")
