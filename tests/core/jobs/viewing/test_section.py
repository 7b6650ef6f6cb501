import laspy
import numpy as np
import pytest
from PIL import Image

from scanweld import InputError, SectionSettings, apply_corrections, cut_section
from scanweld.cli.main import main
from scanweld.io.las.reader import LasFile
from scanweld.report.figures.style import SERIES
from scanweld.view.line import Line
from support.files import write_las
from support.painted_road import LIFT, on_map, road_height, write_road

ENDS = on_map(20.0, 4.0), on_map(20.0, -4.0)


def test_the_picture_shows_both_passes_and_the_lift_is_measured_under_a_tree_on_a_grade(road, tmp_path):
    result = cut_section(road.clouds, *ENDS, tmp_path / "cut.png", corrections=road.corrections)
    assert result.groups == ("Pass 1", "Pass 2")
    assert result.before == pytest.approx(LIFT, abs=0.001) and result.after < 0.001
    colours = {"#{:02x}{:02x}{:02x}".format(*rgb) for _, rgb in Image.open(tmp_path / "cut.png").getcolors(10**6)}
    assert set(SERIES[:2]) <= colours


def test_the_cloud_has_exactly_the_points_of_the_slice_before_and_after(road, tmp_path):
    settings = SectionSettings(thickness=0.3)
    cut_section(road.clouds, *ENDS, tmp_path / "cut.las", corrections=road.corrections, settings=settings)
    whole = np.vstack([laspy.read(path).xyz for path in road.clouds])
    before, after = laspy.read(tmp_path / "cut-before.las"), laspy.read(tmp_path / "cut.las")
    assert np.allclose(before.xyz, whole[Line(*ENDS).holds(whole, 0.3)], rtol=0, atol=0.0006)
    assert np.allclose(before.z - after.z, LIFT * (after.point_source_id == 2), atol=0.0011)
    assert set(after.intensity) == {2000, 9000} and len(set(after.red)) == 2
    assert after.header.parse_crs().to_epsg() == 25832


def test_a_second_section_reads_little_and_a_changed_or_damaged_index_is_made_anew(tmp_path, monkeypatch):
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "cache"))
    clouds, counts, read = write_road(tmp_path, count=400_000).clouds[:1], [], LasFile.read
    monkeypatch.setattr(LasFile, "read", lambda file, a, b, *more: counts.append(b - a) or read(file, a, b, *more))

    def points_read():
        counts.clear()
        cut_section(clouds, on_map(22.0, 4.0), on_map(22.0, -4.0), tmp_path / "cut.las")
        return sum(counts)

    first = points_read()
    assert first - points_read() == 400_000 and max(counts) <= 50_000
    (index,) = (tmp_path / "cache" / "scanweld").iterdir()
    index.write_bytes(index.read_bytes()[:500])
    assert points_read() == first
    cloud = laspy.read(clouds[0])
    cloud.points = cloud.points[np.roll(np.arange(400_000), 100_000)]
    cloud.write(clouds[0])
    assert points_read() >= first


def test_colours_by_scanner_and_clouds_without_times_by_file(road, tmp_path):
    by_scanner = cut_section(road.clouds, *ENDS, tmp_path / "a.las", settings=SectionSettings(colour_by="scanner"))
    assert by_scanner.groups == ("Scanner 1", "Scanner 2")
    first, second = (laspy.read(path).xyz - [*on_map(30.0, 0.0), 0] for path in road.clouds)
    scans = [write_las(tmp_path / "one.las", first, crs=None, version="1.2", point_format=0), tmp_path / "two.xyz"]
    np.savetxt(scans[1], second[np.abs(second[:, 0] + 8) < 4], fmt="%.3f")
    assert (
        main(["section", *map(str, scans), "--from", "-10.4,-2.8", "--to", "-5.6,-9.2", "--out", f"{tmp_path}/b.ply"])
        == 0
    )
    result = cut_section(scans, (-10.4, -2.8), (-5.6, -9.2), tmp_path / "b.png")
    assert result.groups == ("one.las", "two.xyz") and result.after == pytest.approx(LIFT, abs=0.001)


def test_the_ends_are_in_the_clouds_units(tmp_path):
    road = write_road(tmp_path, count=30_000, crs="EPSG:2263")
    ends = [end / road.frame.horizontal_unit for end in ENDS]
    result = cut_section(road.clouds, *ends, tmp_path / "cut.las", corrections=road.corrections)
    assert result.before == pytest.approx(LIFT, abs=0.001)
    assert np.median(laspy.read(tmp_path / "cut.las").z) * 0.3048 == pytest.approx(road_height(20, 0), abs=0.1)


def test_what_cannot_work_is_refused_and_leaves_nothing(road, tmp_path):
    corrected = apply_corrections(road.corrections, road.clouds, tmp_path / "corrected").clouds
    for clouds, ends, name, cause in (
        (road.clouds, ((0, 0), (9, 9)), "a.png", r"No point lies on this line.*middle is at 690"),
        (road.clouds, (ENDS[0], ENDS[0]), "a.png", "different places"),
        (road.clouds, ENDS, "a.jpg", r"End its name in \.png"),
        (road.clouds, ENDS, road.clouds[0], "would replace the input"),
        (corrected, ENDS, "a.png", "already corrected"),
    ):
        with pytest.raises(InputError, match=cause):
            cut_section(clouds, *ends, tmp_path / "out" / name, corrections=road.corrections)
    assert not (tmp_path / "out").exists()
