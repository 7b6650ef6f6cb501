"""These tests run on the stand-in in both forms, and again inside a real CloudCompare: see test_real_host.py."""

import os
import sys
from importlib import import_module
from types import SimpleNamespace

import pytest

from scanweld.geometry.rigid import transform
from scanweld.io.clouds.whole import write_points
from scanweld.io.systems.frame import Frame
from scanweld.simulate.rigid import simulate_pair
from support import pycc_standin
from support.cloudcompare import BINDINGS, IS_REAL, PROGRAM, Host

# Inside the host, the tests that start other programs of this machine would only repeat themselves.
collect_ignore = ["test_packaging.py" if IS_REAL else "test_standin_names.py"]
if IS_REAL or not PROGRAM:
    collect_ignore.append("test_real_host.py")


@pytest.fixture(scope="session")
def qt(tmp_path_factory):
    """A real Qt binding, with the dialogs' memory in a scratch folder."""
    in_use = [name for name in BINDINGS if f"{name}.QtWidgets" in sys.modules]
    name = next(iter(in_use), os.environ.get("SCANWELD_QT", "PySide6"))
    widgets = pytest.importorskip(f"{name}.QtWidgets", exc_type=ImportError)  # also without the libraries that Qt needs
    application = widgets.QApplication.instance() or widgets.QApplication(["tests", "-platform", "offscreen"])
    return SimpleNamespace(QtCore=import_module(f"{name}.QtCore"), QtWidgets=widgets, application=application)


@pytest.fixture(params=["real"] if IS_REAL else list(pycc_standin.FIELD_CLASSES))
def host(request, qt, monkeypatch, tmp_path):
    pycc = import_module("pycc") if IS_REAL else pycc_standin.install(request.param)
    settings = qt.QtCore.QSettings
    settings.setPath(settings.Format.IniFormat, settings.Scope.UserScope, str(tmp_path / "preferences"))
    for name in ("HOME", "USERPROFILE"):  # where outputs go by default if no file is known
        monkeypatch.setenv(name, str(tmp_path))
    host = Host(pycc, "2.14" if hasattr(pycc.ccScalarField, "toArray") else "2.13", monkeypatch, qt)
    import_module("scanweld_cloudcompare.rigid").last_placed.clear()
    import_module("scanweld_cloudcompare.actions.files").last_pipeline.clear()
    import_module("scanweld_cloudcompare.showing").last.clear()
    yield host
    import_module("scanweld_cloudcompare.showing").close()
    assert not host.console.errors


@pytest.fixture(scope="session")
def pair():
    """A street, twice. `truth` is where the source's points belong."""
    source, target = simulate_pair(length=40, points=40_000, seed=3)
    return SimpleNamespace(source=source.points, target=target.points, truth=transform(source.matrix, source.points))


@pytest.fixture
def loaded(host, pair, tmp_path):
    """The pair as LAS files. Only half of the source's points are loaded."""
    files = tmp_path / "source (west).las", tmp_path / "target.las"
    write_points(files[0], pair.source, Frame())
    write_points(files[1], pair.target, Frame())
    source, target = (
        host.load("source", pair.source[::2], file=files[0]),
        host.load("target", pair.target, file=files[1]),
    )
    return SimpleNamespace(source=source, target=target, source_file=files[0], target_file=files[1])
