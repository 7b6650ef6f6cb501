"""GeoJSON is in file coordinates, and survives a GIS."""

import json

import numpy as np
import pyproj
import pytest

from scanweld.io.gis.geojson import Feature, read_geojson, write_geojson
from scanweld.io.systems.crs import frame_of
from scanweld.io.systems.frame import Frame
from support.files import ORIGIN

UTM = frame_of(pyproj.CRS("EPSG:25832"))


@pytest.mark.parametrize("frame", [Frame(), UTM, frame_of(pyproj.CRS("EPSG:2903+5703"))])
def test_geojson_is_in_file_coordinates_and_names_its_crs(tmp_path, frame):
    features = [
        Feature(ORIGIN, {"dz": np.nan, "n": np.int64(3)}),
        Feature(ORIGIN + np.eye(3), closed=True),
        Feature(None),
    ]
    write_geojson(tmp_path / "a.geojson", features, frame, {"version": 1})
    stored = json.loads((tmp_path / "a.geojson").read_text())
    assert np.allclose(stored["features"][0]["geometry"]["coordinates"], frame.to_file(ORIGIN))
    assert pyproj.CRS(stored["crs"]["properties"]["name"]).is_projected == bool(frame.crs)
    read, members = read_geojson(tmp_path / "a.geojson", frame)
    assert (read[0].properties, read[2].points, members["version"]) == ({"dz": None, "n": 3}, None, 1)
    assert np.abs(read[1].points - features[1].points).max() < 1e-6


def test_geojson_that_a_gis_saved_in_degrees_comes_back(tmp_path):
    geometry = {"type": "MultiPoint", "coordinates": [[*pyproj.Proj("EPSG:25832")(*ORIGIN[:2], inverse=True), 240]]}
    crs = {"type": "name", "properties": {"name": "urn:ogc:def:crs:OGC:1.3:CRS84"}}
    (tmp_path / "a.geojson").write_text(json.dumps({"crs": crs, "features": [{"geometry": geometry}]}))
    assert np.abs(read_geojson(tmp_path / "a.geojson", UTM)[0][0].points - ORIGIN).max() < 0.001
