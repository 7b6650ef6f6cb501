import numpy as np
import pytest

from scanweld import AlignSettings, align_clouds
from scanweld.align.icp.loop import PairProblem
from scanweld.papers.takai import ccicp
from scanweld.papers.takai.classification import LINEAR, PLANAR, SCATTER, classify_points, pca_radius
from scanweld.simulate.rigid import simulate_pair

ORIGIN = np.array([431_000.0, 5_210_000.0, 300.0])


def wall_cable_and_bush(random):
    wall = random.uniform([0, 0, 0], [6, 0, 4], (8000, 3))
    cable = random.uniform([0, 3, 6], [6, 3, 6], (600, 3))
    bush = random.uniform([2, 5, 0], [4, 7, 2], (8000, 3))
    return [part + random.normal(0, 0.004, part.shape) for part in (wall, cable, bush)]


def test_pca_tells_a_wall_from_a_cable_and_a_bush():
    parts = wall_cable_and_bush(np.random.default_rng(0))
    labels = np.split(classify_points(np.vstack(parts) + ORIGIN), np.cumsum([len(part) for part in parts]))
    shares = [np.mean(found == wanted) for found, wanted in zip(labels, (PLANAR, LINEAR, SCATTER), strict=False)]
    assert shares[0] > 0.85 and shares[1] > 0.95 and shares[2] > 0.6


def test_the_radius_is_table_5s_unless_the_cloud_is_sparse():
    random = np.random.default_rng(0)
    assert pca_radius(random.uniform(0, [10, 10, 0], (20_000, 3))) == 0.3
    assert pca_radius(random.uniform(0, [100, 100, 0], (20_000, 3))) > 1


def test_a_cable_is_not_paired_with_the_wall_behind_it():
    wall, cable, _ = wall_cable_and_bush(np.random.default_rng(1))
    in_front = cable - [0, 2.5, 4]
    planes, points = ccicp.Matcher(PairProblem(np.vstack([wall[::2], in_front]), wall[1::2])).pairs(np.eye(4))
    assert len(planes) > 3000
    assert np.abs(planes.source[:, 1]).max() < 0.05
    assert np.mean(points.source[:, 1] > 0.1) < 0.25


def test_point_pairs_fix_what_planes_leave_open_in_the_same_solve():
    """A floor fixes height and tilt. Only the two thin posts can fix the rest."""

    def scene(seed):
        random = np.random.default_rng(seed)
        posts = [random.uniform([x, y, 1], [x, y, 5], (1500, 3)) for x, y in ((-4, -3), (4, 2))]
        return np.vstack([random.uniform([-6, -6, 0], [6, 6, 0], (15_000, 3)), *posts])

    shift = np.array([0.2, -0.15, 0.1])
    fit = ccicp.fit(PairProblem(scene(0) - shift, scene(1)))
    np.testing.assert_allclose(fit.matrix[:3, 3], shift, atol=0.003)


@pytest.mark.parametrize(("count", "size"), [(5000, 5000), (1_000_000, 20_000), (6_000_000, 30_000)])
def test_the_sample_is_half_a_percent_of_a_large_cloud(count, size):
    assert len(set(ccicp.select(count, 0.5))) == size


def test_it_aligns_a_street_whose_cars_have_changed():
    source, target = simulate_pair("street", 3, length=30, points=120_000, shift=0.5, turn=0.3, tilt=0.1)
    result = align_clouds(source.points, target.points, settings=AlignSettings(method="ccicp"))
    assert source.error(result.matrix) < 0.008
    assert all(residual.after < residual.before for residual in result.residuals)
