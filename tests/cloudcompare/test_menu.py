import re
import sys

import numpy as np
import pytest

import scanweld
from scanweld.settings.align import AlignSettings
from scanweld.settings.declaration import describe

PAIR = "Align the selected pair"


@pytest.fixture
def two(host):
    points = np.random.default_rng(0).random((2, 50, 3))
    return [host.load(name, part, shift=(0.0, 0.0, 0.0)) for name, part in zip(("<b>one", "two"), points, strict=True)]


@pytest.fixture
def given(monkeypatch):
    """The settings with which the core is called."""
    calls = []

    def note(source, target, *, settings, progress):
        calls.append(settings)
        raise scanweld.Cancelled("Noted.")

    monkeypatch.setattr(scanweld, "align_clouds", note)
    return calls


@pytest.mark.parametrize(
    ("action", "count", "sentence"),
    [
        (PAIR, 1, "Select two point clouds, first the one that moves. One cloud is selected."),
        (PAIR, 3, "Select two point clouds, first the one that moves. 3 clouds are selected."),
        ("Align all selected scans", 1, "Select two or more point clouds"),
        ("Adjust a mobile survey", 0, "Select the point clouds of the survey. No cloud is selected."),
        ("Colour by difference", 1, "Select two point clouds, first the one to colour."),
        ("Show what a method sees", 3, "Select one point cloud, or two"),
        ("Save the alignment as a matrix", 1, "Align two clouds first"),
        ("Save the alignment as a PDAL pipeline", 0, "Align two clouds first"),
        ("Apply the alignment to a file", 2, "Align two clouds first"),
        ("Show the last result", 0, "There is no result yet"),
        ("Save as a tie", 2, "Select a tie"),
    ],
)
def test_a_wrong_selection_is_told_what_to_select(host, action, count, sentence):
    assert sentence in host.refusal(action, *(host.load("cloud", np.ones((5, 3))) for _ in range(count)))


def test_an_empty_cloud_is_refused(host, two):
    assert "nothing has no points" in host.refusal(PAIR, two[0], host.load("nothing", np.empty((0, 3))))


def test_the_dialog_has_every_declared_setting_and_gives_its_default(host, two, given):
    host.run(PAIR, *two)
    assert {declared.name for declared in describe(AlignSettings)} <= set(host.dialog)
    assert host.dialog["first"] == "<b>one"
    assert given == [AlignSettings()]


def test_settings_are_remembered_but_units_are_not(host, two, given):
    chosen = AlignSettings(method="ccicp", search_distance=1.5, remove_vegetation=True, max_iterations=7)
    host.run(PAIR, *two, method="ccicp", search_distance="1,5", remove_vegetation=True, max_iterations=7, units="foot")
    host.run(PAIR)
    assert (host.dialog["units"], host.dialog["advanced"]) == ("auto", True)
    host.run(PAIR, press=["restore"])
    host.run(PAIR)
    assert given == [chosen, chosen, AlignSettings(), AlignSettings()]


@pytest.mark.parametrize("stored", ["not JSON", "[1]", '{"method": "gone", "tolerance": -1, "unknown": 1}'])
def test_a_memory_from_another_version_is_ignored(host, two, given, stored):
    from scanweld_cloudcompare.qt import preferences

    preferences().setValue("AlignSettings", stored)
    host.run(PAIR, *two)
    assert given == [AlignSettings()]


@pytest.mark.parametrize("text", ["-1", "wide", "nan", "1e999"])
def test_a_bad_value_keeps_the_dialog_open(host, two, given, text):
    host.run(PAIR, *two, search_distance=text)
    assert host.dialog["problem"].startswith("Search distance cannot be")
    assert not given


def test_a_cancelled_dialog_does_and_remembers_nothing(host, two, given):
    host.run(PAIR, *two, method="icp", cancel=True)
    assert not given
    host.run(PAIR)
    assert given == [AlignSettings()]


def test_browsing_fills_in_several_files(host, two, tmp_path, monkeypatch):
    names = [str(tmp_path / "pass 1.las"), str(tmp_path / "pass 2.las")]
    monkeypatch.setattr(host.qt.QtWidgets.QFileDialog, "getOpenFileNames", lambda *_: (names, ""))
    host.run("Adjust a mobile survey", *two, press=["browse_clouds"])
    assert host.dialog["problem"] == f"Survey files: {names[0]} does not exist."
    assert host.dialog["clouds"] == '"{}" "{}"'.format(*names)


@pytest.mark.parametrize(("out", "problem"), [("", "Name the output folder."), ("here", "give the whole path")])
def test_an_output_needs_a_whole_path(host, two, out, problem):
    host.run("Adjust a mobile survey", *two, out=out)
    assert problem in host.dialog["problem"]


def test_paths_are_checked_before_the_dialog_closes(host, two, tmp_path):
    (file := tmp_path / "file").touch()
    for typed, problem in (
        ({"control": tmp_path}, "Control points: .* is a folder, but a file is needed"),
        ({"out": file}, "Output folder: .* is a file, not a folder"),
        ({"out": file / "below"}, "Output folder: .* cannot be written"),
    ):
        host.run("Adjust a mobile survey", *two, **typed)
        assert re.match(problem, host.dialog["problem"])


def test_a_message_names_the_field_and_not_the_flag(host, two, monkeypatch):
    def refuse(*clouds, **options):
        raise scanweld.FitError("They are too far apart. Raise --search-distance, or give --crs.")

    monkeypatch.setattr(scanweld, "align_clouds", refuse)
    assert host.refusal(PAIR, *two).endswith('Raise "Search distance", or give "CRS of the clouds".')


def test_a_missing_package_is_answered_with_the_command_that_installs_it(host, two, monkeypatch):
    monkeypatch.delitem(sys.modules, "scanweld_cloudcompare.actions.align", raising=False)
    monkeypatch.setitem(sys.modules, "scanweld.settings.align", None)
    assert f"-m pip install numpy=={np.__version__} scipy" in host.refusal(PAIR, *two)
