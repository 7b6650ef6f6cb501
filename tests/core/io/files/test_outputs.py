"""Outputs appear all or none, and never replace an input."""

import os

import pytest

import scanweld
from scanweld.io.files.outputs import Outputs


def test_a_failed_job_keeps_the_old_outputs(tmp_path):
    (tmp_path / "old.txt").write_text("old")
    with pytest.raises(ZeroDivisionError), Outputs() as outputs:
        outputs.stage(tmp_path / "old.txt").write_text("new")
        outputs.stage(tmp_path / "deep" / "other.txt").write_text(str(1 / 0))
    assert {path.name: path.read_text() for path in tmp_path.iterdir()} == {"old.txt": "old"}


@pytest.mark.parametrize("failing", range(5))
def test_outputs_are_published_all_or_none(tmp_path, monkeypatch, failing):
    for name in "ab":
        (tmp_path / name).write_text("old")
    rename, calls = os.replace, iter(range(99))

    def held_open_once(source, destination):
        if next(calls) == failing:
            raise PermissionError(13, "The file is open in another program")
        rename(source, destination)

    monkeypatch.setattr(os, "replace", held_open_once)
    with pytest.raises(scanweld.OutputError, match="open in another program"), Outputs() as outputs:
        for name in "abc":
            outputs.stage(tmp_path / name).write_text("new")
    assert {path.name: path.read_text() for path in tmp_path.iterdir()} == {"a": "old", "b": "old"}


def test_an_input_is_recognised_under_another_name(tmp_path):
    (tmp_path / "input").write_text("precious")
    os.link(tmp_path / "input", tmp_path / "alias")
    with pytest.raises(scanweld.InputError, match="replace the input"), Outputs([tmp_path / "input"]) as outputs:
        outputs.stage(tmp_path / "alias")
