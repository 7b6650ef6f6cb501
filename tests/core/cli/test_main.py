"""The command starts quickly."""

import subprocess
import sys

from scanweld.cli.main import COMMANDS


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
