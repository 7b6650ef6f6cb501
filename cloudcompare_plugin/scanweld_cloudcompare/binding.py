"""Which Qt binding, if any, CloudCompare's Python can use."""

from __future__ import annotations

import sys
from importlib import import_module

import pycc


def find_binding() -> str | None:
    """The name of a Qt binding that sees CloudCompare's own application."""
    in_use = [name for name in ("PySide6", "PyQt6", "PyQt5") if f"{name}.QtWidgets" in sys.modules]
    for name in in_use + suitable_bindings():
        try:
            if import_module(f"{name}.QtWidgets").QApplication.instance() is not None:
                return name
        except ImportError:
            continue
    return None


def suitable_bindings() -> list[str]:
    """Loading Qt 6 into a Qt 5 program can crash it. CloudCompare changed Qt and its scalar fields in 2.14."""
    return ["PySide6", "PyQt6"] if hasattr(pycc.ccScalarField, "toArray") else ["PyQt5"]
