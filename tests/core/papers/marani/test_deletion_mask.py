import numpy as np
import pytest

from scanweld import AlignSettings, InputError, align_clouds, deletion_mask
from scanweld.geometry.rigid import invert, transform
from scanweld.papers.marani.scan_path import ScanPath, estimate_path
from scanweld.papers.marani.slice_mesh import build_mesh, cut_slices, ramer_douglas_peucker, remove_outliers
from scanweld.papers.marani.virtual_scan import VirtualScanner
from support.rigid_scenes import ORIGIN, corridor_by_profiles, misplace, room

BEAMS = (2.23, 5.71, 9.37)
X_AXIS = ScanPath.through(np.zeros(3), np.array([1.0, 0, 0]))
TARGET = corridor_by_profiles(1, 0.08, 400, beams=BEAMS, length=12)
OTHER = corridor_by_profiles(2, 0.08, 400, yaw=0.09, beams=BEAMS, side=1.5, length=12)


def test_the_path_is_found_from_the_order_of_the_points_even_under_an_open_sky():
    points = corridor_by_profiles(1, side=1.5)
    for visible in (points, points[points[:, 2] < 2.9]):
        path = estimate_path(visible)
        assert path.origin == pytest.approx([0, 1.5, 0], abs=0.03) and path.axes[0, 0] > 0.9999


def test_outliers_go_and_surfaces_stay():
    points = TARGET.copy()
    points[::997, 1:] *= 0.5
    kept = remove_outliers(cut_slices(points, X_AXIS))
    assert len(points) - 2 * len(points[::997]) < len(kept.points) <= len(points) - len(points[::997])


def test_simplified_slices_still_give_the_ranges_of_the_corridor():
    slices = cut_slices(corridor_by_profiles(1), X_AXIS)
    keep = ramer_douglas_peucker(slices, 0.005)
    scanner = VirtualScanner(X_AXIS, 1.0, 0.37, 30)
    hits = scanner.points(scanner.scan(build_mesh(slices, keep))).reshape(-1, 3)
    off_the_walls = np.abs(np.c_[np.abs(hits[:, 1]) - 4, hits[:, 2] - 3, hits[:, 2] + 1.5]).min(axis=1)
    assert keep.mean() < 0.1 and np.isfinite(hits).all()
    assert np.quantile(off_the_walls, 0.97) < 0.02


@pytest.mark.parametrize(
    ("dof", "motion"), [("all", (0.4, 0.6, 0.1, 0.01, 0.005, 0.06)), ("plan", (0.4, -1, 0, 0, 0, 0.08))]
)
def test_recovers_the_motion_in_six_and_in_three_degrees_of_freedom(dof, motion):
    source = misplace(OTHER, motion)
    result = align_clouds(source.points, TARGET + ORIGIN, settings=AlignSettings(method="deletion-mask", dof=dof))
    assert source.error(result.matrix) < 0.03 and not result.weak_directions
    assert result.residuals[-1].after < result.residuals[-1].before / 2


def test_the_mask_lies_at_the_beams_edges_and_a_given_path_serves_shuffled_points():
    source = misplace(OTHER[np.random.default_rng(0).permutation(len(OTHER))])
    path = transform(invert(source.matrix), ORIGIN + np.array([[0, 1.5, 0], [12, 0.5, 0]]))
    masked = deletion_mask(source.points, TARGET + ORIGIN, source.matrix, source_path=path)
    x, y, z = (transform(source.matrix, source.points) - ORIGIN).T
    at_edge = (np.abs(x[:, None] - np.r_[BEAMS, np.add(BEAMS, 0.5)]).min(axis=1) < 0.08) & (z > 2.4)
    assert masked[at_edge].mean() > 0.4 and masked[(z < -1.4) & (np.abs(y) < 2)].mean() < 0.05
    assert not deletion_mask(OTHER, TARGET, np.eye(4), settings=AlignSettings(masks=False)).any()


def test_a_path_from_elsewhere_is_refused():
    with pytest.raises(InputError, match="does not run through"):
        deletion_mask(OTHER, TARGET, np.eye(4), source_path=room(0, 10) + 500)
