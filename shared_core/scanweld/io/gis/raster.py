"""A black-and-white map as a GeoTIFF."""

from __future__ import annotations

import io
from pathlib import Path

import numpy as np
from PIL import Image, TiffImagePlugin, TiffTags  # Pillow is not declared: matplotlib requires it

from scanweld.arrays import Floats, Mask
from scanweld.errors import InputError
from scanweld.io.files.outputs import PathLike
from scanweld.io.systems.crs import crs_name, epsg_code
from scanweld.io.systems.frame import Frame

_PIXEL_SCALE, _TIE_POINT, _GEO_KEYS = 33550, 33922, 34735
_MODEL_TYPE, _RASTER_TYPE, _PROJECTED_CRS = 1024, 1025, 3072


def check_raster_name(path: PathLike) -> None:
    if Path(path).suffix.lower() not in (".tif", ".tiff"):
        raise InputError(f"{path} would be a GeoTIFF. Give a name that ends in .tif.")


def write_geotiff(path: PathLike, image: Mask, corner: Floats, pixel: float, frame: Frame) -> list[str]:
    """`image[i, j]` has its lowest corner at `corner + (i, j) * pixel`, in metres. Returns warnings."""
    left, top, size = np.array([corner[0], corner[1] + image.shape[1] * pixel, pixel]) / frame.horizontal_unit
    entries = {
        _PIXEL_SCALE: (TiffTags.DOUBLE, (float(size), float(size), 0.0)),
        _TIE_POINT: (TiffTags.DOUBLE, (0.0, 0.0, 0.0, float(left), float(top), 0.0)),
    }
    if code := frame.crs and epsg_code(frame.crs):
        keys = (1, 1, 0, 3, _MODEL_TYPE, 0, 1, 1, _RASTER_TYPE, 0, 1, 1, _PROJECTED_CRS, 0, 1, code)
        entries[_GEO_KEYS] = (TiffTags.SHORT, keys)
    tags = TiffImagePlugin.ImageFileDirectory_v2()
    for tag, (kind, values) in entries.items():
        tags[tag], tags.tagtype[tag] = values, kind
    rows = np.ascontiguousarray(image.T[::-1]).astype(np.uint8) * np.uint8(255)
    data = io.BytesIO()  # libtiff takes no name that is not UTF-8
    Image.fromarray(rows).save(data, "TIFF", tiffinfo=tags, compression="tiff_adobe_deflate")
    Path(path).write_bytes(data.getvalue())
    unnamed = frame.crs and not code
    return [f"The edge map is in {crs_name(frame)}, which has no EPSG code. Set its CRS by hand."] if unnamed else []
