"""From the real QGIS, through the real PDAL and the CloudCompare plugin on its stand-in, and back."""

import subprocess

import numpy as np
import pytest

import scanweld
from scanweld.cli.main import main
from scanweld.io.clouds.whole import read_cloud
from scanweld.io.pdal.runner import find_program
from support import pycc_standin
from support.cloudcompare import Host, global_points
from support.cloudcompare_ties import open_windows, simulate_tunnel, slide_by_hand
from support.qgis_host import selected


def mismatch_along(survey, folder):
    score = survey.score(folder)
    return np.sqrt(score.mismatch**2 - score.mismatch_across**2)


@pytest.mark.skipif(not find_program(), reason="PDAL is not installed")
def test_ties_by_hand_fix_the_axis_of_a_tunnel(qgis, tmp_path, monkeypatch):
    tunnel, folder = simulate_tunnel(), tmp_path / "windows"
    survey = tunnel.write(tmp_path / "survey")
    files = {"CLOUDS": survey.clouds, "TRAJECTORY": survey.trajectory}

    qgis.run("scanweld:measureties", **files, OUTPUT=tmp_path / "ties.gpkg")
    ties = qgis.find_layer(tmp_path / "ties.gpkg")
    doubtful = qgis.select(ties, "weak <> ''")
    assert doubtful >= 2
    qgis.run("scanweld:exportties", TIES=selected(ties), CLOUDS=survey.clouds, OUTPUT=folder)

    host = Host(pycc_standin.install("2.13"), "2.13", monkeypatch)
    host.without_qt()
    pairs = open_windows(host, folder)
    assert len(pairs) == doubtful
    windows = scanweld.open_tie_windows(folder)[0]
    subprocess.run([find_program(), "pipeline", windows.source_pipeline], check=True)
    (cut,) = folder.glob("*-pdal.las")
    assert np.abs(read_cloud(cut).points - global_points(pairs[0][0])).max() < 0.001
    (opened,) = host.call("open_pipeline", windows.target_pipeline)
    assert np.abs(global_points(opened) - global_points(pairs[0][1])).max() < 0.001
    for source, target in pairs:
        slide_by_hand(host, tunnel, source, target)
        host.run("Align the selected pair", source.getParent())
        host.run("Save as a tie")
    assert not host.console.errors

    qgis.run("scanweld:mergeties", TIES=ties, SAVED=folder, OUTPUT=tmp_path / "merged.gpkg")
    qgis.run("scanweld:adjust", **files, TIES=[tmp_path / "merged.gpkg"], OUTPUT=tmp_path / "qgis")
    command = ["adjust", *map(str, survey.clouds), "--trajectory", str(survey.trajectory)]
    main([*command, "--ties", str(folder / "ties.geojson"), "--out", str(tmp_path / "command")])
    main([*command, "--out", str(tmp_path / "no ties")])

    assert mismatch_along(survey, tmp_path / "no ties") > 0.15
    for name in ("qgis", "command"):
        assert mismatch_along(survey, tmp_path / name) < 0.03
        assert survey.score(tmp_path / name).mismatch_across < 0.01
