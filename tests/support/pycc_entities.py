"""The entities of the stand-in for `pycc`: clouds, scalar fields and matrices, with the real module's traps.

Every public name here exists in the real module, which a test checks in a real CloudCompare. Where the real module
would crash or leak, the stand-in raises.
"""

import copy
import itertools
import threading
from xml.etree import ElementTree

import numpy as np

_ids = itertools.count(1)


class _Strict:
    """CloudCompare's objects take no new attributes, and belong to the main thread."""

    def __getattribute__(self, name):
        if not name.startswith("_") and threading.current_thread() is not threading.main_thread():
            raise AssertionError(f"{name} was used off the main thread")
        return super().__getattribute__(name)

    def __setattr__(self, name, value):
        if not name.startswith("_"):
            raise AttributeError(name)
        super().__setattr__(name, value)


def _require(value, *kinds):
    if not isinstance(value, kinds):
        raise TypeError(f"incompatible function arguments: {value!r}")
    return value


class _Vector:
    def __init__(self, values):
        self.x, self.y, self.z = map(float, values)


class ccGLMatrix(_Strict):
    def __init__(self):
        self._transposed = np.eye(4, dtype=np.float32)

    def asArray(self):
        return self._transposed


class _ColorScale:
    pass


class ccColorScale:
    @staticmethod
    def LoadFromXML(filename):
        scale = ElementTree.parse(_require(filename, str)).find("ColorScale[@version='1']")
        places = [float(step.get("pos")) for step in scale.iterfind("Data/step")]
        assert places == sorted(places) and (places[0], places[-1]) == (0, 1), "CloudCompare would draw no colours"
        return _ColorScale()


class _ScalarField(_Strict):
    def __init__(self, name):
        self._name, self._offset, self._values, self._has_range = name, 0.0, None, False

    def computeMinAndMax(self):
        self._has_range = True

    def getColorScale(self):
        return _ColorScale()

    def setColorScale(self, scale):
        _require(scale, _ColorScale)


class ScalarField213(_ScalarField):
    """Holds float32, and leaves adding its shift to the caller."""

    def _fill(self, values):
        self._values = np.array(values, np.float32)

    def asArray(self):
        return self._values

    def getGlobalShift(self):
        return self._offset

    def setGlobalShift(self, state):
        self._offset = float(state)


class ScalarField214(_ScalarField):
    """Holds float32 about its first finite value. Its `asArray`, which slices wrongly, is left out."""

    def _fill(self, values):
        values = np.asarray(values, np.float64)
        self._offset = next(iter(values[np.isfinite(values)]), 0.0)
        self._values = (values - self._offset).astype(np.float32)

    def toArray(self):
        return self._values.astype(np.float64) + self._offset


class ccHObject(_Strict):
    def __init__(self, name=""):
        self._name, self._id = _require(name, str), next(_ids)
        self._parent, self._children, self._metadata = None, [], {}
        self._enabled, self._history, self._in_tree = True, ccGLMatrix(), False

    def getName(self):
        return self._name

    def setName(self, name):
        self._name = _require(name, str)

    def getUniqueID(self):
        return self._id

    def isEnabled(self):
        return self._enabled

    def setEnabled(self, state):
        self._enabled = _require(state, bool)

    def isGroup(self):
        return type(self) is ccHObject

    def getMetaData(self, key):
        return self._metadata.get(key)

    def setMetaData(self, key, data):
        self._metadata[_require(key, str)] = _require(data, str, int, float)

    def getParent(self):
        return self._parent

    def getChildrenNumber(self):
        return len(self._children)

    def getChild(self, child):
        return self._children[child]

    def addChild(self, child):
        assert child._parent is None, "an entity has one parent"
        child._parent = self
        self._children.append(child)
        return True

    def getGLTransformationHistory(self):
        return copy.deepcopy(self._history)

    def applyGLTransformation_recursive(self, trans):
        self._transform(_require(trans, ccGLMatrix)._transposed.T)
        for child in self._children:
            child.applyGLTransformation_recursive(trans)

    def _transform(self, matrix):
        self._history._transposed = (matrix @ self._history._transposed.T).T.copy()


class ccPointCloud(ccHObject):
    _field_class = ScalarField213

    def __init__(self, name=""):
        super().__init__(name)
        self._points = np.empty((0, 3), np.float32)
        self._shift, self._scale, self._colours, self._fields = (0.0, 0.0, 0.0), 1.0, None, []
        self._shown_field, self._shows_field, self._shows_colours = -1, False, False

    def size(self):
        return len(self._points)

    def reserve(self, newCapacity):
        return _require(newCapacity, int) >= 0

    def addPoints(self, xs, ys, zs):
        assert not self._fields and self._colours is None, "fields and colours do not grow with the points"
        self._points = np.vstack([self._points, np.column_stack([xs, ys, zs]).astype(np.float32)])

    def points(self):
        view = self._points.view()
        view.flags.writeable = False
        return view

    def clone(self):
        clone = copy.copy(self)
        for name in ("_points", "_colours", "_fields", "_metadata", "_history"):
            setattr(clone, name, copy.deepcopy(getattr(self, name)))
        clone._name, clone._id = self._name + ".clone", next(_ids)
        clone._parent, clone._children, clone._in_tree = None, [], False
        return clone

    def _transform(self, matrix):
        super()._transform(matrix)
        self._points = self._points @ matrix[:3, :3].T + matrix[:3, 3]

    def getGlobalShift(self):
        return _Vector(self._shift)

    def setGlobalShift(self, x_, y, z):
        self._shift = (float(x_), float(y), float(z))

    def getGlobalScale(self):
        return self._scale

    def setGlobalScale(self, scale):
        self._scale = float(scale)

    def copyGlobalShiftAndScale(self, s):
        self._shift, self._scale = s._shift, s._scale

    def colors(self):
        return self._colours

    def setColor(self, r, g, b, a):
        self._colours = np.tile(np.array([_require(part, int) for part in (r, g, b, a)], np.uint8), (self.size(), 1))

    def colorsShown(self):
        return self._shows_colours

    def showColors(self, state):
        self._shows_colours = _require(state, bool)

    def getNumberOfScalarFields(self):
        return len(self._fields)

    def getScalarField(self, index):
        return self._fields[index] if 0 <= index < len(self._fields) else None

    def getScalarFieldName(self, index):
        return self._fields[index]._name

    def getScalarFieldIndexByName(self, name):
        return next((index for index, field in enumerate(self._fields) if field._name == name), -1)

    def addScalarField(self, name, values):
        if self.getScalarFieldIndexByName(name) >= 0:
            raise RuntimeError("Failed to add scalar field")
        if np.shape(values) != (self.size(),):
            raise ValueError("the values must be as many as the points")
        self._fields.append(self._field_class(_require(name, str)))
        self._fields[-1]._fill(values)
        return len(self._fields) - 1

    def deleteScalarField(self, index):
        """The last field takes the place of the deleted one."""
        self._fields[index] = self._fields[-1]
        self._fields.pop()
        self._shown_field = min(self._shown_field, len(self._fields) - 1)

    def getCurrentDisplayedScalarFieldIndex(self):
        return self._shown_field

    def setCurrentDisplayedScalarField(self, index):
        assert index < 0 or self._fields[index]._has_range, "a field shown before computeMinAndMax has no colours"
        self._shown_field = index

    def sfShown(self):
        return self._shows_field

    def showSF(self, state):
        self._shows_field = _require(state, bool)

    def showSFColorsScale(self, state):
        _require(state, bool)


class cc2DLabel(ccHObject):
    class PickedPoint:
        entityCenterPoint = False

        def __init__(self, cloud, index):
            self._cloud, self.index = cloud, index

        def entity(self):
            return self._cloud

    def __init__(self, name="Label"):
        super().__init__(name)
        self._picked = []

    def addPickedPoint(self, cloud, pointIndex):
        self._picked.append(self.PickedPoint(_require(cloud, ccPointCloud), _require(pointIndex, int)))

    def size(self):
        return len(self._picked)

    def getPickedPoint(self, index):
        return self._picked[index]
