"""Installing lazrs where it can disturb nothing."""

from __future__ import annotations

import shutil
import sys
import tempfile
from importlib.util import find_spec
from pathlib import Path
from typing import TYPE_CHECKING, Any

from qgis.core import QgsProcessingOutputFolder
from qgis.PyQt.QtCore import QProcess

from scanweld import ScanweldError
from scanweld.host import Tracker

from .. import packages, parameters
from .base import Algorithm

if TYPE_CHECKING:
    from ..run import Run


LAZRS = "lazrs>=0.8,<0.9"  # what the bundled laspy asks for


class InstallLaz(Algorithm):
    ID, TITLE, GROUP = "installlaz", "Install LAZ support", "start"
    HELP = """Downloads the Python package lazrs with pip, so that Scanweld reads and writes LAZ quickly.

    It goes into a folder of your QGIS profile, alone: nothing else is installed or updated, so QGIS's own packages
    stay as they are. No restart is needed.

    On a computer without internet, give the lazrs wheel for its system and its version of Python."""

    def initAlgorithm(self, configuration: Any = None) -> None:
        wheel = "A lazrs wheel to install in place of a download."
        self.add(
            parameters.file("WHEEL", "Wheel file", wheel, "Python wheels (*.whl)", optional=True),
            QgsProcessingOutputFolder("FOLDER", "The folder that holds lazrs"),
        )

    def work(self, run: Run) -> dict[str, Any]:
        if (found := find_spec("lazrs")) and found.origin:
            run.log([f"lazrs is already installed: {found.origin}"])
            return {"FOLDER": str(Path(found.origin).parents[1])}
        wheel, folder = run.sources.path("WHEEL"), packages.private_folder()
        if wheel and not (Path(wheel).name.startswith("lazrs-") and wheel.endswith(".whl")):
            raise ScanweldError(f"{wheel} is not a wheel of lazrs. Choose a file named lazrs-VERSION-….whl.")
        folder.parent.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(dir=folder.parent) as scratch:
            target = Path(scratch, "packages")
            _pip_install(["--no-index", str(Path(wheel).absolute())] if wheel else [LAZRS], target, run.tracker)
            shutil.rmtree(folder, ignore_errors=True)
            target.replace(folder)
        run.log([f"Installed lazrs in {folder}. LAZ files work now."])
        return {"FOLDER": str(folder)}


def _pip_install(what: list[str], target: Path, tracker: Tracker) -> None:
    options = ["--no-deps", "--only-binary=:all:", "--no-user", "--no-input", "--disable-pip-version-check"]
    version = f"{sys.version_info[0]}.{sys.version_info[1]}"
    process = QProcess()
    process.start(
        _python(version), ["-m", "pip", "install", *options, f"--python-version={version}", f"--target={target}", *what]
    )
    try:
        while process.state() != QProcess.ProcessState.NotRunning:
            process.waitForFinished(100)
            tracker.check()
    finally:
        process.kill()
        process.waitForFinished()
    if not (target / "lazrs").is_dir():
        lines = bytes(process.readAllStandardError()).decode(errors="replace").strip().splitlines()
        cause = lines[-1] if lines else process.errorString()
        remedy = (
            "Install python3-pip" if "No module named pip" in cause else "Check the connection, or give a wheel file"
        )
        raise ScanweldError(f"pip could not install lazrs: {cause.rstrip('.')}. {remedy}.")


def _python(version: str) -> str:
    """QGIS's own interpreter. `sys.executable` is often QGIS itself."""
    prefix, beside = Path(sys.exec_prefix), Path(sys.executable).parent
    folders, names = (prefix, prefix / "bin", beside, beside / "bin"), (f"python{version}", "python.exe", "python3")
    # In the macOS bundle, only this wrapper tells the interpreter beside it where its library is.
    wrapper = [beside / "python"] if sys.platform == "darwin" else []
    paths = (*wrapper, *(folder / name for name in names for folder in folders))
    return next((str(path) for path in paths if path.is_file()), "python3")
