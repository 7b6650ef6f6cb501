"""Painted targets as control and check points, from the table to the report."""

import csv
import json

import numpy as np
import pytest

from scanweld import AdjustSettings, InputError, adjust_survey
from scanweld.geometry.control import TARGETS
from scanweld.io.systems.frame import Frame
from scanweld.io.tables.control import read_control
from scanweld.simulate.spec import Drift, Paint, SurveySpec
from scanweld.simulate.survey import simulate_survey
from support.adjusting import write_control

PAINT = Paint(targets=(*TARGETS, "checkerboard", "checkerboard"), target_size=0.9)
NAMES = ["T1", "=T2", "T3", "<b>T4", "T5", "T6"]


@pytest.fixture(scope="module")
def job(tmp_path_factory):
    folder = tmp_path_factory.mktemp("targets")
    survey = simulate_survey(
        SurveySpec("tunnel", 80, points=1_400_000, drift=Drift(0.2, 0.02, pace=30), paint=PAINT), 2
    )
    files = survey.write(folder)
    rows = [
        [
            name,
            *mark.surveyed,
            "" if mark.target == "checkerboard" else mark.target,
            "check" if name in NAMES[1::3] else "control",
        ]
        for name, mark in zip(NAMES, survey.control, strict=True)
    ]
    rows.append(["hidden", *(survey.control[0].surveyed + 7 * survey.axis), "", "control"])
    control = write_control(folder / "marks.csv", rows, "name,x,y,z,target,role")
    settings = AdjustSettings(targets="checkerboard")
    result = adjust_survey(
        files.clouds, folder / "out", trajectory=files.trajectory, control=control, settings=settings
    )
    return files, result, json.loads(result.report_json.read_text(encoding="utf-8"))


def test_targets_fix_all_three_axes(job):
    files, result, report = job
    assert files.score(result.report.parent).absolute < 0.015 < 0.1 < files.score().absolute
    assert [point["name"] for point in report["control"] if not point["on_surface"]] == NAMES


def test_a_target_that_is_not_there_falls_back_to_its_surface_and_is_named(job):
    hidden = job[2]["control"][-1]
    assert (hidden["role"], hidden["on_surface"]) == ("control", True)
    assert "No checkerboard was found" in hidden["note"]
    assert "count only by their surface: hidden" in job[1].verdict.text()


def test_the_check_points_give_the_rmse(job):
    accuracy, misses = job[2]["accuracy"], np.array([p["after"] for p in job[2]["control"] if p["role"] == "check"])
    squares = np.square(misses).mean(axis=0)
    expected = np.sqrt([squares[:2].sum(), squares[2], squares.sum(), squares.sum() + 3 * 0.005**2])
    figures = [accuracy[name] for name in ("horizontal", "vertical", "spatial", "product_spatial")]
    assert figures == pytest.approx(expected, abs=1e-4)
    assert accuracy["spatial"] < 0.02


def test_the_evidence_is_written_and_names_stay_text(job):
    result = job[1]
    with result.report.with_name("residuals.csv").open(encoding="utf-8-sig", newline="") as file:
        rows = list(csv.DictReader(file))
    assert [(row["name"], row["measured_as"]) for row in (rows[1], rows[-1])] == [
        ("'=T2", "cross"),
        ("hidden", "surface"),
    ]
    assert rows[-1]["horizontal_mm"] == ""
    page = result.report.read_text(encoding="utf-8")
    assert all(part in page for part in ("around each target", "Markings before and after", "RMSE 3D", "&lt;b&gt;T4"))
    layer = json.loads(result.layers["markings"].read_text(encoding="utf-8"))
    assert {feature["properties"]["role"] for feature in layer["features"]} == {"tie", "check"}


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("name,x,y,z,Target\nA,1,2,3,Disk\nB,1,2,3,\nC,1,2,3,none", [("A", "disc"), ("B", None), ("C", "none")]),
        ("target,x,y,z\nA,1,2,3\nV,1,2,3", [("A", None), ("V", None)]),
        ("target,x,y,z,target type\nA,1,2,3,chevron", [("A", "chevron")]),
        ("x,y,z,target\n1,2,3,cross", [("line 2", "cross")]),
    ],
)
def test_a_column_target_holds_kinds_or_names(tmp_path, text, expected):
    (path := tmp_path / "marks.csv").write_text(text + "\n")
    assert [(point.name, point.target) for point in read_control(path, Frame())] == expected


@pytest.mark.parametrize("word", ["sphere", "шар"])
def test_an_unknown_kind_is_refused(tmp_path, word):
    (path := tmp_path / "marks.csv").write_text(f"name,x,y,z,target\nA,1,2,3,cross\nB,1,2,3,{word}\n", "utf-8")
    with pytest.raises(InputError, match=f"line 3.*'{word}' is no kind of target"):
        read_control(path, Frame())
