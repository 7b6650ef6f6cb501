"""Survey files written without Scanweld's own writers, so that its readers are checked against something else."""

import shutil
import struct
import zipfile
from typing import NamedTuple

import laspy
import numpy as np
import pyproj
import pytest
from laspy.vlrs.vlrlist import VLRList

ORIGIN = np.array([690_000.0, 5_403_000.0, 240.0])  # far from the central meridian of UTM zone 32
WEEK = 604_800
START = 2374 * WEEK + 229_521 - 1e9  # adjusted standard time
US_FOOT = 1200 / 3937


class Drive(NamedTuple):
    """A car on a curve. Attitude is roll, pitch and grid heading in radians."""

    time: np.ndarray
    position: np.ndarray
    attitude: np.ndarray
    points: np.ndarray
    point_time: np.ndarray


def drive(start=START, seconds=40, count=4000, origin=ORIGIN, seed=0):
    rng = np.random.default_rng(seed)
    elapsed = np.arange(0, seconds + 0.01, 0.1)
    heading = 0.4 + 0.05 * elapsed
    position = origin + np.c_[-200 * np.cos(heading), 200 * np.sin(heading), 2 + 0.02 * elapsed]
    attitude = np.c_[0.01 * np.sin(elapsed), 0.02 * np.cos(elapsed), heading % (2 * np.pi)]
    when = np.sort(rng.uniform(0.01, seconds, count))
    across = np.clip(2 * np.tan(rng.uniform(-1.5, 1.5, count)), -12, 12)
    course = np.interp(when, elapsed, heading)
    beneath = np.stack([np.interp(when, elapsed, column) for column in position.T], axis=1)
    up = np.where(np.abs(across) == 12, rng.uniform(0, 8, count), 0) - 2
    points = beneath + np.c_[across * np.cos(course), -across * np.sin(course), up]
    return Drive(start + elapsed, position, attitude, points, start + when)


def write_las(path, points, time=None, crs="EPSG:25832", version="1.4", point_format=6, scale=0.001, offset=None):
    header = laspy.LasHeader(version=version, point_format=point_format)
    header.scales = np.full(3, scale)
    header.offsets = (np.round(points[0]) if len(points) else np.zeros(3)) if offset is None else offset
    if crs:
        header.add_crs(pyproj.CRS(crs))
    header.global_encoding.wkt = point_format >= 6
    cloud = laspy.LasData(header)
    cloud.x, cloud.y, cloud.z = points.T
    if time is not None:
        cloud.gps_time = time
    cloud.intensity = np.arange(len(points)) % 65_536
    cloud.write(path)
    return path


def write_noisy_las(path, version, point_format, count=300, seed=0):
    """Random bytes in every attribute, extra dimensions, and records that nobody knows."""
    rng = np.random.default_rng(seed)
    header = laspy.LasHeader(version="1.1" if version == "1.0" else version, point_format=point_format)
    header.scales, header.offsets = np.full(3, 0.001), ORIGIN
    header.add_extra_dims([laspy.ExtraBytesParams("range", "f4"), laspy.ExtraBytesParams("head", "u1")])
    header.vlrs.append(laspy.VLR("vendor", 7, "private", rng.bytes(45)))
    header.extra_vlr_bytes = b"\xdd\xcc"
    records = np.frombuffer(rng.bytes(count * header.point_format.size), header.point_format.dtype()).copy()
    for axis in "XYZ":
        records[axis] = rng.integers(-50_000, 50_000, count)
    if "gps_time" in records.dtype.names:
        records["gps_time"] = START + np.sort(rng.uniform(0, 9, count))
    cloud = laspy.LasData(header, laspy.PackedPointRecord(records, header.point_format))
    if point_format >= 9:  # lazrs cannot compress waveforms of several channels
        cloud.scanner_channel[:] = 0
    if version == "1.4":
        cloud.evlrs = VLRList([laspy.VLR("vendor", 8, "long", rng.bytes(70_000))])
    cloud.write(path)
    if version == "1.0":
        patch(path, 25, "B", 0)
    return path


def patch(path, position, code, *values):
    data = bytearray(path.read_bytes())
    struct.pack_into("<" + code, data, position, *values)
    path.write_bytes(data)


def write_table(path, header, rows, separator=",", mark=".", encoding="utf-8", digits=6):
    lines = [separator.join(f"{value:.{digits}f}".replace(".", mark) for value in row) for row in rows]
    path.write_bytes("\n".join([*([header] if header else []), *lines, ""]).encode(encoding))
    return path


def write_plain(path, route, **options):
    rows = np.c_[route.time, route.position, np.degrees(route.attitude)]
    separator = options.get("separator", ",")
    return write_table(path, "time,x,y,z,roll,pitch,heading".replace(",", separator), rows, **options)


def in_degrees(route, crs="EPSG:25832"):
    """Longitudes, latitudes, and the attitude with its heading from true north."""
    projection = pyproj.Proj(crs)
    longitude, latitude = projection(*route.position[:, :2].T, inverse=True)
    convergence = np.radians(projection.get_factors(longitude, latitude).meridian_convergence)
    return longitude, latitude, route.attitude + np.outer(convergence, [0, 0, 1])


def write_sbet(path, route, crs="EPSG:25832", geoid_height=47.6, wander=0.3):
    longitude, latitude, attitude = in_degrees(route, crs)
    records = np.random.default_rng(0).normal(size=(len(route.time), 17))
    records[:, 0] = (route.time + 1e9) % WEEK
    records[:, 1:4] = np.c_[np.radians(latitude), np.radians(longitude), route.position[:, 2] + geoid_height]
    records[:, 7:10], records[:, 10] = attitude + np.array([0, 0, wander]), wander
    records.astype("<f8").tofile(path)
    return path


def write_trj(path, route, header_size=1376, record_size=64):
    roll, pitch, heading = np.degrees(route.attitude).T
    header = struct.pack("<8s4i", b"TSCANTRJ", 20010715, header_size, len(route.time), record_size)
    rows = np.c_[route.time, route.position, heading, roll, pitch]
    records = (struct.pack("<7d", *row).ljust(record_size, b"q") for row in rows)
    path.write_bytes(header.ljust(header_size, b"h") + b"".join(records))
    return path


def write_workbook(path, places):
    def sheet(rows):
        head = '<row r="2">' + "".join(f'<c r="{c}2" t="s"><v>{i}</v></c>' for i, c in enumerate("BCDF")) + "</row>"
        cells = '<c r="B1" t="inlineStr"><is><t>P;{}</t></is></c><c><v>{:.17g}</v></c>'
        cells += '<c><v>{:.17g}</v></c><c r="F1"><f>1</f><v>{}</v></c>'
        body = "".join(f"<row>{cells.format(n, *places[n])}</row>" for n in rows)
        return f"<worksheet><sheetData>{head}{body}</sheetData></worksheet>"

    names = {"Notes": [], "GCPs": [0, 1, 2], "Check points": [3, 4], "Old": [0]}
    with zipfile.ZipFile(path, "w") as book:
        listed = "".join(f'<sheet name="{name}" r:id="r{n}"/>' for n, name in enumerate(names))
        book.writestr("xl/workbook.xml", f'<workbook xmlns:r="urn:r"><sheets>{listed}</sheets></workbook>')
        links = "".join(f'<Relationship Id="r{n}" Target="worksheets/{n}.xml"/>' for n in range(4))
        book.writestr("xl/_rels/workbook.xml.rels", f"<Relationships>{links}</Relationships>")
        strings = (
            "<si><t>Name</t></si><si><r><t>East</t></r><r><t>ing</t></r></si><si><t>N</t></si><si><t>Höhe</t></si>"
        )
        book.writestr("xl/sharedStrings.xml", f"<sst>{strings}</sst>")
        for n, rows in enumerate(names.values()):
            book.writestr(f"xl/worksheets/{n}.xml", sheet(rows))
    return path


def require_pdal():
    if not shutil.which("pdal"):
        pytest.skip("PDAL is not installed")
