"""What the job does about a solver that does harm."""

import json
from dataclasses import replace

import numpy as np
import pytest

import scanweld
from scanweld.adjust.model.calibration import PARAMETERS
from scanweld.jobs.steps import finding
from scanweld.simulate.spec import Drift
from support.adjusting import simulated
from support.calibration import FLAWED
from support.damage import in_pass, shifted

UP = np.array([0.0, 0.0, 1.0])


@pytest.fixture(scope="module")
def files(tmp_path_factory):
    return simulated(drift=Drift(0.02, 0.01), length=300, points=900_000).write(tmp_path_factory.mktemp("survey"))


def run(files, out, monkeypatch, damage):
    adjust = finding.adjust
    monkeypatch.setattr(finding, "adjust", lambda layout, given, *rest: damage(adjust(layout, given, *rest), given))
    return scanweld.adjust_survey(files.clouds, out, trajectory=files.trajectory)


def test_a_stretch_that_got_worse_is_put_back_and_named(files, tmp_path, monkeypatch):
    def step(outcome, given):
        knots = np.zeros(len(given.held), bool)
        knots[np.flatnonzero(in_pass(outcome, 1))[28:32]] = True
        return shifted(outcome, knots & ~given.held, 0.5 * UP)

    result = run(files, tmp_path, monkeypatch, step)
    first = json.loads(result.report_json.read_text())["stretches"][0]
    assert (result.verdict.grade, first["reason"]) == ("check", "put-back")
    assert "held fixed" not in result.report.read_text(encoding="utf-8")
    (before, _, time), (after, _, _) = files.sample(), files.sample(tmp_path)
    inside = (time > first["start_time"] + 0.5) & (time < first["end_time"] - 0.5)
    assert 0.02 < inside.mean() < 0.2 and np.array_equal(before[inside], after[inside])
    assert result.after < result.before / 5 and result.largest_move < 0.2


def test_widespread_harm_is_met_with_a_narrower_search(files, tmp_path, monkeypatch):
    def weld(outcome, given):
        return shifted(outcome, in_pass(outcome, 1), UP * (given.settings.max_drift > 1))

    result = run(files, tmp_path, monkeypatch, weld)
    assert files.score(tmp_path).mismatch < 0.005
    assert any("was thrown away" in warning for warning in result.warnings)


def test_harm_that_stays_fails_the_job(files, tmp_path, monkeypatch):
    with pytest.raises(scanweld.FitError, match="worse than the input"):
        run(files, tmp_path / "out", monkeypatch, lambda outcome, given: shifted(outcome, outcome.knots.scanned, UP))
    assert not (tmp_path / "out").exists()


def test_a_calibration_that_does_harm_is_left_out(tmp_path, monkeypatch):
    def spoil(outcome, given):
        if not (calibration := outcome.corrections.calibration):
            return outcome
        wrong = replace(calibration, values=calibration.values + 0.5 * (np.array(PARAMETERS) == "right"))
        return replace(outcome, corrections=replace(outcome.corrections, calibration=wrong))

    files = simulated(drift=Drift(0.02, 0.01), **FLAWED).write(tmp_path)
    result = run(files, tmp_path / "out", monkeypatch, spoil)
    assert "calibration" not in json.loads(result.corrections.read_text())
    assert any("They stay as they are" in warning for warning in result.warnings)
