import time
from pathlib import Path

import numpy as np
import pytest

import scanweld
from scanweld.geometry.rigid import motion_to_matrix, transform, translation
from scanweld.io.clouds.whole import read_cloud, write_points
from scanweld.io.systems.crs import frame_of, given_crs
from scanweld.io.systems.frame import Frame
from scanweld.io.tables.matrix import read_matrix
from scanweld.settings.align import METHODS
from scanweld.simulate.rigid import simulate_pair, simulate_stations
from support.cloudcompare import SHIFT, distance, field, global_points, shift_and_scale, shown_field
from support.rigid_scenes import room

PAIR, SCANS = "Align the selected pair", "Align all selected scans"
OTHER_SHIFT = (-412_500.0, -5_653_000.0, -50.0)


def test_the_copy_is_aligned_and_keeps_all_that_the_original_has(host, pair):
    random = np.random.default_rng(0)
    colours, intensity = random.integers(0, 256, (len(pair.source), 3)), random.integers(0, 4096, len(pair.source))
    times = 401_450_400.0 + np.linspace(0, 4, len(pair.source))
    source = host.load("source", pair.source, fields={"Intensity": intensity}, colours=colours)
    host.add_times(source, times)
    target, before = host.load("target", pair.target), np.array(source.points())

    (copy,) = host.run(PAIR, source, target)

    assert copy.getName() == "source.aligned"
    assert distance(global_points(copy), pair.truth) < 0.005 < 0.4 < distance(pair.source, pair.truth)
    assert np.array_equal(copy.colors()[:, :3], colours)
    assert np.array_equal(field(copy, "Intensity"), intensity)
    assert np.abs(field(copy, "Gps Time") - times).max() < 1e-4
    assert shift_and_scale(copy) == (SHIFT, 1.0)
    assert np.array_equal(source.points(), before)
    assert (source.isEnabled(), copy.isEnabled(), target.isEnabled()) == (False, True, True)
    assert distance(transform(host.console.matrix(), pair.source), pair.truth) < 0.005
    assert "Residuals, before -> after" in host.console.text
    assert not host.console.warnings
    assert [cloud.getName() for cloud in host.window.getSelectedEntities()] == [copy.getName()]


def test_georeferenced_clouds_with_different_shifts_and_scales_end_drawn_together(host, pair):
    source = host.load("source", pair.source, shift=OTHER_SHIFT, scale=0.5)
    target = host.load("target", pair.target, scale=2.0)

    (copy,) = host.run(PAIR, source, target)

    assert distance(global_points(copy), pair.truth) < 0.005
    assert distance(transform(host.console.matrix(), pair.source), pair.truth) < 0.005
    assert shift_and_scale(copy) == shift_and_scale(target)


@pytest.mark.parametrize("by_eye", [False, True], ids=["drawn on it", "moved by eye"])
def test_a_cloud_with_another_shift_starts_where_it_is_drawn(host, pair, by_eye):
    away = np.array([630.0, 0, 0])
    shift = SHIFT - away + [0, 200 * by_eye, 0]
    source, target = host.load("source", pair.source + away, shift=tuple(shift)), host.load("target", pair.target)
    if by_eye:
        host.move_by_hand(source, translation(np.array([0, -200.0, 0])))

    (copy,) = host.run(PAIR, source, target)

    assert distance(global_points(copy), pair.truth) < 0.005 and shift_and_scale(copy) == (SHIFT, 1.0)
    assert distance(transform(host.console.matrix(), pair.source + away), pair.truth) < 0.005
    assert "start as they are drawn" in host.console.text


def test_the_result_window_shows_switches_and_leaves_the_clouds_as_they_were(host, pair, monkeypatch, tmp_path):
    source = host.load("source", pair.source, fields={"Intensity": pair.source[:, 2]})
    source.setCurrentDisplayedScalarField(0)
    source.showSF(True)
    target = host.load("target", pair.target)
    (copy,) = host.run(PAIR, source, target, look=True)

    assert host.result("verdict").text() == "Within tolerance"
    median = host.result("residuals").topLevelItem(0)
    assert float(median.text(2)) < 10 < float(median.text(1))
    assert [set(field(cloud, shown_field(cloud))) for cloud in (target, source, copy)] == [{1}, {2}, {2}]
    host.result("before").click()
    assert (source.isEnabled(), copy.isEnabled(), target.isEnabled()) == (True, False, True)
    opened = []
    monkeypatch.setattr("scanweld_cloudcompare.qt.QtGui.QDesktopServices.openUrl", opened.append)
    host.result("Open the report").click()
    assert "Within tolerance" in Path(opened[0].toLocalFile()).read_text(encoding="utf-8")
    host.result("").close()
    assert [shown_field(cloud) for cloud in (source, copy, target)] == ["Intensity", "Intensity", None]
    assert [cloud.getNumberOfScalarFields() for cloud in (source, copy, target)] == [1, 1, 0]

    (again,) = host.run(PAIR, source, target)
    assert again.getName() == "source.aligned-2" and not copy.isEnabled()
    host.run("Show the last result", look=True)
    assert shown_field(again) == "Pass or scan"


@pytest.mark.parametrize("method", METHODS)
def test_every_method_is_offered_and_reaches_the_core(host, loaded, method, monkeypatch):
    def refuse(source, target, *, settings, progress):
        raise scanweld.FitError(f"{settings.method} on {len(source)} and {len(target)} points")

    monkeypatch.setattr(scanweld, "align_clouds", refuse)
    message = host.refusal(PAIR, loaded.source, loaded.target, method=method)
    assert message.endswith(f"{method} on {loaded.source.size()} and {loaded.target.size()} points")
    assert loaded.source.isEnabled()


def test_search_anywhere_places_a_scan_in_its_own_coordinates(host):
    source, target = simulate_pair(seed=1, length=40, points=30_000, shift=0, turn=130, tilt=3)
    own = source.points - source.points.mean(axis=0)
    clouds = host.load("source", own, shift=(0.0, 0.0, 0.0)), host.load("target", target.points)
    assert '"Search anywhere"' in host.refusal(PAIR, *clouds)
    (copy,) = host.run(PAIR, *clouds, anywhere=True)
    assert distance(global_points(copy), transform(source.matrix, source.points)) < 0.005


def test_the_candidates_of_a_symmetric_room_go_to_the_console(host):
    clouds = [host.load(name, room(seed, 6000), shift=(0.0, 0.0, 0.0)) for seed, name in enumerate("ab")]
    assert "symmetric" in host.refusal(PAIR, *clouds, anywhere=True)
    assert "Candidate 2" in host.console.text


def test_a_published_method(host, loaded, pair):
    (copy,) = host.run(PAIR, loaded.source, loaded.target, method="icp", icp_metric="plane")
    assert "Aligned with icp" in host.console.text
    assert distance(global_points(copy), pair.truth[::2]) < 0.03


def test_swapping_moves_the_other_cloud(host, pair):
    source, target = host.load("source", pair.source), host.load("target", pair.target)
    (copy,) = host.run(PAIR, target, source, press=["swap"])
    assert host.dialog["first"] == "source"
    assert distance(global_points(copy), pair.truth) < 0.005


def test_without_qt_the_first_cloud_moves_on_defaults(host, loaded, pair):
    host.without_qt()
    (copy,) = host.run(PAIR, loaded.source.getParent(), loaded.target.getParent())
    assert distance(global_points(copy), pair.truth[::2]) < 0.005
    assert "running on defaults" in host.console.text


def test_a_weak_direction_is_a_warning(host):
    source, target = simulate_pair("tunnel", length=40, points=30_000)
    host.run(PAIR, host.load("source", source.points), host.load("target", target.points), look=True)
    assert host.result("verdict").text() == "Check before use" and "shift along" in host.result("weak").text()
    assert any("the shift along" in warning for warning in host.console.warnings)


def test_feet_come_from_the_files(host, pair, tmp_path):
    frame, clouds = frame_of(given_crs("EPSG:2263", "")), []
    for name, points in (("source", pair.source), ("target", pair.target)):
        write_points(tmp_path / f"{name}.las", points, frame)
        shift = (-1_352_000.0, -18_545_000.0, 0.0)
        clouds.append(host.load(name, frame.to_file(points), file=tmp_path / f"{name}.las", shift=shift))

    (copy,) = host.run(PAIR, *clouds, search_distance=1)  # the source is 1.6 feet off

    assert distance(frame.to_metres(global_points(copy)), pair.truth) < 0.005
    assert distance(transform(host.console.matrix(), frame.to_file(pair.source)), global_points(copy)) < 0.001
    shifts = [float(line.split()[3]) for line in host.console.lines if " shift " in line[:20]]
    assert np.linalg.norm(shifts) == pytest.approx(0.5, abs=0.01)


def test_the_matrix_includes_a_move_by_hand(host, pair):
    away = motion_to_matrix(np.array([30, -8, 2, 0, 0, 0.5]), pair.source.mean(axis=0) + SHIFT)
    in_file = transform(away, pair.source + SHIFT) - SHIFT
    source = host.load("source", in_file)
    host.move_by_hand(source, np.linalg.inv(away))

    host.run(PAIR, source, host.load("target", pair.target))

    assert distance(transform(host.console.matrix(), in_file), pair.truth) < 0.005


def test_a_cloud_loaded_without_a_shift_is_refused(host, pair):
    source = host.load("source", pair.source, shift=(0.0, 0.0, 0.0))
    message = host.refusal(PAIR, source, host.load("target", pair.target))
    assert "rounded source to steps of 500 mm" in message
    assert "global shift" in message


def test_strays_and_no_return_points_do_not_disturb(host, pair, tmp_path):
    untidy = np.vstack([pair.source, np.zeros((5000, 3)), [[2e6, 1e6, 0]]])
    write_points(tmp_path / "untidy.ply", untidy, Frame())
    (copy,) = host.run(
        PAIR, host.load("untidy", untidy, file=tmp_path / "untidy.ply"), host.load("target", pair.target)
    )
    host.run("Apply the alignment to a file")
    assert distance(global_points(copy)[: len(pair.truth)], pair.truth) < 0.005
    assert distance(read_cloud(tmp_path / "untidy-aligned.ply").points[: len(pair.truth)], pair.truth) < 0.005
    assert not host.console.warnings


def test_all_scans_together(host, tmp_path):
    scans = simulate_stations(4, spacing=8, points=30_000)
    stray = host.load("stray", scans[1].points + np.array([900, 0, 0]))
    shifts = [SHIFT, OTHER_SHIFT, SHIFT, SHIFT]
    files = [tmp_path / f"scan {n}.las" for n in range(4)]
    for file, scan in zip(files, scans, strict=True):
        write_points(file, scan.points, Frame())
    clouds = [host.load(f"scan {n}", scan.points, shift=shifts[n], file=files[n]) for n, scan in enumerate(scans)]

    copies = host.run(SCANS, *clouds[1:], clouds[0], stray, first="scan 0")

    assert [copy.getName() for copy in copies] == [f"scan {n}.aligned" for n in (1, 2, 3)]
    for number, copy in enumerate(copies, 1):
        assert distance(global_points(copy), transform(scans[number].matrix, scans[number].points)) < 0.02
        assert scans[number].error(host.console.matrix(f"Matrix of scan {number}:")) < 0.02
    assert "stray: NOT CONNECTED" in host.console.text
    assert clouds[0].isEnabled() and stray.isEnabled()

    host.run("Save the alignment as a matrix", clouds[0])
    host.run("Apply the alignment to a file", folder=tmp_path / "aligned")
    for number, scan in enumerate(scans[1:], 1):
        assert scan.error(read_matrix(tmp_path / "aligned" / f"scan {number}-aligned-matrix.txt")) < 0.02
        moved = read_cloud(tmp_path / "aligned" / f"scan {number}-aligned.las").points
        assert distance(moved, transform(scan.matrix, scan.points)) < 0.02


def test_progress_is_shown_and_cancel_stops_the_work(host, loaded, monkeypatch):
    shown = []

    class Cancelling(host.pycc.ccProgressDialog):
        def setInfo(self, infoStr):
            shown.append(infoStr)

        def isCancelRequested(self):
            return "Matching" in shown

    def endless(source, target, *, settings, progress):
        for _ in range(6000):
            if progress("Matching", 0.5) is True:
                raise scanweld.Cancelled("Cancelled.")
            time.sleep(0.01)
        raise AssertionError("the work was never asked to stop")

    monkeypatch.setattr(host.pycc, "ccProgressDialog", Cancelling)
    monkeypatch.setattr(scanweld, "align_clouds", endless)
    assert host.run(PAIR, loaded.source, loaded.target) == []
    assert host.console.lines[-1] == "[Scanweld] Cancelled."
    assert loaded.source.isEnabled()
