"""The host's Qt binding: PyQt5, PySide6 or PyQt6. Scoped enums work in all three."""

from importlib import import_module
from typing import Any

from scanweld_cloudcompare.binding import find_binding

QtCore: Any = import_module(f"{find_binding()}.QtCore")
QtGui: Any = import_module(f"{find_binding()}.QtGui")
QtWidgets: Any = import_module(f"{find_binding()}.QtWidgets")


def plain_label(text: str = "") -> Any:
    """Names of clouds and files are shown as they are, never as HTML."""
    label = QtWidgets.QLabel()
    label.setTextFormat(QtCore.Qt.TextFormat.PlainText)
    label.setWordWrap(True)
    label.setText(text)
    return label


def preferences() -> Any:
    settings = QtCore.QSettings
    return settings(settings.Format.IniFormat, settings.Scope.UserScope, "Scanweld", "CloudCompare")
