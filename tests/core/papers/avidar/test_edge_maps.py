import numpy as np
import pytest
from scipy import ndimage
from scipy.spatial.transform import Rotation

from scanweld import AlignSettings, FitError, align_clouds, inspect_cloud
from scanweld.align.icp.loop import PairProblem, separation
from scanweld.geometry.rigid import invert, motion_to_matrix, transform
from scanweld.papers.avidar import edge_icp, edge_phase
from scanweld.papers.avidar.edge_maps import make_edge_map, thin
from scanweld.papers.avidar.gravity import find_walls
from support import rigid_scenes as scenes


def wall(start, end):
    return np.c_[np.linspace(start, end, 400), np.zeros(400)]


def test_gravity_comes_from_the_walls_of_a_tilted_scan():
    tilt = Rotation.from_rotvec([0.1, -0.15, 0.4])
    up = find_walls(tilt.apply(scenes.room(1, half=(15, 10, 5))), 0.33).up
    assert np.degrees(np.linalg.norm(up - tilt.apply([0, 0, 1]))) < 0.1


def test_parallel_walls_give_no_gravity():
    assert find_walls(scenes.corridor_by_profiles(1), 0.2).up is None


def test_walls_are_told_from_floors():
    points = scenes.room(1, half=(15, 10, 5))
    walls = inspect_cloud(points, "walls") > 0
    assert walls[np.abs(points[:, 2]) < 3].mean() > 0.7 and not walls[(np.abs(points[:, :2]) < 8).all(axis=1)].any()


@pytest.mark.parametrize("seed", range(3))
def test_thinning_leaves_thin_lines_and_keeps_the_pieces(seed):
    blobs = np.pad(ndimage.gaussian_filter(np.random.default_rng(seed).normal(size=(60, 60)), 3) > 0.03, 1)
    lines = thin(blobs)
    assert not (lines & ~blobs).any() and not ndimage.binary_erosion(lines, np.ones((2, 3))).any()
    assert ndimage.label(lines, np.ones((3, 3)))[1] == ndimage.label(blobs, np.ones((3, 3)))[1]


def test_an_edge_map_closes_gaps_and_drops_short_pieces():
    broken = np.vstack([wall((0, 5.1), (9, 5.1)), wall((10, 5.1), (20, 5.1)), wall((0, 20), (0.5, 20))])
    drawn = make_edge_map(broken, 1 / 3)
    assert ndimage.label(drawn.image, np.ones((3, 3)))[1] == 1
    assert np.abs(drawn.edge_cloud()[:, 1] - 5.1).max() < 0.45


@pytest.mark.parametrize("module", [edge_icp, edge_phase])
def test_two_edge_maps_align_to_within_a_pixel(module):
    corners = np.random.default_rng(0).uniform(-40, 40, (8, 2, 2))
    walls = np.vstack([wall(*ends) for ends in corners])
    truth = motion_to_matrix(np.array([1.5, -1.0, 0, 0, 0, 0.05]), np.zeros(3))
    maps = [make_edge_map(points, 1 / 3) for points in (transform(invert(truth), walls), walls)]
    assert separation(module.align_maps(*maps, PairProblem(walls, walls)).matrix, truth, walls) < 0.25


@pytest.mark.parametrize("method", ["edge-icp", "edge-phase"])
def test_a_tilted_tripod_scan_lands_in_the_airborne_cloud_with_an_honest_error(method):
    source, target = scenes.aerial()
    result = align_clouds(source.points, target.points, settings=AlignSettings(method=method))
    assert source.error(result.matrix) < 0.4
    assert result.uncertainty == pytest.approx(source.error(result.matrix), rel=0.5)


def test_a_scene_without_walls_is_refused():
    with pytest.raises(FitError, match="no walls"):
        align_clouds(scenes.ground(1), scenes.ground(2), settings=AlignSettings(method="edge-icp"))
