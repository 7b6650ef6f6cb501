"""The GeoTIFFs are read here by Pillow, which shares no code with their writer. The QGIS tests read them by GDAL."""

import numpy as np
import pytest
from PIL import Image

from scanweld import MapSettings, make_maps
from scanweld.cli.main import main
from scanweld.io.gis import tiled_tiff
from support.files import write_las
from support.painted_road import LIFT, PAINT_AT, on_map, write_road

ALONG = np.arange(2, 38, 0.1)


def values_at(path, places):
    with Image.open(path) as image:
        size, corner = image.tag_v2[33550][0], np.array(image.tag_v2[33922][3:5])
        column, row = ((places - corner) * [1, -1] // size).astype(int).T
        return np.array(image)[row, column]


def test_paint_lies_where_it_is_and_the_lift_shows_with_its_sign(road, tmp_path):
    result = make_maps(road.clouds, tmp_path, corrections=road.corrections)
    assert result.pixel <= 0.05 and not result.warnings
    paint, beside, under_tree = (
        values_at(result.intensity, on_map(ALONG, left + 0 * ALONG)) for left in (PAINT_AT, PAINT_AT + 0.2, -2)
    )
    assert paint.min() > 150 and 0 < beside.min() <= beside.max() < 120 and np.mean(under_tree < 120) > 0.98
    for left in (-2, 0, 3):  # across the edges of tiles too
        before, after = (
            values_at(p, on_map(ALONG, left + 0 * ALONG)) for p in (result.difference_before, result.difference)
        )
        assert np.abs(before - LIFT).max() < 0.003 and np.abs(after).max() < 0.003
    assert values_at(result.difference, on_map(np.array([20.0]), np.array([7.0]))) == -9999
    with Image.open(result.intensity) as image:
        assert 25832 in image.tag_v2[34735] and image.n_frames > 1


def test_a_long_corridor_stays_small_and_strays_do_not_stretch_it(tmp_path):
    parts = [write_road(tmp_path, count=20_000, start=start).clouds for start in (0, 5000)]
    far = np.random.default_rng(0).random((100, 3)) + 1
    strays = write_las(tmp_path / "strays.las", far, np.linspace(401_460_000, 401_460_005, 100))
    result = make_maps([*parts[0], *parts[1], strays], tmp_path / "maps")
    assert result.intensity.stat().st_size < 1_000_000 and result.after == pytest.approx(LIFT, abs=0.001)
    assert "too far from the others" in result.warnings[-1]


def test_feet_and_a_chosen_pixel(tmp_path):
    road = write_road(tmp_path, count=30_000, crs="EPSG:2263")
    result = make_maps(road.clouds, tmp_path / "maps", settings=MapSettings(pixel=0.07))
    places = on_map(ALONG, 0 * ALONG) / road.frame.horizontal_unit
    assert result.pixel == 0.07 and np.abs(values_at(result.difference, places) - LIFT).max() < 0.004


def test_only_its_own_maps_are_replaced_and_one_pass_has_no_differences(road, tmp_path, capsys):
    (tmp_path / "intensity.tif").write_text("the user's")
    for _ in range(2):
        assert main(["map", str(road.clouds[0]), "--pixel", "0.2", "--out", str(tmp_path)]) == 0
    assert [path.read_text() for path in (tmp_path / "moved-aside").iterdir()] == ["the user's"]
    assert "height-difference.tif is empty" in capsys.readouterr().out
    assert sorted(path.name for path in tmp_path.iterdir()) == ["height-difference.tif", "intensity.tif", "moved-aside"]


def test_a_map_beyond_4_gb_is_a_bigtiff(road, tmp_path, monkeypatch):
    monkeypatch.setattr(tiled_tiff, "_LARGEST_CLASSIC", 0)
    result = make_maps(road.clouds, tmp_path, settings=MapSettings(pixel=0.1))
    assert result.difference.read_bytes()[:4] == b"II+\0"
    assert np.abs(values_at(result.difference, on_map(ALONG, 0 * ALONG)) - LIFT).max() < 0.003
