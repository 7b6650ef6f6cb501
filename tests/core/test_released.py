"""What a release offered is still offered, and what it stored still opens. See tests/releases."""

import json

import laspy
import numpy as np
import pytest

import scanweld
from scanweld.adjust.ties.route import trace_route
from scanweld.cli.main import main
from scanweld.io.results.corrections import read_corrections, write_corrections
from scanweld.io.results.dmps import read_dmps, write_dmps
from scanweld.io.trajectory.files import read_alone
from support.released import RELEASES, command_interface, python_interface, report_members, run_jobs, withdrawn


@pytest.fixture(params=RELEASES, ids=lambda folder: folder.name)
def release(request):
    return request.param


@pytest.fixture(scope="module")
def reports(tmp_path_factory):
    folder = tmp_path_factory.mktemp("jobs")
    run_jobs(folder)
    return report_members(folder)


def load(path):
    return json.loads(path.read_text(encoding="utf-8"))


def assert_same_features(written, stored):
    """A later version may add attributes. A DMP's place comes from its time, which is stored to a microsecond."""
    for new, old in zip(load(written)["features"], load(stored)["features"], strict=True):
        kept = {name: value for name, value in old["properties"].items() if name != "version"}
        assert {name: new["properties"][name] for name in kept} == pytest.approx(kept, abs=2e-6)
        np.testing.assert_allclose(new["geometry"]["coordinates"], old["geometry"]["coordinates"], rtol=0, atol=1e-4)


def test_the_first_release_is_among_the_records():
    assert "0.1.0" in [folder.name for folder in RELEASES]


def test_the_python_api_is_still_offered(release):
    assert withdrawn(release / "python.json", python_interface()) == []


def test_every_flag_is_still_offered(release):
    assert withdrawn(release / "commands.json", command_interface()) == []


def test_the_reports_keep_their_members(release, reports):
    assert withdrawn(release / "reports.json", reports) == []


def test_stored_corrections_open_whole(release, tmp_path):
    opened = read_corrections(release / "corrections.json")
    write_corrections(tmp_path / "again.json", opened.corrections, opened.frame, opened.clock, opened.scanned)
    new, old = load(tmp_path / "again.json"), load(release / "corrections.json")
    assert old["frame"].items() <= new["frame"].items() and old["clock"].items() <= new["clock"].items()
    assert all(was.items() <= now.items() for was, now in zip(old["knots"], new["knots"], strict=True))


def test_stored_corrections_give_the_recorded_points_exactly(release, tmp_path):
    assert main(["apply", str(release / "corrections.json"), str(release / "points.las"), "--out", str(tmp_path)]) == 0
    applied, recorded = laspy.read(tmp_path / "points.las"), laspy.read(release / "corrected.las")
    assert np.abs(recorded.xyz - laspy.read(release / "points.las").xyz).max() > 0.05
    assert np.array_equal(applied.xyz, recorded.xyz)
    assert np.array_equal(applied.points.array, recorded.points.array)


def test_stored_dmps_open_whole(release, tmp_path):
    files = read_alone(release / "trajectory.csv", scanweld.InputSettings(), None)
    route = trace_route(files.trajectory)
    dmps = read_dmps(release / "dmps.geojson", route, files.frame, lambda time: time, scanweld.DmpSettings())
    write_dmps(tmp_path / "again.geojson", dmps, files.frame)
    assert dmps.pairs
    assert_same_features(tmp_path / "again.geojson", release / "dmps.geojson")


def test_stored_ties_open_whole_and_can_be_solved(release, tmp_path):
    ties = release / "ties.geojson"
    scanweld.merge_ties(ties, tmp_path / "again.geojson")
    assert_same_features(tmp_path / "again.geojson", ties)
    solved = scanweld.solve_corrections(ties, release / "trajectory.csv", tmp_path / "corrections.json")
    assert solved.tie_count == len(load(ties)["features"])
    assert solved.rms_after < solved.rms_before / 10
