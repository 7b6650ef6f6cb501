"""Works CloudCompare as a user would. The same calls drive the stand-in and the real host."""

import os
import subprocess
import sys
from importlib import import_module
from pathlib import Path

import numpy as np

PLUGIN = Path(__file__).parents[2] / "cloudcompare_plugin" / "scanweld_cloudcompare"
PROGRAM = os.environ.get("SCANWELD_CLOUDCOMPARE")
IS_REAL = "pycc_runtime" in sys.builtin_module_names
BINDINGS = ("PySide6", "PyQt6", "PyQt5")
SHIFT = (-412_000.0, -5_652_000.0, 0.0)


class Console:
    """Stands in for ccLog everywhere, since the real one stops at an error until someone clicks."""

    def __init__(self):
        self.lines, self.warnings, self.errors = [], [], []

    def Print(self, message):
        self.lines.append(message)

    def Warning(self, message):
        self.lines.append(message)
        self.warnings.append(message)

    def Error(self, message):
        self.errors.append(message)

    @property
    def text(self):
        return "\n".join(self.lines)

    def matrix(self, heading="Matrix:"):
        start = max(index for index, line in enumerate(self.lines) if line.endswith(heading)) + 1
        return np.array([line.split() for line in self.lines[start : start + 4]], float)


class Host:
    def __init__(self, pycc, version, monkeypatch, qt=None):
        self.pycc, self.version, self.window, self._patch = pycc, version, pycc.GetInstance(), monkeypatch
        self.console, self.dialog, self.qt, self._binding = Console(), {}, qt, qt
        self.menu, action = {}, pycc.Action

        def note_action(name, target):
            self.menu[name] = target
            return action(name=name, target=target)

        monkeypatch.setattr(pycc, "Action", note_action)
        monkeypatch.setattr(pycc, "ccLog", self.console)
        import_module("scanweld_cloudcompare").Scanweld().getActions()
        self.select()

    def load(self, name, points, *, file=None, shift=SHIFT, scale=1.0, fields=None, colours=None):
        """Add a cloud as File > Open does: shifted, in float32, in a group that is named after the file."""
        cloud = self.make_cloud(name, points, shift, scale)
        for field, values in (fields or {}).items():
            cloud.getScalarField(cloud.addScalarField(field, values)).computeMinAndMax()
        if colours is not None:
            cloud.setColor(0, 0, 0, 255)
            cloud.colors()[:, :3] = colours
        group = self.pycc.ccHObject(f"{file.name} ({file.parent.as_posix()})" if file else "Group")
        self.window.addToDB(group)
        group.addChild(cloud)
        self.window.addToDB(cloud)
        return cloud

    def make_cloud(self, name, points, shift=SHIFT, scale=1.0):
        cloud = self.pycc.ccPointCloud(name)
        cloud.addPoints(*((points + shift) * scale).T.astype(np.float32, order="C"))
        cloud.setGlobalShift(*shift)
        cloud.setGlobalScale(scale)
        return cloud

    def add_times(self, cloud, time):
        """As the LAS reader does: 2.13 takes off a multiple of 10,000 s, and 2.14 the first time."""
        shift = time[0] // 1e4 * 1e4 if self.version == "2.13" else 0.0
        field = cloud.getScalarField(cloud.addScalarField("Gps Time", time - shift))
        field.computeMinAndMax()
        if shift:
            field.setGlobalShift(shift)

    def select(self, *entities):
        if not IS_REAL:
            self.window._selected = list(entities)
            return
        # The API selects one entity at a time, so the rows are picked in the tree's widget.
        application, rows = self._binding.application, []
        views = [widget for widget in application.allWidgets() if widget.objectName() == "dbTreeView"]
        model = views[0].selectionModel()
        for entity in entities:
            self.window.setSelectedInDB(entity, True)
            rows += model.selectedIndexes()
        model.clearSelection()
        for row in rows:
            model.select(row, model.SelectionFlag.Select)
        application.processEvents()

    def move_by_hand(self, cloud, local_matrix):
        move = self.pycc.ccGLMatrix()
        move.asArray()[:] = local_matrix.T
        cloud.applyGLTransformation_recursive(move)

    def pick(self, *points, name=None):
        """As the picking tools do. Each point is a cloud and an index."""
        label = self.pycc.cc2DLabel()
        for cloud, index in points:
            label.addPickedPoint(cloud, int(index))
        if name:
            label.setName(name)
        points[0][0].addChild(label)
        self.window.addToDB(label)
        return label

    def result(self, name):
        """A part of the result window."""
        (window,) = (w for w in self.qt.application.topLevelWidgets() if w.objectName() == "result" and w.isVisible())
        return window.findChild(self.qt.QtWidgets.QWidget, name) if name else window

    def run(self, action, *selection, press=(), cancel=False, look=False, **typed):
        """Select, choose the action, fill in its dialog and accept it. Returns the clouds that it added.

        Unless the user stays to `look`, a result window is closed.
        """
        assert not self.console.errors, self.console.errors
        if selection:
            self.select(*selection)
        known, self.dialog, failures = {cloud.getUniqueID() for cloud in self.clouds()}, {}, []
        if self.qt:
            timer = self.qt.QtCore.QTimer()
            timer.timeout.connect(lambda: self._answer(timer, press, cancel, typed, failures))
            timer.start(1)
        try:
            self.menu[action]()
        finally:
            if self.qt:
                timer.stop()
        assert not failures
        if not look:
            import_module("scanweld_cloudcompare.showing").close()
        if IS_REAL:
            self.pycc.ProcessEvents()  # a new selection arrives as an event
        assert self.dialog or not (typed or press), f"no dialog opened: {self.console.errors}"
        return [cloud for cloud in self.clouds() if cloud.getUniqueID() not in known]

    def call(self, function, *arguments):
        """Call the plugin from CloudCompare's REPL. Returns the clouds that it added."""
        known = {cloud.getUniqueID() for cloud in self.clouds()}
        getattr(import_module("scanweld_cloudcompare"), function)(*arguments)
        return [cloud for cloud in self.clouds() if cloud.getUniqueID() not in known]

    def refusal(self, action, *selection, **typed):
        """The message with which the action refuses."""
        assert self.run(action, *selection, **typed) == []
        (message,) = self.console.errors
        self.console.errors.clear()
        return message

    def _answer(self, timer, press, cancel, typed, failures):
        widgets = self.qt.QtWidgets
        dialog = widgets.QApplication.activeModalWidget()
        if dialog is None:
            return
        timer.stop()
        try:
            for name in press:
                dialog.findChild(widgets.QAbstractButton, name).click()
            for name, value in typed.items():
                _type(dialog.findChild(widgets.QWidget, name), value)
            if not cancel:
                box = dialog.findChild(widgets.QDialogButtonBox)
                box.button(box.StandardButton.Ok).click()
            self.dialog = {part.objectName(): _read(part) for part in dialog.findChildren(widgets.QWidget)}
        except Exception as failure:
            failures.append(failure)
        if dialog.isVisible():
            dialog.reject()

    def without_qt(self):
        self.qt = None
        for binding in BINDINGS:
            self._patch.setitem(sys.modules, f"{binding}.QtWidgets", None)

    def clouds(self, entity=None):
        entity = self.window.dbRootObject() if entity is None else entity
        found = [entity] if isinstance(entity, self.pycc.ccPointCloud) else []
        return found + [cloud for n in range(entity.getChildrenNumber()) for cloud in self.clouds(entity.getChild(n))]

    def batch(self, files, *arguments, script=PLUGIN / "script.py"):
        """Open text clouds on the command line, and run the script. Returns whether it succeeded, and its output."""
        arguments = [str(script), *map(str, arguments)]
        if IS_REAL:
            opening = [word for file in files for word in ("-O", "-GLOBAL_SHIFT", "AUTO", str(file))]
            command = [PROGRAM, "-SILENT", *opening, "-PYTHON_SCRIPT", *arguments]
            done = subprocess.run(command, capture_output=True, text=True, timeout=600, check=False)
            return done.returncode == 0, done.stdout + done.stderr
        import runpy

        from support import pycc_standin

        pycc_standin.install(self.version, [(self.make_cloud("Cloud", np.loadtxt(file)), file) for file in files])
        self._patch.setattr(sys, "argv", arguments)
        self._patch.setattr(sys, "path", [str(Path(script).parent), *sys.path])
        try:
            runpy.run_path(arguments[0], run_name="__main__")
        except BaseException as error:  # even SystemExit(0) fails a batch
            return False, f"{self.console.text}\n{error}"
        return True, self.console.text


def _type(widget, value):
    if isinstance(value, bool):
        widget.setChecked(value)
    elif hasattr(widget, "findText"):
        assert widget.findText(value) >= 0
        widget.setCurrentText(value)
    else:
        widget.setText(" ".join(f'"{path}"' for path in value) if isinstance(value, list) else str(value))


def _read(widget):
    return next(
        (getattr(widget, name)() for name in ("currentText", "isChecked", "text") if hasattr(widget, name)), None
    )


def global_points(cloud):
    shift = cloud.getGlobalShift()
    return cloud.points().astype(np.float64) / cloud.getGlobalScale() - (shift.x, shift.y, shift.z)


def shift_and_scale(cloud):
    shift = cloud.getGlobalShift()
    return (shift.x, shift.y, shift.z), cloud.getGlobalScale()


def field(cloud, name):
    found = cloud.getScalarField(cloud.getScalarFieldIndexByName(name))
    return found.toArray() if hasattr(found, "toArray") else found.asArray().astype(np.float64) + found.getGlobalShift()


def shown_field(cloud):
    return cloud.getScalarFieldName(cloud.getCurrentDisplayedScalarFieldIndex()) if cloud.sfShown() else None


def distance(points, others):
    """The RMS distance between corresponding points."""
    return float(np.sqrt(np.mean(np.sum((points - others) ** 2, axis=1))))
