"""A calibration from files to files: stored, replayed, reported, and given to the next survey."""

import json

import laspy
import numpy as np
import pytest

import scanweld
from scanweld import AdjustSettings, InputError
from scanweld.io.results.corrections import read_corrections
from scanweld.simulate.spec import NO_DRIFT
from support.adjusting import simulated
from support.calibration import FLAWED, true_corrections


@pytest.fixture(scope="module")
def job(tmp_path_factory):
    folder, survey = tmp_path_factory.mktemp("calibration"), simulated(**FLAWED)
    files = survey.write(folder)
    return survey, files, scanweld.adjust_survey(files.clouds, folder / "out", trajectory=files.trajectory)


def test_apply_replays_it_exactly_from_the_corrections_alone(job, tmp_path):
    _, files, result = job
    again = scanweld.apply_corrections(result.corrections, files.clouds, tmp_path)
    assert files.score(tmp_path).mismatch < 0.003
    assert [path.read_bytes() for path in again.clouds] == [path.read_bytes() for path in result.clouds]
    assert (json.loads(result.corrections.read_text())["version"], again.warnings) == (2, ())


def test_the_report_gives_the_values_and_the_scanners_difference(job):
    survey, _, result = job
    record, page = json.loads(result.report_json.read_text()), result.report.read_text(encoding="utf-8")
    for mounting, truth in zip(record["calibration"]["mountings"], true_corrections(survey), strict=True):
        roll = mounting["values"]["roll"]
        assert roll["value"] == pytest.approx(truth["roll"], abs=4 * roll["sigma"])
        assert f"{roll['value']:+.4f} \N{PLUS-MINUS SIGN} {roll['sigma']:.4f}" in page
    (pair,) = record["scanner_pairs"]
    assert pair["after"]["median"] < 0.002 < 0.01 < pair["before"]["median"]
    assert result.verdict.grade == "good"
    assert "The calibration was corrected" in result.summary()


def test_the_trajectory_does_not_absorb_it(tmp_path):
    files = simulated(drift=NO_DRIFT, **FLAWED).write(tmp_path)
    result = scanweld.adjust_survey(files.clouds, tmp_path / "out", trajectory=files.trajectory)
    corrections = read_corrections(result.corrections).corrections
    assert np.abs(corrections.shift).max() < 0.003
    assert np.degrees(np.abs(corrections.turn).max()) < 0.01


def test_a_known_calibration_is_applied_as_it_is(job, tmp_path):
    earlier, files = job[2].corrections, simulated(length=60, points=300_000, **FLAWED).write(tmp_path)
    result = scanweld.adjust_survey(
        files.clouds, tmp_path / "out", trajectory=files.trajectory, known_calibration=earlier
    )
    known, applied = (read_corrections(path).corrections.calibration for path in (earlier, result.corrections))
    assert np.array_equal(known.values, applied.values)
    assert files.score(tmp_path / "out").mismatch < 0.003
    assert "The known calibration was applied" in result.summary()


@pytest.mark.parametrize(
    ("with_trajectory", "settings", "cause"),
    [
        (False, {}, "Its axes would differ"),
        (True, {"scanners": "one"}, "of 2 scanners, and this survey shows 1"),
        (True, {"calibration": False}, "calibration switched on"),
    ],
)
def test_a_known_calibration_that_does_not_fit_is_refused(job, tmp_path, with_trajectory, settings, cause):
    _, files, result = job
    options = {"trajectory": files.trajectory if with_trajectory else None, "settings": AdjustSettings(**settings)}
    with pytest.raises(InputError, match=rf"corrections\.json.*{cause}"):
        scanweld.adjust_survey(files.clouds[0], tmp_path / "out", known_calibration=result.corrections, **options)


def test_apply_refuses_a_cloud_without_the_channel_and_names_a_strange_one(job, tmp_path):
    _, files, result = job
    cloud = laspy.read(files.clouds[0])
    laspy.convert(cloud, point_format_id=1).write(tmp_path / "old.las")
    with pytest.raises(InputError, match=r"by their channel, which .*old\.las lacks"):
        scanweld.apply_corrections(result.corrections, tmp_path / "old.las", tmp_path / "out")
    cloud.scanner_channel[:500] = 3
    cloud.write(tmp_path / "third.las")
    (warning,) = scanweld.apply_corrections(result.corrections, tmp_path / "third.las", tmp_path / "out").warnings
    assert "500 points of third.las are of a scanner that was not calibrated" in warning


@pytest.mark.parametrize(
    "spoil",
    [
        lambda stored: stored["mountings"].pop(),
        lambda stored: stored["mountings"][0].update(roll=None),
        lambda stored: stored["poses"].reverse(),
        lambda stored: stored["poses"][3].pop(),
        lambda stored: stored["scanners"].update(by="colour"),
        lambda stored: stored["scanners"].update(members=[[-1], [1]]),
        lambda stored: stored.update(basis=[]),
        lambda stored: stored.update(new_days=[float("nan")]),
    ],
)
def test_a_damaged_calibration_is_refused(job, tmp_path, spoil):
    stored = json.loads(job[2].corrections.read_text())
    spoil(stored["calibration"])
    (tmp_path / "c.json").write_text(json.dumps(stored))
    with pytest.raises(InputError, match=r"c\.json is damaged"):
        read_corrections(tmp_path / "c.json")


def test_an_edited_value_is_noticed(job, tmp_path):
    stored = json.loads(job[2].corrections.read_text())
    stored["calibration"]["mountings"][0]["roll"] += 0.001
    (tmp_path / "c.json").write_text(json.dumps(stored))
    assert "checksum" in read_corrections(tmp_path / "c.json").warnings[0]
