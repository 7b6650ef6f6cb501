"""Runs this folder's tests inside the CloudCompare that SCANWELD_CLOUDCOMPARE names. Collected only then.

Its Python needs pytest, a Qt binding and Scanweld's dependencies, and must heed PYTHONPATH. It opens a window.
"""

import os
import subprocess
from pathlib import Path

from support.cloudcompare import PROGRAM

ROOT = Path(__file__).parents[2]


def test_the_same_tests_pass_in_the_real_cloudcompare(tmp_path):
    # CloudCompare finds the runner as it would any installed plugin, so none of its settings are touched.
    package = tmp_path / "runner-1.dist-info"
    package.mkdir()
    (package / "METADATA").write_text("Metadata-Version: 2.1\nName: runner\nVersion: 1\n")
    (package / "entry_points.txt").write_text("[cloudcompare.plugins]\nTests = support.cloudcompare_runner:Runner\n")
    folders = [tmp_path, ROOT / "tests", ROOT / "shared_core", ROOT / "cloudcompare_plugin"]
    environment = {name: value for name, value in os.environ.items() if name != "VIRTUAL_ENV"}
    environment |= {"PYTHONPATH": os.pathsep.join(map(str, folders)), "SCANWELD_TEST_FOLDER": str(tmp_path)}

    host = subprocess.run([PROGRAM], env=environment, capture_output=True, text=True, timeout=3600, check=False)

    log = tmp_path / "log.txt"
    report = log.read_text() if log.exists() else "The tests did not start. Is the Python plugin installed?"
    print(report)
    assert host.returncode == 0, host.stderr[-3000:]
    assert " passed" in report
