"""A plugin that runs the tests inside a real CloudCompare once its window is up, and then ends it."""

import os
from contextlib import redirect_stderr, redirect_stdout
from importlib import import_module
from pathlib import Path

import pycc


class Runner(pycc.PythonPluginInterface):
    def __init__(self):
        super().__init__()
        from scanweld_cloudcompare.binding import find_binding

        core = import_module(f"{find_binding()}.QtCore")
        # 2.14 constructs plugins on another thread, but the tests need the main one.
        self._timer = core.QTimer()
        self._timer.setSingleShot(True)
        self._timer.setInterval(3000)
        self._timer.timeout.connect(_run_tests, core.Qt.ConnectionType.DirectConnection)
        self._timer.moveToThread(core.QCoreApplication.instance().thread())
        core.QMetaObject.invokeMethod(self._timer, "start", core.Qt.ConnectionType.QueuedConnection)

    def getActions(self):
        return [pycc.Action("Run the tests", _run_tests)]


def _run_tests():
    folder, status = Path(os.environ["SCANWELD_TEST_FOLDER"]), 1
    tests = Path(__file__).parents[1] / "cloudcompare"
    try:
        with open(folder / "log.txt", "w", buffering=1) as log, redirect_stdout(log), redirect_stderr(log):
            options = ["--capture=sys", "-p", "no:cacheprovider", f"--basetemp={folder / 'work'}"]
            status = import_module("pytest").main([str(tests), *options])
    finally:
        os._exit(status)  # closing the window would ask whether to discard the clouds
