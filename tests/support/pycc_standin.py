"""A strict stand-in for the `pycc` module of CloudCompare's Python runtime, in its 2.13 and 2.14 forms."""

import sys
import types
from pathlib import Path

import numpy as np

from support import pycc_entities
from support.pycc_entities import _require, _Strict, cc2DLabel, ccColorScale, ccGLMatrix, ccHObject, ccPointCloud

FIELD_CLASSES = {"2.13": pycc_entities.ScalarField213, "2.14": pycc_entities.ScalarField214}


class PythonPluginInterface:
    def __init__(self):
        self._is_constructed = True

    def getIcon(self):
        return None


class Action:
    """As in the real class, nothing can be read back."""

    def __init__(self, name, target, icon=None):
        assert callable(target)
        _require(name, str)
        _require(icon, str, bytes, tuple, type(None))


class ccLog:
    @staticmethod
    def Print(message):
        print(_require(message, str))

    Warning = Error = Print


class ccProgressDialog(_Strict):
    def __init__(self, cancelButton=False):
        _require(cancelButton, bool)

    def setMethodTitle(self, methodTitle):
        _require(methodTitle, str)

    def setInfo(self, infoStr):
        _require(infoStr, str)

    def update(self, percent):
        assert 0 <= percent <= 100

    def start(self):
        assert isinstance(_module.GetInstance(), ccPythonInstance), "a batch has no window"

    def stop(self):
        pass

    def isCancelRequested(self):
        return False


class ccPythonInstance(_Strict):
    """The window."""

    def __init__(self):
        self._root, self._selected, self._is_frozen = ccHObject("DB Tree"), [], False
        self._root._in_tree = True

    def dbRootObject(self):
        return self._root

    def getSelectedEntities(self):
        return list(self._selected)

    def setSelectedInDB(self, obj, selected):
        """Selecting one entity deselects the others."""
        assert obj._in_tree
        self._selected = [obj] if selected else [other for other in self._selected if other is not obj]

    def addToDB(self, obj, updateZoom=False):
        if obj._parent is None:
            self._root.addChild(obj)
        assert obj._parent._in_tree and not obj._in_tree
        assert not obj._children, "in 2.13, Python frees a child that did not go through addToDB itself"
        obj._in_tree = True

    def freezeUI(self, state):
        self._is_frozen = _require(state, bool)

    def updateUI(self):
        pass

    def redrawAll(self):
        pass


class CLCloudDesc:
    def __init__(self, cloud, file):
        self.pc, self.basename, self.path = cloud, Path(file).stem, Path(file).parent.as_posix()


class ccCommandLineInterface(_Strict):
    """What `GetInstance` gives under -PYTHON_SCRIPT."""

    def __init__(self, clouds):
        self._clouds = [CLCloudDesc(cloud, file) for cloud, file in clouds]

    def clouds(self):
        return self._clouds


class FileIOFilter:
    class SaveParameters:
        __slots__ = ("alwaysDisplaySaveDialog",)

        def __init__(self):
            self.alwaysDisplaySaveDialog = True

    @staticmethod
    def SaveToFile(entities, filename, parameters):
        """Knows text alone: global coordinates, then the scalar fields."""
        assert not parameters.alwaysDisplaySaveDialog, "a dialog would stop the batch"
        if not _require(filename, str).endswith(".xyz"):
            raise RuntimeError(f"Unable to find FileFilter for {Path(filename).suffix[1:]}")
        points = entities._points.astype(np.float64) / entities._scale - entities._shift
        fields = [field._values.astype(np.float64) + field._offset for field in entities._fields]
        np.savetxt(filename, np.column_stack([points, *fields]), fmt="%.8f")


def ProcessEvents():
    assert _module.GetInstance()._is_frozen, "the user could delete a cloud that is in use"


_module = types.ModuleType("pycc")
for _member in (
    *(PythonPluginInterface, Action, ccLog, ccProgressDialog, ccPythonInstance, ccCommandLineInterface, CLCloudDesc),
    *(FileIOFilter, ProcessEvents, cc2DLabel, ccColorScale, ccGLMatrix, ccHObject, ccPointCloud),
):
    setattr(_module, _member.__name__, _member)


def build(version, batch=None):
    """The module, with an empty window, or in a batch that has loaded these (cloud, file) pairs."""
    instance = ccPythonInstance() if batch is None else ccCommandLineInterface(batch)
    _module.GetInstance = lambda: instance
    _module.ccScalarField = ccPointCloud._field_class = FIELD_CLASSES[version]
    return _module


def install(version, batch=None):
    """Make `import pycc` give the stand-in."""
    sys.modules["pycc"] = build(version, batch)
    return _module
