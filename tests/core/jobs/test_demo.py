import json
import re

import pytest

import scanweld
from scanweld.cli.main import main


def test_the_demo_removes_its_drift_and_says_so(tmp_path, capsys):
    assert main(["demo", str(tmp_path / "my demo")]) == 0
    printed = capsys.readouterr().out
    before, after = (float(re.search(rf"{name} +([\d.]+) mm", printed)[1]) for name in ("before", "after"))
    assert before > 100
    assert after < 5
    assert (tmp_path / "my demo" / "before-after.png").read_bytes().startswith(b"\x89PNG")
    assert json.loads((tmp_path / "my demo" / "adjusted" / "report.json").read_text())["verdict"]["grade"] == "good"
    assert "Section A" in (tmp_path / "my demo" / "adjusted" / "report.html").read_text(encoding="utf-8")


def test_the_demo_replaces_no_file_of_the_users(tmp_path, capsys):
    (tmp_path / "trajectory.csv").write_text("mine")
    (tmp_path / "adjusted").mkdir()
    with pytest.raises(scanweld.InputError, match="not from the demo"):
        scanweld.write_demo_survey(tmp_path)
    assert main(["demo", str(tmp_path)]) == 1
    assert "not from the demo" in capsys.readouterr().err
    assert (tmp_path / "trajectory.csv").read_text() == "mine"
