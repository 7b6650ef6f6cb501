import json

import laspy
import numpy as np
import pytest

import scanweld
from scanweld.cli.main import main
from scanweld.io.clouds.whole import write_points
from scanweld.io.systems.frame import Frame
from scanweld.simulate.solids import Kind
from scanweld.simulate.spec import NO_DRIFT, ORIGIN, SurveySpec
from scanweld.simulate.survey import simulate_survey

LIFT = np.array([0, 0, 0.08])


@pytest.fixture(scope="module")
def street():
    return simulate_survey(SurveySpec(length=40, days=2, points=80_000, drift=NO_DRIFT), seed=3)


@pytest.fixture(scope="module")
def passes(street):
    """The second pass, lifted, and the first."""
    return street.points[street.pass_index == 1] + LIFT, street.points[street.pass_index == 0]


@pytest.mark.parametrize("seed", range(5))
def test_the_distance_to_any_plane_is_exact_across_tiles(seed):
    random = np.random.default_rng(seed)
    axes = np.linalg.qr(random.normal(size=(3, 3)))[0]
    reference = np.c_[random.uniform(-25, 25, (20_000, 2)), np.zeros(20_000)] @ axes + ORIGIN
    local = random.uniform([-22, -22, -0.1], [22, 22, 0.1], (2_000, 3))
    distances = scanweld.compare_clouds(local @ axes + ORIGIN, reference).distances
    assert np.isfinite(distances).mean() > 0.97
    assert np.nanquantile(np.abs(np.abs(distances) - np.abs(local[:, 2])), 0.995) < 1e-4


def test_a_lift_shows_on_level_surfaces_and_not_on_walls(passes):
    cloud = np.vstack([[np.nan] * 3, passes[0][0] + 500, passes[0]])
    result = scanweld.compare_clouds(cloud, passes[1])
    assert result.height_offset == pytest.approx(0.08, abs=0.001)
    assert result.steep_median < 0.008
    assert np.isnan(result.distances[:2]).all()
    assert result.overlap > 0.85


def test_passes_are_told_apart_by_time_in_any_order(street):
    order = np.random.default_rng(0).permutation(len(street.time))
    points = street.points + LIFT * street.pass_index[:, None]
    result = scanweld.compare_clouds(points[order], time=street.time[order])
    for index, sign in ((0, -1), (1, 1)):
        ground = ((street.kind == Kind.GROUND) & (street.pass_index == index))[order]
        assert np.nanmedian(result.distances[ground]) == pytest.approx(sign * 0.08, abs=0.001)


def test_ground_alone_is_said_to_be_blind(street):
    ground = street.kind == Kind.GROUND
    result = scanweld.compare_clouds(street.points[ground], time=street.time[ground])
    assert "position would not show" in result.summary()


def test_a_sparse_cloud_is_at_no_distance_from_itself_even_without_planes():
    leaves = np.random.default_rng(0).uniform(0, 300, (500, 3)) + ORIGIN
    leaves[0] = 1e30
    result = scanweld.compare_clouds(leaves, leaves)
    assert (result.count, result.p95) == (499, 0)
    assert "nearest point" in result.warnings[0]


def test_no_overlap_is_an_error_and_not_a_zero(passes):
    with pytest.raises(scanweld.FitError, match="max-distance"):
        scanweld.compare_clouds(passes[0] + 900, passes[1])
    with pytest.raises(scanweld.FitError, match="another pass"):
        scanweld.compare_clouds(passes[0], time=np.zeros(len(passes[0])))


@pytest.mark.parametrize("cloud", [[], [[1, 2]], "text"])
def test_a_wrong_array_is_refused(cloud, passes):
    with pytest.raises(scanweld.InputError, match=r"\(n, 3\)"):
        scanweld.compare_clouds(cloud, passes[1])


def test_files_in_feet_give_metres_and_a_copy_with_the_field(passes, tmp_path, monkeypatch, capsys):
    monkeypatch.setattr("scanweld.jobs.compare.BLOCK_POINTS", 7_000)
    monkeypatch.chdir(tmp_path)
    feet = Frame(None, 0.3048, 0.3048)
    write_points("new.las", passes[0], feet)
    np.savetxt("old.xyz", feet.to_file(passes[1]), fmt="%.4f")
    outputs = ["--out", "copy.laz", "--picture", "map.png", "--layer", "map.geojson"]
    assert main(["compare", "new.las", "old.xyz", "--units", "foot", *outputs]) == 0
    assert "height offset       +80." in capsys.readouterr().out.replace("+79.9", "+80.0")

    copy, expected = laspy.read("copy.laz"), scanweld.compare_clouds(*passes).distances
    assert np.array_equal(copy.X, laspy.read("new.las").X)
    assert np.nanmedian(np.abs(copy.distance - expected)) < 0.002
    squares = json.loads((tmp_path / "map.geojson").read_text())["features"]
    assert np.median([square["properties"]["distance_mm"] for square in squares]) == pytest.approx(80, abs=3)
    assert (tmp_path / "map.png").read_bytes().startswith(b"\x89PNG")
    assert len(list(tmp_path.iterdir())) == 5


def test_tiles_that_mix_passes_are_compared_and_copied(tmp_path):
    survey = simulate_survey(SurveySpec(length=40, days=2, points=60_000), seed=1)
    tiles = survey.write(tmp_path / "tiles", tile=40).clouds
    result = scanweld.compare_files(tmp_path / "tiles", out=tmp_path / "copies")
    assert result.median == pytest.approx(scanweld.compare_clouds(survey.points, time=survey.time).median, abs=0.002)
    distances = np.concatenate([laspy.read(tmp_path / "copies" / tile.name).distance for tile in tiles])
    assert np.isfinite(distances).mean() == pytest.approx(result.overlap)


def test_inputs_are_kept_and_a_cancelled_job_leaves_nothing(passes, tmp_path):
    paths = [tmp_path / "a.las", tmp_path / "b.las"]
    for path, points in zip(paths, passes, strict=True):
        write_points(path, points, Frame())
    with pytest.raises(scanweld.InputError, match="replace the input"):
        scanweld.compare_files(*paths, out=paths[1])
    with pytest.raises(scanweld.InputError, match="both the cloud and the reference"):
        scanweld.compare_files(paths[0], paths[0])
    with pytest.raises(scanweld.Cancelled):
        scanweld.compare_files(*paths, out=tmp_path / "new" / "c.las", progress=lambda stage, done: done > 0.5)
    assert sorted(tmp_path.iterdir()) == paths
