"""LAS through laspy, where attributes matter: new files, subsets, added fields, and conversion to other formats."""

from __future__ import annotations

import struct
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import laspy
import numpy as np
from laspy.vlrs.known import WktCoordinateSystemVlr
from laspy.vlrs.vlrlist import VLRList
from pyproj import CRS

from scanweld.arrays import Floats, Mask
from scanweld.errors import InputError
from scanweld.io.clouds.las_access import Scratch, writable
from scanweld.io.files.paths import damaged
from scanweld.io.formats.contents import Contents, Fields, plain_fields
from scanweld.io.formats.text import as_las_intensity
from scanweld.io.las.georeference import crs_with_units
from scanweld.io.las.layout import CREATION_DATE, WAVEFORM_AT, LasLayout, read_layout
from scanweld.io.las.reader import LasFile
from scanweld.io.las.rewrite import BLOCK_POINTS, COPY_BYTES, rewrite
from scanweld.io.tables.columns import simplify
from scanweld.progress import Tracker

FINEST_SCALE = 1e-4
WAVEFORM_RECORD = 65535
_COLOURS = ("red", "green", "blue")


def _header_of(file: LasFile) -> laspy.LasHeader:
    path = file.layout.path
    try:
        with path.open("rb") as stream:
            return laspy.LasHeader.read_from(stream, read_evlrs=True)
    except (laspy.LaspyException, ValueError) as error:
        raise damaged(path, f"its attributes cannot be told apart ({error})") from None


def _records(file: LasFile, header: laspy.LasHeader, start: int, stop: int) -> laspy.ScaleAwarePointRecord:
    array = np.ascontiguousarray(file.rows(start, stop)).reshape(-1).view(header.point_format.dtype())
    return laspy.ScaleAwarePointRecord(array, header.point_format, header.scales, header.offsets)


def read_records(file: LasFile, start: int, stop: int) -> laspy.ScaleAwarePointRecord:
    """Some points with all their attributes by name."""
    return _records(file, _header_of(file), start, stop)


def read_fields(file: LasFile) -> Fields:
    """Every attribute that is not zero throughout."""
    records = read_records(file, 0, file.layout.count)
    names = [name for name in records.point_format.dimension_names if name not in ("X", "Y", "Z")]
    return {name: values for name in names if (values := np.array(records[name])).any()}


@contextmanager
def _writer(
    destination: Path, header: laspy.LasHeader, source: LasLayout | None, tracker: Tracker
) -> Iterator[laspy.LasWriter]:
    """LAZ is compressed afterwards, by the same code as every other LAZ file. `source` is the file that is copied."""
    with Scratch() as scratch, writable(destination, tracker) as target:
        plain = scratch.new_file() if target.suffix.lower() == ".laz" else target
        with laspy.open(plain, "w", header=header, do_compress=False, encoding_errors="replace") as writer:
            yield writer
            if header.evlrs:
                writer.write_evlrs(header.evlrs)
        with plain.open("r+b") as file:  # laspy would write today's, and the same input must give the same output
            file.seek(CREATION_DATE)
            file.write(source.header[CREATION_DATE:][:4] if source else bytes(4))
        if source:
            _add_waveforms(source, plain)
        if plain != target:
            rewrite(LasFile.open(plain), target, lambda points: points.xyz, np.ones(3), "", tracker.part("", 1, 1))


def _add_waveforms(source: LasLayout, copy: Path) -> None:
    """laspy leaves out the waveforms within LAS 1.3, and in 1.4 does not say where their record has come to lie."""
    start = source.field(WAVEFORM_AT, "Q") if source.version >= (1, 3) else 0
    if not source.points_at <= start < source.size:
        return
    written = read_layout(copy).extended_records
    record = next((r for r in written if (r.user, r.id) == (b"LASF_Spec", WAVEFORM_RECORD)), None)
    stop = min((r.start for r in source.extended_records if r.start > start), default=source.size)
    with copy.open("r+b") as file:
        place = record.start if record else file.seek(0, 2)
        for position in () if record else range(start, stop, COPY_BYTES):
            file.write(source.read(position, min(position + COPY_BYTES, stop)))
        file.seek(WAVEFORM_AT)
        file.write(struct.pack("<Q", place))


def copy(file: LasFile, destination: Path, mask: Mask | None, added: Fields, tracker: Tracker) -> None:
    """Write the points that `mask` selects, with `added` as extra dimensions in place of any of those names."""
    source, header = _header_of(file), _header_of(file)
    header.vlrs = [record for record in header.vlrs if record.user_id not in ("copc", "laszip encoded")]
    if header.evlrs:
        header.evlrs = VLRList(record for record in header.evlrs if record.user_id != "copc")
    header.start_of_waveform_data_packet_record = 0
    if header.version.minor == 0:  # which laspy does not write
        header.version = laspy.header.Version(1, 1)
    if replaced := [name for name in added if name in header.point_format.extra_dimension_names]:
        header.remove_extra_dims(replaced)
    if added:
        header.add_extra_dims([laspy.ExtraBytesParams(name, values.dtype) for name, values in added.items()])
    with _writer(destination, header, file.layout, tracker) as writer:
        for start, stop in tracker.over(file.blocks(BLOCK_POINTS)):
            old = _records(file, source, start, stop).array
            new = np.zeros(len(old), header.point_format.dtype())
            for name in new.dtype.names or ():
                new[name] = added[name][start:stop] if name in added else old[name]
            writer.write_points(
                laspy.PackedPointRecord(new if mask is None else new[mask[start:stop]], header.point_format)
            )


def create(destination: Path, contents: Contents, tracker: Tracker) -> list[str]:
    """Write LAS 1.4. Fields that LAS has no place for become extra dimensions."""
    finite = np.isfinite(contents.points.sum(axis=1))
    warnings = (
        []
        if finite.all()
        else [f"{(~finite).sum():,} points without coordinates are left out, as LAS cannot hold them."]
    )
    contents = contents if finite.all() else contents.subset(finite)
    fields = plain_fields({name: values for name, values in contents.fields.items() if name != contents.time_field})
    header = laspy.LasHeader(version="1.4", point_format=7 if set(_COLOURS) <= set(map(_standard_name, fields)) else 6)
    header.generating_software = "Scanweld"
    header.scales, header.offsets = _grid(contents.points)
    header.global_encoding.wkt = True
    if crs := crs_with_units(contents.frame):
        header.vlrs.append(WktCoordinateSystemVlr(_as_wkt(crs)))
    columns: Fields = {}
    is_8_bit = all(values.max(initial=0) < 256 for name, values in fields.items() if _standard_name(name) in _COLOURS)
    if (time := contents.time) is not None:
        columns["gps_time"] = time
        header.global_encoding.gps_time_type = laspy.header.GpsTimeType(int(np.nanmax(time, initial=0) > 2 * 604_800))
    for name, values in fields.items():
        standard = _standard_name(name)
        if standard == "intensity":
            values = as_las_intensity(values)
        if standard not in columns and _fits(header, standard, values):
            columns[standard] = values.astype(np.uint16) * 257 if standard in _COLOURS and is_8_bit else values
        else:
            name = name.encode("ascii", "replace").decode()[:26]
            while name in columns or name.lower() in (*"xyz", *header.point_format.dimension_names):
                name += "_"
            header.add_extra_dim(laspy.ExtraBytesParams(name, values.dtype.newbyteorder("=")))
            columns[name] = values
    with _writer(destination, header, None, tracker) as writer:
        for start in tracker.over(range(0, len(contents.points), BLOCK_POINTS)):
            part = slice(start, start + BLOCK_POINTS)
            records = laspy.ScaleAwarePointRecord.zeros(len(contents.points[part]), header=header)
            records.x, records.y, records.z = contents.points[part].T
            records.return_number[:] = records.number_of_returns[:] = 1
            for name, values in columns.items():
                records[name] = values[part].astype(np.asarray(records[name]).dtype)
            writer.write_points(records)
    return warnings


def _standard_name(name: str) -> str:
    key = simplify(name).removeprefix("scalar").removeprefix("color")
    standard = {simplify(name): name for name in laspy.PointFormat(7).dimension_names if len(name) > 1}
    return {"r": "red", "g": "green", "b": "blue"}.get(key) or standard.get(key, name)


def _fits(header: laspy.LasHeader, name: str, values: np.ndarray) -> bool:
    if name in ("X", "Y", "Z", "gps_time") or name not in header.point_format.standard_dimension_names:
        return False
    dimension = header.point_format.dimension_by_name(name)
    return bool(((values >= dimension.min) & (values <= float(dimension.max)) & (values == np.round(values))).all())


def _grid(points: Floats) -> tuple[Floats, Floats]:
    if not len(points):
        return np.full(3, FINEST_SCALE), np.zeros(3)
    low, high = points.min(axis=0), points.max(axis=0)
    scale = max(FINEST_SCALE, 10 ** np.ceil(np.log10(max(float((high - low).max()), 1) / 4e9)))
    if scale > 0.01:
        raise InputError(
            f"The points span {(high - low).max():.3g} units, too far for one LAS file. Remove the strays."
        )
    return np.full(3, scale), np.round((low + high) / 2)


def _as_wkt(crs: CRS) -> str:
    """LAS 1.4 asks for the first version of WKT, which cannot express every CRS."""
    try:
        return crs.to_wkt("WKT1_GDAL") or crs.to_wkt()
    except RuntimeError:
        return crs.to_wkt()
