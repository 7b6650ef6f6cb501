"""Seeded damage to a file of every kind that Scanweld reads itself gives a result or a message, and nothing else.

SCANWELD_FUZZ sets the number of mutations of each kind. They run in a process with limits on its time and memory.
"""

import os
import subprocess
import sys
from pathlib import Path

import pytest

from scanweld import describe_files
from scanweld.io.tables.matrix import parse_matrix


def test_damaged_files_never_crash_hang_or_fill_the_memory(tmp_path):
    pytest.importorskip("resource")
    paths = os.pathsep.join([str(Path(__file__).parents[2]), *sys.path])
    command = [sys.executable, "-m", "support.fuzzing", str(tmp_path), os.environ.get("SCANWELD_FUZZ", "25")]
    done = subprocess.run(command, env=os.environ | {"PYTHONPATH": paths}, capture_output=True, text=True)
    assert (done.returncode, done.stdout) == (0, ""), done.stdout + done.stderr[-3000:]


@pytest.mark.parametrize("banner", ["/" * 60 + "\n", "// note\r\n" * 40, "/* " * 900 + "\n"])
def test_comments_do_not_make_a_pipeline(tmp_path, banner):
    (tmp_path / "a.xyz").write_text(banner + "1.5 2 3\n4 5 6\n7 8 9\n", newline="")
    assert describe_files(tmp_path / "a.xyz").files[0].facts["Holds"] == "a cloud of 3 points"


def test_an_endless_line_is_refused(tmp_path):
    (tmp_path / "a.csv").write_text("1.5,2.5," * 1_000_000)
    assert "line of more than" in describe_files(tmp_path / "a.csv").files[0].problem


@pytest.mark.parametrize(
    "text",
    [
        "T = [[1. 0. 0. 1234.5]\n [0. 1. 0. 0.]\n [0. 0. 1. 0.]\n [0. 0. 0. 1.]]",
        "array([[1, 0, 0, 1234.5],\n [0, 1, 0, 0],\n [0, 0, 1, 0],\n [0, 0, 0, 1]], dtype=float64)",
        '1,0,0,"1,234.5"\n0,1,0,0\n0,0,1,0\n0,0,0,1',
        "1;0;0;1.234,5\n0;1;0;0\n0;0;1;0",
    ],
)
def test_a_label_or_grouped_digits_cost_a_matrix_no_row(text):
    assert parse_matrix(text, "m")[:, 3].tolist() == [1234.5, 0, 0, 1]


@pytest.mark.parametrize("cell", ["NaN", "n/a", "#REF!", "x", "(0.5)"])
def test_a_broken_row_of_a_matrix_is_named(tmp_path, cell):
    (tmp_path / "m.txt").write_text(f"1 {cell} 0 30\n0 1 0 -12\n0 0 1 2\n0 0 0 1\n")
    assert "line 1" in describe_files(tmp_path / "m.txt").files[0].problem
