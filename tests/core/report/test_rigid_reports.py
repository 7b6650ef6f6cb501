import json
from dataclasses import replace

import numpy as np
import pytest

import scanweld
from scanweld.align.icp.result import Link, Network, Station
from scanweld.geometry.rigid import matrix_to_motion, translation
from scanweld.io.systems.frame import Frame
from scanweld.progress import SILENT
from scanweld.report.alignment_report import write_alignment_report
from scanweld.report.network_report import write_network_report
from scanweld.simulate.rigid import simulate_pair, simulate_stations
from scanweld.verdict.rigid import judge_alignment
from scanweld.verdict.rigid_evidence import examine_scans


@pytest.fixture(scope="module")
def pair():
    source, target = simulate_pair(length=40, points=60_000, seed=1)
    return source, target, scanweld.align_clouds(source.points, target.points)


def test_a_true_alignment_is_good_and_its_matrix_is_given_in_file_units(pair, tmp_path):
    source, target, alignment = pair
    feet, paths = Frame(None, 0.3048, 0.3048), (tmp_path / "report.html", tmp_path / "report.json")
    options = {"names": ("<b>.las", "t.las"), "frame": feet, "settings": scanweld.AlignSettings()}
    verdict = write_alignment_report(paths[0], alignment, source.points, target.points, json_path=paths[1], **options)
    page, record = paths[0].read_text(encoding="utf-8"), json.loads(paths[1].read_text())
    assert verdict.grade == "good"
    assert "&lt;b&gt;.las" in page
    assert "Section A" in page
    assert repr(record["matrix"][0][3]) in page
    assert source.error(feet.matrix_to_metres(np.array(record["matrix"]))) < 0.01
    assert record["differences"]["all"]["after"]["median"] < 0.005 < record["differences"]["all"]["before"]["median"]


def test_a_slide_along_the_street_is_caught_whatever_the_fit_claims(pair):
    source, target, alignment = pair
    along = source.matrix[:3, :3] @ (source.path[-1] - source.path[0]) * [1, 1, 0]
    slid = translation(0.2 * along / np.linalg.norm(along)) @ alignment.matrix
    evidence, _ = examine_scans([source.points, target.points], [slid, np.eye(4)], SILENT)
    assert np.median(np.abs(evidence.after)) < 0.01
    assert judge_alignment(alignment, evidence, 0.05).grade == "check"


def test_each_scan_is_measured_to_the_farthest_in_the_list_that_has_its_surface():
    floor = np.random.default_rng(0).uniform([0, 0, 0], [4, 4, 0.001], (4, 1500, 3)) + np.array([500_000, 5_400_000, 0])
    floor[2] += [0, 0, 0.2]
    floor[3] += [100, 0, 0]
    floor[0, :2] = [[np.nan] * 3, [1e30] * 3]
    lifts = [translation([0, 0, lift]) for lift in (0, 0.01, 0.03, 0)]
    evidence, _ = examine_scans(list(floor), lifts, SILENT)
    first = evidence.position[:, 2] < 0.005
    assert first.sum() > 1000 and evidence.position[:, 0].max() < 500_005
    assert np.mean(np.abs(evidence.after[first] + 0.23) < 0.002) > 0.95
    assert np.nanmedian(evidence.before[first]) == pytest.approx(-0.2, abs=0.001)


@pytest.mark.parametrize("fault", [{"weak_directions": ("shift x",)}, {"uncertainty": 0.04}, {"warnings": ("Hm.",)}])
def test_a_doubt_of_the_fit_withholds_a_good(pair, fault):
    source, target, alignment = pair
    evidence, _ = examine_scans([source.points[::4], target.points[::4]], [alignment.matrix, np.eye(4)], SILENT)
    assert judge_alignment(alignment, evidence, 0.05).grade == "good"
    assert judge_alignment(replace(alignment, **fault), evidence, 0.05).grade == "check"


def test_a_network_names_the_scan_that_is_not_connected(tmp_path):
    scans, stations = simulate_stations(8, points=30_000)[:3], []
    for number, scan in enumerate(scans):
        centre = scan.points.mean(axis=0)
        fit = {"matrix": scan.matrix, "motion": matrix_to_motion(scan.matrix, centre), "sigma": np.full(6, 1e-4)}
        stations.append(Station(name=f"s{number}.las", centre=centre, uncertainty=0.001, **fit))
    stations.append(Station(name="lost.las", centre=stations[0].centre + 5000))
    links = tuple(Link(first=i, second=i + 1, overlap=0.5, before=0.1, after=0.003, misclosure=0.0) for i in range(2))
    clouds = [scan.points for scan in scans] + [scans[0].points + 5000]
    options = {"frame": Frame(), "settings": scanweld.NetworkSettings(), "json_path": tmp_path / "report.json"}
    verdict = write_network_report(
        tmp_path / "report.html", Network(stations=tuple(stations), links=links), clouds, **options
    )
    assert verdict.reasons == ("Not connected, and not moved: lost.las.",)
    assert "no loop" in verdict.scope
    assert json.loads((tmp_path / "report.json").read_text())["scans"][3]["matrix"] is None
