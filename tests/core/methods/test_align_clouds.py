import subprocess
import sys

import numpy as np
import pytest

from scanweld import AlignSettings, Cancelled, FitError, InputError, align_clouds, inspect_cloud
from scanweld.align.icp.loop import IcpFit
from scanweld.geometry.rigid import invert, motion_to_matrix, transform, translation
from scanweld.papers.bedkowski import icp
from scanweld.settings.align import DEGREES_OF_FREEDOM
from scanweld.simulate.solids import Kind
from support import rigid_scenes as scenes
from support.rigid_scenes import ORIGIN, misplace, room

SOURCE, TARGET = misplace(room(1, 6000)), room(2, 6000) + ORIGIN


def test_the_motion_is_that_of_the_centre_and_the_inputs_are_untouched():
    source, target = SOURCE.points.copy(order="F"), TARGET.copy()
    result = align_clouds(source, target)
    assert np.array_equal(source, SOURCE.points) and np.array_equal(target, TARGET)
    assert result.centre == pytest.approx(source.mean(axis=0), abs=1e-6)
    assert result.motion == pytest.approx(-np.array(scenes.NUDGE), abs=0.001)
    assert np.array_equal(result.matrix, align_clouds(source, target).matrix)
    assert "converged" in result.summary()


def test_nan_no_return_and_stray_points_are_ignored():
    junk = [[np.nan, 0, 0], [0, 0, 0], [np.inf, 1, 1], [1e12, -1e9, 4]] * 5
    result = align_clouds(np.vstack([junk, SOURCE.points]), np.vstack([TARGET, junk]))
    assert np.allclose(result.matrix, align_clouds(SOURCE.points, TARGET).matrix)


@pytest.mark.parametrize("method", ["auto", "icp"])
def test_a_rounded_initial_matrix_brings_a_local_scan_onto_the_map(method):
    pose = translation(ORIGIN) @ motion_to_matrix(np.array([0, 0, 0, 0, 0, 2.0]), np.zeros(3))
    local = transform(invert(pose), SOURCE.points)
    result = align_clouds(local, TARGET, initial=pose.round(4), settings=AlignSettings(method=method))
    assert np.abs(transform(result.matrix, local) - transform(SOURCE.matrix, SOURCE.points)).max() < 0.03
    assert result.matrix[:3, :3] @ result.matrix[:3, :3].T == pytest.approx(np.eye(3), abs=1e-12)


@pytest.mark.parametrize("method", ["auto", "icp"])
@pytest.mark.parametrize("dof", list(DEGREES_OF_FREEDOM)[1:])
def test_only_the_chosen_degrees_of_freedom_change(method, dof):
    free = np.array(DEGREES_OF_FREEDOM[dof])
    wanted = np.where(free, scenes.NUDGE, 0.0005)
    result = align_clouds(
        misplace(room(1, 6000), wanted).points, TARGET, settings=AlignSettings(method=method, dof=dof)
    )
    assert result.motion[~free] == pytest.approx(0, abs=1e-8) and not result.sigma[~free].any()
    assert result.motion[free] == pytest.approx(-wanted[free], abs=0.01)


def test_a_restriction_that_spoils_the_fit_is_said():
    result = align_clouds(SOURCE.points, TARGET, settings=AlignSettings(dof="height"))
    assert result.motion[2] == pytest.approx(-0.1, abs=0.005)
    assert "all six degrees" in result.warnings[0]


def test_check_points_are_reported_and_do_not_affect_the_fit():
    picked = SOURCE.points[:3]
    pairs = np.stack([picked, transform(SOURCE.matrix, picked) + np.array([[0, 0, 0], [0, 0, 0], [0, 0, 0.2]])], axis=1)
    result = align_clouds(SOURCE.points, TARGET, check_points=pairs, check_names=["A", "B", "wrong"])
    assert np.array_equal(result.matrix, align_clouds(SOURCE.points, TARGET).matrix)
    assert np.linalg.norm(result.check_points[0].before) > 0.3 > 0.003 > np.linalg.norm(result.check_points[0].after)
    assert result.check_points[2].after[2] == pytest.approx(-0.2, abs=0.003)
    assert result.warnings[0].endswith(": wrong.")


@pytest.mark.parametrize(("metric", "limit"), [("point", 0.02), ("plane", 0.005)])
def test_icp_recovers_the_motion_and_owns_up_to_its_error(metric, limit):
    result = align_clouds(SOURCE.points, TARGET, settings=AlignSettings(method="icp", icp_metric=metric))
    assert SOURCE.error(result.matrix) < min(limit, 2 * result.uncertainty)


def test_icp_does_not_slide_along_a_corridor():
    source, target = (scenes.corridor_by_profiles(n, per_turn=200) for n in (0, 1))
    result = align_clouds(misplace(source).points, target + ORIGIN, settings=AlignSettings(method="icp", subsample=0.2))
    assert result.weak_directions == ("shift along x",) and abs(result.motion[0]) < 0.01


def test_a_method_that_stops_in_the_wrong_place_is_refused(monkeypatch):
    monkeypatch.setattr(icp, "fit", lambda *_: IcpFit(np.eye(4), 1, "converged"))
    with pytest.raises(FitError, match=r"icp stopped 0\.4\d m from"):
        align_clouds(SOURCE.points, TARGET, settings=AlignSettings(method="icp"))


def test_vegetation_removal_takes_the_crowns_and_spares_the_surfaces():
    source, target = scenes.street()
    leaves = inspect_cloud(target.points, "vegetation") > 0
    assert leaves[target.kind == Kind.FOLIAGE].mean() > 0.8
    assert leaves[np.isin(target.kind, [Kind.GROUND, Kind.BUILDING])].mean() < 0.05
    result = align_clouds(source.points, target.points, settings=AlignSettings(remove_vegetation=True, subsample=0.1))
    assert source.error(result.matrix) < 0.003


def test_single_precision_at_map_coordinates_gets_a_warning():
    source = (room(1) + np.array([0, 70_000, 0])).astype(np.float32)
    assert "float32" in align_clouds(source, room(2) + np.array([0, 70_000, 0])).warnings[0]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"source": np.zeros((3, 100))}, "shape"),
        ({"source": [["a", "b", "c"]]}, "numbers"),
        ({"source": np.empty((0, 3))}, "0 usable"),
        ({"target": np.full((100, 3), np.nan)}, "target has 0 usable"),
        ({"initial": np.eye(3)}, "4 by 4"),
        ({"initial": np.diag([2, 2, 2, 1])}, "scales"),
        ({"initial": np.diag([-1, 1, 1, 1])}, "mirrors"),
        ({"check_points": np.ones((4, 3))}, "n, 2, 3"),
        ({"check_points": np.ones((4, 2, 3)), "check_names": ["one"]}, "one name for each"),
        ({"settings": AlignSettings(subsample=50)}, "Subsample less"),
    ],
)
def test_bad_input_is_named(arguments, message):
    with pytest.raises(InputError, match=message):
        align_clouds(**{"source": SOURCE.points, "target": TARGET} | arguments)


@pytest.mark.parametrize("method", ["auto", "icp", "deletion-mask", "edge-icp"])
@pytest.mark.parametrize("shape", [(0, 0, 0), (1, 0, 0)], ids=["one point", "a line"])
def test_degenerate_clouds_are_refused(method, shape):
    points = ORIGIN + np.linspace(0, 10, 500)[:, None] * shape
    with pytest.raises(FitError):
        align_clouds(points, points, settings=AlignSettings(method=method))


def test_progress_rises_to_one_and_can_cancel():
    seen = []
    align_clouds(SOURCE.points, TARGET, progress=lambda stage, share: seen.append((stage, share)))
    shares = [share for _, share in seen]
    assert shares == sorted(shares) and shares[-1] == 1 and all(stage for stage, _ in seen)
    with pytest.raises(Cancelled):
        align_clouds(SOURCE.points, TARGET, progress=lambda _, share: share > 0.3)


def test_arrays_need_only_numpy_and_scipy():
    script = (
        "import sys, scanweld; scanweld.align_clouds, scanweld.align_network, scanweld.inspect_cloud;"
        "sys.exit(bool({'laspy', 'matplotlib', 'pyproj', 'numba'} & set(sys.modules)))"
    )
    assert subprocess.run([sys.executable, "-c", script]).returncode == 0
