"""The file of corrections keeps every bit, and is refused if damaged."""

import json

import numpy as np
import pytest

from scanweld import InputError
from scanweld.io.results.corrections import read_corrections, write_corrections
from scanweld.io.systems.frame import Frame
from support.corrections import random_corrections


def test_the_file_keeps_every_bit(tmp_path):
    corrections, frame = random_corrections(np.random.default_rng(2)), Frame(None, 0.3048, 1.0)
    write_corrections(tmp_path / "c.json", corrections, frame)
    stored = read_corrections(tmp_path / "c.json")
    assert stored.frame == frame
    for name in ("time", "drive", "pivot", "shift", "turn"):
        assert np.array_equal(getattr(stored.corrections, name), getattr(corrections, name))


def test_version_1_stays_readable(tmp_path):
    knot = '"drive": 0, "pivot": [10, 20, 30], "shift": [0.1, 0, 0], "turn": [0, 0, 0.001]'
    (tmp_path / "c.json").write_text(
        '{"format": "scanweld-corrections", "version": 1, "clock": null,'
        ' "frame": {"crs": null, "horizontal_unit": 1.0, "vertical_unit": 1.0},'
        f' "knots": [{{"time": 5, {knot}}}, {{"time": 6, {knot}}}]}}'
    )
    moved = read_corrections(tmp_path / "c.json").corrections.move(np.array([[20.0, 20, 30]]), np.array([5.5]))
    assert moved[0] == pytest.approx([20.1, 20.01, 30], abs=1e-5)


@pytest.mark.parametrize(
    ("spoil", "cause"),
    [
        (lambda stored: stored.update(version=3), "Upgrade"),
        (lambda stored: stored.update(format="other"), "not a file of corrections"),
        (lambda stored: stored.update(knots=[]), "damaged"),
        (lambda stored: stored.pop("frame"), "'frame' is missing"),
        (lambda stored: stored["knots"].reverse(), "times must rise"),
        (lambda stored: stored["knots"][3].update(shift=[0, None, 0]), "not a number"),
        (lambda stored: stored["knots"][3].update(turn=[0, 0]), "damaged"),
    ],
)
def test_a_spoiled_file_is_refused_with_its_cause(tmp_path, spoil, cause):
    path = tmp_path / "c.json"
    write_corrections(path, random_corrections(np.random.default_rng(3)), Frame())
    stored = json.loads(path.read_text())
    spoil(stored)
    path.write_text(json.dumps(stored))
    with pytest.raises(InputError, match=rf"c\.json.*{cause}"):
        read_corrections(path)


def test_a_file_cut_anywhere_is_refused(tmp_path):
    path, rng = tmp_path / "c.json", np.random.default_rng(4)
    write_corrections(path, random_corrections(rng), Frame())
    whole = path.read_bytes()
    for size in rng.integers(0, len(whole) - 2, 30):
        path.write_bytes(whole[:size])
        with pytest.raises(InputError):
            read_corrections(path)
