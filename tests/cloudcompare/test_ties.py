import shutil
from types import SimpleNamespace

import numpy as np
import pytest

import scanweld
from scanweld.geometry.rigid import translation
from scanweld.io.clouds.whole import read_cloud
from scanweld.io.results.ties import read_ties
from support.cloudcompare import distance, global_points, shift_and_scale
from support.cloudcompare_ties import open_windows, simulate_tunnel, slide_by_hand, true_shift

OPEN, SAVE, PAIR = "Open tie windows", "Save as a tie", "Align the selected pair"


@pytest.fixture(scope="module")
def exported(tmp_path_factory):
    folder, tunnel = tmp_path_factory.mktemp("tunnel"), simulate_tunnel()
    survey = tunnel.write(folder)
    rows, names = ["name,source_time,target_time,x,y,z,dx"], ["west", "east"]
    middle, path = np.median(tunnel.trajectory.time), tunnel.trajectory
    for name, seconds in zip(names, (3, 6), strict=True):
        there = np.searchsorted(path.time, path.time[0] + seconds)
        back = np.argmin(
            np.where(path.time > middle, np.linalg.norm(path.position - path.position[there], axis=1), 1e9)
        )
        rows.append(",".join(map(str, (name, path.time[back], path.time[there], *path.position[back], 0))))
    (folder / "doubtful.csv").write_text("\n".join(rows))
    scanweld.export_tie_windows(folder / "doubtful.csv", survey.clouds, folder / "windows")
    frame = read_cloud(survey.clouds[0]).frame
    return SimpleNamespace(tunnel=tunnel, windows=folder / "windows", names=names, frame=frame)


@pytest.fixture
def folder(exported, tmp_path):
    return shutil.copytree(exported.windows, tmp_path / "windows")


def saved(folder, exported):
    return {tie.name: tie for tie in read_ties(folder / "ties.geojson", exported.frame)}


def sigma_along(tie, direction):
    along = np.r_[direction, 0, 0, 0]
    return 1 / np.sqrt(max(along @ tie.information @ along, 1e-12))


def test_windows_open_in_pairs_that_are_drawn_together(host, exported, folder):
    pairs = open_windows(host, folder)
    for (source, target), windows in zip(pairs, scanweld.open_tie_windows(folder), strict=True):
        assert source.getParent().getName() == f"Tie {windows.name}"
        assert np.abs(global_points(source) - read_cloud(windows.source).points).max() < 1e-4
        assert shift_and_scale(source) == shift_and_scale(target)
        assert source.colors()[0].tolist() != target.colors()[0].tolist()
        assert source.getScalarFieldIndexByName("Intensity") >= 0
    assert [source.getParent().isEnabled() for source, _ in pairs] == [True, False]


def test_scanweld_alone_leaves_the_axis_open_and_a_hand_fixes_it(host, exported, folder):
    tunnel, pairs = exported.tunnel, open_windows(host, folder)
    shifts = [true_shift(tunnel, *pair) for pair in pairs]
    host.run(PAIR, *pairs[0][::-1])  # the source moves, whichever is selected first
    slide_by_hand(host, tunnel, *pairs[1])
    host.run(PAIR, pairs[1][0].getParent())

    host.run(SAVE, *(source.getParent() for source, _ in pairs), sigma=0.02)

    alone, by_hand = (saved(folder, exported)[name] for name in exported.names)
    across = np.eye(3) - np.outer(tunnel.axis, tunnel.axis)
    assert np.linalg.norm(across @ (alone.motion[:3] - shifts[0])) < 0.02
    assert sigma_along(alone, tunnel.axis) > 0.5
    assert np.linalg.norm(by_hand.motion[:3] - shifts[1]) < 0.02 < 0.1 < abs(shifts[1] @ tunnel.axis)
    assert sigma_along(by_hand, tunnel.axis) == pytest.approx(0.02, rel=0.05)


def test_moving_the_target_gives_the_opposite_tie(host, exported, folder):
    (_, target), (unmoved, _) = open_windows(host, folder)
    host.move_by_hand(target, translation(0.3 * exported.tunnel.axis))

    host.run(SAVE, target, unmoved, along_only=True)

    (tie,) = saved(folder, exported).values()
    assert distance(tie.motion[None, :3], -0.3 * exported.tunnel.axis) < 1e-4
    assert sigma_along(tie, np.array([0, 0, 1.0])) > 1
    assert f"{exported.names[1]} was not saved" in host.console.warnings[-1]


def test_without_qt_a_loaded_window_leads_to_its_folder(host, exported, folder):
    host.without_qt()
    assert "scanweld_cloudcompare.open_ties(folder)" in host.refusal(OPEN)
    dropped = host.load("window", np.ones((1, 3)), file=next(folder.glob("*.las")))
    source, *_ = host.run(OPEN, dropped)
    host.move_by_hand(source, translation(np.array([0.1, 0.2, 0.3])))
    host.run(SAVE, source)
    assert saved(folder, exported)[exported.names[0]].motion[:3] == pytest.approx([0.1, 0.2, 0.3], abs=1e-4)


def test_what_is_no_measurement_is_not_saved(host, folder, tmp_path):
    (source, target), _ = open_windows(host, folder)
    assert "has been moved" in host.refusal(SAVE, source)
    host.move_by_hand(source.getParent(), translation(np.ones(3)))
    assert "has been moved" in host.refusal(SAVE, source)
    host.move_by_hand(source, np.diag([1.1, 1.1, 1.1, 1]))
    assert "scales, shears or mirrors" in host.refusal(SAVE, source)
    open_windows(host, folder)
    assert "Select the one to save" in host.refusal(SAVE, target)
    assert "windows.json does not exist" in host.refusal(OPEN, folder=tmp_path)
    assert not (folder / "ties.geojson").exists()
