"""PLY, PCD, text and E57."""

import struct

import laspy
import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from scanweld import InputError, InputSettings
from scanweld.geometry.rigid import motion_to_matrix, transform, translation
from scanweld.io.clouds.whole import (
    read_attributes,
    read_cloud,
    read_scans,
    write_moved,
    write_subset,
    write_with_field,
)
from scanweld.io.formats.pcd import decompress_lzf
from scanweld.io.survey.opening import open_survey
from support.files import ORIGIN, drive, write_las

MATRIX = motion_to_matrix(np.array([1.2, -0.7, 0.3, 0.01, -0.02, 0.5]), np.zeros(3))
LOCAL = np.random.default_rng(0).uniform(-30, 30, (40, 3)).astype("f4")
GREY = np.arange(40, dtype="u1")


def write_ply(path, encoding, faces=True):
    order = ">" if "big" in encoding else "<"
    names = ["x", "y", "z", "nx", "ny", "nz"]
    records = np.zeros(40, [(name, order + "f4") for name in names] + [("red", "u1")])
    records["x"], records["y"], records["z"] = LOCAL.T
    records["nx"], records["red"] = 1, GREY
    lines = ["ply", f"format {encoding} 1.0", "comment kept", "element vertex 40"]
    lines += [f"property float32 {name}" for name in names] + ["property uchar red"]
    lines += ["element face 1", "property list uchar int vertex_indices"] * faces
    if encoding == "ascii":
        body, face = "".join(" ".join(map(str, row)) + "\n" for row in records.tolist()).encode(), b"3 0 1 2\n"
    else:
        body, face = records.tobytes(), struct.pack(order + "B3i", 3, 0, 1, 2)
    path.write_bytes("\r\n".join([*lines, "end_header", ""]).encode() + body + face * faces)
    return path, face


def compress_lzf(data):
    """Greedy and slow, but with literal runs and short, long and overlapping copies."""
    out, at = bytearray(), 0
    while at < len(data):
        start = data.rfind(data[at : at + 3], max(0, at - 8192), at + 2) if at + 3 <= len(data) else -1
        if start < 0:
            out += bytes([len(data[at : at + 2]) - 1]) + data[at : at + 2]
            at += 2
            continue
        length = 3
        while length < 264 and data[at + length : at + length + 1] == data[start + length : start + length + 1] != b"":
            length += 1
        high, low = divmod(at - start - 1, 256)
        out += bytes([(length - 2) << 5 | high, low] if length < 9 else [7 << 5 | high, length - 9, low])
        at += length
    return bytes(out)


def write_pcd(path, storage, points=LOCAL):
    records = np.zeros(40, [("x", "f4"), ("y", "f4"), ("z", "f4"), ("_", "u1", 4), ("rgb", "u4"), ("pair", "i2", 2)])
    records["x"], records["y"], records["z"] = points.T
    records["rgb"], records["pair"] = GREY.astype("u4") << 16, np.c_[GREY, GREY]
    header = (
        "# .PCD v0.7\nVERSION .7\nFIELDS x y z _ rgb pair\nSIZE 4 4 4 1 4 2\nTYPE F F F U U I\nCOUNT 1 1 1 4 1 2\n"
        f"WIDTH 8\nHEIGHT 5\nVIEWPOINT 0 0 0 1 0 0 0\nPOINTS 40\nDATA {storage}\n"
    )
    by_field = b"".join(records[name].tobytes() for name in records.dtype.names)
    packed = compress_lzf(by_field)
    bodies = {
        "ascii": "".join(
            f"{x} {y} {z} 0 0 0 0 {rgb} {a} {b}\n" for x, y, z, _, rgb, (a, b) in records.tolist()
        ).encode(),
        "binary": records.tobytes(),
        "binary_compressed": struct.pack("<II", len(packed), len(by_field)) + packed,
    }
    path.write_bytes(header.encode() + bodies[storage])
    return path


@pytest.mark.parametrize("encoding", ["ascii", "binary_little_endian", "binary_big_endian"])
def test_ply_moves_with_its_normals_colours_and_faces(tmp_path, encoding):
    source, face = write_ply(tmp_path / "in.ply", encoding)
    assert np.array_equal(read_cloud(source).points, LOCAL)
    write_moved(source, tmp_path / "out.ply", MATRIX)
    moved, data = read_attributes(tmp_path / "out.ply"), (tmp_path / "out.ply").read_bytes()
    assert np.abs(moved.points - transform(MATRIX, LOCAL)).max() < 1e-5
    assert np.allclose([moved.fields[name][0] for name in ("nx", "ny", "nz")], MATRIX[:3, 0])
    assert np.array_equal(moved.fields["red"], GREY)
    assert data.endswith(face) and b"comment kept" in data
    write_subset(source, tmp_path / "part.ply", GREY < 2)
    assert b"element face" not in (tmp_path / "part.ply").read_bytes()


@pytest.mark.parametrize("storage", ["ascii", "binary", "binary_compressed"])
def test_pcd_keeps_its_grid_its_fields_and_its_missing_points(tmp_path, storage):
    points = LOCAL.copy()
    points[3], points[[5, 6]] = np.nan, 0
    source = write_pcd(tmp_path / "in.pcd", storage, points)
    assert np.flatnonzero(~read_cloud(source).usable).tolist() == [3, 5, 6]
    write_moved(source, tmp_path / "out.pcd", MATRIX)
    moved, usable = read_attributes(tmp_path / "out.pcd"), read_cloud(tmp_path / "out.pcd").usable
    assert np.flatnonzero(~usable).tolist() == [3, 5, 6]
    assert np.abs(moved.points - transform(MATRIX, points))[usable].max() < 1e-5
    assert np.array_equal(moved.fields["pair"][:, 1], GREY)
    assert (moved.form.width, moved.form.height) == (8, 5)
    assert np.allclose(moved.form.viewpoint[:3], MATRIX[:3, 3])


@pytest.mark.parametrize("seed", range(10))
def test_lzf_round_trips(seed):
    rng = np.random.default_rng(seed)
    data = b"".join(rng.bytes(rng.integers(1, 9)) * rng.integers(1, 90) for _ in range(20))
    assert decompress_lzf(compress_lzf(data), len(data)) == data


@pytest.mark.parametrize("suffix", [".ply", ".pcd", ".xyz", ".csv", ".pts", ".laz", ".e57"])
def test_single_precision_keeps_its_millimetres_at_map_coordinates(tmp_path, suffix):
    if suffix == ".e57":
        pytest.importorskip("pye57")
    source = write_pcd(tmp_path / "in.pcd", "binary")
    write_moved(source, tmp_path / f"out{suffix}", translation(ORIGIN))
    moved = read_attributes(tmp_path / f"out{suffix}")
    assert np.abs(moved.points - ORIGIN - LOCAL).max() < 0.0001
    assert suffix in (".pcd", ".pts") or np.array_equal(moved.fields["red"], GREY * (257.0 if suffix == ".laz" else 1))


@pytest.mark.parametrize(
    "kind", ["ascii.ply", "binary_little_endian.ply", "ascii.pcd", "binary.pcd", "binary_compressed.pcd"]
)
def test_cut_or_overstated_files_are_refused(tmp_path, kind):
    path, storage = tmp_path / kind, kind[:-4]
    data = (write_ply(path, storage, faces=False)[0] if kind.endswith("ply") else write_pcd(path, storage)).read_bytes()
    for damaged in (data[:60], data[:-90], data.replace(b" 40", b" 41", 1), data.replace(b" 40", b" 40000000000", 1)):
        path.write_bytes(damaged)
        with pytest.raises(InputError, match=kind):
            read_cloud(path)


@pytest.mark.parametrize(
    ("text", "columns"),
    [
        ("1.5 2.25 3\n4 5 6.125\n", None),
        ("2\n1.5 2.25 3 -200 1 2 3\n4 5 6.125 -300 1 2 3\n", None),
        ("//X,Y,Z,Intensity\n1.5,2.25,3,7\n4,5,6.125,8\n", None),
        ("Nr;Hochwert;Rechtswert;Höhe\n1;2,25;1,5;3\n2;5;4;6,125\n", None),
        ("a 1.5 2.25 3\nb 4 5 6.125\n", None),
        ("9 3 2.25 1.5\n9 6.125 5 4\n", "-,z,y,x"),
    ],
)
def test_text_clouds_keep_their_layout(tmp_path, text, columns):
    source, inputs = tmp_path / "in.txt", InputSettings(cloud_columns=columns)
    source.write_text(text, encoding="utf-8")
    assert read_cloud(source, inputs).points.tolist() == [[1.5, 2.25, 3], [4, 5, 6.125]]
    write_moved(source, tmp_path / "out.txt", np.eye(4), inputs)
    assert (tmp_path / "out.txt").read_text("utf-8") == text


def test_pts_with_several_scans(tmp_path):
    (tmp_path / "in.pts").write_text("2\n1 2 3 -9\n4 5 6 -9\n1\n7 8 9 -9\n")
    assert read_cloud(tmp_path / "in.pts").points.ravel().tolist() == list(range(1, 10))


def test_a_field_is_added_after_the_cells_of_a_text_cloud(tmp_path):
    (tmp_path / "in.csv").write_text("x,y,z,note\n1,2,3\n4,5,6,kerb\n")
    write_with_field(tmp_path / "in.csv", tmp_path / "out.csv", "ground", np.array([True, False]))
    assert (tmp_path / "out.csv").read_text() == "x,y,z,note,ground\n1,2,3,,1\n4,5,6,kerb,0\n"


@pytest.mark.parametrize("suffix", [".ply", ".pcd", ".csv"])
def test_other_formats_with_times_can_be_adjusted(tmp_path, suffix):
    route = drive(count=300)
    write_moved(write_las(tmp_path / "in.las", route.points, route.point_time), tmp_path / f"in{suffix}", np.eye(4))
    with open_survey(tmp_path / f"in{suffix}") as survey:
        (cloud,) = survey.clouds
        assert np.array_equal(cloud.read(0, 300).time, route.point_time)
        cloud.rewrite(tmp_path / f"out{suffix}", lambda points: points.xyz + 0.5)
    assert not cloud.file.layout.path.exists()
    write_moved(tmp_path / f"out{suffix}", tmp_path / "out.las", np.eye(4))
    after = laspy.read(tmp_path / "out.las")
    assert np.abs(after.xyz - 0.5 - route.points).max() < 0.001
    assert np.array_equal(after.intensity, np.arange(300)) and np.array_equal(after.gps_time, route.point_time)


@pytest.fixture
def stations(tmp_path):
    """An E57 file of two posed scans, and where their points lie."""
    pye57, expected = pytest.importorskip("pye57"), []
    with pye57.E57(str(tmp_path / "site.e57"), "w") as file:
        for turn in (0.4, -2.0):
            rotation = Rotation.from_rotvec([0.01, 0.02, turn])
            data = {f"cartesian{axis}": column.astype(float) for axis, column in zip("XYZ", LOCAL.T, strict=True)}
            data |= {"intensity": GREY.astype("f4"), "cartesianInvalidState": (GREY == 7).astype("i1")}
            file.write_scan_raw(data, rotation=np.roll(rotation.as_quat(), 1), translation=ORIGIN + turn)
            expected.append(np.where((GREY == 7)[:, None], np.nan, rotation.apply(LOCAL.astype(float)) + ORIGIN + turn))
    return tmp_path / "site.e57", expected


def test_e57_scans_come_posed_together_or_apart(tmp_path, stations):
    path, expected = stations
    assert np.allclose(read_cloud(path).points, np.vstack(expected), rtol=0, atol=1e-6, equal_nan=True)
    second = list(read_scans(path))[1]
    assert (second.name, second.scanner.tolist()) == ("site-2.e57", (ORIGIN - 2).tolist())
    for name in ("one.e57", "again.e57"):
        write_moved(path, tmp_path / name, translation(np.ones(3)), scan=second.scan)
    moved = read_attributes(tmp_path / "one.e57")
    assert np.allclose(moved.points, expected[1] + 1, rtol=0, atol=1e-6, equal_nan=True)
    assert np.array_equal(moved.fields["intensity"], GREY)
    assert (tmp_path / "one.e57").read_bytes() == (tmp_path / "again.e57").read_bytes()


def test_a_whole_e57_file_moves_by_its_poses_alone(tmp_path, stations):
    path, expected = stations
    write_moved(path, tmp_path / "out.e57", MATRIX)
    with pytest.importorskip("pye57").E57(str(tmp_path / "out.e57")) as file:
        scan = file.read_scan(1)
    moved = np.c_[scan["cartesianX"], scan["cartesianY"], scan["cartesianZ"]]
    assert np.abs(moved - transform(MATRIX, expected[1][GREY != 7])).max() < 1e-6
    assert path.read_bytes()[1024:] in (tmp_path / "out.e57").read_bytes()


def test_a_damaged_e57_file_is_refused(stations):
    path, data = stations[0], stations[0].read_bytes()
    for damaged in (data[:-1024], data[:2000] + bytes(50) + data[2050:]):
        path.write_bytes(damaged)
        with pytest.raises(InputError, match=r"site\.e57 is damaged"):
            read_cloud(path)
