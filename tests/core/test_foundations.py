"""Settings, staged outputs, the public API and the order of imports."""

import ast
import os
import subprocess
import sys
from pathlib import Path

import pytest

import scanweld
from scanweld.cli.main import COMMANDS
from scanweld.io.files.outputs import Outputs

LAYERS = ["geometry", "io", "simulate", "align", "adjust", "quality", "jobs", "cli"]


@pytest.mark.parametrize(
    "wrong", [{"voxel": -1}, {"voxel": float("nan")}, {"tolerance": None}, {"method": "best"}, {"hold": 1}]
)
def test_a_wrong_setting_names_its_flag(wrong):
    with pytest.raises(scanweld.InputError, match=f"--{next(iter(wrong))}"):
        scanweld.AdjustSettings(**wrong)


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


def test_every_public_name_loads_and_is_documented():
    manual = (Path(__file__).parents[2] / "docs" / "api.md").read_text(encoding="utf-8")
    assert [name for name in scanweld.__all__ if not getattr(scanweld, name).__doc__ or f"`{name}" not in manual] == []


def test_help_needs_no_numpy():
    script = f"""
import contextlib, sys
from scanweld.cli.main import main
for command in {list(COMMANDS)}:
    with contextlib.suppress(SystemExit):
        main([command, "--help"])
sys.exit("numpy" in sys.modules)"""
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert (done.returncode, done.stdout.count("usage: scanweld")) == (0, len(COMMANDS))


def test_imports_run_one_way():
    root, backwards = Path(scanweld.__file__).parent, []
    for rank, layer in enumerate(LAYERS):
        for path in (root / layer).rglob("*.py"):
            for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
                parts = (node.module or "").split(".") if isinstance(node, ast.ImportFrom) else []
                if parts[:1] == ["scanweld"] and set(parts[1:2]) & set(LAYERS[rank + 1 :]):
                    backwards.append(f"{path.relative_to(root)} imports {node.module}")
    assert backwards == []
