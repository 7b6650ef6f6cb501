"""LAS and LAZ keep every byte but X, Y and Z, and damaged files are refused."""

import io
import pickle
import struct

import laspy
import lazrs
import numpy as np
import pytest

from scanweld import Cancelled, FitError, InputError
from scanweld.errors import OutputError
from scanweld.geometry.rigid import motion_to_matrix, transform, translation
from scanweld.io.clouds.whole import read_cloud, stream_points, write_moved, write_subset, write_with_field
from scanweld.io.las import layers, rewrite
from scanweld.io.survey.opening import open_survey
from scanweld.progress import Tracker
from support.files import ORIGIN, START, drive, patch, write_las, write_noisy_las

MATRIX = motion_to_matrix(np.array([1.2, -0.7, 0.3, 0.01, -0.02, 0.05]), ORIGIN)
FORMATS = [("1.0", 0), ("1.0", 1), ("1.1", 1), ("1.2", 2), ("1.2", 3), ("1.3", 4), ("1.3", 5)]
FORMATS += [("1.4", number) for number in (1, 6, 7, 8, 9, 10)]


def attributes(cloud):
    """All bytes but the coordinates and a waveform's direction, which turns with them."""
    records = cloud.points.array
    rows, (_, at) = records.view("u1").reshape(len(records), -1), records.dtype.fields.get("x_t", (None, 0))
    return np.delete(rows, np.r_[:12, at : at + 12], axis=1)


def records(cloud):
    return [(item.user_id, item.record_id, item.record_data_bytes()) for item in (*cloud.vlrs, *(cloud.evlrs or ()))]


@pytest.mark.parametrize(("version", "point_format"), FORMATS)
@pytest.mark.parametrize("suffixes", [(".las", ".las"), (".laz", ".laz"), (".las", ".LAZ"), (".laz", ".las")])
def test_only_coordinates_change(tmp_path, version, point_format, suffixes):
    source = write_noisy_las(tmp_path / f"in{suffixes[0]}", version, point_format)
    assert write_moved(source, tmp_path / f"out{suffixes[1]}", MATRIX) == []
    before, after = laspy.read(source), laspy.read(tmp_path / f"out{suffixes[1]}")
    assert np.abs(after.xyz - transform(MATRIX, before.xyz)).max() <= 0.000501
    assert np.array_equal(attributes(after), attributes(before))
    assert records(after) == records(before)
    assert (after.header.version, after.header.are_points_compressed) == (version, suffixes[1].lower() == ".laz")
    assert np.array_equal([after.header.mins, after.header.maxs], [after.xyz.min(axis=0), after.xyz.max(axis=0)])


@pytest.mark.parametrize(("version", "point_format"), FORMATS)
def test_no_motion_gives_the_same_file(tmp_path, version, point_format):
    source = write_noisy_las(tmp_path / "in.las", version, point_format)
    write_moved(source, tmp_path / "out.las", np.eye(4))
    assert (tmp_path / "out.las").read_bytes() == source.read_bytes()


def test_waveforms_are_never_garbled_in_silence(tmp_path):
    cloud = laspy.read(write_noisy_las(tmp_path / "in.las", "1.4", 9))
    cloud.scanner_channel = np.arange(300) % 3
    cloud.write(tmp_path / "in.las")
    try:
        write_moved(tmp_path / "in.las", tmp_path / "out.laz", MATRIX)
    except OutputError as error:
        assert "Write LAS" in str(error)
    else:  # a lazrs without the fault
        assert np.array_equal(attributes(laspy.read(tmp_path / "out.laz")), attributes(cloud))


@pytest.mark.parametrize("point_format", [6, 8])
def test_copied_layers_equal_recompressed_ones(tmp_path, monkeypatch, point_format):
    source = write_noisy_las(tmp_path / "in.laz", "1.4", point_format, count=60_000)
    with monkeypatch.context() as patched:
        patched.setattr(layers, "splice", lambda *arguments: None)
        write_moved(source, tmp_path / "whole.laz", MATRIX)
    outcomes, splice = [], layers.splice
    monkeypatch.setattr(layers, "splice", lambda *arguments: outcomes.append(splice(*arguments)) or outcomes[-1])
    write_moved(source, tmp_path / "spliced.laz", MATRIX)
    assert outcomes and all(outcomes)
    assert (tmp_path / "spliced.laz").read_bytes() == (tmp_path / "whole.laz").read_bytes()


def test_waveforms_inside_the_file_are_still_found(tmp_path):
    source = write_noisy_las(tmp_path / "in.las", "1.3", 4)
    waveforms, size = struct.pack("<2x16sHQ32x", b"LASF_Spec", 65535, 9) + b"waveforms", source.stat().st_size
    source.write_bytes(source.read_bytes() + waveforms)
    patch(source, 227, "Q", size)
    write_moved(source, tmp_path / "out.laz", MATRIX)
    data = (tmp_path / "out.laz").read_bytes()
    assert data[struct.unpack_from("<Q", data, 227)[0] :] == waveforms


@pytest.mark.parametrize("suffix", [".las", ".laz"])
def test_blocks_cover_a_long_file_from_any_process(tmp_path, monkeypatch, suffix):
    monkeypatch.setattr(rewrite, "BLOCK_POINTS", 50_000)
    route = drive(count=230_001)
    with open_survey(write_las(tmp_path / f"in{suffix}", route.points, route.point_time)) as survey:
        cloud = pickle.loads(pickle.dumps(survey.clouds[0]))
        parts = [cloud.read(*block) for block in cloud.blocks(100_000)]
        assert len(parts) == 3
        assert np.abs(np.vstack([part.xyz for part in parts]) - route.points).max() <= 0.000501
        assert np.array_equal(cloud.read(49_990, 100_020).time, route.point_time[49_990:100_020])
        cloud.rewrite(tmp_path / f"out{suffix}", lambda points: points.xyz + 0.01 * (points.time - START)[:, None])
    expected = route.points + 0.01 * (route.point_time - START)[:, None]
    assert np.abs(laspy.read(tmp_path / f"out{suffix}").xyz - expected).max() <= 0.00101
    assert sum(map(len, stream_points(tmp_path / f"out{suffix}")[1])) == 230_001


def write_copc(path, source):
    """Chunks of uneven size, and COPC's two records."""
    cloud = laspy.read(source)
    codec = lazrs.LazVlr.new_for_compression(6, cloud.point_format.num_extra_bytes, True)
    described = [(b"copc", 1, bytes(160)), (b"laszip encoded", 22204, codec.record_data())]
    plain = source.read_bytes()
    front = plain[:375] + b"".join(
        struct.pack("<2x16sHH32x", user, id, len(data)) + data for user, id, data in described
    )
    front += plain[375 : cloud.header.offset_to_point_data]
    stream = io.BytesIO()
    stream.write(front)
    compressor = lazrs.LasZipCompressor(stream, codec)
    compressor.compress_chunks([part.tobytes() for part in np.split(cloud.points.array, [7, 120])])
    compressor.done()
    points_end = len(stream.getvalue())
    hierarchy = struct.pack("<2x16sHQ32x", b"copc", 1000, 32) + bytes(32)
    path.write_bytes(stream.getvalue() + hierarchy + plain[cloud.header.start_of_first_evlr :])
    patch(path, 96, "IIB", len(front), len(cloud.vlrs) + 2, 0x86)
    patch(path, 235, "QI", points_end, 2)
    return path


def test_copc_becomes_plain_laz_and_says_so(tmp_path):
    plain = write_noisy_las(tmp_path / "plain.las", "1.4", 6)
    with open_survey(write_copc(tmp_path / "site.copc.laz", plain)) as survey:
        assert survey.clouds[0].name == "site.laz"
        (warning,) = survey.clouds[0].rewrite(tmp_path / "site.laz", lambda points: points.xyz + 1)
    before, after = laspy.read(plain), laspy.read(tmp_path / "site.laz")
    assert "COPC" in warning
    assert records(after) == records(before)
    assert np.array_equal(attributes(after), attributes(before))
    assert np.allclose(after.xyz, before.xyz + 1, rtol=0, atol=1e-6)


def test_overflow_moves_the_offset(tmp_path):
    local = drive().points - ORIGIN
    source = write_las(tmp_path / "local.laz", local, crs=None)
    (warning,) = write_moved(source, tmp_path / "out.laz", translation(ORIGIN))
    after = laspy.read(tmp_path / "out.laz")
    assert "offset" in warning
    assert np.abs(after.xyz - ORIGIN - laspy.read(source).xyz).max() < 1e-6
    assert (after.header.scales == 0.001).all()


def test_a_turn_that_outgrows_32_bits_coarsens_the_scale(tmp_path):
    corners = np.array([[-2000.0, -2000, 0], [2000, 2000, 1]])
    source = write_las(tmp_path / "fine.las", corners, crs=None, scale=1e-6, offset=np.zeros(3))
    turn = motion_to_matrix(np.array([0, 0, 0, 0, 0, np.pi / 4]), np.zeros(3))
    assert any("coarsened" in warning for warning in write_moved(source, tmp_path / "out.las", turn))
    assert np.abs(laspy.read(tmp_path / "out.las").xyz - transform(turn, corners)).max() < 1e-5


@pytest.mark.parametrize(("scale", "shift", "warns"), [(0.01, 0.02, True), (0.01, 0.5, False), (0.001, 0.002, False)])
def test_a_scale_too_coarse_for_the_correction_warns(tmp_path, scale, shift, warns):
    source = write_las(tmp_path / "in.las", drive().points, scale=scale)
    assert bool(write_moved(source, tmp_path / "out.las", translation(np.full(3, shift)))) == warns


def test_a_correction_that_is_not_a_number_is_refused(tmp_path):
    source = write_las(tmp_path / "in.las", drive().points)
    with pytest.raises(FitError, match="not a number"):
        write_moved(source, tmp_path / "out.las", translation(np.array([0, np.nan, 0])))


def test_writing_can_be_cancelled(tmp_path):
    source = write_las(tmp_path / "in.laz", drive().points)
    with pytest.raises(Cancelled):
        write_moved(source, tmp_path / "out.laz", MATRIX, tracker=Tracker(lambda stage, done: True))


@pytest.mark.parametrize("suffix", [".las", ".laz"])
@pytest.mark.parametrize("point_format", [1, 6])
@pytest.mark.parametrize(
    "damage", ["empty", "header", "half", "more", "far more", "fewer", "records", "scale", "wrong"]
)
def test_damaged_files_are_refused_by_name(tmp_path, suffix, point_format, damage):
    route = drive()
    path = write_las(tmp_path / f"bad{suffix}", route.points, route.point_time, point_format=point_format)
    data = path.read_bytes()
    counts = {"more": 4100, "far more": 2**40, "fewer": 0 if suffix == ".laz" and point_format == 1 else 3000}
    if damage in counts:
        patch(path, 247, "Q", counts[damage])
        patch(path, 107, "I", 0)
    elif damage in ("records", "scale"):
        patch(path, *{"records": (100, "I", 2**31), "scale": (131, "d", 0.0)}[damage])
    else:
        path.write_bytes(
            {"empty": b"", "header": data[:150], "half": data[: len(data) // 2], "wrong": b"1 2 3\n"}[damage]
        )
    with pytest.raises(InputError, match=f"bad{suffix}.*again"):
        read_cloud(path)


@pytest.mark.parametrize("suffix", [".las", ".laz"])
def test_any_flipped_header_byte_is_read_or_refused(tmp_path, suffix):
    rng = np.random.default_rng(1)
    route = drive(count=200)
    original = write_las(tmp_path / f"in{suffix}", route.points, route.point_time, crs=None).read_bytes()
    refused = 0
    for position in [*range(94, 180), *range(227, 255), *range(375, 480), *range(len(original) - 16, len(original))]:
        data = bytearray(original)
        data[position] ^= int(rng.integers(1, 256))
        (tmp_path / f"in{suffix}").write_bytes(data)
        try:
            assert len(read_cloud(tmp_path / f"in{suffix}").points) == 200
        except InputError:
            refused += 1
    assert refused > 20


@pytest.mark.parametrize(("version", "point_format", "suffix"), [("1.2", 3, ".las"), ("1.4", 8, ".laz")])
def test_subsets_and_added_fields_keep_the_attributes(tmp_path, version, point_format, suffix):
    source = write_noisy_las(tmp_path / f"in{suffix}", version, point_format)
    before, mask, values = laspy.read(source), np.arange(300) % 3 == 0, np.linspace(0, 1, 300, dtype="f4")
    write_subset(source, tmp_path / f"subset{suffix}", mask)
    assert laspy.read(tmp_path / f"subset{suffix}").points.array.tobytes() == before.points.array[mask].tobytes()
    write_with_field(source, tmp_path / f"once{suffix}", "distance", values + 1)
    write_with_field(tmp_path / f"once{suffix}", tmp_path / f"twice{suffix}", "distance", values)
    after = laspy.read(tmp_path / f"twice{suffix}")
    assert np.array_equal(after["distance"], values)
    assert np.array_equal(attributes(after)[:, :-4], attributes(before))
