import numpy as np
import pytest

from scanweld.geometry.rigid import transform
from scanweld.io.tables.matrix import read_matrix
from support.cloudcompare import distance


@pytest.fixture
def files(pair, tmp_path):
    paths = tmp_path / "source.xyz", tmp_path / "target.xyz"
    for path, points in zip(paths, (pair.source, pair.target), strict=True):
        np.savetxt(path, points, fmt="%.4f")
    return paths


@pytest.mark.parametrize("command", ["align", "network"])
def test_a_batch_writes_the_cloud_and_its_matrix(host, files, pair, tmp_path, command):
    order = files if command == "align" else files[::-1]
    succeeded, output = host.batch(order, command, "--out", tmp_path / "out", "--format", "xyz", "--tolerance", 0.03)

    assert succeeded, output
    assert distance(np.loadtxt(tmp_path / "out" / "source-aligned.xyz"), pair.truth) < 0.005
    matrix = read_matrix(tmp_path / "out" / "source-aligned-matrix.txt")
    assert distance(transform(matrix, pair.source), pair.truth) < 0.005


def test_a_batch_compares(host, files, pair, tmp_path):
    np.savetxt(files[0], pair.truth, fmt="%.4f")
    succeeded, output = host.batch(files, "compare", "--out", tmp_path, "--format", "xyz")
    assert succeeded, output
    assert 0 < np.nanmedian(np.abs(np.loadtxt(tmp_path / "source-difference.xyz")[:, 3])) < 0.01


@pytest.mark.parametrize(
    ("count", "arguments", "message"),
    [
        (1, [], "needs two or more clouds"),
        (2, ["--method", "best"], "invalid choice"),
        (2, ["--format", "nothing"], "cannot write a .nothing file"),
    ],
)
def test_a_failure_fails_the_batch_and_writes_nothing(host, files, tmp_path, count, arguments, message):
    succeeded, output = host.batch(files[:count], "align", "--out", tmp_path / "out", *arguments)
    assert not succeeded
    assert message in output
    assert not (tmp_path / "out").exists()


def test_help_is_no_failure(host):
    assert host.batch([], "align", "--help")[0]
