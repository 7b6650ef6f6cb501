"""The real QGIS application, in a fresh profile with the plugin installed from its zip, driven from a test.

    with start_qgis(folder) as qgis:
        ties = qgis.add_layer(path)
        qgis.select(ties, "name = 'tie-3'")
        results = qgis.run("scanweld:exportties", TIES=selected(ties), CLOUDS=clouds, OUTPUT=folder / "windows")

The public functions of `qgis_driver.py` and the other `qgis_*.py` here are its methods. SCANWELD_QGIS names a
version from `.ci/install-qgis`; without it, the machine's own QGIS runs.
"""

import json
import os
import queue
import shutil
import subprocess
import sys
import threading
from contextlib import contextmanager
from functools import partial
from pathlib import Path

import pytest

ROOT = Path(__file__).resolve().parents[2]
MARK = "scanweld-reply:"
PATIENCE = 300  # seconds; only a hang takes this long

# No news feed and no search for updates: a test has no business on the network. The keys differ between versions.
SETTINGS = r"""[core]
NewsFeed\httpsfeedqgisorg\disabled=true
httpsfeedqgisorg\disabled=true
[plugin-manager]
automatically-check-for-updates=false
"""


class AlgorithmFailed(Exception):
    """Holds the error as the user reads it in the log."""


def selected(layer):
    """A parameter value: the layer with "Selected features only" ticked."""
    return {"selected": layer}


def build_zip(destination):
    subprocess.run(
        [sys.executable, ROOT / "qgis_plugin" / "build_zip.py", destination], check=True, stdout=subprocess.DEVNULL
    )
    return destination


class Qgis:
    """`log` has the lines of the last run, and `warnings` those of them that QGIS highlights."""

    def __init__(self, folder, display):
        self.folder, self.profile = folder, folder / "profiles" / "default"
        self.log, self.warnings = [], []
        self.succeeded = set()  # the ids of algorithms that ran to their end
        version = os.environ.get("SCANWELD_QGIS")
        self._prefix = [ROOT / ".ci" / "with-qgis", version] if version else []
        (self.profile / "QGIS").mkdir(parents=True)
        (self.profile / "QGIS" / "QGIS3.ini").write_text(SETTINGS)
        # Nothing of the test's own Python may leak in: QGIS must manage with its own packages.
        kept = ("SCANWELD_HOSTS", "TMPDIR", "OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "OPENBLAS_CORETYPE", "HOME")
        self._environment = {name: os.environ[name] for name in kept if name in os.environ} | {
            "PATH": "/usr/bin:/usr/sbin:/bin",
            "LANG": "C.UTF-8",
            "PYTHONNOUSERSITE": "1",
            "DISPLAY": display,
            "QGIS_CUSTOM_CONFIG_PATH": str(folder),
            **{f"XDG_{kind}_HOME": str(folder / kind.lower()) for kind in ("CACHE", "CONFIG", "DATA")},
        }

    def _popen(self, command, **options):
        return subprocess.Popen(
            [*self._prefix, *map(str, command)], cwd=ROOT, env=self._environment, text=True, **options
        )

    def start(self):
        command = ["qgis", "--nologo", "--noversioncheck", "--code", Path(__file__).with_name("qgis_driver.py")]
        self._process = self._popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, stderr=subprocess.STDOUT)
        self._replies, self._chatter = queue.Queue(), []
        threading.Thread(target=self._listen, daemon=True).start()

    def _listen(self):
        for line in self._process.stdout:
            if MARK in line:
                self._replies.put(json.loads(line.partition(MARK)[2]))
            else:
                self._chatter.append(line)
        self._replies.put({"fault": "QGIS ended:\n" + "".join(self._chatter[-150:])})

    def stop(self):
        self._process.kill()
        self._process.wait()

    def _call(self, function, *arguments, **options):
        print(json.dumps([function, arguments, options], default=str), file=self._process.stdin, flush=True)
        reply = self._replies.get(timeout=PATIENCE)
        assert "fault" not in reply, reply["fault"]
        return reply["value"]

    def __getattr__(self, function):
        if function.startswith("_"):
            raise AttributeError(function)
        return partial(self._call, function)

    def run(self, algorithm, *, cancel=False, **parameters):
        """Run it as the toolbox does, load its layers, and return its results. `cancel` presses Cancel midway."""
        reply = self._call("run", algorithm, parameters, cancel)
        self.log, self.warnings, self.progress = reply["log"], reply["warnings"], reply["progress"]
        if reply["errors"]:
            raise AlgorithmFailed("\n".join(reply["errors"]))
        self.succeeded.add(algorithm)
        return reply["results"]

    def process(self, *arguments):
        """Run `qgis_process` on this profile. Returns its exit status, its output and its errors."""
        self.save_settings()
        program = "$(command -v qgis_process.bin || echo qgis_process)"  # Debian 12's wrapper is broken
        pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
        process = self._popen(["sh", "-c", f'exec {program} "$@"', "sh", *arguments], **pipes)
        output, errors = process.communicate(timeout=PATIENCE)
        return process.returncode, output, errors


@contextmanager
def _virtual_screen():
    """QGIS 3.22's window crashes on Qt's offscreen platform."""
    command = ["Xvfb", "-displayfd", "1", "-nolisten", "tcp", "-screen", "0", "1600x1000x24"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL, text=True) as server:
        try:
            yield ":" + server.stdout.readline().strip()
        finally:
            server.terminate()


@contextmanager
def start_qgis(folder):
    """It takes some ten seconds, so share one between tests. `folder` must be under the temporary folder."""
    if not shutil.which("Xvfb") or not (os.environ.get("SCANWELD_QGIS") or shutil.which("qgis", path="/usr/bin")):
        pytest.skip("QGIS or Xvfb is not installed. Run .ci/install-qgis.")
    with _virtual_screen() as display:
        qgis = Qgis(Path(folder), display)
        qgis.zip = build_zip(qgis.folder / "scanweld_qgis.zip")
        qgis.start()
        try:
            qgis.imported_at_start = qgis.install(qgis.zip)
            yield qgis
        finally:
            qgis.stop()
