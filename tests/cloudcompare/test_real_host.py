"""Runs this folder's tests inside the CloudCompare that SCANWELD_CLOUDCOMPARE names. Collected only then.

Its Python needs pytest, a Qt binding and Scanweld's dependencies, and must heed PYTHONPATH. It opens a window.
"""

import os
import subprocess
from contextlib import suppress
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

    log = tmp_path / "log.txt"
    with subprocess.Popen([PROGRAM], env=environment) as host:
        try:
            with suppress(subprocess.TimeoutExpired):
                host.wait(60)
            assert log.exists(), "The tests did not start. Has this CloudCompare the Python plugin, and a Qt binding?"
            host.wait(1800)
        finally:
            host.kill()
    print(log.read_text())
    assert host.returncode == 0
    assert " passed" in log.read_text()
