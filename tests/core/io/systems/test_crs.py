"""Coordinate systems and units of clouds."""

import struct

import laspy
import numpy as np
import pyproj
import pytest

from scanweld import InputError, InputSettings
from scanweld.geometry.rigid import motion_to_matrix, transform, translation
from scanweld.io.clouds.whole import in_one_frame, read_cloud, write_moved, write_points
from scanweld.io.systems.frame import Frame
from support.files import ORIGIN, US_FOOT, drive, write_las

POINTS = drive(count=50).points
FEET_WKT = pyproj.CRS("EPSG:2903").to_wkt("WKT1_GDAL")


def with_records(path, wkt=None, keys=None, points=POINTS):
    cloud = laspy.read(write_las(path, points, crs=None, version="1.2", point_format=1))
    if wkt is not None:
        cloud.vlrs.append(laspy.VLR("LASF_Projection", 2112, "", wkt.encode() + b"\0"))
    if keys:
        entries = b"".join(struct.pack("<4H", key, 0, 1, value) for key, value in keys.items())
        cloud.vlrs.append(laspy.VLR("LASF_Projection", 34735, "", struct.pack("<4H", 1, 1, 0, len(keys)) + entries))
    cloud.write(path)
    return path


@pytest.mark.parametrize(
    ("records", "across", "up"),
    [
        ({}, 1, 1),
        ({"wkt": FEET_WKT}, US_FOOT, US_FOOT),
        ({"wkt": pyproj.CRS("EPSG:2992").to_wkt("WKT1_ESRI")}, 0.3048, 0.3048),
        ({"wkt": pyproj.CRS("EPSG:2991+6360").to_wkt()}, 1, US_FOOT),
        ({"wkt": pyproj.CRS("EPSG:2903+5703").to_wkt("WKT1_GDAL")}, US_FOOT, 1),
        ({"wkt": FEET_WKT[:-1] + ',VERTCS["NAVD88",VERT_DATUM["NAVD88",2005],UNIT["metre",1]]]'}, US_FOOT, 1),
        ({"wkt": FEET_WKT[:-9]}, US_FOOT, US_FOOT),
        ({"keys": {3072: 2903}}, US_FOOT, US_FOOT),
        ({"keys": {3072: 32104, 3076: 9003}}, US_FOOT, US_FOOT),
        ({"keys": {3072: 2903, 4096: 5703}}, US_FOOT, US_FOOT),
        ({"keys": {3072: 2903, 4096: 5703, 4099: 9001}}, US_FOOT, 1),
        ({"keys": {3072: 26915, 4096: 6360}}, 1, US_FOOT),
        ({"keys": {3072: 26915, 4099: 9002}}, 1, 0.3048),
        ({"keys": {1024: 1, 3072: 32767, 3076: 9002}}, 0.3048, 0.3048),
        ({"keys": {3072: 2903}, "wkt": "''"}, US_FOOT, US_FOOT),
    ],
)
def test_horizontal_and_vertical_units_are_resolved_apart(tmp_path, records, across, up):
    path = with_records(tmp_path / "a.las", **records)
    cloud = read_cloud(path)
    assert (cloud.frame.horizontal_unit, cloud.frame.vertical_unit) == (across, up)
    assert np.allclose(cloud.points, laspy.read(path).xyz * [across, across, up], rtol=0, atol=1e-8)
    write_points(tmp_path / "b.las", cloud.points, cloud.frame)
    assert np.allclose(read_cloud(tmp_path / "b.las").points, cloud.points, rtol=0, atol=1e-4)


def test_a_metric_code_with_a_foot_key_is_that_grid_in_feet(tmp_path):
    frame = read_cloud(with_records(tmp_path / "a.las", keys={3072: 32104, 3076: 9003})).frame
    in_feet, in_metres = (pyproj.Proj(crs)(-99, 41) for crs in (frame.crs, "EPSG:32104"))
    assert np.allclose(np.multiply(in_feet, US_FOOT), in_metres, rtol=0, atol=1e-4)


def test_a_broken_crs_is_no_obstacle_and_can_be_supplied(tmp_path):
    path = with_records(tmp_path / "a.las", wkt="PROJCS[nonsense")
    assert "--crs" in read_cloud(path).warnings[0]
    supplied = read_cloud(path, InputSettings(crs="EPSG:2903"))
    assert (supplied.frame.horizontal_unit, supplied.warnings) == (US_FOOT, ())
    assert read_cloud(path, InputSettings(units="foot", height_units="metre")).frame == Frame(None, 0.3048, 1)
    with pytest.raises(InputError, match="--crs 'EPSG:1' is not a known"):
        read_cloud(path, InputSettings(crs="EPSG:1"))


@pytest.mark.parametrize(("crs", "given"), [("EPSG:4326", None), ("EPSG:4326", "EPSG:25832"), (None, None)])
def test_degrees_are_refused(tmp_path, crs, given):
    degrees = np.array([9.1, 48.7, 0]) + (POINTS - ORIGIN) * [1e-5, 1e-5, 1]
    path = write_las(tmp_path / "a.las", degrees, crs=crs, scale=1e-7)
    with pytest.raises(InputError, match=r"a\.las.*degrees.*Reproject"):
        read_cloud(path, InputSettings(crs=given))


@pytest.mark.parametrize(
    "pair", [("25832", "25833"), ("25832", "32632"), ("25832+7837", "25832+5783"), ("2991+5703", "2991+6360")]
)
def test_differing_systems_are_refused(tmp_path, pair):
    paths = [write_las(tmp_path / f"{index}.las", POINTS, crs=f"EPSG:{code}") for index, code in enumerate(pair)]
    with pytest.raises(InputError, match="different systems"):
        in_one_frame([read_cloud(path) for path in paths])


def test_one_system_in_several_spellings_or_none_fits(tmp_path):
    spellings = [pyproj.CRS("EPSG:2903").to_wkt(version) for version in ("WKT1_ESRI", "WKT2_2019")]
    paths = [with_records(tmp_path / f"{index}.las", wkt=wkt) for index, wkt in enumerate([None, *spellings])]
    clouds = in_one_frame([read_cloud(path) for path in (*paths, with_records(tmp_path / "k.las", keys={3072: 2903}))])
    assert all(np.allclose(cloud.points, POINTS * US_FOOT, rtol=0, atol=0.001) for cloud in clouds)
    assert "US survey feet" in clouds[0].warnings[0]
    write_moved(paths[0], tmp_path / "out.las", translation(np.array([US_FOOT, 0, 0])), frame=clouds[0].frame)
    assert np.allclose(laspy.read(tmp_path / "out.las").xyz - POINTS, [1, 0, 0], atol=0.001)


@pytest.mark.parametrize("seed", range(5))
def test_a_matrix_in_file_coordinates_does_what_the_one_in_metres_does(seed):
    rng = np.random.default_rng(seed)
    frame = Frame(None, *rng.choice([1, 0.3048, US_FOOT], 2))
    matrix = motion_to_matrix(rng.normal(size=6), ORIGIN)
    in_file = frame.matrix_to_file(matrix)
    assert np.allclose(frame.to_metres(transform(in_file, frame.to_file(POINTS))), transform(matrix, POINTS), 0, 1e-7)
    assert np.allclose(frame.matrix_to_metres(in_file), matrix)
