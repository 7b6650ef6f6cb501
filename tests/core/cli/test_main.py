"""The command starts quickly, and ends with a message rather than a traceback."""

import os
import subprocess
import sys

import numpy as np
import pytest

from scanweld.cli.main import COMMANDS, main
from support.files import ORIGIN, write_las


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


def test_a_closed_pipe_is_no_error(tmp_path):
    np.savetxt(tmp_path / "m.txt", np.eye(4))
    reading, writing = os.pipe()
    os.close(reading)
    done = subprocess.run([sys.executable, "-m", "scanweld", "info", tmp_path], stdout=writing, stderr=subprocess.PIPE)
    os.close(writing)
    assert (done.returncode, done.stderr) == (141, b"")


def test_a_lack_of_memory_is_named(monkeypatch, capsys):
    monkeypatch.setattr("scanweld.jobs.info.describe_files", lambda *_, **__: np.empty(2**57))
    assert main(["info", "a.las"]) == 1 and "not enough memory" in capsys.readouterr().err


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux allows names that are not Unicode")
def test_names_may_have_dollar_signs_and_latin_1(tmp_path):
    pytest.importorskip("pye57")
    folder = tmp_path / os.fsdecode(b"caf\xe9 $\\frac$")
    folder.mkdir()
    ground = ORIGIN + np.c_[np.random.default_rng(0).uniform(0, 9, (4000, 2)), np.zeros(4000)]
    first, second = (str(write_las(folder / f"{folder.name}{n}.las", ground + n / 100)) for n in range(2))
    copy, picture = str(folder / "copy.e57"), folder / "map.png"
    assert main(["compare", first, second, "--out", copy, "--picture", str(picture)]) == 0
    assert picture.exists() and main(["info", copy]) == 0
