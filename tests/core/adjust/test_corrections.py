"""Corrections, their file, and the solver, on seeded random cases at map coordinates."""

import json

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from scanweld import InputError
from scanweld.adjust.model.corrections import Corrections
from scanweld.geometry.trajectory import Trajectory, attitude_to_rotation
from scanweld.io.results.corrections import read_corrections, write_corrections
from scanweld.io.systems.frame import Frame

ORIGIN, START = np.array([612_000.0, 5_703_000.0, 90.0]), 4e8


def random_corrections(rng):
    time = START + np.r_[np.arange(8.0), 100 + np.arange(5.0)]
    pivot = ORIGIN + np.cumsum(rng.normal(5, 1, (13, 3)), axis=0)
    turn = rng.normal(0, 0.03, 3) + rng.normal(0, 3e-4, (13, 3))
    return Corrections(time, np.repeat([0, 1], [8, 5]), pivot, rng.normal(0, 1, (13, 3)), turn)


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("count", [40, 60_000])
def test_points_move_alike_in_any_order_and_number(seed, count):
    rng = np.random.default_rng(seed)
    corrections, time = random_corrections(rng), START + np.sort(rng.uniform(0, 7, count))
    pivot = corrections.at(corrections.pivot, time)
    points = pivot + rng.normal(0, 15, (count, 3))
    turned = Rotation.from_rotvec(corrections.at(corrections.turn, time)).apply(points - pivot)
    moved, order = corrections.move(points, time), rng.permutation(count)
    assert np.abs(moved - (pivot + corrections.at(corrections.shift, time) + turned)).max() < 2e-5
    assert np.abs(corrections.move(points[order], time[order]) - moved[order]).max() < 1e-8


def test_times_far_from_every_drive_are_left_alone_and_counted():
    corrections = random_corrections(np.random.default_rng(0))
    time = np.array([START - 2, START + 9, START + 50, 0, np.nan])
    points = corrections.pivot[[0, 7, 7, 7, 7]]
    shifts = corrections.move(points, time) - points
    assert shifts == pytest.approx(np.vstack([corrections.shift[[0, 7]], np.zeros((3, 3))]), abs=1e-8)
    assert corrections.count_uncovered(time) == 3


def test_the_corrected_trajectory_carries_the_corrected_points():
    rng = np.random.default_rng(1)
    corrections, time = random_corrections(rng), START + np.linspace(0, 7, 30)
    trajectory = Trajectory(time, corrections.at(corrections.pivot, time) + 0.3, rng.uniform(0, 1, (30, 3)))

    def seen_from(poses):
        return poses.position + attitude_to_rotation(poses.attitude).apply([12.0, -7.0, 3.0])

    expected = corrections.move(seen_from(trajectory), time)
    assert np.abs(seen_from(corrections.move_trajectory(trajectory)) - expected).max() < 1e-5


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
        (lambda stored: stored.update(version=2), "Upgrade"),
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
