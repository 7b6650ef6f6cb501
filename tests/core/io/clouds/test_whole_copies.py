"""A copy has all that its source had: directions turn, and waveforms, scans, images and other cells stay."""

import io
import struct

import laspy
import numpy as np
import pyproj
import pytest
from scipy.spatial.transform import Rotation

from scanweld import InputError, InputSettings
from scanweld.geometry.rigid import motion_to_matrix, transform
from scanweld.io.clouds.whole import (
    read_attributes,
    read_cloud,
    read_scans,
    write_moved,
    write_subset,
    write_with_field,
)
from scanweld.io.las.layout import read_layout
from scanweld.io.pdal.pipelines import convert_to_las
from scanweld.io.survey.opening import open_survey
from support.files import ORIGIN, START, patch, require_pdal, write_las, write_noisy_las

MATRIX = motion_to_matrix(np.array([1.2, -0.7, 0.3, 0.1, -0.2, 0.5]), np.zeros(3))
LOCAL = np.random.default_rng(0).uniform(-30, 30, (40, 3)).round(3)
NORMALS = LOCAL / np.linalg.norm(LOCAL, axis=1, keepdims=True)
TURNED = NORMALS @ MATRIX[:3, :3].T


def turn_in_survey(source, destination):
    with open_survey(source) as survey:
        return survey.clouds[0].rewrite(destination, lambda p: p.xyz + 1, turn=lambda d, _: d @ MATRIX[:3, :3].T)


@pytest.mark.parametrize("move", [turn_in_survey, lambda *paths: write_moved(*paths, MATRIX)])
@pytest.mark.parametrize(
    ("point_format", "suffix", "names", "kind"),
    [
        (6, ".laz", ["NormalX", "NormalY", "NormalZ"], {"type": "f4"}),
        (1, ".las", ["nx", "ny", "nz"], {"type": "i2", "scales": [1e-4], "offsets": [0]}),
        (6, ".las", ["normals"], {"type": "3f8"}),
        (9, ".laz", ["x_t", "y_t", "z_t"], None),
        (4, ".las", ["x_t", "y_t", "z_t"], None),
        (6, ".ply", ["normal_x", "normal_y", "normal_z"], {"type": "f8"}),
        (6, ".csv", ["Nx", "Ny", "Nz"], {"type": "f8"}),
    ],
)
def test_directions_turn_with_their_points(tmp_path, move, point_format, suffix, names, kind):
    cloud = laspy.read(write_las(tmp_path / "a.las", LOCAL, START + np.arange(40), None, "1.4", point_format))
    cloud.add_extra_dims(
        [laspy.ExtraBytesParams("range", "u1"), *(laspy.ExtraBytesParams(n, **kind) for n in names if kind)]
    )
    for name, values in zip(names, NORMALS.T if len(names) == 3 else [NORMALS], strict=True):
        cloud[name] = values
    cloud.write(tmp_path / "a.las")
    write_moved(tmp_path / "a.las", tmp_path / f"in{suffix}", np.eye(4))
    move(tmp_path / f"in{suffix}", tmp_path / f"out{suffix}")
    fields = read_attributes(tmp_path / f"out{suffix}").fields
    assert np.abs(np.column_stack([fields[name] for name in names]) - TURNED).max() < 2e-4
    assert np.array_equal(fields["intensity"], np.arange(40))


@pytest.mark.parametrize("suffix", [".las", ".laz"])
@pytest.mark.parametrize("version", ["1.3", "1.4"])
def test_a_copy_keeps_its_internal_waveforms(tmp_path, version, suffix):
    source, samples = write_las(tmp_path / "in.las", LOCAL, np.arange(40), None, version, 4), bytes(range(200))
    end, record = source.stat().st_size, struct.pack("<2x16sHQ32x", b"LASF_Spec", 65535, 200) + samples
    source.write_bytes(source.read_bytes() + record)
    patch(source, 6, "H", 2)
    patch(source, 227, *(("Q", end) if version == "1.3" else ("QQI", end, end, 1)))
    write_with_field(source, tmp_path / f"more{suffix}", "distance", np.ones(40))
    write_subset(source, tmp_path / f"part{suffix}", np.arange(40) < 9)
    write_moved(source, tmp_path / f"moved{suffix}", MATRIX)
    for name in ("more", "part", "moved"):
        path = tmp_path / f"{name}{suffix}"
        assert path.read_bytes()[read_layout(path).field(227, "Q") :] == record


def test_laz_without_chunks_is_read(tmp_path):
    source = write_noisy_las(tmp_path / "new.laz", "1.2", 3)
    layout, data = read_layout(source), source.read_bytes()
    (table_at,) = struct.unpack_from("<q", data, layout.points_at)
    early = tmp_path / "early.laz"
    early.write_bytes(data[: layout.points_at] + data[layout.points_at + 8 : table_at])
    patch(early, next(record.data_start for record in layout.records if record.id == 22204), "H", 1)
    write_moved(early, tmp_path / "out.laz", np.eye(4))
    assert laspy.read(tmp_path / "out.laz").points.array.tobytes() == laspy.read(source).points.array.tobytes()
    early.write_bytes(early.read_bytes()[:-2000])
    with pytest.raises(InputError, match=r"early\.laz is damaged"):
        read_cloud(early)


@pytest.mark.parametrize(
    ("code", "keys", "numbers"),
    [
        (25832, {2048: 4258, 3075: 1, 3076: 9001}, {3080: 9, 3081: 0, 3082: 5e5, 3083: 0, 3092: 0.9996}),
        (2154, {2050: 6171, 3075: 8}, {3078: 49, 3079: 44, 3084: 3, 3085: 46.5, 3086: 7e5, 3087: 66e5}),
        (2992, {2048: 4269, 3075: 8, 3076: 9002}, {3078: 43, 3079: 45.5, 3084: -120.5, 3085: 41.75, 3086: 1312335.958}),
        (None, {2048: 4269, 3075: 4}, {3088: 9}),
    ],
)
def test_a_grid_that_geotiff_keys_define_is_understood_or_named(tmp_path, code, keys, numbers):
    cloud = laspy.read(write_las(tmp_path / "a.las", LOCAL + ORIGIN, None, None, "1.2", 0))
    entries = [(key, 0, 1, value) for key, value in (keys | {3072: 32767, 3074: 32767}).items()]
    entries += [(key, 34736, 1, index) for index, key in enumerate(numbers)]
    directory = np.array([(1, 1, 0, len(entries)), *sorted(entries)], "<u2").tobytes()
    cloud.vlrs.append(laspy.VLR("LASF_Projection", 34735, "", directory))
    cloud.vlrs.append(laspy.VLR("LASF_Projection", 34736, "", np.array([*numbers.values()], "<f8").tobytes()))
    cloud.write(tmp_path / "a.las")
    read = read_cloud(tmp_path / "a.las")
    if code is None:
        assert read.frame.crs is None and "CRS cannot be read" in read.warnings[0]
    else:
        place = pyproj.Transformer.from_crs(read.frame.crs, code, always_xy=True).transform(6e5, 8e5)
        assert place == pytest.approx((6e5, 8e5), abs=0.001)


def test_pdal_writes_into_a_folder_with_a_hash(tmp_path):
    require_pdal()
    (tmp_path / "job #2").mkdir()
    convert_to_las(write_las(tmp_path / "job #2" / "a.las", LOCAL + ORIGIN), tmp_path / "job #2" / "b.laz")
    assert len(laspy.read(tmp_path / "job #2" / "b.laz").points) == 40


@pytest.mark.parametrize("seed", range(40))
def test_a_text_cloud_changes_only_in_its_coordinates(tmp_path, seed):
    rng = np.random.default_rng(seed)

    def pick(*options):
        return options[rng.integers(len(options))]

    separator, end, quote = pick(",", ";", "\t", "  "), pick("\n", "\r\n", "\r"), pick("", '"')
    mark, encoding = pick(".", "." if separator == "," else ","), pick("utf-8", "utf-8-sig", "utf-16", "cp1252")
    note, count = pick("Süd", f'"a{separator}b"', "=1+1", "1e3"), pick([], ["40"])
    order = rng.permutation(6)

    def text(points, digits):
        cells = [[quote + f"{value:.{digits}f}".replace(".", mark) + quote for value in point] for point in points]
        rows = [
            ["x", "y", "z", "stamp", "code", "note"],
            *([*row, "1717415185800000007", "007", note] for row in cells),
        ]
        lines = [separator.join(row[index] for index in order) for row in rows]
        return end.join(["# Straße", lines[0], *count, *lines[1:9], "", *lines[9:]]).encode(encoding)

    (tmp_path / "in.txt").write_bytes(text(LOCAL, 3))
    write_moved(tmp_path / "in.txt", tmp_path / "out.txt", MATRIX)
    assert (tmp_path / "out.txt").read_bytes() == text(transform(MATRIX, LOCAL), 6)


def test_pts_keeps_its_counts_and_as_las_its_colour_and_intensity(tmp_path):
    source = tmp_path / "in.pts"
    source.write_text("2\n1 2 3 -2048 0 128 255\n4 5 6 0 1 2 3\n1\n7 8 9 2047 4 5 6\n")
    write_subset(source, tmp_path / "part.pts", np.array([False, True, True]))
    assert (tmp_path / "part.pts").read_text() == "1\n4 5 6 0 1 2 3\n1\n7 8 9 2047 4 5 6\n"
    write_moved(source, tmp_path / "out.laz", np.eye(4))
    cloud = laspy.read(tmp_path / "out.laz")
    assert cloud.intensity.tolist() == [0, 32768, 65520] and cloud.blue.tolist() == [65535, 771, 1542]
    write_moved(tmp_path / "out.laz", tmp_path / "back.pts", np.eye(4))
    assert np.array_equal(np.loadtxt(tmp_path / "back.pts", skiprows=1)[0], [1, 2, 3, -2048, 0, 128, 255])
    source.write_text("5\n1 2 3\n4 5 6\n")
    assert "cut short" in read_cloud(source).warnings[0]


def test_ptx_is_read_posed_and_moves_by_its_poses(tmp_path):
    poses, text = [MATRIX, np.linalg.inv(MATRIX)], io.StringIO()
    for pose in poses:
        text.write("41\n1\n")
        for rows in (pose[:3, [3, 0, 1, 2]].T, pose.T, np.c_[np.vstack([LOCAL, np.zeros(3)]), np.full(41, 0.5)]):
            np.savetxt(text, rows, "%.9f")
    (source := tmp_path / "site.ptx").write_text(text.getvalue())
    write_moved(source, tmp_path / "out.ptx", MATRIX)
    write_moved(source, tmp_path / "second.ptx", MATRIX, scan=1)
    for scan, pose in zip(read_scans(tmp_path / "out.ptx"), poses, strict=True):
        assert np.abs(scan.points[scan.usable] - transform(MATRIX @ pose, LOCAL)).max() < 1e-6
    assert np.allclose(read_cloud(tmp_path / "second.ptx").points[:40], LOCAL, atol=1e-6)
    write_moved(source, tmp_path / "out.laz", np.eye(4))
    assert laspy.read(tmp_path / "out.laz").intensity.tolist() == [32768] * 80
    source.write_text(text.getvalue()[:-200])
    with pytest.raises(InputError, match="cut short"):
        read_cloud(source)


def test_a_corrected_e57_keeps_its_scans_and_images(tmp_path):
    pye57 = pytest.importorskip("pye57")
    from scanweld.io.formats.e57 import _NewFile

    source, picture = tmp_path / "in.e57", np.arange(200, dtype="u1")
    file = _NewFile(pye57.libe57, source, "0" * 64, None)
    for number in range(2):
        columns = {f"cartesian{axis}": values for axis, values in zip("XYZ", LOCAL.T, strict=True)}
        columns |= {"timeStamp": START + 40 * number + np.arange(40), "colorRed": np.arange(40) * 900}
        file.add_scan(columns | {"isColorInvalid": np.arange(40) % 2}, ORIGIN + number)
    blob, images = pye57.libe57.BlobNode(file.image_file, 200), pye57.libe57.VectorNode(file.image_file, True)
    images.append(file._node({"name": "north", "jpegImage": blob}))
    file.image_file.root().set("images2D", images)
    blob.write(picture, 0, 200)
    file.image_file.close()
    matrix = np.eye(4)
    matrix[:3, :3] = Rotation.from_rotvec([0, 0, 1e-5]).as_matrix()
    write_moved(source, tmp_path / "posed.e57", matrix)
    turn_in_survey(tmp_path / "posed.e57", tmp_path / "out.e57")
    for old, new in zip(read_scans(tmp_path / "posed.e57"), read_scans(tmp_path / "out.e57"), strict=True):
        assert np.abs(new.points - old.points - 1).max() < 1e-6 and np.array_equal(new.time, old.time)
    with pye57.E57(str(tmp_path / "out.e57")) as copy:
        assert copy.scan_count == 2 and "isColorInvalid" in copy.get_header(1).point_fields
        assert copy.get_header(1).node["colorLimits"]["colorRedMaximum"].value() == 65535
        assert np.array_equal(copy.root["images2D"][0]["jpegImage"].read_buffer(), picture)
    assert np.array_equal(
        read_attributes(tmp_path / "out.e57", InputSettings()).fields["red"][:40], np.arange(40) * 900
    )
