"""LAZ is decoded once where there is room, and gives the same points whatever was kept."""

import errno
import pickle
import tempfile
from dataclasses import replace

import numpy as np
import pytest

from scanweld.io.las import decoded, laz
from scanweld.io.las.decoded import DecodedChunks
from scanweld.io.las.reader import LasFile
from scanweld.io.survey.opening import open_survey
from support.files import write_noisy_las

COUNT, CHUNK = 1050, 100
NAMES = ["intensity", "classification", "user_data", "scan_angle", "withheld"]


def in_small_chunks(tmp_path, monkeypatch, point_format, name="in.laz", seed=0):
    monkeypatch.setattr(laz, "USUAL_CHUNK", CHUNK)
    with open_survey(write_noisy_las(tmp_path / "plain.las", "1.4", point_format, COUNT, seed)) as survey:
        survey.clouds[0].rewrite(tmp_path / name, lambda points: points.xyz)
    return LasFile.open(tmp_path / name)


@pytest.fixture
def decodings(monkeypatch):
    """The numbers of points that are decoded. Chunks are kept at once, and not in the background."""
    decode, counts = laz.decode, []
    monkeypatch.setattr(laz, "decode", lambda *given: counts.append(given[3] - given[2]) or decode(*given))

    class AtOnce(decoded.ThreadPoolExecutor):
        def submit(self, *call):
            super().submit(*call).result()

    monkeypatch.setattr(decoded, "ThreadPoolExecutor", AtOnce)
    return counts


def assert_reads_alike(files, store, seed):
    rng = np.random.default_rng(seed)
    for _ in range(40):
        file, (start, stop) = files[rng.integers(len(files))], np.sort(rng.integers(0, COUNT + 1, 2)).tolist()
        names = rng.choice(NAMES, rng.integers(3), replace=False).tolist()
        found, expected = (own.read(start, stop, np.ones(3), names) for own in (replace(file, decoded=store), file))
        assert np.array_equal(found.xyz, expected.xyz)
        assert np.array_equal(found.time, expected.time)
        assert all(np.array_equal(found.columns[name], expected.columns[name]) for name in names)


@pytest.mark.parametrize(("point_format", "room"), [(1, 10**9), (6, 10**9), (8, 10**9), (6, 20_000), (6, 0)])
def test_any_range_of_any_file_reads_as_without_the_store(tmp_path, monkeypatch, point_format, room):
    files = [in_small_chunks(tmp_path, monkeypatch, point_format, f"{seed}.laz", seed) for seed in range(2)]
    monkeypatch.setattr(decoded, "_MOST_BYTES", room)
    with DecodedChunks() as store:
        assert_reads_alike(files, store, point_format)
    assert_reads_alike(files, store, 0)
    assert_reads_alike(files, pickle.loads(pickle.dumps(store)), 0)


@pytest.mark.parametrize("point_format", [1, 6, 8])
def test_a_small_survey_is_decoded_as_it_opens_and_written_the_same(tmp_path, monkeypatch, point_format, decodings):
    path = in_small_chunks(tmp_path, monkeypatch, point_format).layout.path
    for rereads in (False, True):
        with open_survey(path, rereads=rereads) as survey:
            decodings.clear()
            (cloud,) = survey.clouds
            before = cloud.read(0, COUNT, NAMES).xyz
            cloud.rewrite(tmp_path / f"{rereads}.laz", lambda points: points.xyz + 1)
            assert np.array_equal(cloud.read(0, COUNT).xyz, before)
        assert sum(decodings) == (0 if rereads else 3 * COUNT)
    assert (tmp_path / "True.laz").read_bytes() == (tmp_path / "False.laz").read_bytes()


def test_the_room_that_the_outputs_need_is_left_alone(tmp_path, monkeypatch, decodings):
    file = in_small_chunks(tmp_path, monkeypatch, 6)
    with DecodedChunks(spare=2**60) as store:
        for _ in range(2):
            replace(file, decoded=store).read(0, COUNT, np.ones(3))
    assert decodings == [COUNT, COUNT]


@pytest.mark.parametrize("broken", ["open", "write", "readinto"])
def test_a_failing_disk_only_costs_time(tmp_path, monkeypatch, broken):
    file, usual = in_small_chunks(tmp_path, monkeypatch, 6), tempfile.TemporaryFile

    def fail(*_, **__):
        raise OSError(errno.ENOSPC, "No space left on device")

    def failing(**options):
        setattr(opened := usual(**options), broken, fail)
        return opened

    monkeypatch.setattr(tempfile, "TemporaryFile", fail if broken == "open" else failing)
    with DecodedChunks() as store:
        assert_reads_alike([file], store, 0)
