"""The round trip, in a tunnel, where only a tie by hand can fix the slide along the axis."""

import json
import shutil

import laspy
import numpy as np
import pytest

import scanweld
from scanweld.geometry.rigid import transform, translation
from scanweld.io.pdal.runner import has_pdal
from scanweld.io.results.ties import read_ties
from scanweld.io.systems.frame import Frame
from scanweld.simulate.spec import Drift, SurveySpec
from scanweld.simulate.survey import simulate_survey
from support.pdal import run_pipeline


class Tunnel:
    def __init__(self, folder):
        spec = SurveySpec("tunnel", 60, days=2, points=200_000, drift=Drift(position=0.2, attitude=0.01, pace=120))
        self.simulated = simulate_survey(spec, 2)
        self.files = self.simulated.write(folder / "survey")
        self.measured = scanweld.measure_ties(self.files.clouds, self.files.trajectory, folder / "ties.geojson")
        self.export = scanweld.export_tie_windows(self.measured.path, self.files.clouds, folder / "windows")
        self.ties = {tie.name: tie for tie in read_ties(self.measured.path, Frame())}

    def by_hand(self, windows):
        """What a user would find who can see a mark in both windows."""
        tie, error = self.ties[windows.name], self.simulated.simulation.error
        source, target = (
            np.vstack([error.matrices(np.array([time]))[0], [0, 0, 0, 1]])
            for time in (tie.source_time, tie.target_time)
        )
        return target @ np.linalg.inv(source)

    def solved(self, ties, folder):
        scanweld.solve_corrections(ties, self.files.trajectory, folder / "corrections.json")
        scanweld.apply_corrections(folder / "corrections.json", self.files.clouds, folder / "fixed")
        return self.files.score(folder / "fixed")


@pytest.fixture(scope="module")
def tunnel(tmp_path_factory):
    return Tunnel(tmp_path_factory.mktemp("tunnel"))


def test_measured_ties_name_the_slide_and_leave_it(tunnel, tmp_path):
    assert "does not fix every direction" in tunnel.measured.summary()
    score, before = tunnel.solved(tunnel.measured.path, tmp_path), tunnel.files.score()
    assert score.mismatch_across < 0.01 and score.mismatch > 0.1
    along, along_before = (np.sqrt(s.mismatch**2 - s.mismatch_across**2) for s in (score, before))
    assert along == pytest.approx(along_before, abs=0.005)


def test_ties_by_hand_fix_the_slide_in_solve_and_in_adjust(tunnel, tmp_path):
    for windows in scanweld.open_tie_windows(tunnel.export.folder):
        saved = scanweld.save_tie(windows, tunnel.by_hand(windows), out=tmp_path / "saved.geojson").path
    assert tunnel.solved([tunnel.measured.path, saved], tmp_path).mismatch < 0.012
    scanweld.adjust_survey(tunnel.files.clouds, tmp_path / "joint", trajectory=tunnel.files.trajectory, ties=saved)
    assert tunnel.files.score(tmp_path / "joint").mismatch < 0.012


def test_a_slide_alone_does_not_spoil_the_other_directions(tunnel, tmp_path):
    axis = tunnel.simulated.axis
    for windows in tunnel.export.windows:
        centre = tunnel.ties[windows.name].centre
        slide = translation(axis * (axis @ (transform(tunnel.by_hand(windows), centre) - centre)))
        saved = scanweld.save_tie(windows, slide, out=tmp_path / "saved.geojson", along_only=True).path
    assert tunnel.solved([tunnel.measured.path, saved], tmp_path).mismatch < 0.015


def test_an_alignment_leaves_open_what_the_scene_does(tunnel, tmp_path):
    windows = tunnel.export.windows[0]
    alignment = scanweld.align_files(windows.source, windows.target)
    result = scanweld.save_tie(windows, alignment.matrix, out=tmp_path / "saved.geojson", alignment=alignment)
    (tie,) = read_ties(result.path, Frame())
    assert "leaves open" in result.summary()
    assert tunnel.simulated.axis @ tie.information[:3, :3] @ tunnel.simulated.axis < 1e-3 * tie.information[2, 2]


def test_saving_again_replaces_the_tie_and_takes_a_matrix_file(tunnel, tmp_path):
    windows = scanweld.open_tie_windows(shutil.copytree(tunnel.export.folder, tmp_path / "moved") / "windows.json")[0]
    scanweld.save_tie(windows, np.eye(4))
    np.savetxt(tmp_path / "matrix.txt", translation(np.array([0.1, 0.2, 0.3])))
    (tie,) = read_ties(scanweld.save_tie(windows, tmp_path / "matrix.txt").path, Frame())
    np.testing.assert_allclose(tie.motion, [0.1, 0.2, 0.3, 0, 0, 0], atol=1e-8)
    assert (tmp_path / "moved" / "ties.geojson").exists()


def test_a_matrix_in_shifted_coordinates_is_refused(tunnel, tmp_path):
    turn = np.eye(4)
    turn[:2, :2] = [[np.cos(0.002), -np.sin(0.002)], [np.sin(0.002), np.cos(0.002)]]
    with pytest.raises(scanweld.InputError, match="file coordinates"):
        scanweld.save_tie(tunnel.export.windows[0], turn, out=tmp_path / "saved.geojson")
    assert not list(tmp_path.iterdir())


def test_pdal_cuts_the_same_windows(tunnel):
    if not has_pdal():
        pytest.skip("PDAL is not installed")
    windows = tunnel.export.windows[0]
    for cloud, pipeline in ((windows.source, windows.source_pipeline), (windows.target, windows.target_pipeline)):
        run_pipeline(pipeline)
        ours, theirs = laspy.read(cloud), laspy.read(cloud.with_name(f"{cloud.stem}-pdal.las"))
        assert len(ours) == len(theirs) > 1000 and ours.intensity.any()
        np.testing.assert_allclose(np.c_[ours.xyz, ours.intensity], np.c_[theirs.xyz, theirs.intensity], 0, 1e-6)


def test_a_name_cannot_lead_out_of_the_folder(tunnel, tmp_path):
    content = json.loads(tunnel.measured.path.read_text())
    content["features"][0]["properties"]["name"] = "../up: *"
    (tmp_path / "ties.geojson").write_text(json.dumps(content))
    export = scanweld.export_tie_windows(
        tmp_path / "ties.geojson", tunnel.files.clouds, tmp_path / "w", names=["../up: *"]
    )
    (windows,) = export.windows
    assert windows.name == "../up: *" and windows.source.parent == tmp_path / "w" and windows.source.exists()


def test_mistakes_get_a_sentence_and_leave_nothing(tunnel, tmp_path):
    with pytest.raises(scanweld.InputError, match="no tie named nope"):
        scanweld.export_tie_windows(tunnel.measured.path, tunnel.files.clouds, tmp_path / "w", names=["nope"])
    with pytest.raises(scanweld.InputError, match="Give all clouds"):
        scanweld.export_tie_windows(tunnel.measured.path, tunnel.files.clouds[0], tmp_path / "w")
    with pytest.raises(scanweld.InputError, match="exported to"):
        scanweld.open_tie_windows(tmp_path)
    assert not list(tmp_path.iterdir())
